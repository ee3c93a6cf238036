// A real Vault, over TLS, wraps the master key. Annalist's token has the policy that docs/hardware.md gives.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";

import { ACME, WEB } from "../interop/frame/acme.js";
import { Annalist } from "../interop/frame/annalist.js";
import { freePort, Process } from "../interop/frame/process.js";
import { DOCS } from "../interop/frame/reader.js";
import { discover, signIn } from "../interop/frame/relying-party.js";
import { INSTALLED } from "./recipe.js";

const VAULT = join(INSTALLED, "conda/bin/vault");
const ROOT = "root-token-of-the-test";

test("Vault's transit engine", async (t) => {
  const [folder, address] = [await mkdtemp(join(tmpdir(), "transit-")), `127.0.0.1:${await freePort()}`];
  const [authority, tokenFile, backup] = ["vault-ca.pem", "token", "backup"].map((name) => join(folder, name));
  const env = { HOME: folder, VAULT_ADDR: `https://${address}`, VAULT_CACERT: authority, VAULT_TOKEN: ROOT };
  const development = ["-dev-tls", "-dev-no-store-token", `-dev-tls-cert-dir=${folder}`, `-dev-root-token-id=${ROOT}`];
  const daemon = new Process([VAULT, "server", ...development, `-dev-listen-address=${address}`], { HOME: folder });
  t.after(() => daemon.stop("SIGKILL").then(() => rm(folder, { recursive: true })));
  await daemon.ready(() => daemon.output.includes("Root Token:"));
  const vault = async (...args) => (await promisify(execFile)(VAULT, args, { env })).stdout;

  await vault("secrets", "enable", "transit");
  await vault("write", "-force", "transit/keys/annalist");
  const [, policy] = (await readFile(join(DOCS, "hardware.md"), "utf8")).match(/```hcl\n(.*?)```/s);
  async function useToken(rules) {
    await writeFile(join(folder, "policy.hcl"), rules);
    await vault("policy", "write", "annalist", join(folder, "policy.hcl"));
    await writeFile(tokenFile, await vault("token", "create", "-policy=annalist", "-field=token"));
  }

  const uri = (key) => `transit+https://${address}/transit/${key}?token-source=file:${tokenFile}`;
  const [flags, launcher] = [[], []];
  const server = await Annalist.start({ realms: [ACME], flags, launcher, env: { SSL_CERT_FILE: authority } });
  t.after(() => server.stop());
  const withoutKey = ["env", "-u", "ANNALIST_MASTER_KEY"];
  const run = (...args) => server.cliThrough(withoutKey, ...args, ...flags);
  const signsIn = async () => signIn(await discover(server.issuer("acme"), WEB));
  await server.process.stop();

  await t.test("a mistyped key is not created, even with a token that could", async () => {
    const mistyped = ["move-keys", "--master-key-uri", uri("annalsit").split("?")[0]];
    await assert.rejects(server.cliThrough(["env", `VAULT_TOKEN=${ROOT}`], ...mistyped), /answered 400: .*not found/);
    assert.deepEqual(JSON.parse(await vault("list", "-format=json", "transit/keys")), ["annalist"]);
  });

  await t.test("a token that can wrap but not unwrap changes nothing", async () => {
    await useToken(`path "transit/datakey/plaintext/annalist" { capabilities = ["update"] }`);
    const { stderr } = await server.cli("move-keys", "--master-key-uri", uri("annalist")).then(assert.fail, (it) => it);
    assert.match(stderr, /decrypt\/annalist .* answered 403: .*permission denied/);
    assert.ok(!stderr.includes(await readFile(tokenFile, "utf8")));
    await server.cli("rebuild");
  });

  await t.test("a store is moved, and then needs Vault and no key", async () => {
    await useToken(policy);
    flags.push("--master-key-uri", uri("annalist"));
    launcher.push(...withoutKey);
    await server.cli("move-keys", ...flags);
    await assert.rejects(server.cli("rebuild"), /give --master-key-uri/);
    await assert.rejects(server.cliThrough(["env", "-u", "SSL_CERT_FILE"], "rebuild", ...flags), /cannot be reached/);
    await server.serve();
    await signsIn();
    await run("backup", "--out", backup);
  });

  await t.test("a running node does not need Vault, and a command gives up on one that hangs", async (story) => {
    daemon.signal("SIGSTOP");
    story.after(() => daemon.signal("SIGCONT"));
    await signsIn();
    const { stdout } = await run("doctor").catch((failed) => failed);
    assert.match(stdout, /could not be unwrapped.*no complete answer in time/);
  });

  await t.test("a rotation takes the transit key's newest version, so the old one can be retired", async () => {
    const onSqlite = [...withoutKey, "-u", "ANNALIST_DATABASE"];
    const restore = (name) =>
      server.cliThrough(onSqlite, "restore", backup, "--no-checkpoint", ...flags, "--data", join(folder, name));
    await server.process.stop();
    await vault("write", "-force", "transit/keys/annalist/rotate");
    await run("rotate-master-key");
    await restore("first");
    await vault("write", "transit/keys/annalist/config", "min_decryption_version=2");
    await assert.rejects(restore("second"), /too old/);
    await server.serve();
    await signsIn();
  });

  await t.test("a new store never has a key in clear", async (story) => {
    const own = { SSL_CERT_FILE: authority, ANNALIST_MASTER_KEY: undefined };
    const fresh = await Annalist.start({ realms: [ACME], flags, env: own });
    story.after(() => fresh.stop());
    assert.ok(!existsSync(join(fresh.data, "master.key")));
    await signIn(await discover(fresh.issuer("acme"), WEB));
  });

  await t.test("ANNALIST_NEW_MASTER_KEY takes a store out of Vault", async () => {
    const key = Buffer.alloc(32, 7).toString("base64");
    await server.process.stop();
    await server.cliThrough([...withoutKey, `ANNALIST_NEW_MASTER_KEY=${key}`], "rotate-master-key", ...flags);
    flags.length = 0;
    launcher.push(`ANNALIST_MASTER_KEY=${key}`);
    await server.serve();
    await signsIn();
  });
});
