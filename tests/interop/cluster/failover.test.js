// What three nodes share, and what the others do when one of them freezes, dies or is stopped.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { after, test } from "node:test";

import { ALICE, BATCH, WEB } from "../frame/acme.js";
import { eventually } from "../frame/process.js";
import { Site } from "../frame/site.js";
import { Visitor } from "../frame/visitor.js";
import { Cluster, untilReady, whileFrozen } from "./cluster.js";
import { FORM, begin, get, grant, isActive, post, readiness } from "./wire.js";
import { authorizationUrl, redemption } from "./workload.js";

const DUTIES = ["upkeep", "findings", "detections", "erasures", "retention", "mail", "back_channel_logout"];

const receiver = await Site.start();
const cluster = await Cluster.start({
  flags: ["--webhook-url", `${receiver.url}/hook`, "--allow-outbound", "127.0.0.1", "--shutdown-delay", "600"],
  env: { ANNALIST_WEBHOOK_SECRET: randomBytes(32).toString("base64"), ANNALIST_DESTROY_AFTER_DAYS: "3650" },
});
after(async () => {
  for (const node of cluster.nodes) await beginStopping(node);
  await cluster.stop();
  await receiver.stop();
});

const othersThan = (node) => cluster.nodes.filter((other) => other !== node);

/** A second signal ends the delay. */
async function beginStopping(node) {
  node.process.signal("SIGTERM");
  await eventually("it is unready", async () => (await readiness(node.url)).body.reason === "stopping");
}

/** Waits until each duty has exactly one holder among these nodes, and gives the holders. */
function holders(nodes) {
  return eventually("each duty has one holder", async () => {
    const held = new Map(DUTIES.map((duty) => [duty, []]));
    for (const node of nodes) {
      const { body } = await get(`${node.url}/metrics`);
      for (const [, duty, level] of body.matchAll(/^annalist_duty\{duty="(.+)"\} (\d)$/gm)) {
        held.set(duty, [...(held.get(duty) ?? []), ...(level === "1" ? [node] : [])]);
      }
    }
    return [...held.values()].every(({ length }) => length === 1) && Object.fromEntries(held);
  }, 200);
}

async function newCode() {
  return (await new Visitor(cluster.url).authorize(authorizationUrl(cluster.url), ALICE)).searchParams.get("code");
}

/** It takes the search tables, the detections and the webhook, each on whichever node has it. */
async function assertTheftIsReported([first, second], code) {
  const { refresh_token } = (await post(first.url, "token", WEB, redemption(code))).body;
  const form = { grant_type: "refresh_token", refresh_token };
  const refresh = async ({ url }) => (await post(url, "token", WEB, form)).status;
  assert.deepEqual([await refresh(first), await refresh(second)], [200, 400]);
  const { events } = await first.admin("GET", "/events?type=RefreshTokenReused");
  await eventually("the finding arrives", async () => {
    const { data } = JSON.parse((await receiver.take("/hook")).body);
    return data.rule === "refresh_token_reuse" && data.positions.includes(events.at(-1).position);
  });
}

test("nodes that start together migrate once and apply their file once", async () => {
  const types = (await cluster.log()).map(({ body }) => body.type);
  const count = (wanted) => types.filter((type) => type === wanted).length;
  assert.deepEqual(["ServerStarted", "RealmCreated", "UserCreated"].map(count), [3, 1, 2]);
  assert.deepEqual(await cluster.postgres.query("SELECT success FROM log_migrations WHERE version = 1"), ["t"]);
});

test("a sign-in goes to another node at each step", async () => {
  const visitor = new Visitor(cluster.url);
  const login = await visitor.open(authorizationUrl(cluster.url));
  const consent = await visitor.submit(login, ALICE);
  const callback = await visitor.submit(consent, { decision: "allow" });
  const tokens = await post(cluster.url, "token", WEB, redemption(callback.url.searchParams.get("code")));
  assert.equal(tokens.status, 200);
  assert.notEqual(login.headers["x-node"], consent.headers["x-node"]);
});

test("a node that freezes with the head locked is evicted, and answers nothing that was undone", async () => {
  const [[frozen, other], { postgres }] = [cluster.nodes, cluster];
  const sessions = (where) => async () => (await postgres.query(`SELECT pid FROM pg_stat_activity WHERE ${where}`))[0];
  // A node that has the log to itself takes no lock before it writes.
  for (const { url } of [frozen, other]) assert.equal((await grant(url)).status, 200);
  // The test holds the lock until the node has queued for it, and lets go once the node is frozen.
  const hold = postgres.query("SELECT 1 FROM head FOR UPDATE; SELECT pg_sleep(600)").catch(() => {});
  const holder = await eventually("the head is locked", sessions("wait_event = 'PgSleep'"));
  const doomed = grant(frozen.url);
  await eventually("the node waits", sessions("wait_event_type = 'Lock' AND query LIKE '%FROM head%'"));
  const token = await whileFrozen(frozen, async () => {
    await Promise.all([postgres.query(`SELECT pg_cancel_backend(${holder})`), hold]);
    const { status, body } = await grant(other.url);
    assert.equal(status, 200);
    const saysSo = ({ process }) => process.output.includes("a silent node held a lock");
    await eventually("an eviction is logged", () => othersThan(frozen).some(saysSo));
    return body.access_token;
  });
  assert.equal((await doomed).status, 503);
  await untilReady(frozen);
  assert.equal(await isActive(frozen.url, token), true);
});

test("scheduled work leaves a frozen node, which lets go of it when it thaws", async () => {
  const [{ detections: [node] }, code] = [await holders(cluster.nodes), await newCode()];
  const successors = await whileFrozen(node, async () => {
    await assertTheftIsReported(othersThan(node), code);
    return holders(othersThan(node));
  });
  assert.equal((await holders(cluster.nodes)).detections[0], successors.detections[0]);
});

test("scheduled work leaves a dead node", async () => {
  const [{ findings: [node] }, code] = [await holders(cluster.nodes), await newCode()];
  await node.kill();
  await assertTheftIsReported(othersThan(node), code);
  await holders(othersThan(node));
  await node.serve();
});

test("a node that is stopped goes unready, serves on, finishes its requests and gives up its leases", async () => {
  const [node] = (await holders(cluster.nodes)).upkeep;
  const [lease] = await cluster.postgres.query("SELECT tally FROM transient WHERE id = 'lease/upkeep'");
  await beginStopping(node);
  const { status, headers } = await grant(node.url);
  assert.deepEqual([status, headers.connection], [200, "close"]);

  const auth = `${BATCH.client_id}:${BATCH.client_secret}`;
  const slow = begin(`${node.url}/realms/acme/token`, { method: "POST", headers: FORM, auth });
  slow.outgoing.write("grant_type=");
  await eventually("it is under way", async () => (await node.metric("annalist_requests_in_flight")) === 1);
  const ending = node.process.stop();
  await eventually("it takes no more", async () => (await grant(node.url)).status === 503);
  slow.outgoing.end("client_credentials");
  assert.equal(await isActive(othersThan(node)[0].url, (await slow.answer).body.access_token), true);
  assert.equal(await ending, 0);
  assert.deepEqual(await cluster.postgres.query(`SELECT id FROM transient WHERE tally = ${lease}`), []);
  assert.equal((await cluster.log()).filter(({ body }) => body.type === "ServerStopped").length, 1);
  await holders(othersThan(node));
  await node.serve();
});
