// Measures one workload on fresh servers, Annalist and its peer, in alternating rounds.
import { median, row, verdict, whole, withRange } from "./figures.js";
import { measure } from "./load.js";
import { startAnnalist, startPeer } from "./providers.js";

/** Above this share of its core, the load generator may be the limit rather than the server. */
const SATURATED = 0.9;
/** A round that is no more than this many times the best so far is not a rise. */
const STEADY = 1.03;
const [LEAST_WARM_UP_SECONDS, MOST_WARM_UP_SECONDS] = [12, 600];

/** One server runs at a time, so that neither's background work falls in the other's round. */
async function round(workload, provider, seconds, core) {
  provider.signal("SIGCONT");
  const result = await measure(provider, await workload.load(provider), seconds, core);
  await workload.verify(provider, result.sample);
  provider.signal("SIGSTOP");
  return result;
}

/** Loads a server until two rounds in a row are no faster than its best. A JIT compiler needs many seconds for that. */
async function warmUp(workload, provider, options) {
  let [best, steady, seconds] = [0, 0, 0];
  while (steady < 2 || seconds < LEAST_WARM_UP_SECONDS) {
    if (seconds >= MOST_WARM_UP_SECONDS) throw new Error(`${provider.name} is still speeding up after ${seconds} s`);
    const { rate } = await round(workload, provider, options["warm-up"], options["load-core"]);
    steady = rate > best * STEADY ? 0 : steady + 1;
    best = Math.max(best, rate);
    seconds += options["warm-up"];
  }
  console.error(`${workload.id}, ${provider.name}: steady after ${seconds} s`);
}

export async function besidePeer(workload, launcher, options) {
  const rounds = new Map();
  try {
    for (const start of [startAnnalist, startPeer]) {
      const provider = await start(launcher, { ...options, postgres: workload.onPostgres ? options.postgres : null });
      rounds.set(provider, []);
      await warmUp(workload, provider, options);
    }
    for (let number = 1; number <= options.rounds; number++) {
      for (const [provider, results] of number % 2 ? rounds : [...rounds].toReversed()) {
        results.push(await round(workload, provider, options.seconds, options["load-core"]));
        const { rate, p99Ms, catchUpMs } = results.at(-1);
        const figures = `${whole(rate)}/s, p99 ${p99Ms.toFixed(1)} ms, catch-up ${whole(catchUpMs)} ms`;
        console.error(`${workload.id}, round ${number}, ${provider.name}: ${figures}`);
      }
    }
  } finally {
    for (const provider of rounds.keys()) provider.signal("SIGCONT");
    await Promise.all([...rounds.keys()].map((provider) => provider.stop()));
  }
  const [ours, theirs] = [...rounds.values()].map((results) => ({
    rates: results.map(({ rate }) => rate),
    mark: median(results.map(({ coreShare }) => coreShare)) > SATURATED ? " or more" : "",
  }));
  const ratio = median(ours.rates) / median(theirs.rates);
  const rates = [ours, theirs].map((side) => withRange(side.rates) + side.mark);
  row(workload.title, ...rates, ratio.toFixed(2), verdict(workload.target, ratio >= workload.target));
}
