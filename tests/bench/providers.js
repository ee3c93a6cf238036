// The shape in which every server under test is seen, and Annalist in that shape.
import { setTimeout as sleep } from "node:timers/promises";

import { ACME } from "../interop/frame/acme.js";
import { Annalist } from "../interop/frame/annalist.js";
import { addApplication } from "./clients.js";
import { CONNECTIONS } from "./load.js";
import { importPeople, PRODUCTION_COST } from "./people.js";

const LAG_POLL_MS = 5;

/**
 * @typedef {object} Provider
 * @property {string} name
 * @property {URL} issuer where it is reached
 * @property {string} iss what its tokens call it
 * @property {object} paths its endpoints, relative to `issuer`
 * @property {(name: string) => void} signal
 * @property {() => Promise<void>} stop
 * @property {() => Promise<void>} [catchUp] waits for the work that it does after answering
 * @property {() => Promise<void>} [forget] empties its caches
 * @property {object} [quirks] how its grants differ: `tokenType`, the `typ` of a JWT, and further `parameters`
 * @property {object} [warmUp] what its compiler needs; see warm-up.js
 */

/** The part of a provider that discovery tells. */
export async function discovered(issuer) {
  const metadata = await (await fetch(`${issuer.href.replace(/\/$/, "")}/.well-known/openid-configuration`)).json();
  const names = ["authorization", "token", "userinfo", "introspection", "revocation"];
  const known = names.filter((name) => metadata[`${name}_endpoint`]);
  const paths = Object.fromEntries(known.map((name) => [name, new URL(metadata[`${name}_endpoint`]).pathname]));
  return { issuer, iss: metadata.issuer, paths: { ...paths, keys: new URL(metadata.jwks_uri).pathname } };
}

/** Gives what `setUp` gives. If that fails, it calls `stop` first. */
export async function orStop(stop, setUp) {
  try {
    return await setUp();
  } catch (error) {
    await stop();
    throw error;
  }
}

export const onServerCore = (options) => ["taskset", "--cpu-list", String(options["server-core"])];

export async function catchUp(server) {
  while ((await server.metric("annalist_projection_lag")) > 0) await sleep(LAG_POLL_MS);
}

export async function startAnnalist(launcher, { binary, postgres = null, realms = [ACME], flags = [], env }) {
  const options = { binary, realms, flags, env, launcher, postgres, realHashes: true };
  const server = await Annalist.start(options);
  await addApplication(server, {});
  const { issuer, iss, paths } = await discovered(server.issuer("acme"));
  return {
    name: `Annalist on ${postgres ? "PostgreSQL" : "SQLite"}`,
    server,
    issuer,
    iss,
    paths: { ...paths, signIn: `${issuer.pathname}/signin` },
    signal: (name) => server.process.signal(name),
    catchUp: () => catchUp(server),
    async forget() {
      await server.process.stop();
      await server.serve();
    },
    stop: () => server.stop(),
  };
}

/** A server whose realm file is applied only once. `restart` gives the time at which it was started again. */
export async function startStore(firstLauncher, options) {
  // The server reads both lists anew at each start.
  const [launcher, realms] = [[...firstLauncher], [ACME]];
  const provider = await startAnnalist(launcher, { ...options, realms });
  realms.length = 0;
  const restart = async (through, meanwhile) => {
    await provider.server.process.stop();
    await meanwhile?.();
    launcher.splice(0, launcher.length, ...through);
    const began = performance.now();
    await provider.server.serve();
    return began;
  };
  return { provider, restart };
}

/** Gives a new store, served on all cores, to `work`, and then deletes it. */
export async function withStore(options, work) {
  const store = await startStore([], options);
  try {
    await work(store);
  } finally {
    await store.provider.stop();
  }
}

export async function startWithPeople(launcher, { people = CONNECTIONS, cost = PRODUCTION_COST, ...options }) {
  const provider = await startAnnalist(launcher, { ...options, flags: cost.flags });
  await orStop(provider.stop, () => importPeople(provider.server, people, cost));
  return provider;
}
