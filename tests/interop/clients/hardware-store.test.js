// A store whose master key SoftHSM2 wraps, and the move of an existing store into the token.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { readdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";

import { createLocalJWKSet, jwtVerify } from "jose";
import * as oidc from "openid-client";

import { ACME, BATCH_JWT, WEB } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";
import { eventually } from "../frame/process.js";
import { discover, signIn } from "../frame/relying-party.js";
import { PIN, SoftHsm } from "../frame/softhsm.js";

const POSTGRES = process.env.ANNALIST_TEST_POSTGRES;
// The loader expands `$LIB`.
const FAKETIME = process.env.ANNALIST_TEST_FAKETIME ?? "/usr/$LIB/faketime/libfaketimeMT.so.1";
const NO_CLEAR_KEY = ["env", "-u", "ANNALIST_MASTER_KEY"];

async function start(t, options) {
  const hsm = await SoftHsm.start();
  const { env, ...rest } = options(hsm);
  const server = await Annalist.start({ realms: [ACME], env: { ...hsm.env, ...env }, ...rest });
  t.after(() => server.stop().finally(() => hsm.remove()));
  return { hsm, server };
}

const wrapped = (hsm) => ({ env: { ANNALIST_MASTER_KEY: undefined, ANNALIST_MASTER_KEY_URI: hsm.uri("kek") } });
const signsIn = async (server, user) => signIn(await discover(server.issuer("acme"), WEB), { user });

/** What doctor says of the keys, as lines of a verdict and its detail. Its other checks are not the subject here. */
async function doctor(server, ...flags) {
  const { stdout } = await server.cliThrough(NO_CLEAR_KEY, "doctor", "--json", ...flags).catch((failed) => failed);
  const findings = JSON.parse(stdout).findings.filter(({ check }) => check === "keys");
  return findings.map(({ verdict, detail }) => `${verdict}: ${detail}`).join("\n");
}

test("every command opens a store whose master key is wrapped", async (t) => {
  const { hsm, server } = await start(t, wrapped);
  assert.ok(!existsSync(join(server.data, "master.key")));
  assert.match((await hsm.objects("secrkey")).join(), /label: +kek.*never extractable/s);
  assert.match(await doctor(server), /^ok: the master key is kept only wrapped$/m);
  const backup = join(hsm.folder, "backup");
  await server.cli("backup", "--out", backup);

  // On PostgreSQL the node goes on serving, and has to make keys for a new person.
  if (!POSTGRES) await server.process.stop();
  assert.match(await server.cli("rotate-master-key"), /kept only wrapped/);
  if (!POSTGRES) await server.serve();
  const carol = { username: "carol", password: "a ferry leaves at seven" };
  await server.admin("POST", "/realms/acme/users", carol);
  await signsIn(server, carol);

  await server.process.stop();
  await server.cli("verify");
  await server.cli("rebuild");
  await assert.rejects(server.cliThrough(["env", "-u", "ANNALIST_MASTER_KEY_URI"], "rebuild"), /give --master-key-uri/);
  await assert.rejects(server.cli("rebuild", "--master-key-uri", hsm.uri("typo")), /does not hold the key/);
  assert.equal((await hsm.objects("secrkey")).length, 1);

  const restored = ["--data", join(hsm.folder, "restored")];
  const onSqlite = (...args) => server.cliThrough(["env", "-u", "ANNALIST_DATABASE"], ...args, ...restored);
  await onSqlite("restore", backup, "--no-checkpoint");
  await onSqlite("rotate-master-key", "--new-master-key-uri", hsm.uri("second"));
  await assert.rejects(onSqlite("rebuild"), /could not be unwrapped/);
  await onSqlite("rebuild", "--master-key-uri", hsm.uri("second"));
  await server.serve();
  await signsIn(server, carol);
});

async function movesToPostgres(t) {
  const [name, flags] = [`annalist_${randomBytes(8).toString("hex")}`, []];
  const { server } = await start(t, (hsm) => ({ ...wrapped(hsm), flags, postgres: null }));
  const psql = (statement) => promisify(execFile)("psql", ["--no-psqlrc", "--command", statement, POSTGRES]);
  await psql(`CREATE DATABASE ${name}`);
  t.after(() => psql(`DROP DATABASE ${name} WITH (FORCE)`));
  await server.process.stop();
  flags.push("--database", Object.assign(new URL(POSTGRES), { pathname: name }).href);
  await server.cli("move", ...flags);
  await server.serve();
  await signsIn(server);
}
if (POSTGRES) test("a wrapped key goes along to PostgreSQL", movesToPostgres);

