// Imports a generated Keycloak realm, as `kc.sh export --dir` lays it out.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";

import { PORTAL } from "../clients.js";
import { timeCommand } from "../costs.js";
import { tenths } from "../figures.js";
import { timeImport } from "../importing.js";
import { account, claimsOf, groupOf, LOWEST_COST } from "../people.js";
import { withStore } from "../providers.js";
import { oneByOne, range } from "../sizes.js";

const [CLIENTS, ROLES, GROUPS, USERS_A_FILE] = [30, 20, 100, 1000];

const client = (number) => ({
  clientId: `app-${number}`,
  enabled: true,
  protocol: "openid-connect",
  secret: PORTAL.client_secret,
  standardFlowEnabled: true,
  redirectUris: PORTAL.redirect_uris,
  defaultClientScopes: ["profile", "email"],
});

const REALM = {
  realm: "corp",
  enabled: true,
  roles: { realm: range(ROLES).map((number) => ({ name: `role-${number}` })) },
  groups: range(GROUPS).map((number) => ({ name: groupOf(number), path: `/${groupOf(number)}` })),
  clientScopes: ["profile", "email"].map((name) => ({ name, protocol: "openid-connect" })),
  clients: range(CLIENTS).map(client),
};

function password({ hash, memory, passes }) {
  const [salt, value] = hash.split("$").slice(-2).map((text) => Buffer.from(text, "base64").toString("base64"));
  const additionalParameters = { type: ["id"], version: ["1.3"], memory: [`${memory}`], parallelism: ["1"] };
  const credentialData = JSON.stringify({ algorithm: "argon2", hashIterations: passes, additionalParameters });
  return { type: "password", secretData: JSON.stringify({ value, salt }), credentialData };
}

const user = (number) => ({
  id: randomUUID(),
  username: account(number).username,
  enabled: true,
  firstName: "Person",
  lastName: `${number}`,
  email: claimsOf(number).email,
  emailVerified: true,
  attributes: { department: [`Department ${number % GROUPS}`] },
  credentials: [password(LOWEST_COST)],
  realmRoles: [`role-${number % ROLES}`],
  groups: [`/${groupOf(number % GROUPS)}`],
});

async function writeExport(folder, size) {
  await mkdir(folder);
  await writeFile(join(folder, "corp-realm.json"), JSON.stringify(REALM));
  for (let first = 0; first < size; first += USERS_A_FILE) {
    const users = range(Math.min(USERS_A_FILE, size - first)).map((offset) => user(first + offset));
    await writeFile(join(folder, `corp-users-${first / USERS_A_FILE}.json`), JSON.stringify({ realm: "corp", users }));
  }
}

export const keycloakImport = {
  unit: "Users of a Keycloak realm",
  sizes: [10_000, 100_000],
  trial: [100],
  measure: oneByOne((size, report, options) =>
    withStore(options, async (store) => {
      const { server } = store.provider;
      const args = ["realms", "import", join(server.data, "export")];
      await writeExport(args[2], size);
      const what = { args, size, realm: "corp", client: { ...PORTAL, client_id: "app-0" } };
      assert.equal((await timeImport(store, what, report, options)).users.created, size);
      const { seconds, stdout } = await timeCommand(server, [...args, "--json"], { title: "The same import again", options });
      assert.equal(JSON.parse(stdout).users.unchanged, size);
      report("The same import again, s", tenths(seconds));
    }),
  ),
};
