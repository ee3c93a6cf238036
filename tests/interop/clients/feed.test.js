// KurrentDB's Node client on the event feed. Its reads use a Rust gRPC stack, and its subscriptions use grpc-js.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import http2 from "node:http2";
import { after, test } from "node:test";

import * as kurrent from "@kurrent/kurrentdb-client";

import { ACME } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";
import { collect, connect, freeAddress, makeCertificate, watch } from "../frame/feed.js";
import { eventually } from "../frame/process.js";

const { BACKWARDS, END, START } = kurrent;
const TOKEN = randomBytes(24).toString("hex");

const [address, certificate] = [await freeAddress(), await makeCertificate()];
const server = await Annalist.start({
  realms: [ACME],
  flags: ["--eventstore-listen", address, "--tls-cert", certificate.cert, "--tls-key", certificate.key],
  env: { ANNALIST_ADMIN_TOKEN: TOKEN, SSL_CERT_FILE: certificate.cert },
});
const client = connect(address, TOKEN, certificate.cert);
after(() => client.dispose().finally(() => server.stop().finally(certificate.remove)));

const positions = (events) => events.map((event) => Number(event.position.commit));
const at = (position) => ({ commit: BigInt(position), prepare: BigInt(position) });
const ofType = (type) => kurrent.eventTypeFilter({ prefixes: [type] });

/** Adds two events to Alice's stream. The command line is used because it can trust the test's certificate. */
async function containAndRelease() {
  await server.cli("contain", "user", "alice", "--realm", "acme", "--reason", "a drill");
  await server.cli("release", "user", "alice", "--realm", "acme", "--reason", "the drill is over");
}

await containAndRelease();
const [contained] = await collect(client.readAll({ filter: ofType("UserContained") }));

test("$all is read in both directions", async () => {
  const events = await collect(client.readAll());
  assert.deepEqual(positions(events), Array.from(events, (_, index) => index + 1));
  assert.equal(events[0].type, "ServerStarted");

  assert.deepEqual(positions(await collect(client.readAll({ fromPosition: at(3), maxCount: 2 }))), [3, 4]);
  assert.deepEqual(positions(await collect(client.readAll({ fromPosition: at(3), direction: BACKWARDS }))), [2, 1]);
  const [last] = await collect(client.readAll({ fromPosition: END, direction: BACKWARDS, maxCount: 1 }));
  assert.ok(last.position.commit > events.length);
});

test("an event has its data as JSON, and its envelope as metadata", () => {
  assert.equal(contained.data.reason, "a drill");
  assert.deepEqual([contained.metadata.realm, contained.metadata.actor], ["acme", "admin:bootstrap"]);
  assert.equal(contained.streamId, `user-${contained.metadata.user_id}`);
  assert.equal(contained.metadata.$correlationId, contained.metadata.correlation_id);
  assert.equal(contained.created.toISOString().slice(0, 19), contained.metadata.time.slice(0, 19));
});

test("a stream is read in both directions, and a missing one is not found", async () => {
  const events = await collect(client.readStream(contained.streamId));
  assert.deepEqual([events[0].type, events[0].revision], ["UserCreated", 0n]);
  const backwards = await collect(client.readStream(contained.streamId, { fromRevision: END, direction: BACKWARDS }));
  assert.deepEqual(backwards, events.toReversed());
  assert.deepEqual(await collect(client.readStream(contained.streamId, { fromRevision: 1n })), events.slice(1));
  await assert.rejects(collect(client.readStream("user-nobody")), kurrent.StreamNotFoundError);
});

test("reads are filtered by stream and by type", async () => {
  const clients = await collect(client.readAll({ filter: kurrent.streamNameFilter({ regex: "^client-" }) }));
  assert.ok(clients.length >= 4 && clients.every((event) => event.streamId.startsWith("client-")));
  const users = await collect(client.readAll({ filter: ofType("UserCreated") }));
  assert.deepEqual(users.map((event) => event.type), ["UserCreated", "UserCreated"]);
  const [first] = await collect(client.readAll({ filter: kurrent.excludeSystemEvents(), maxCount: 1 }));
  assert.equal(first.type, "ServerStarted");
});

