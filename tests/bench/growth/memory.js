// The memory of an idle server that has its features switched on, and has used them.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, mkdtemp, readdir, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";

import { Authority } from "../../interop/frame/authority.js";
import { collect, connect, freeAddress } from "../../interop/frame/feed.js";
import { OpenLdap } from "../../interop/frame/openldap.js";
import { eventually } from "../../interop/frame/process.js";
import { Scim } from "../../interop/frame/scim.js";
import { Site } from "../../interop/frame/site.js";
import { PORTAL } from "../clients.js";
import { memoryAtRest } from "../costs.js";
import { addSamlApplication, enterBySaml } from "../features/saml.js";
import { onConnections } from "../load.js";
import { account, importPeople, LOWEST_COST } from "../people.js";
import { Person } from "../person.js";
import { onServerCore, withStore } from "../providers.js";
import { geoFlags } from "../scale/population.js";
import { oneByOne } from "../sizes.js";

const BRACKETS = "MB (of which not the program's file)";
/** Spare threads end after ten seconds. */
const IDLE_MS = 15_000;

const atRest = ({ provider }, { trial }) => memoryAtRest(provider.server, trial ? 0 : IDLE_MS);

async function flagsOf({ folder, site, authority, feed }) {
  const folders = ["lake", "checkpoint-dir", "checkpoint-copy", "archive-dir", "archive-copy"];
  for (const name of folders) await mkdir(join(folder, name));
  return [
    ...folders.flatMap((name) => [`--${name}`, join(folder, name)]),
    ...["--lake-interval", "1", "--checkpoint-interval", "1", "--archive-after-days", "400", "--destroy-after-days", "400"],
    ...["--stream", `${site.url}/stream`, "--webhook-url", `${site.url}/webhook`, "--eventstore-listen", feed],
    ...["--allow-outbound", "127.0.0.1", "--rate-limit", "1000000", ...authority.flags, ...(await geoFlags())],
  ];
}

async function configure(server, ldap) {
  const add = (list, definition) => server.admin("POST", `/realms/acme/${list}`, definition);
  await add("directories", await ldap.addUnit("staff"));
  await add("policies", { name: "new-device", when: 'risk.new_device && client.id == "another"', then: "deny" });
  await add("rules", { name: "abroad", when: 'event.type == "LoginSucceeded" && event.country != "EE"' });
  await server.admin("PATCH", "/realms/acme/clients/portal", { mappers: [{ claim: "login", value: "user.username" }] });
  await addSamlApplication(server, 0);
}

async function useEach(provider, { folder, site, feed, env }) {
  const { server, issuer, paths } = provider;
  const visit = async (connection) => {
    const person = new Person(paths, connection);
    await person.refresh(PORTAL, await person.redeem(PORTAL, await person.signIn(PORTAL, account(0))));
    await enterBySaml(provider, person, 0);
  };
  await onConnections(issuer, visit, 1);
  await (await Scim.connect(server, "acme")).addUser("hired@acme.example");
  await server.admin("POST", "/realms/acme/directories/staff/sync", {});
  const reader = connect(feed, env.ANNALIST_ADMIN_TOKEN);
  assert.equal((await collect(reader.readAll({ maxCount: 10 }))).length, 10);
  await reader.dispose();
  await Promise.all([site.take("/stream"), site.take("/webhook")]);
  await eventually("the lake is written", () => existsSync(join(folder, "lake/logins")));
  await eventually("a checkpoint is copied", async () => (await readdir(join(folder, "checkpoint-copy"))).length > 0);
}

/** The import is over, and the lake and the stream have it, before the server is started for measuring. */
async function fill({ provider, restart }, size, options) {
  await importPeople(provider.server, size, LOWEST_COST);
  await provider.catchUp();
  const isSent = async () => (await provider.server.admin("GET", "/streams")).streams.every(({ lag }) => lag <= 1);
  await eventually("the streams have caught up", isSent, 1000);
  await restart(onServerCore(options));
}

async function withFeatures(size, report, options) {
  const secrets = ["ANNALIST_ADMIN_TOKEN", "ANNALIST_WEBHOOK_SECRET"].map((name) => [name, randomBytes(24).toString("hex")]);
  const [site, authority, ldap] = await Promise.all([Site.start(), Authority.start(), OpenLdap.start()]);
  const folder = await mkdtemp(join(tmpdir(), "features-"));
  const around = { folder, site, authority, feed: await freeAddress(), env: Object.fromEntries(secrets) };
  try {
    await withStore({ ...options, flags: await flagsOf(around), env: around.env }, async (store) => {
      await configure(store.provider.server, ldap);
      await fill(store, size, options);
      report(`Idle, with the features on, ${BRACKETS}`, await atRest(store, options));
      await useEach(store.provider, around);
      report(`Idle, after each was used, ${BRACKETS}`, await atRest(store, options));
    });
  } finally {
    await Promise.all([site.stop(), authority.stop(), ldap.stop(), rm(folder, { recursive: true })]);
  }
}

export const idleMemory = {
  unit: "Users of an idle server",
  sizes: [1000, 10_000],
  trial: [10],
  needs: ["openldap"],
  measure: oneByOne(async (size, report, options) => {
    await withStore(options, async (store) => {
      await fill(store, size, options);
      report(`Idle, with the default settings, ${BRACKETS}`, await atRest(store, options));
    });
    await withFeatures(size, report, options);
  }),
};
