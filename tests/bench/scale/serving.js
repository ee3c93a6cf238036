// How fast a generated store issues and checks tokens, and how much disk each takes.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";

import { LEDGER } from "../../interop/frame/acme.js";
import { basic } from "../clients.js";
import { median, whole } from "../figures.js";
import { CONNECTIONS, measure, onConnections } from "../load.js";
import { grants, introspections, MACHINE_GRANT } from "../workloads.js";
import { diskBytes, memory, timeStart } from "./costs.js";
import { account, personOf, pick, random, SCOPE } from "./population.js";

const [PEOPLE_PER_CONNECTION, GRANTS_PER_PERSON, WEIGHED_GRANTS] = [32, 4, 320];

/** The rates of the first store, which is the one that the others are compared with. */
const baseline = new Map();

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

/** The worst case: after a restart no grant, session or user is in the cache, and each use is a first, and an event. */
async function useEachOnce({ provider, restart }, held, launcher, use) {
  await restart(launcher);
  const began = performance.now();
  await onConnections(provider.issuer, async (connection, index) => {
    for (const own of held[index]) await use(connection, own);
  });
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

export async function serving(store, report, launcher, options) {
  const [{ provider, population }, held] = [store, await gather(store, report, launcher)];
  const tell = (title, rates) => {
    if (!baseline.has(title)) baseline.set(title, median(rates));
    report(title, `${whole(median(rates))} (${whole((100 * median(rates)) / baseline.get(title))}%)`);
  };
  const [refreshed, introspected] = [[], []];
  while (refreshed.length < options.rounds) {
    refreshed.push(await useEachOnce(store, held, launcher, refresh));
    const check = (connection, own) => introspect(connection, provider.paths.introspection, own);
    introspected.push(await useEachOnce(store, held, launcher, check));
  }
  tell("Refreshes a second, with an empty cache", refreshed);
  tell("Introspections a second, with an empty cache", introspected);
  const loads = {
    Introspections: introspections(provider, held.flat().map(({ tokens }) => tokens.access_token)),
    Refreshes: { url: provider.issuer, step: (connection, index) => refresh(connection, pick(held[index])) },
    Grants: grants(provider, population.machines),
  };
  for (const [title, load] of Object.entries(loads)) {
    const rates = [];
    await measure(provider, load, options["warm-up"], options["load-core"]);
    while (rates.length < options.rounds) {
      rates.push((await measure(provider, load, options.seconds, options["load-core"])).rate);
    }
    tell(`${title} a second`, rates);
  }
  report("Memory at the peak of that load, MB", whole(await memory(provider.server, "VmHWM")));
  report("Events after that load", whole(await provider.server.metric("annalist_log_events")));
  await provider.server.kill();
  report("Start to ready after `kill -9`, ms", whole(await timeStart(store, launcher)));
}