test("a filtered subscription catches up, goes live, and resumes from a checkpoint after a crash", async () => {
  const checkpoints = [];
  const checkpointReached = (_, position) => checkpoints.push(position);
  const filter = kurrent.eventTypeFilter({ prefixes: ["UserContained"], maxSearchWindow: 4, checkpointReached });
  const first = watch(client.subscribeToAll({ fromPosition: START, filter }));
  await eventually("it has caught up", () => first.isCaughtUp && first.events.length === 1);
  assert.deepEqual(checkpoints.slice(0, 2), [at(4), at(8)]);

  await containAndRelease();
  await eventually("the live event arrives", () => first.events.length === 2);
  await collect(client.readAll({ maxCount: 1 }));
  await collect(client.readAll({ maxCount: 1 }));
  await collect(client.readAll({ maxCount: 1 }));
  await eventually("a checkpoint passes it", () => checkpoints.at(-1).commit >= first.events[1].position.commit);
  await server.kill();
  await eventually("the subscription breaks off", () => first.error);
  await server.serve();
  await containAndRelease();

  const resumed = connect(address, TOKEN, certificate.cert);
  const second = watch(resumed.subscribeToAll({ fromPosition: checkpoints.at(-1), filter }));
  await eventually("it has caught up again", () => second.isCaughtUp && second.events.length > 0);
  const all = await collect(resumed.readAll({ filter }));
  assert.deepEqual(positions([...first.events, ...second.events]), positions(all));
  await second.stop();
  await resumed.dispose();
});

test("a subscription to a stream starts after a revision, with a client that discovers the node", async () => {
  const discovering = connect(address, TOKEN, certificate.cert, "kurrentdb+discover");
  const past = await collect(discovering.readStream(contained.streamId));
  const seen = watch(discovering.subscribeToStream(contained.streamId, { fromRevision: past.at(-2).revision }));
  await eventually("it has caught up", () => seen.isCaughtUp);
  await containAndRelease();
  await eventually("the live events arrive", () => seen.events.length === 3);
  const last = past.at(-1).revision;
  assert.deepEqual(seen.events.map((event) => event.revision), [last, last + 1n, last + 2n]);
  await seen.stop();
  await discovering.dispose();
});

test("a wrong token is denied on both stacks, and nothing can be appended", async () => {
  const stranger = connect(address, "wrong", certificate.cert);
  await assert.rejects(collect(stranger.readAll()), kurrent.AccessDeniedError);
  const seen = watch(stranger.subscribeToAll());
  assert.ok((await eventually("the subscription is refused", () => seen.error)) instanceof kurrent.AccessDeniedError);
  await stranger.dispose();

  const writer = connect(address, TOKEN, certificate.cert);
  await assert.rejects(writer.appendToStream("note-1", kurrent.jsonEvent({ type: "Noted", data: {} })), /read-only/);
  await writer.dispose();
});

async function startPlain(t) {
  const plainAddress = await freeAddress();
  const flags = ["--eventstore-listen", plainAddress];
  const plain = await Annalist.start({ flags, env: { ANNALIST_ADMIN_TOKEN: TOKEN } });
  t.after(() => plain.stop());
  return { plain, plainAddress };
}

test("plain text is served on loopback", async (t) => {
  const reader = connect((await startPlain(t)).plainAddress, TOKEN);
  assert.equal((await collect(reader.readAll()))[0].type, "ServerStarted");
  await reader.dispose();
});

test("a subscriber that has stopped reading is ended by a revocation, and is told why", async (t) => {
  const { plain, plainAddress } = await startPlain(t);
  const users = Array.from({ length: 300 }, (_, number) => `[[users]]\nusername = "user${number}"\n`);
  await plain.admin("POST", "/apply", { file: `[realm]\nname = "crowd"\n${users.join("")}` });
  const order = { name: "slow", owner: "Mari Mets", role: "analyst", global: true };
  const { token } = await plain.admin("POST", "/tokens", { ...order, expires_at: new Date(Date.now() + 3_600_000) });

  // The clients read ahead by megabytes, so this is bare HTTP/2 with a small window. The message subscribes to $all.
  const session = http2.connect(`http://${plainAddress}`, { settings: { initialWindowSize: 1024 } });
  const call = session.request({
    ":method": "POST",
    ":path": "/event_store.client.streams.Streams/Read",
    "content-type": "application/grpc",
    authorization: `Bearer ${token}`,
  });
  call.end(Buffer.from("00000000080a06120212003200", "hex"));
  let received = "";
  await eventually("events arrive", () => (received += call.read() ?? "").includes("RealmCreated"));
  await plain.admin("DELETE", "/tokens/slow");
  await eventually("its seat is free", async () => (await plain.metric("annalist_feed_readers")) === 0);

  const [trailers] = await once(call.on("data", (bytes) => (received += bytes)), "trailers");
  session.destroy();
  assert.deepEqual([trailers["grpc-status"], trailers.exception], ["16", "access-denied"]);
  assert.doesNotMatch(received, /AdminTokenIssued/);
});
