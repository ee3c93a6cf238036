// A node that is offered more than it can take answers 503, keeps its memory, and is well again afterwards.
import assert from "node:assert/strict";
import { test } from "node:test";

import { eventually } from "../frame/process.js";
import { peakMiB, startSingle } from "./single.js";
import { FORM, begin, grant, isActive, readiness } from "./wire.js";

const PLACES = 64;
const ADMIN_TOKEN = "an-admin-token-for-this-test-0123456789";
const OPTIONS = {
  flags: ["--max-requests", `${PLACES}`, "--trusted-proxy", "127.0.0.1"],
  env: { ANNALIST_ADMIN_TOKEN: ADMIN_TOKEN },
};

/** Sends bodies but for their last byte, so that those which are taken on stay in memory. */
function stall(url, count, body, headersOf) {
  const answers = [];
  const requests = Array.from({ length: count }, (_, index) => {
    const headers = { ...FORM, "content-length": body.length + 1, ...headersOf(index) };
    const { outgoing, answer } = begin(url, { method: "POST", headers });
    outgoing.write(body);
    answer.then((it) => answers.push(it));
    return outgoing;
  });
  return { answers, hangUp: () => requests.forEach((outgoing) => outgoing.destroy()) };
}

const from = (index) => ({ "x-forwarded-for": `198.51.100.${index % 200}` });
const untilInFlight = (node, count) =>
  eventually(`${count} are in flight`, async () => (await node.metric("annalist_requests_in_flight")) === count);

/** A caller that is still sending may find the connection closed before it reads the answer. */
function assertShed(answers) {
  const read = answers.filter(({ status }) => status !== 0);
  assert.deepEqual([...new Set(read.map(({ status, headers }) => `${status} ${headers["retry-after"]}`))], ["503 1"]);
}

test("requests past the limit get 503 at once, and memory does not grow with them", async (t) => {
  const { node, pid } = await startSingle(t, OPTIONS);
  const [before, waves, count, body] = [await peakMiB(pid), 12, 400, Buffer.alloc(60_000, "a")];
  for (let wave = 0; wave < waves; wave++) {
    const { answers, hangUp } = stall(`${node.url}/realms/acme/token`, count, body, from);
    await eventually("the rest are refused", () => answers.length === count - PLACES);
    assertShed(answers);
    assert.equal((await grant(node.url)).body.error, "temporarily_unavailable");
    assert.equal((await readiness(node.url)).status, 200);
    hangUp();
    await untilInFlight(node, 0);
  }
  const growth = (await peakMiB(pid)) - before;
  const offered = Math.round((waves * count * body.length) / 2 ** 20);
  t.diagnostic(`${offered} MiB offered; the peak rose by ${Math.round(growth)}`);
  assert.ok(growth < 100, `the peak rose by ${growth} MiB`);
  assert.equal((await grant(node.url)).status, 200);
});

test("one address cannot take every place", async (t) => {
  const { node } = await startSingle(t, OPTIONS);
  const { answers, hangUp } = stall(`${node.url}/realms/acme/token`, PLACES, "a", () => from(1));
  await eventually("half are refused", () => answers.length === PLACES / 2);
  assertShed(answers);
  assert.equal((await grant(node.url)).status, 200);
  hangUp();
});

test("large bodies share 32 MiB", async (t) => {
  const { node, pid } = await startSingle(t, OPTIONS);
  const [before, body] = [await peakMiB(pid), Buffer.alloc(4_000_000, " ")];
  const headersOf = (index) => ({ ...from(index), authorization: `Bearer ${ADMIN_TOKEN}` });
  const { answers, hangUp } = stall(`${node.url}/admin/v1/apply`, 60, body, headersOf);
  await eventually("all but eight are refused", () => answers.length >= 52);
  assertShed(answers);
  const growth = (await peakMiB(pid)) - before;
  t.diagnostic(`229 MiB offered; the peak rose by ${Math.round(growth)}`);
  assert.ok(growth < 150, `the peak rose by ${growth} MiB`);
  assert.equal((await grant(node.url)).status, 200);
  hangUp();
  await untilInFlight(node, 0);
  await node.admin("POST", "/apply", { file: `[realm]\nname = "large"\n#${" ".repeat(2_000_000)}\n` });
});

test("in a storm of grants each gets a durable token or a 503", async (t) => {
  const { node } = await startSingle(t, OPTIONS);
  // It is frozen while they queue up, so that they are all there at once however fast it is.
  node.process.signal("SIGSTOP");
  const storm = Promise.all(Array.from({ length: 400 }, () => grant(node.url)));
  setTimeout(() => node.process.signal("SIGCONT"), 500);
  const answers = await storm;
  const tokens = answers.map(({ body }) => body.access_token).filter(Boolean);
  assertShed(answers.filter(({ status }) => status !== 200));
  assert.ok(tokens.length >= PLACES / 2);
  assert.equal((await node.admin("GET", "/events?type=TokensIssued&limit=1000")).events.length, tokens.length);
  assert.equal(await isActive(node.url, tokens.at(-1)), true);
});
