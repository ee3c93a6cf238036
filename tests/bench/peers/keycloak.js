// Starts Keycloak in production mode on PostgreSQL, with the same clients and people as Annalist.
import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

import { BATCH, BATCH_JWT, LEDGER } from "../../interop/frame/acme.js";
import { freePort, Process } from "../../interop/frame/process.js";
import { Keycloak } from "../../peers/keycloak/server.js";
import { INSTALLED } from "../../peers/recipe.js";
import { PORTAL } from "../clients.js";
import { CONNECTIONS, pin } from "../load.js";
import { account, claimsOf, PRODUCTION_COST } from "../people.js";
import { discovered, orStop } from "../providers.js";
import { createDatabase } from "./database.js";

const HOME = join(INSTALLED, "keycloak-postgres");
const START_SECONDS = 600;
const TICKS_PER_SECOND = 100;

function settings({ port, url, password }, database) {
  return {
    PATH: process.env.PATH,
    JAVA_HOME: process.env.JAVA_HOME,
    // Its script's default is 512 MB at most.
    JAVA_OPTS_KC_HEAP: "-Xms2g -Xmx2g",
    JAVA_OPTS_APPEND: `-Djava.io.tmpdir=${tmpdir()} -XshowSettings:properties`,
    DBUS_SYSTEM_BUS_ADDRESS: `unix:path=${HOME}/no-bus`,
    KC_DB_URL: `jdbc:postgresql://${database.host}${database.pathname}${database.search}`,
    KC_DB_USERNAME: decodeURIComponent(database.username),
    KC_DB_PASSWORD: decodeURIComponent(database.password),
    // One node, which opens no port for a cluster.
    KC_CACHE: "local",
    KC_HTTP_ENABLED: "true",
    KC_HTTP_HOST: "127.0.0.1",
    KC_HTTP_PORT: port,
    KC_HTTP_MANAGEMENT_HOST: "127.0.0.1",
    KC_HTTP_MANAGEMENT_PORT: 0,
    KC_HOSTNAME: url,
    KC_BOOTSTRAP_ADMIN_USERNAME: "admin",
    KC_BOOTSTRAP_ADMIN_PASSWORD: password,
    KC_SPI_PASSWORD_HASHING__ARGON2__MEMORY: PRODUCTION_COST.memory,
    KC_SPI_PASSWORD_HASHING__ARGON2__ITERATIONS: PRODUCTION_COST.passes,
    KC_SPI_PASSWORD_HASHING__ARGON2__PARALLELISM: 1,
  };
}

function user(number) {
  const [{ username, password }, { name, email }] = [account(number), claimsOf(number)];
  const [firstName, lastName] = name.split(" ");
  const credentials = [{ type: "password", value: password }];
  return { username, firstName, lastName, email, emailVerified: true, enabled: true, credentials };
}

/** Each client has only the scopes that it asks for, so that Keycloak maps no claim that the others lack. */
const client = ({ client_id, client_secret }, rest) => ({
  clientId: client_id,
  secret: client_secret,
  standardFlowEnabled: false,
  fullScopeAllowed: false,
  defaultClientScopes: [],
  optionalClientScopes: [],
  ...rest,
});

async function provision(keycloak) {
  const users = Array.from({ length: CONNECTIONS }, (_, number) => user(number));
  await keycloak.admin("POST", "", { realm: "acme", enabled: true, accessTokenLifespan: 600, revokeRefreshToken: true, users });
  const config = { "included.custom.audience": "ledger", "access.token.claim": "true", "introspection.token.claim": "true" };
  const audience = { name: "ledger", protocol: "openid-connect", protocolMapper: "oidc-audience-mapper", config };
  const scope = { name: "ledger.read", protocol: "openid-connect", protocolMappers: [audience] };
  await keycloak.admin("POST", "/acme/client-scopes", scope);
  const machine = { serviceAccountsEnabled: true, optionalClientScopes: ["ledger.read"] };
  const application = {
    standardFlowEnabled: true,
    redirectUris: PORTAL.redirect_uris,
    defaultClientScopes: ["basic", "profile", "email"],
  };
  for (const each of [client(BATCH, machine), client(BATCH_JWT, machine), client(LEDGER), client(PORTAL, application)]) {
    await keycloak.admin("POST", "/acme/clients", each);
  }
}

async function assertEqualHashes(keycloak) {
  const [{ id }] = await keycloak.admin("GET", `/acme/users?exact=true&username=${account(0).username}`);
  const [{ credentialData }] = await keycloak.admin("GET", `/acme/users/${id}/credentials`);
  const { algorithm, hashIterations, additionalParameters: more } = JSON.parse(credentialData);
  const stored = `$${algorithm}${more.type}$v=19$m=${more.memory},t=${hashIterations},p=${more.parallelism}$`;
  assert.ok(PRODUCTION_COST.hash.startsWith(stored), `Keycloak hashes passwords as ${stored}`);
}

/** The threads that compile Java. Among some fifty busy threads on one core, they would hardly get to run. */
function compilerOf(java) {
  const stat = (thread) => {
    try {
      return readFileSync(`/proc/${java}/task/${thread}/stat`, "utf8");
    } catch {
      return "a thread that has just ended";
    }
  };
  const threads = readdirSync(`/proc/${java}/task`).filter((thread) => /\(C[12] CompilerThre\)/.test(stat(thread)));
  assert.equal(threads.length, 2, "on one core, Java should have one thread for each of its two compilers");
  const ticks = (thread) => {
    const [inUser, inKernel] = stat(thread).split(") ")[1].split(" ").slice(11, 13);
    return Number(inUser) + Number(inKernel);
  };
  return {
    seconds: () => (ticks(threads[0]) + ticks(threads[1])) / TICKS_PER_SECOND,
    moveTo: (core) => threads.forEach((thread) => pin(thread, core)),
  };
}

/** It listens before it has set up its database, which on one core takes longer than `Process` waits. */
async function untilReady(keycloak, script) {
  for (const deadline = Date.now() + START_SECONDS * 1000; Date.now() < deadline; await sleep(1000)) {
    await script.ready(() => true);
    if (await keycloak.admin("GET", "").catch(() => null)) return;
  }
  throw new Error(`Keycloak was not ready in ${START_SECONDS} s:\n${script.output}`);
}

export async function startKeycloak(launcher, { postgres }) {
  const keycloak = new Keycloak(await freePort());
  keycloak.url = `http://127.0.0.1:${keycloak.port}`;
  const database = await createDatabase(postgres, "keycloak");
  const script = new Process([...launcher, join(HOME, "bin/kc.sh"), "start", "--optimized"], settings(keycloak, database.url));
  const stop = async () => {
    await script.stop();
    await database.drop();
  };
  return orStop(stop, async () => {
    const [, javaVersion] = await script.ready(() => / java\.version = (\S+)\n/.exec(script.output));
    await untilReady(keycloak, script);
    await provision(keycloak);
    await assertEqualHashes(keycloak);
    // The script stays, as Java's parent.
    const java = Number(readFileSync(`/proc/${script.pid}/task/${script.pid}/children`, "utf8"));
    assert.ok(java > 0, "Keycloak's script should have one child");
    return {
      ...(await discovered(new URL(keycloak.issuer("acme")))),
      name: `Keycloak ${readFileSync(join(HOME, ".installed"), "utf8").trim()} on Java ${javaVersion}`,
      quirks: { typ: "JWT" },
      warmUp: { leastSeconds: 360, roundSeconds: 10, compiler: compilerOf(java) },
      signal: (name) => existsSync(`/proc/${java}`) && process.kill(java, name),
      stop,
    };
  });
}
