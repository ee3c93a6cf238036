// Checkpoints are stamped by `openssl ts`, which accepts what Annalist keeps. Annalist refuses every bad stamp.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { readdir, readFile, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { after, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import { ACME } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";
import { Authority } from "../frame/authority.js";
import { eventually } from "../frame/process.js";

const authority = await Authority.start();
const [FOLDER, ROOT] = [authority.path("checkpoints"), authority.path("root.pem")];
const flags = [...authority.flags, "--checkpoint-dir", FOLDER, "--checkpoint-interval", "1"];
const server = await Annalist.start({ realms: [ACME], flags });
after(() => server.stop().then(() => authority.stop()));

const status = () => server.admin("GET", "/log/status");
const refusal = (...args) =>
  server.cli(...args).then(assert.fail, ({ code, stdout }) => (assert.equal(code, 1), stdout.trim()));

/** Adds a person, and gives the first checkpoint file that has them. */
async function nextFile(username) {
  await server.admin("POST", "/realms/acme/users", { username });
  const { size } = await status();
  const hasThem = (name) => name.endsWith(".checkpoint") && parseInt(name, 10) >= size;
  return join(FOLDER, await eventually("a checkpoint", async () => (await readdir(FOLDER)).sort().find(hasThem)));
}

async function stamped(username) {
  const file = await nextFile(username);
  await eventually("its stamp", () => existsSync(`${file}.tsr`));
  return file;
}

/** A copy of a checkpoint with this stamp beside it, as the arguments that verify it. */
async function withStamp(file, stamp) {
  const copy = authority.path("copy.checkpoint");
  await writeFile(copy, await readFile(file));
  await (stamp ? writeFile(`${copy}.tsr`, stamp) : rm(`${copy}.tsr`, { force: true }));
  return ["verify", "--checkpoint", copy, "--timestamp-ca", ROOT];
}

async function stampOf(file, settings, query = "-sha256 -cert") {
  await authority.openssl(`ts -query ${query} -out own.tsq -data`, file);
  return authority.reply(await readFile(authority.path("own.tsq")), settings);
}

async function diagnosis(...given) {
  const printed = await server.cli("doctor", "--json", ...given).catch(({ stdout }) => stdout);
  const { verdict, detail } = JSON.parse(printed).findings.find(({ check }) => check === "timestamps");
  return `${verdict}: ${detail}`;
}

const first = await stamped("ada");

test("OpenSSL verifies the stamp beside a checkpoint, and Annalist reads the same time from it", async () => {
  const verdict = await authority.openssl("ts -verify -CAfile root.pem -data", first, "-in", `${first}.tsr`);
  assert.match(verdict, /Verification: OK/);
  assert.deepEqual([...new Set(authority.requests)], ["application/timestamp-query"]);

  // OpenSSL leaves out a fraction that is zero.
  const stamp = await eventually("a stamp has a fraction", async () => {
    const made = await stampOf(first, { clock_precision_digits: 6 });
    return /\d{14}\.\d+Z/.test(made.toString("latin1")) && made;
  });
  const { size, extends: covered, attestations } = JSON.parse(await server.cli(...(await withStamp(first, stamp)), "--json"));
  const [, seconds, fraction] = stamp.toString("latin1").match(/(\d{14})\.(\d+)Z/);
  const { time, ...rest } = attestations.timestamp;
  assert.equal(time.replace(/\D/g, ""), seconds + fraction.padEnd(6, "0"));
  assert.deepEqual(rest, { signer: "CN=clock", size: covered, later_events: size - covered });

  const unasked = await server.cli("verify", "--checkpoint", first);
  assert.match(unasked, /The time stamp was NOT checked/);
  assert.doesNotMatch(unasked, /stamped/);
});

test("stamps with RSA, other hashes, the first ESS form and all optional fields are taken", async () => {
  await authority.certify("rsa", { key: "rsa" });
  const chain = await Promise.all(["issuing.pem", "clock.pem", "root.pem"].map((name) => readFile(authority.path(name))));
  await writeFile(authority.path("chain.pem"), Buffer.concat(chain));
  for (const [settings, query] of [
    [{ signer: "rsa", ess_cert_id_alg: "sha1", clock_precision_digits: 0 }],
    [{ signer: "rsa", signer_digest: "sha512", ess_cert_id_alg: "sha384", digests: "sha512" }, "-sha512 -cert -no_nonce"],
    [{ signer_digest: "sha384", accuracy: "secs:1, millisecs:5", ordering: "yes", tsa_name: "yes" }],
    [{ certs: "chain.pem", ess_cert_id_chain: "yes" }],
  ]) {
    const said = await server.cli(...(await withStamp(first, await stampOf(first, settings, query))));
    assert.match(said, new RegExp(`stamped +\\d+ events at \\S+ by CN=${settings.signer ?? "clock"};`));
  }
});

/** Signs the content of a real stamp again, after an edit, with a certificate that `openssl ts` may not take. */
async function resigned(signer, edit = (info) => info) {
  await authority.openssl("ts -reply -token_out -out token.der -in", `${first}.tsr`);
  await authority.openssl("cms -verify -noverify -binary -inform DER -in token.der -out info.der");
  await writeFile(authority.path("info.der"), edit(await readFile(authority.path("info.der"), "latin1")), "latin1");
  const content = "-binary -nodetach -econtent_type 1.2.840.113549.1.9.16.1.4 -in info.der";
  const signing = `-cades -signer ${signer}.pem -inkey ${signer}.key -certfile issuing.pem`;
  await authority.openssl(`cms -sign ${content} ${signing} -outform DER -out token.der`);
  await authority.openssl("ts -reply -token_in -in token.der -out resigned.tsr");
  return readFile(authority.path("resigned.tsr"));
}

