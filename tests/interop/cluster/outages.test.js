// While the log cannot be written nothing is issued and readiness fails, and afterwards no restart is needed.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { stat } from "node:fs/promises";
import { join } from "node:path";
import { test } from "node:test";

import { ACME } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";
import { eventually } from "../frame/process.js";
import { untilReady } from "./cluster.js";
import { Postgres } from "./postgres.js";
import { Relay } from "./relay.js";
import { startSingle } from "./single.js";
import { get, grant, isActive, readiness } from "./wire.js";

const several = (count, send) => Promise.all(Array.from({ length: count }, send));

async function assertOutOfService({ url }) {
  const probes = [readiness(url), get(`${url}/health/live`)];
  const [answers, ready, live] = await Promise.all([several(30, () => grant(url)), ...probes]);
  assert.deepEqual([ready.status, ready.body.reason, live.status], [503, "database", 200]);
  for (const { status, headers, body } of answers) {
    assert.deepEqual([status, headers["retry-after"], body.error], [503, "1", "temporarily_unavailable"]);
  }
}

/** The log holds the answered tokens and no others. */
async function assertRecovers(node, tokens) {
  await untilReady(node);
  tokens.push((await grant(node.url)).body.access_token);
  for (const token of tokens) assert.equal(await isActive(node.url, token), true);
  assert.equal((await node.admin("GET", "/events?type=TokensIssued&limit=1000")).events.length, tokens.length);
  await node.cli("verify");
}

async function startOnPostgres(t) {
  const postgres = await Postgres.start();
  const relay = await Relay.start(postgres.url);
  const node = await Annalist.start({ realms: [ACME], postgres: null, env: { ANNALIST_DATABASE: relay.url } });
  t.after(() => node.stop().finally(() => Promise.all([relay.stop(), postgres.stop()])));
  const token = (await grant(node.url)).body.access_token;
  // Its first use is a write, and later ones only read.
  assert.equal(await isActive(node.url, token), true);
  return { postgres, relay, node, tokens: [token] };
}

test("the disk fills up", async (t) => {
  const [{ node, pid, data }, tokens] = [await startSingle(t), []];
  const limitFiles = (bytes) => execFileSync("prlimit", ["--pid", pid, `--fsize=${bytes}:`]);
  limitFiles((await stat(join(data, "log.db-wal"))).size + 300_000);
  const refusal = await eventually("a grant is refused", async () => {
    const answer = await grant(node.url);
    if (answer.status !== 200) return answer;
    tokens.push(answer.body.access_token);
  }, 0);
  assert.equal(refusal.status, 503);
  assert.ok(tokens.length > 0);

  limitFiles(0);
  // No request fails meanwhile, so the last of these probes finds the full disk by itself.
  const failures = await node.metric("annalist_commit_failures_total");
  await eventually("a probe's own write fails", async () => {
    assert.equal((await readiness(node.url)).status, 503);
    return /not ready error=the database failed/.test(node.process.output);
  }, 500);
  await assertOutOfService(node);
  assert.ok((await node.metric("annalist_commit_failures_total")) > failures);

  limitFiles("unlimited");
  await assertRecovers(node, tokens);
});

test("the database is down", async (t) => {
  const { postgres, node, tokens } = await startOnPostgres(t);
  await postgres.shutDown();
  await assertOutOfService(node);
  // It may have been revoked on another node, so no cache may vouch for it.
  assert.equal(await isActive(node.url, tokens[0]), undefined);
  await postgres.serve();
  await assertRecovers(node, tokens);
});

test("the database takes no writes, as a standby that is not yet promoted", async (t) => {
  const { postgres, node, tokens } = await startOnPostgres(t);
  const setReadOnly = async (value) => {
    await postgres.query(`ALTER SYSTEM SET default_transaction_read_only = ${value}`);
    await postgres.shutDown();
    await postgres.serve();
  };
  tokens.push((await grant(node.url)).body.access_token);
  await setReadOnly("on");
  await eventually("it reads again", () => isActive(node.url, tokens[0]));
  assert.equal(await isActive(node.url, tokens[1]), undefined, "a first use that cannot be recorded");
  await assertOutOfService(node);
  await setReadOnly("off");
  await assertRecovers(node, tokens);
});

test("the database's host vanishes, and another takes its address", async (t) => {
  const { relay, node, tokens } = await startOnPostgres(t);
  await eventually("all is taken in", async () => (await node.metric("annalist_projection_lag")) === 0);
  relay.sever();
  assert.equal((await readiness(node.url)).status, 503);
  await assertRecovers(node, tokens);
});

test("the primary crashes under load, and its synchronous standby is promoted", async (t) => {
  const { postgres, relay, node, tokens } = await startOnPostgres(t);
  const standby = await postgres.addStandby();
  t.after(() => standby.stop());
  let hasCrashed = false;
  const load = several(8, async () => {
    while (!hasCrashed) tokens.push((await grant(node.url)).body.access_token);
  });
  await eventually("tokens are issued", () => tokens.length >= 50);
  await postgres.crash();
  hasCrashed = true;
  await standby.query("SELECT pg_promote()");
  relay.target = standby.url;
  await Promise.all([load, untilReady(node)]);
  assert.equal((await grant(node.url)).status, 200);
  for (const token of tokens.filter(Boolean)) assert.equal(await isActive(node.url, token), true);
  await node.cli("verify");
});

test("the database's name points at a standby that lags, and then at the primary again", async (t) => {
  const { postgres, relay, node, tokens } = await startOnPostgres(t);
  const standby = await postgres.addStandby();
  t.after(() => standby.stop());
  await standby.query("SELECT pg_wal_replay_pause()");
  tokens.push((await grant(node.url)).body.access_token);
  relay.target = standby.url;
  relay.reset();
  await assertOutOfService(node);
  // Whatever is connected to the standby now stays connected.
  relay.target = postgres.url;
  await assertRecovers(node, tokens);
});

test("the primary is fenced by making it read-only, and its name moves to the promoted standby", async (t) => {
  const { postgres, relay, node, tokens } = await startOnPostgres(t);
  const standby = await postgres.addStandby();
  t.after(() => standby.stop());
  await postgres.query("ALTER SYSTEM SET default_transaction_read_only = on");
  await postgres.shutDown();
  await postgres.serve();
  await eventually("it reads again", () => isActive(node.url, tokens[0]));
  await assertOutOfService(node);
  await standby.query("SELECT pg_promote()");
  relay.target = standby.url;
  await untilReady(node);
  await eventually("a token is issued", async () => (await grant(node.url)).status === 200);
  const search = () => node.admin("GET", "/events?type=TokensIssued").catch(() => false);
  assert.equal((await eventually("a search is answered", search)).events.length, 2);
});
