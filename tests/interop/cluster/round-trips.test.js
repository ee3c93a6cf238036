// How often a request waits for PostgreSQL.
import assert from "node:assert/strict";
import { after, before, test } from "node:test";

import { ownTrips, REQUESTS, startNode } from "../../bench/round-trips/requests.js";
import { Postgres } from "./postgres.js";

let postgres, node;

before(async () => {
  postgres = await Postgres.start();
  node = await startNode(postgres.url);
});

after(() => node.stop().finally(() => postgres.stop()));

for (const request of REQUESTS.filter(({ target }) => target)) {
  test(`${request.name}: round trips stay within ${request.target}`, async () => {
    const trips = await ownTrips(node, request);
    assert.ok(trips.length > 0 && trips.length <= request.target, trips.join("\n"));
  });
}
