// A seeded workload runs through nginx while nodes are killed and frozen and PostgreSQL is restarted.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import { eventually } from "../frame/process.js";
import { check } from "./checker.js";
import { Cluster, untilReady, whileFrozen } from "./cluster.js";
import { Dice, Workload } from "./workload.js";

const SEED = process.env.ANNALIST_TEST_SEED ?? "1";
const SECONDS = Number(process.env.ANNALIST_TEST_SECONDS ?? 40);
assert.ok(SECONDS > 0, "ANNALIST_TEST_SECONDS must be a positive number");
/** Service counts as going on, or resumed, once this many new requests have got a token. */
const TOKENS = 20;

const cluster = await Cluster.start({ flags: ["--argon2-memory", "7168", "--argon2-passes", "1"] });
after(() => cluster.stop());

function untilServed(workload) {
  const since = performance.now();
  return eventually("tokens are issued", () => workload.issuedSince(since) >= TOKENS, 100);
}

const FAULTS = {
  async kill({ node, workload }) {
    await node.kill();
    await untilServed(workload);
    await node.serve();
  },
  freeze: ({ node, workload, outageMs }) =>
    whileFrozen(node, () => Promise.all([untilServed(workload), sleep(4 * outageMs)])),
  async restart({ outageMs }) {
    await cluster.postgres.shutDown();
    await sleep(outageMs);
    await cluster.postgres.serve();
  },
  async crash() {
    await cluster.postgres.crash();
    await cluster.postgres.serve();
  },
};

/** Each fault once, in an order of the seed's choosing, and then any until the time is up. */
function* schedule(dice) {
  const [end, left] = [performance.now() + SECONDS * 1000, Object.keys(FAULTS)];
  while (left.length > 0) yield left.splice(dice.below(left.length), 1)[0];
  while (performance.now() < end) yield dice.pick(["kill", "freeze", ...Object.keys(FAULTS)]);
}

test(`nothing is lost, redeemed twice or revived by faults (seed ${SEED})`, async (t) => {
  const [dice, workload] = [new Dice(SEED), new Workload(cluster.url, SEED)];
  try {
    await untilServed(workload);
    for (const fault of schedule(dice)) {
      const began = performance.now();
      await FAULTS[fault]({ node: dice.pick(cluster.nodes), workload, outageMs: dice.below(3000) });
      await untilReady(...cluster.nodes);
      await untilServed(workload);
      t.diagnostic(`${fault}: over after ${Math.round(performance.now() - began)} ms`);
    }
  } finally {
    await workload.stop();
  }

  const [{ calls }, rows] = [workload, await cluster.log()];
  assert.deepEqual(check(calls, rows).slice(0, 20), []);
  const counts = {};
  for (const { op, status } of calls) counts[`${op} ${status}`] = (counts[`${op} ${status}`] ?? 0) + 1;
  t.diagnostic(`${rows.length} events; ${JSON.stringify(Object.entries(counts).sort())}`);
  for (const outcome of ["redeem 200", "redeem 400", "refresh 200", "refresh 400", "revoke_access 200"]) {
    assert.ok(counts[outcome], `the run had no ${outcome}, so it shows nothing about it`);
  }
  const withoutGrants = rows.filter(({ body }) => body.type !== "TokensIssued");
  const kinds = new Set(check(calls, withoutGrants).map(({ kind }) => kind));
  assert.ok(kinds.has("missing") && kinds.has("gap"), "the checker does not notice rows that are taken from this log");

  const [node] = cluster.nodes;
  assert.ok(JSON.parse(await node.cli("verify", "--json")).size >= rows.length);
  assert.match(await node.cli("rebuild", "--check"), /agree with the log/);
});
