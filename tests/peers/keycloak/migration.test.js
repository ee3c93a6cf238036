// Annalist takes the place of a real Keycloak, at the same address.
// ANNALIST_TEST_KEYCLOAK_RECORD may name a folder that keeps Keycloak's half from one run to the next.
import assert from "node:assert/strict";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { after, test } from "node:test";

import { createRemoteJWKSet, decodeJwt, jwtVerify } from "jose";

import { Annalist } from "../../interop/frame/annalist.js";
import { launchChromium } from "../../interop/frame/chromium.js";
import { checkKeycloakJs, checkOauth2Proxy, checkSpring } from "./applications.js";
import { usePasskey } from "./passkey.js";
import { PAIRWISE_MAPPER, REALM, USERNAMES, WILDCARD } from "./realm.js";
import { record } from "./record.js";
import { serveSpa } from "./spa.js";
import { DIFFERENT, USES } from "./uses.js";

const TIMES_AND_IDS = ["exp", "iat", "auth_time", "jti", "sid", "nonce", "at_hash"];

const scratch = await mkdtemp(join(tmpdir(), "migration-"));
const folder = resolve(process.env.ANNALIST_TEST_KEYCLOAK_RECORD ?? scratch);
const browser = await launchChromium();
after(() => browser.close());
after(() => rm(scratch, { recursive: true }));
const before = await record(folder, browser);
const { issuer, seeds, origins } = before;

const server = await Annalist.start({ env: { ANNALIST_PUBLIC_URL: before.url } });
after(() => server.stop());
await server.process.stop();
server.url = `http://127.0.0.1:${new URL(before.url).port}`;
await server.serve();
after(await serveSpa(origins.spa, before.url));

async function runImport(...flags) {
  return JSON.parse(await server.cli("realms", "import", join(folder, "export"), "--json", ...flags));
}

function sorted(value) {
  if (Array.isArray(value)) return value.toSorted();
  if (value === null || typeof value !== "object") return value;
  return Object.fromEntries(Object.entries(value).map(([name, part]) => [name, sorted(part)]));
}

function lasting(claims) {
  if (!claims) return null;
  const kept = Object.fromEntries(Object.entries(claims).filter(([name]) => !TIMES_AND_IDS.includes(name)));
  return sorted({ ...kept, ...(claims.scope && { scope: claims.scope.split(" ") }) });
}

function comparable({ outcome, access_token: access, id_token: id, userinfo }) {
  return {
    outcome,
    lifetime: access ? access.claims.exp - access.claims.iat : null,
    access_token: lasting(access?.claims),
    id_token: lasting(id?.claims),
    userinfo: lasting(userinfo?.body),
  };
}

async function assertSame({ label, outcome, run }) {
  assert.equal(before.seen[label].outcome, outcome, "at Keycloak");
  assert.deepEqual(comparable(await run(issuer, seeds)), comparable(before.seen[label]));
}

async function assertNowRefused({ label, run }) {
  assert.equal(before.seen[label].outcome, "entered", "at Keycloak");
  assert.equal((await run(issuer, seeds)).outcome, "refused");
}

async function logSize() {
  const { size } = await server.admin("GET", "/log/status");
  assert.equal(typeof size, "number");
  return size;
}

let report;

test("a dry run changes nothing", async () => {
  const size = await logSize();
  const plan = await runImport("--dry-run");
  assert.deepEqual([plan.realm, plan.dry_run, plan.users.created], [REALM, true, USERNAMES.length]);
  assert.notDeepEqual(plan.changes, []);
  assert.equal(await logSize(), size);
  assert.equal((await fetch(`${issuer}/.well-known/openid-configuration`)).status, 404);
});

test("the import brings the realm and its people", async () => {
  report = await runImport();
  assert.deepEqual([report.realm, report.dry_run, report.users.created], [REALM, false, USERNAMES.length]);
  assert.equal((await (await fetch(`${issuer}/.well-known/openid-configuration`)).json()).issuer, issuer);
});

test("the report names what did not come, and why", () => {
  for (const thing of [WILDCARD, "payroll", PAIRWISE_MAPPER]) {
    const item = report.left.find(({ name, reason }) => `${name} ${reason}`.includes(thing));
    assert.ok(item?.kind && item.reason, `${thing} is not in ${JSON.stringify(report.left, null, 2)}`);
  }
});

test("a second run changes nothing", async () => {
  const size = await logSize();
  const { changes, users } = await runImport();
  assert.deepEqual([changes, users.created, users.updated, users.unchanged], [[], 0, 0, USERNAMES.length]);
  assert.equal(await logSize(), size);
});

test("an ID token from before verifies", async () => {
  const currentDate = new Date(decodeJwt(before.idToken).iat * 1000);
  const keys = createRemoteJWKSet(new URL(before.discovery.jwks_uri));
  const { payload } = await jwtVerify(before.idToken, keys, { issuer, audience: "web", currentDate });
  assert.equal(payload.preferred_username, "alice");
});

for (const use of USES) test(`as at Keycloak: ${use.label}: ${use.outcome}`, () => assertSame(use));

test("the same passkey signs in", async () => {
  assert.equal((await usePasskey(browser, origins.spa, before.passkey)).username, "passkey");
});

test("a wildcard redirect URI does not come", () => assertNowRefused(DIFFERENT.wildcard));

test("a client with a flow of its own is closed until a role is assigned", async () => {
  await assertNowRefused(DIFFERENT.ownFlow);
  await server.admin("PUT", `/realms/${REALM}/clients/payroll/assignments/roles/accountant`);
  await assertSame(DIFFERENT.ownFlow);
  await assertSame(USES.find(({ label }) => label.startsWith("payroll | bob")));
});

test("keycloak-js works unchanged", (t) => checkKeycloakJs(t, before, browser));
test("oauth2-proxy's Keycloak provider works unchanged", (t) => checkOauth2Proxy(t, before));
test("a Spring resource server works unchanged", (t) => checkSpring(t, before));
