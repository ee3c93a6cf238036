// How fast the generated stores issue and check tokens, and how much disk each takes.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";

import { LEDGER } from "../../interop/frame/acme.js";
import { basic } from "../clients.js";
import { diskBytes, memory, timeStart } from "../costs.js";
import { whole } from "../figures.js";
import { CONNECTIONS, onConnections } from "../load.js";
import { account } from "../people.js";
import { inTurns, ratesAt } from "../sizes.js";
import { grants, introspections, MACHINE_GRANT } from "../workloads.js";
import { personOf, pick, random, SCOPE } from "./population.js";

const [PEOPLE_PER_CONNECTION, GRANTS_PER_PERSON, WEIGHED_GRANTS] = [32, 4, 320];

/** Signs in people from all over the store. It weighs that, and as many machine grants, on the way. */
async function gather(store, report, launcher) {
  const { provider, population } = store;
  const empty = await diskBytes(store, launcher);
  await onConnections(provider.issuer, async (connection) => {
    for (let count = 0; count < WEIGHED_GRANTS; count++) {
      const header = `authorization: ${basic(pick(population.machines))}\r\n`;
      assert.equal((await connection.send(provider.paths.token, header, MACHINE_GRANT)).status, 200);
    }
  });
  const withGrants = await diskBytes(store, launcher);
  report("Disk for a client-credentials grant, bytes", whole((withGrants - empty) / WEIGHED_GRANTS / CONNECTIONS));
  const held = await onConnections(provider.issuer, async (connection) => {
    const own = [];
    while (own.length < PEOPLE_PER_CONNECTION) {
      const [number, client] = [random(population.users), pick(population.applications)];
      const person = personOf(provider, connection, number);
      own.push({ person, client, tokens: await person.redeem(client, await person.signIn(client, account(number), SCOPE)) });
    }
    return own;
  });
  const added = (await diskBytes(store, launcher)) - withGrants;
  report("Disk for a sign-in with its code and tokens, bytes", whole(added / held.flat().length));
  await onConnections(provider.issuer, async (connection, index) => {
    for (const { person } of [...held[index]]) {
      person.connection = connection;
      for (const client of population.applications.slice(1, GRANTS_PER_PERSON)) {
        held[index].push({ person, client, tokens: await person.redeem(client, await person.singleSignOn(client, SCOPE)) });
      }
    }
  });
  return held;
}

function useEach({ provider, held }, use) {
  return onConnections(provider.issuer, async (connection, index) => {
    for (const own of held[index]) await use(connection, own);
  });
}

/** The worst case: after a restart no grant, session or user is in the cache, and each use is a first, and an event. */
async function useEachOnce({ provider, restart, held }, launcher, use) {
  await restart(launcher);
  const began = performance.now();
  await useEach({ provider, held }, use);
  while ((await provider.server.metric("annalist_journal_queue")) > 0) await sleep(5);
  await provider.catchUp();
  return held.flat().length / ((performance.now() - began) / 1000);
}

async function refresh(connection, own) {
  own.person.connection = connection;
  own.tokens = await own.person.refresh(own.client, own.tokens);
}

async function introspect(connection, path, { tokens }) {
  const { body } = await connection.send(path, `authorization: ${basic(LEDGER)}\r\n`, `token=${tokens.access_token}`);
  assert.ok(JSON.parse(body).active);
}

const LOADS = {
  Introspections: ({ provider, held }) => introspections(provider, held.flat().map(({ tokens }) => tokens.access_token)),
  Refreshes: ({ provider, held }) => ({
    url: provider.issuer,
    step: (connection, index) => refresh(connection, pick(held[index])),
  }),
  Grants: ({ provider, population }) => grants(provider, population.machines),
};

export async function serving(stores, report, launcher, options) {
  const tell = async (title, rateOf) => report(title, ...(await inTurns(stores, options.rounds, rateOf)));
  for (const store of stores) store.held = await gather(store, report, launcher);
  await tell("Refreshes a second, with an empty cache", (store) => useEachOnce(store, launcher, refresh));
  await tell("Introspections a second, with an empty cache", async (store) => {
    // Only a token's first use is an event, so each round needs new ones.
    await useEach(store, refresh);
    return useEachOnce(store, launcher, (connection, own) => introspect(connection, store.provider.paths.introspection, own));
  });
  const providers = stores.map((store) => ({ ...store.provider, store }));
  for (const [title, load] of Object.entries(LOADS)) {
    report(`${title} a second`, ...(await ratesAt({ title, load: ({ store }) => load(store) }, providers, options)));
  }
  for (const store of stores) {
    const { server } = store.provider;
    report("Memory at the peak of that load, MB", whole(await memory(server, "VmHWM")));
    report("Events after that load", whole(await server.metric("annalist_log_events")));
    await server.kill();
    report("Start to ready after `kill -9`, ms", whole(await timeStart(store, launcher)));
  }
}
