// What a stream and the lake take from the rate of grants, and how far they fall behind under full load.
import assert from "node:assert/strict";
import { once } from "node:events";
import { mkdtemp, readFile, rm } from "node:fs/promises";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";

import { PATIENCE_SECONDS } from "../connection.js";
import { timed } from "../costs.js";
import { tenths, withRange } from "../figures.js";
import { measure } from "../load.js";
import { profiled } from "../profile.js";
import { onServerCore, startAnnalist } from "../providers.js";
import { inTurns, oneByOne, sideBySide } from "../sizes.js";
import { REFERENCE } from "../workloads.js";

const POLL_MS = 20;

/** A receiver of JSON arrays. Its position moves only on to the next one, so a missing event holds it up. */
async function startStream() {
  let position = 0;
  const receiver = createServer(async (request, response) => {
    for (const [, sequence] of (await text(request)).matchAll(/"sequence":(\d+)/g)) {
      if (Number(sequence) === position + 1) position++;
    }
    response.end();
  });
  await once(receiver.listen(0, "127.0.0.1").unref(), "listening");
  return {
    name: "a stream",
    flags: ["--stream", `http://127.0.0.1:${receiver.address().port}/events`],
    position: () => position,
    remove: () => receiver.close().closeAllConnections(),
  };
}

/** It is written twice in a round, which is more often than by default. */
async function startLake(seconds) {
  const folder = await mkdtemp(join(tmpdir(), "lake-"));
  const manifest = () => readFile(join(folder, "_annalist.json"), "utf8").then(JSON.parse, () => ({ position: 0 }));
  return {
    name: "the lake",
    flags: ["--lake", folder, "--lake-interval", `${Math.ceil(seconds / 2)}`],
    position: async () => (await manifest()).position,
    remove: () => rm(folder, { recursive: true }),
  };
}

/** Waits until the copy has all that the log has now, and says how far behind it was. */
async function lagOf({ server, copy }) {
  const size = await server.metric("annalist_log_events");
  let [position, moved] = [await copy.position(), Date.now()];
  const events = Math.max(size - position, 0);
  const { ms } = await timed(async () => {
    while (position < size) {
      await sleep(POLL_MS);
      const now = await copy.position();
      if (now > position) [position, moved] = [now, Date.now()];
      assert.ok(Date.now() - moved < PATIENCE_SECONDS * 1000, `${copy.name} is stuck at ${position} of ${size}`);
    }
  });
  return { events, seconds: ms / 1000 };
}

async function round(provider, seconds, options) {
  const { rate, sample } = await measure(provider, REFERENCE.load(provider), seconds, options["load-core"]);
  const lag = provider.copy && (await lagOf(provider));
  await REFERENCE.verify(provider, sample);
  return { rate, lag };
}

async function compare(providers, seconds, report, options) {
  const rateOf = async (provider) => {
    const { rate, lag } = await round(provider, seconds, options);
    provider.lags.push(lag);
    return rate;
  };
  for (const provider of providers) await round(provider, options["warm-up"], options);
  const [alone, ...rates] = await inTurns(providers, options.rounds, rateOf);
  report("Reference grants a second", alone);
  for (const [index, provider] of providers.slice(1).entries()) {
    const { copy, lags, server } = provider;
    report(`The same, with ${copy.name}`, rates[index]);
    report(`Events that ${copy.name} is then behind`, withRange(lags.map((lag) => lag.events)));
    report(`Seconds until ${copy.name} has them`, withRange(lags.map((lag) => lag.seconds), tenths));
    if (options.profile) await profiled(options, `Grants with ${copy.name}`, server, () => round(provider, seconds, options));
  }
}

export const copies = {
  unit: "Seconds of full load",
  sizes: [2, 20],
  trial: [1],
  measure: oneByOne(async (seconds, report, options) => {
    const both = [await startStream(), await startLake(seconds)];
    const start = async (copy) => {
      const provider = await startAnnalist(onServerCore(options), { ...options, flags: copy?.flags });
      return { ...provider, copy, lags: [] };
    };
    try {
      await sideBySide([null, ...both], start, options, (providers) => compare(providers, seconds, report, options));
    } finally {
      for (const copy of both) await copy.remove();
    }
  }),
};