test("a wrong PIN is tried once, even by a later process, and is never shown", async (t) => {
  const { hsm, server } = await start(t, wrapped);
  await server.process.stop();
  const refusal = (...flags) => server.cli("rebuild", ...flags).then(assert.fail, ({ stderr }) => stderr);

  await hsm.setPinFile("wrong-4712");
  const first = await refusal();
  assert.match(first, /is wrong, and will not be tried again/);
  assert.ok(await hsm.hasSeenWrongPin());
  // A login that succeeds clears the token's flag.
  await hsm.objects("secrkey");
  const second = await refusal();
  assert.match(second, /was refused before/);
  assert.ok(!(await hsm.hasSeenWrongPin()));

  const third = await refusal("--master-key-uri", `${hsm.uri("kek")}&pin-value=${PIN}`);
  assert.match(third, /name a file with pin-source/);
  assert.doesNotMatch(first + second + third + (await readFile(join(server.data, "refused-pins"))), /-471[12]/);
  await hsm.setPinFile(PIN);
  await server.serve();
});

test("move-keys moves a store, survives a kill, and breaks no client that has cached the key set", async (t) => {
  const oldKey = randomBytes(32).toString("base64");
  // The store begins six minutes ago, so that the wait for clients is over when the clock is the real one again.
  const earlier = ["env", `LD_PRELOAD=${FAKETIME}`, "FAKETIME=-6m", "DONT_FAKE_MONOTONIC=1"];
  const [launcher, flags] = [[...earlier], []];
  const { hsm, server } = await start(t, () => ({ launcher, flags, env: { ANNALIST_MASTER_KEY: oldKey } }));
  const batch = await discover(server.issuer("acme"), BATCH_JWT);
  const token = async () => (await oidc.clientCredentialsGrant(batch)).access_token;
  const keySet = async () => createLocalJWKSet(await (await fetch(batch.serverMetadata().jwks_uri)).json());
  async function signsInDevice(realm) {
    const { keys } = await server.admin("GET", `/realms/${realm}/keys`);
    return keys.filter((key) => key.status === "active" && key.in_device).length === 5;
  }
  await server.admin("POST", "/realms", { name: "saml" });
  const application = { client_id: "urn:app", protocol: "saml", redirect_uris: ["https://app.example/acs"] };
  await server.admin("POST", "/realms/saml/clients", application);
  const [oldToken, oldKeySet] = [await token(), await keySet()];
  await server.process.stop();

  const [keyFile, kept] = [join(server.data, "master.key"), join(hsm.folder, "old.key")];
  const uris = ["--master-key-uri", hsm.uri("kek"), "--signing-keys-uri", hsm.uri()];
  const withOldKey = POSTGRES ? earlier : [...NO_CLEAR_KEY, ...earlier];
  const move = (through, ...more) => server.cliThrough(through, "move-keys", "--json", ...uris, ...more);
  if (!POSTGRES) {
    await writeFile(keyFile, oldKey);
    await assert.rejects(move(withOldKey), /--keep-old-key FILE or --discard-old-key/);
    await assert.rejects(server.cliThrough(NO_CLEAR_KEY, "rebuild", ...uris.slice(0, 2)), /not wrapped yet/);
  }

  // It is killed while it makes the first realm's keys.
  const killed = move(withOldKey, "--keep-old-key", kept);
  await eventually("a signing key is made", async () => (await hsm.files()).length > 3, 2);
  killed.child.kill("SIGKILL");
  await assert.rejects(killed, { signal: "SIGKILL" });
  // As if it had been killed before it removed the file.
  if (!POSTGRES) await writeFile(keyFile, oldKey);
  const again = POSTGRES ? [...NO_CLEAR_KEY, ...earlier] : withOldKey;
  const realms = [{ realm: "acme", state: "scheduled" }, { realm: "saml", state: "awaits_rotation" }];
  assert.deepEqual(JSON.parse((await move(again, "--keep-old-key", kept)).stdout).realms, realms);
  const [state, objects] = [await server.cli("verify"), await hsm.files()];
  assert.deepEqual(JSON.parse((await move(again)).stdout), { master_key_replaced: false, realms });
  assert.deepEqual([await server.cli("verify"), await hsm.files()], [state, objects]);

  assert.equal((await readFile(kept, "utf8")).trim(), oldKey);
  for (const name of await readdir(server.data)) {
    assert.ok(!(await readFile(join(server.data, name))).includes(oldKey), name);
  }
  await assert.rejects(server.cli("rebuild"), /give --master-key-uri/);

  flags.push(...uris);
  launcher.unshift(...NO_CLEAR_KEY);
  await server.serve();
  await jwtVerify(await token(), oldKeySet);
  const cached = await keySet();
  await server.process.stop();

  launcher.length = NO_CLEAR_KEY.length;
  await server.serve();
  await eventually("the device takes over", () => signsInDevice("acme"));
  await jwtVerify(await token(), cached);
  await assert.rejects(jwtVerify(await token(), oldKeySet), { code: "ERR_JWKS_NO_MATCHING_KEY" });
  await jwtVerify(oldToken, await keySet());
  await signsIn(server);

  assert.match(await doctor(server, ...uris), /^warning: the realm saml still signs with keys that the log holds$/m);
  await server.admin("POST", "/realms/saml/keys/rotate", {});
  assert.ok(await signsInDevice("saml"));
  assert.doesNotMatch(await doctor(server, ...uris), /still signs|lacks/);
});
