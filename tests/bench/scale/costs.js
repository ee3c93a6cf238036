// What a generated store costs: to start, to hold, to ask, to serve from, and to check.
import assert from "node:assert/strict";
import { readFile, rm, stat } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

import { LEDGER } from "../../interop/frame/acme.js";
import { basic } from "../clients.js";
import { median, whole } from "../figures.js";
import { CONNECTIONS, measure, onConnections } from "../load.js";
import { grants, introspections, MACHINE_GRANT } from "../workloads.js";
import { account, addressOf, personOf, pick, random, SCOPE } from "./population.js";
import { DAYS } from "./store.js";

const REALM = "/realms/acme";
const [PEOPLE_PER_CONNECTION, GRANTS_PER_PERSON, WEIGHED_GRANTS] = [32, 4, 320];
const IDLE_MS = 3000;
const ago = (days) => new Date(Date.now() - days * 86_400_000).toISOString();

async function memory({ process: { pid } }, field) {
  const status = await readFile(`/proc/${pid}/status`, "utf8");
  return Number(new RegExp(`${field}:\\s+(\\d+)`).exec(status)[1]) / 1024;
}

export async function starting({ provider: { server }, restart }, report, launcher) {
  const times = [];
  while (times.length < 3) {
    const began = await restart(launcher);
    assert.ok((await fetch(`${server.url}/health/ready`)).ok);
    times.push(performance.now() - began);
  }
  report("Start to ready, ms", whole(median(times)));
  await sleep(IDLE_MS);
  const [all, own] = [await memory(server, "VmRSS"), await memory(server, "RssAnon")];
  report("Memory when idle, MB (of which not the program's file)", `${whole(all)} (${whole(own)})`);
}

/** Each question is asked once about each of the sampled visits, so that no answer is a repeat. */
export async function asking({ provider: { server }, visits }, report) {
  const get = (path) => server.admin("GET", path);
  const time = async (title, cases, ask) => {
    const times = [];
    for (const one of cases) {
      const began = performance.now();
      assert.ok(await ask(one), `${title} found nothing`);
      times.push(performance.now() - began);
    }
    report(`${title}, ms (slowest)`, `${median(times).toFixed(1)} (${whole(Math.max(...times))})`);
  };
  const logins = async (query) => (await get(`${REALM}/logins?${query}`)).logins.length;
  const summary = async (route, query) => (await get(`${route}/summary?${query}`)).rows.length;
  await time("A user's logins", visits, ({ number }) => logins(`user=${account(number).username}`));
  await time("An address's logins", visits, ({ number }) => logins(`ip=${addressOf(number)}`));
  await time("A trace", visits, async ({ token }) => (await server.admin("POST", `${REALM}/trace`, { token })).grant_id);
  await time("A user as of a time", visits, async ({ number }) => {
    return (await get(`${REALM}/users/${account(number).username}?at=${ago(random(DAYS - 1))}`)).id;
  });
  const [thrice, since] = [[0, 1, 2], `since=${ago(DAYS)}`];
  await time("90 days by day and outcome", thrice, () => summary(`${REALM}/logins`, `by=day,outcome&${since}`));
  const pages = {
    overview: [
      ...["by=day,outcome", "by=client_id", "by=ip&outcome=failure"].map((by) => `${REALM}/logins/summary?${by}&${since}`),
      ...[`${REALM}/findings?${since}`, "/log/status"],
    ],
    "login history": [`${REALM}/logins?${since}`, `${REALM}/logins/summary?by=day,outcome&${since}`],
    events: ["/events?order=newest", "/events/summary?by=day,outcome"].map(
      (path) => `${path}&realm=acme&except=AuditRead&${since}`,
    ),
    users: [`${REALM}/users?limit=100`],
  };
  for (const [name, paths] of Object.entries(pages)) {
    await time(`The console's ${name} page, 90 days`, thrice, () => Promise.all(paths.map(get)));
  }
}

/** Pages are counted as SQLite does, so that what is still in its write-ahead log counts once. */
async function diskBytes({ provider, restart }, launcher) {
  let sizes;
  await provider.catchUp();
  await restart(launcher, async () => {
    sizes = await Promise.all(["log.db", "search.db"].map((name) => stat(join(provider.server.data, name))));
  });
  return sizes[0].size + sizes[1].size;
}

/** Signs in people from all over the store. It weighs that, and as many machine grants, on the way. */
async function gather(store, report, launcher) {
  const { provider, population } = store;
  const empty = await diskBytes(store, launcher);
  report("Disk, MB", whole(empty / 1e6));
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

export async function serving(store, report, launcher, options) {
  const [{ provider, population }, held] = [store, await gather(store, report, launcher)];
  const introspect = async (connection, { tokens }) => {
    const header = `authorization: ${basic(LEDGER)}\r\n`;
    const { body } = await connection.send(provider.paths.introspection, header, `token=${tokens.access_token}`);
    assert.ok(JSON.parse(body).active);
  };
  for (const [title, use] of [["refreshes", refresh], ["introspections", introspect]]) {
    report(`First ${title} a second, with an empty cache`, whole(await useEachOnce(store, held, launcher, use)));
  }
  const refreshes = { url: provider.issuer, step: (connection, index) => refresh(connection, pick(held[index])) };
  const loads = {
    Introspections: introspections(provider, held.flat().map(({ tokens }) => tokens.access_token)),
    Refreshes: refreshes,
    Grants: grants(provider, population.machines),
  };
  for (const [title, load] of Object.entries(loads)) {
    const rates = [];
    await measure(provider, load, options["warm-up"], options["load-core"]);
    while (rates.length < options.rounds) {
      rates.push((await measure(provider, load, options.seconds, options["load-core"])).rate);
    }
    report(`${title} a second`, whole(median(rates)));
  }
  report("Memory at the peak of that load, MB", whole(await memory(provider.server, "VmHWM")));
}

export async function checking({ provider: { server }, restart }, report) {
  const size = await server.metric("annalist_log_events");
  const time = async (title, peakMb, ...args) => {
    const began = performance.now();
    const { stderr } = await server.cliThrough(["/usr/bin/time", "--format", "peak %M"], ...args);
    const [rate, own] = [size / ((performance.now() - began) / 1000), Number(/peak (\d+)/.exec(stderr)[1]) / 1024];
    report(`${title}, events a second (peak MB)`, `${whole(rate)} (${whole(Math.max(own, await peakMb()))})`);
  };
  await restart([]);
  await time("`verify`", () => 0, "verify");
  const file = join(server.data, "export.jsonl");
  await time("Export as JSON Lines", () => memory(server, "VmHWM"), "export", "--realm", "acme", "--out", file);
  await rm(file);
  await restart([], () => time("`rebuild`", () => 0, "rebuild"));
}