test("a stamp that is missing, altered, of another checkpoint or from an untrusted signer fails", async () => {
  await authority.certify("other", { use: "ca", issuer: null });
  await authority.certify("stranger", { issuer: "other" });
  await authority.certify("web", { use: "web" });
  const real = await readFile(`${first}.tsr`);
  const backdated = (text) => text.replace(/\d{4}(\d{10}(\.\d+)?Z)/, "2001$1");
  await server.cli(...(await withStamp(first, await resigned("clock"))));

  for (const [stamp, complaint] of [
    [null, /is missing$/],
    [real.subarray(0, -1), /is not an RFC 3161 response$/],
    [Buffer.concat([real.subarray(0, -1), Buffer.of(real.at(-1) ^ 1)]), /signature is wrong$/],
    [Buffer.from(backdated(real.toString("latin1")), "latin1"), /signature is wrong$/],
    [await readFile(`${await stamped("bea")}.tsr`), /is of another checkpoint$/],
    [await stampOf(first, { signer: "stranger", certs: "other.pem" }), /is not vouched for by --timestamp-ca/],
    [await stampOf(first, {}, "-sha256"), /does not hold its signer's certificate$/],
    [await stampOf(first, { digests: "sha1" }, "-sha1 -cert"), /is not SHA-256, SHA-384 or SHA-512$/],
    [await stampOf(first, { digests: "sha512" }), /the authority refused with status 2/],
    [await resigned("web"), /certificate is not one for time stamps$/],
    [await resigned("clock", backdated), /was not valid at the stamped time$/],
  ]) {
    const said = await refusal(...(await withStamp(first, stamp)));
    assert.match(said, /^The log is NOT proven: the time stamp /);
    assert.match(said, complaint);
  }
});

test("a bundle and the report carry the stamp, which is checked with no server", async () => {
  const bundle = authority.path("bundle");
  await server.cli("evidence", "--realm", "acme", "--user", "ada", "--out", bundle);
  assert.match(await server.cli("verify", "--bundle", bundle, "--timestamp-ca", ROOT), /stamped .* by CN=clock/);
  const said = await refusal("verify", "--bundle", bundle, "--timestamp-ca", authority.path("other.pem"));
  assert.match(said, /^The bundle is NOT proven: the time stamp is bad: its signer is not vouched for/);

  const report = await server.cli("report", "--realm", "acme", "--out", "-");
  assert.match(report, /<td>CN=clock<\/td><td>Time stamp<\/td>/);
  const printed = (mark) =>
    report.match(new RegExp(`<pre ${mark}>([^<]*)`))[1].replace(/&#x(\w+);/g, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
  await writeFile(authority.path("printed"), printed('class="attested"'));
  await server.cli(...(await withStamp(authority.path("printed"), Buffer.from(printed('id="timestamp"'), "base64"))));
});

test("the doctor tries the authority", async () => {
  assert.equal(await diagnosis(...authority.flags), "ok: CN=clock stamped a test message");
  const untrusting = await diagnosis("--timestamp-url", authority.url, "--timestamp-ca", authority.path("other.pem"));
  assert.match(untrusting, /^failure: .* is not vouched for/);
});

test("checkpoints go on while the authority fails, and the newest gets its stamp afterwards", async () => {
  const failing = (problem) =>
    eventually(problem, async () => (await status()).timestamps.problem?.endsWith(problem), 100);
  const { answer } = authority;
  // The query ends in its nonce and `certReq`.
  authority.answer = (query) => answer(Buffer.concat([query.subarray(0, -4), Buffer.of(query.at(-4) ^ 1), query.subarray(-3)]));
  await server.admin("POST", "/realms/acme/users", { username: "cai" });
  await failing("it answers another request");
  authority.answer = () => Promise.reject(new Error("down"));
  await failing("it answered 503");
  const file = await nextFile("dag");
  assert.ok(!existsSync(`${file}.tsr`) && (await status()).timestamps.later_events > 0);
  assert.ok((await server.metric("annalist_timestamp_failures_total")) >= 2);

  authority.answer = answer;
  const { size, timestamps } = await eventually("all is stamped", async () => {
    const now = await status();
    return now.timestamps.later_events === 0 && now;
  });
  const newest = join(FOLDER, `${String(size).padStart(20, "0")}.checkpoint`);
  await eventually("the late stamp", () => existsSync(`${newest}.tsr`));
  await server.cli("verify", "--checkpoint", newest, "--timestamp-ca", ROOT);
  assert.equal(timestamps.timestamp_response, await readFile(`${newest}.tsr`, "base64"));

  const asked = authority.requests.length;
  await sleep(1500);
  const again = authority.requests.length - asked;
  assert.ok(again <= (await status()).size - size, "a log that stands still is not stamped again");

  authority.answer = () => Promise.reject(new Error("down"));
  await server.kill();
  await server.serve();
  assert.ok((await status()).timestamps.size >= size);
});
