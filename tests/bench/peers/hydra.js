// Starts Ory Hydra on PostgreSQL, as it runs in production behind a proxy that ends TLS.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { generateKeyPairSync, randomBytes } from "node:crypto";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";

import { BATCH, BATCH_JWT } from "../../interop/frame/acme.js";
import { freePort, Process } from "../../interop/frame/process.js";
import { INSTALLED } from "../../peers/recipe.js";
import { CONNECTIONS } from "../load.js";
import { discovered, orStop } from "../providers.js";
import { createDatabase } from "./database.js";

const HYDRA = join(INSTALLED, "hydra/hydra");
/** A request can hold one connection while it waits for another, so with no more than requests it can stall. */
const POOL = 2 * CONNECTIONS;

function settings(database, publicUrl, adminUrl) {
  const dsn = new URL(database);
  for (const name of ["max_conns", "max_idle_conns"]) dsn.searchParams.set(name, POOL);
  return {
    PATH: process.env.PATH,
    DSN: dsn.href,
    SECRETS_SYSTEM: randomBytes(32).toString("hex"),
    URLS_SELF_ISSUER: `https://${publicUrl.host}`,
    SERVE_PUBLIC_HOST: publicUrl.hostname,
    SERVE_PUBLIC_PORT: publicUrl.port,
    SERVE_ADMIN_HOST: adminUrl.hostname,
    SERVE_ADMIN_PORT: adminUrl.port,
    TTL_ACCESS_TOKEN: "10m",
    // No other server here logs each request, or stretches a client's secret.
    LOG_LEVEL: "warn",
    OAUTH2_HASHERS_PBKDF2_ITERATIONS: "1",
    // Even with --sqa-opt-out it queues one report. This sends that to its own port, which is no proxy.
    HTTPS_PROXY: publicUrl.origin,
  };
}

async function provision(adminUrl) {
  const admin = async (method, path, body) => {
    const headers = { "content-type": "application/json" };
    const response = await fetch(new URL(`/admin${path}`, adminUrl), { method, headers, body: JSON.stringify(body) });
    assert.ok(response.ok, `${method} ${path} answered ${response.status}: ${await response.text()}`);
  };
  // Its own keys would have 4,096 bits.
  for (const kid of ["hydra.openid.id-token", "hydra.jwt.access-token"]) {
    const key = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ format: "jwk" });
    await admin("PUT", `/keys/${kid}`, { keys: [{ ...key, kid, alg: "RS256", use: "sig" }] });
  }
  const machine = { grant_types: ["client_credentials"], scope: "ledger.read", audience: ["ledger"] };
  await admin("POST", "/clients", { ...BATCH, ...machine, access_token_strategy: "opaque" });
  await admin("POST", "/clients", { ...BATCH_JWT, ...machine, access_token_strategy: "jwt" });
}

export async function startHydra(launcher, { postgres }) {
  const [, version] = /ory\/hydra\/v2 v(\S+)/.exec(await readFile(join(INSTALLED, "hydra/go.mod"), "utf8"));
  const [publicUrl, adminUrl] = (await Promise.all([freePort(), freePort()])).map((port) => new URL(`http://127.0.0.1:${port}`));
  const database = await createDatabase(postgres, "hydra");
  const env = settings(database.url, publicUrl, adminUrl);
  let hydra;
  const stop = async () => {
    await hydra?.stop();
    await database.drop();
  };
  return orStop(stop, async () => {
    await promisify(execFile)(HYDRA, ["migrate", "sql", "up", "--read-from-env", "--yes"], { env, maxBuffer: Infinity });
    hydra = new Process([...launcher, HYDRA, "serve", "all", "--sqa-opt-out"], env);
    for (const url of [publicUrl, adminUrl]) {
      await hydra.ready(async () => (await fetch(new URL("/health/ready", url)).catch(() => null))?.ok);
    }
    await provision(adminUrl);
    const { paths, ...rest } = await discovered(publicUrl);
    return {
      ...rest,
      name: `Hydra ${version}`,
      paths: { ...paths, introspection: new URL("/admin/oauth2/introspect", adminUrl).href },
      quirks: { tokenType: "bearer", typ: "JWT", parameters: "&audience=ledger" },
      signal: (name) => hydra.signal(name),
      stop,
    };
  });
}
