// The files in docs/deployment, run for real with loopback addresses and temporary paths, and `doctor` on the result.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { readFile, writeFile } from "node:fs/promises";
import { request } from "node:https";
import { join } from "node:path";
import { after, test } from "node:test";
import { parseEnv, promisify } from "node:util";

import { ACME } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";
import { collect, connect, freeAddress, makeCertificate, watch } from "../frame/feed.js";
import { Mailbox } from "../frame/mailbox.js";
import { eventually, Process } from "../frame/process.js";

const NGINX = process.env.ANNALIST_TEST_NGINX ?? "nginx";
const SYSTEMD_ANALYZE = "/usr/bin/systemd-analyze";
const TOKEN = randomBytes(24).toString("hex");

/** An example's text, in which each of these must occur. */
function example(name, replacements) {
  let text = readFileSync(join(import.meta.dirname, "../../../docs/deployment", name), "utf8");
  for (const [shown, used] of Object.entries(replacements)) {
    assert.ok(text.includes(shown), `${name} no longer has ${shown}`);
    text = text.replaceAll(shown, used);
  }
  return text;
}

const [certificate, mailbox] = [await makeCertificate(), await Mailbox.start({ secure: true })];
const [front, frontOfFeed, feed] = [await freeAddress(), await freeAddress(), await freeAddress()];
const { dir } = certificate;
const settings = example("annalist.env", {
  "https://id.example.com": `https://${front}`,
  "127.0.0.1:8080": "127.0.0.1:0",
  "127.0.0.1:2114": feed,
  "/etc/annalist/realm.toml": ACME,
  "/var/lib/annalist-checkpoints": join(dir, "checkpoints"),
  "MASTER_KEY=": `MASTER_KEY=${randomBytes(32).toString("base64")}`,
});
const env = { ...parseEnv(settings), ...mailbox.env, ANNALIST_ADMIN_TOKEN: TOKEN, SSL_CERT_FILE: certificate.cert };
const server = await Annalist.start({ env });
after(() => server.stop().finally(() => Promise.all([mailbox.stop(), certificate.remove()])));

/** Runs the example until the test ends, with these further changes. */
async function proxy(t, changes = {}) {
  const text = example("nginx.conf", {
    "listen 443": `listen ${front}`,
    "listen 2113": `listen ${frontOfFeed}`,
    "127.0.0.1:8080": new URL(server.url).host,
    "127.0.0.1:2114": feed,
    "/etc/annalist/chain.pem": certificate.cert,
    "/etc/annalist/key.pem": certificate.key,
    "/var/log/nginx": dir,
    ...changes,
  });
  const folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path ${name};`);
  const frame = "daemon off; master_process off; pid nginx.pid; events {}";
  await writeFile(join(dir, "nginx.conf"), `${frame} http { access_log off; ${folders.join(" ")}\n${text} }`);
  const nginx = new Process([NGINX, "-p", dir, "-c", "nginx.conf", "-e", "stderr"], { PATH: process.env.PATH });
  t.after(() => nginx.stop());
  await nginx.ready(() => status("/").catch(() => false));
}

/** The path is sent as it is. */
function status(path, options) {
  return new Promise((resolve, reject) => {
    const settled = (response) => resolve(response.resume().statusCode);
    const sent = request(`https://${front}`, { path, ca: readFileSync(certificate.cert), agent: false, ...options });
    sent.on("response", settled).on("error", reject).end(options?.body);
  });
}

/** What is short of ok. */
async function doctor(...flags) {
  const report = await server.cli("doctor", "--json", ...flags).catch((failure) => failure.stdout);
  return JSON.parse(report).findings.filter(({ verdict }) => verdict !== "ok");
}

test("each setting of the environment file is one that the server knows", async () => {
  const help = await server.cli("serve", "--help");
  const unknown = Object.keys(parseEnv(settings)).filter((name) => !new RegExp(`${name}\\b`).test(help));
  assert.deepEqual(unknown.filter((name) => name !== "ANNALIST_MASTER_KEY"), []);
});

