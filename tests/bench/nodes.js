// How many grants several nodes give on one log in PostgreSQL, when it is near and when it is 2 ms away.
import { randomBytes } from "node:crypto";

import { Annalist } from "../interop/frame/annalist.js";
import { eventually } from "../interop/frame/process.js";
import { median, tenths, whole } from "./figures.js";
import { Relay } from "./latency.js";
import { measure } from "./load.js";
import { createDatabase } from "./peers/database.js";
import { profiled } from "./profile.js";
import { catchUp, onServerCore, orStop, startAnnalist } from "./providers.js";
import { inTurns, oneByOne, sideBySide } from "./sizes.js";
import { REFERENCE } from "./workloads.js";

const DELAYS_MS = [0, 2];

/** The nodes share the server's core, and reach their database through one relay. */
async function startCluster(size, delayMs, options) {
  const database = await createDatabase(options.postgres, "nodes");
  const [relay, launcher, servers] = [await Relay.start(database.url, delayMs), onServerCore(options), []];
  const env = { ANNALIST_DATABASE: relay.url, ANNALIST_MASTER_KEY: randomBytes(32).toString("base64") };
  const stop = async () => {
    await Promise.all(servers.map((server) => server.stop())).finally(() => relay.stop());
    await database.drop();
  };
  return orStop(stop, async () => {
    const first = await startAnnalist(launcher, { ...options, postgres: null, env });
    servers.push(first.server);
    const further = { binary: options.binary, launcher, postgres: null, env, flags: ["--public-url", first.server.url] };
    while (servers.length < size) servers.push(await Annalist.start(further));
    const providers = servers.map((server) => ({ ...first, issuer: server.issuer("acme") }));
    return { servers, providers, relay, busy: [], catchUp: () => Promise.all(servers.map(catchUp)), stop };
  });
}

/** Each node has a load of its own. The first one's last token must be good at the last. */
async function round(cluster, seconds, options) {
  const logSize = () => cluster.servers[0].metric("annalist_log_events");
  const before = await logSize();
  const result = await measure(cluster, cluster.providers.map(REFERENCE.load), seconds, options["load-core"]);
  await REFERENCE.verify(cluster.providers.at(-1), result.sample);
  await eventually("the log has every grant", async () => (await logSize()) - before >= result.answers);
  return result;
}

export const nodes = {
  unit: "Nodes on one log",
  sizes: [1, 2, 3],
  trial: [1, 2],
  needs: ["postgres"],
  measure: oneByOne((size, report, options) =>
    sideBySide(DELAYS_MS, (delayMs) => startCluster(size, delayMs, options), options, async (clusters) => {
      const rateOf = async (cluster) => {
        const { rate, coreShare } = await round(cluster, options.seconds, options);
        cluster.busy.push(100 * coreShare);
        return rate;
      };
      for (const cluster of clusters) await round(cluster, options["warm-up"], options);
      const rates = await inTurns(clusters, options.rounds, rateOf);
      for (const [index, cluster] of clusters.entries()) {
        const title = `Reference grants with ${DELAYS_MS[index]} ms added`;
        report(`${title}, a second`, rates[index]);
        report(`${title}: the database's core, % busy`, whole(median(cluster.busy)));
        if (options.profile) await profiled(options, title, cluster.servers, () => round(cluster, options.seconds, options));
      }
      report("The delay that was really added, ms", tenths(clusters.at(-1).relay.meanDelayMs));
    }),
  ),
};
