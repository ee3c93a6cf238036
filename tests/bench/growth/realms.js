// How long a server with many realms takes to start.
import assert from "node:assert/strict";

import { BATCH } from "../../interop/frame/acme.js";
import { basic } from "../clients.js";
import { memoryAtRest, timed, timeStart } from "../costs.js";
import { tenths, withRange } from "../figures.js";
import { profiled } from "../profile.js";
import { onServerCore, withStore } from "../providers.js";
import { oneByOne, range } from "../sizes.js";

async function addRealm(server, name) {
  await server.admin("POST", "/realms", { name });
  const settings = { grant_types: ["client_credentials"], access_token_format: "jwt", scope: "ledger.read" };
  await server.admin("POST", `/realms/${name}/apis`, { name: "ledger", scopes: ["ledger.read"] });
  await server.admin("POST", `/realms/${name}/clients`, { ...BATCH, ...settings });
}

/** It needs the realm's client and its key, so a start that only puts off the loading shows here. */
async function signedGrant(server, name) {
  const body = new URLSearchParams({ grant_type: "client_credentials", scope: "ledger.read" });
  const headers = { authorization: basic(BATCH) };
  const response = await fetch(`${server.issuer(name)}/token`, { method: "POST", headers, body });
  assert.match(await response.text(), /"access_token":"eyJ/);
}

export const manyRealms = {
  unit: "Realms",
  sizes: [50, 500],
  trial: [2],
  measure: oneByOne((size, report, options) =>
    withStore(options, async (store) => {
      const [{ server }, launcher] = [store.provider, onServerCore(options)];
      const names = range(size - 1).map((number) => `realm-${number}`);
      const waiting = names.values();
      const adder = async () => {
        for (const name of waiting) await addRealm(server, name);
      };
      await Promise.all([adder(), adder()]);
      await store.provider.catchUp();
      const [starts, grants] = [[], []];
      while (starts.length < options.rounds) {
        starts.push(await timeStart(store, launcher));
        grants.push((await timed(() => signedGrant(server, names.at(-1)))).ms);
      }
      report("Start to ready, ms", withRange(starts));
      report("The first RS256 grant after that, ms", withRange(grants, tenths));
      report("Memory when idle, MB (of which not the program's file)", await memoryAtRest(server));
      await profiled(options, "Start to ready", { process }, () => timeStart(store, launcher));
    }),
  ),
};