test("doctor finds nothing wrong with the examples, and its test mail arrives", async (t) => {
  await proxy(t);
  assert.deepEqual(await doctor("--strict", "--mail-to", "operator@acme.example"), []);
  assert.equal((await mailbox.take("operator@acme.example")).subject, "Annalist can send mail");
});

test("nginx hides the staff's paths, passes the visitor's address on, and logs no query", async (t) => {
  await proxy(t);
  const headers = { authorization: `Bearer ${TOKEN}` };
  for (const path of ["/admin/v1/me", "/console", "/metrics", "/health/ready"]) {
    assert.equal(await status(path, { headers }), 404, path);
  }
  const { token_endpoint } = await (await fetch(`${server.issuer("acme")}/.well-known/openid-configuration`)).json();
  const form = { "content-type": "application/x-www-form-urlencoded", "x-forwarded-for": "203.0.113.9" };
  const body = "grant_type=client_credentials&client_id=batch&client_secret=wrong";
  const how = { method: "POST", headers: form, body, localAddress: "127.0.0.7" };
  assert.equal(await status(`${new URL(token_endpoint).pathname}?note=private`, how), 401);
  const { events } = await server.admin("GET", "/events?type=ClientAuthenticationFailed&client=batch");
  assert.deepEqual(events.map(({ ip }) => ip), ["127.0.0.7"]);
  const log = () => readFile(join(dir, "annalist.log"), "utf8");
  await eventually("nginx logs the request", async () => (await log()).includes("127.0.0.7"));
  assert.doesNotMatch(await log(), /private/);
});

test("the event feed is read and followed through nginx", async (t) => {
  await proxy(t);
  const client = connect(frontOfFeed, TOKEN, certificate.cert, "kurrentdb+discover");
  t.after(() => client.dispose());
  assert.equal((await collect(client.readStream("realm-acme")))[0].type, "RealmCreated");
  const seen = watch(client.subscribeToAll({ fromPosition: "end" }));
  await eventually("it has caught up", () => seen.isCaughtUp);
  const { id } = await server.admin("POST", "/realms/acme/users", { username: "kadri" });
  await eventually("the live event arrives", () => seen.events.some(({ streamId }) => streamId === `user-${id}`));
  await seen.stop();
});

const FORWARDING = "proxy_set_header X-Forwarded-For $remote_addr;";
for (const [fault, changes, verdict, detail] of [
  ["passes a visitor's claim on", { [FORWARDING]: "" }, "failure", /can choose the address/],
  ["is not the trusted one", { [FORWARDING]: `${FORWARDING} proxy_bind 127.0.0.9;` }, "warning", /as from 127.0.0.9/],
  ["shows the admin API", { "10.20.0.0/16": "127.0.0.0/8" }, "warning", /reach \/admin\/v1 and \/metrics/],
]) {
  test(`doctor notices a proxy that ${fault}`, async (t) => {
    await proxy(t, changes);
    const findings = await doctor();
    assert.deepEqual(findings.map((finding) => [finding.check, finding.verdict]), [["proxy", verdict]]);
    assert.match(findings[0].detail, detail);
  });
}

test("doctor notices a mail server that refuses the password", async (t) => {
  const strict = await Mailbox.start({ secure: true, onAuth: (_, __, done) => done(new Error("wrong password")) });
  t.after(() => strict.stop());
  const findings = await doctor("--smtp-url", strict.env.ANNALIST_SMTP_URL, "--smtp-ca", strict.env.ANNALIST_SMTP_CA);
  assert.match(findings.find(({ check }) => check === "mail").advice, /ANNALIST_SMTP_PASSWORD/);
});

const skip = !existsSync(SYSTEMD_ANALYZE) && "systemd is not installed";
test("systemd finds no fault in the unit", { skip }, async () => {
  const unit = join(dir, "annalist.service");
  await writeFile(unit, example("annalist.service", { "/usr/local/bin/annalist": process.execPath }));
  const { stdout, stderr } = await promisify(execFile)(SYSTEMD_ANALYZE, ["verify", "--man=no", unit]);
  // It only warns of a setting that it cannot read.
  assert.doesNotMatch(stdout + stderr, /annalist\.service/);
});
