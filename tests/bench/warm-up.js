// Loads a server until its rate is steady.
import { whole } from "./figures.js";

/** A round that is no more than this many times the best so far is not a rise. */
const STEADY = 1.03;
const STEADY_ROUNDS = 2;
/** While a compiler works for more than this share of the time, the rate may rise again, whatever the last rounds say. */
const MOST_COMPILING = 0.05;
const MOST_SECONDS_PER_WORKLOAD = 900;

/**
 * The workloads take turns, so that code which they share is compiled once, and for all of them.
 * @param {object} needs
 * @param {number} [needs.leastSeconds] of load in all
 * @param {number} [needs.roundSeconds]
 * @param {object} [needs.compiler] tells the `seconds()` that it has worked, and can `moveTo(core)`
 */
export async function warmUp(contender, workloads, needs, options) {
  const { leastSeconds = 0, roundSeconds = options["warm-up"], compiler } = options.trial ? { compiler: needs.compiler } : needs;
  const states = workloads.map((workload) => ({ workload, best: 0, steadyRounds: 0, seconds: 0 }));
  const total = () => states.reduce((sum, { seconds }) => sum + seconds, 0);
  const isDue = (state) => (options.trial ? state.seconds === 0 : state.steadyRounds < STEADY_ROUNDS || total() < leastSeconds);
  compiler?.moveTo(options["load-core"]);
  while (states.some(isDue)) {
    for (const state of states.filter(isDue)) {
      const { workload, best } = state;
      const label = `${workload.id}, ${contender.name}`;
      if (state.seconds >= MOST_SECONDS_PER_WORKLOAD) throw new Error(`${label}: not steady after ${whole(state.seconds)} s`);
      const [began, compiled] = [performance.now(), compiler?.seconds()];
      const { rate, seconds } = await contender.round({ ...workload, load: workload.warmUpLoad ?? workload.load }, roundSeconds);
      const compiling = compiler ? (compiler.seconds() - compiled) / ((performance.now() - began) / 1000) : 0;
      state.steadyRounds = rate > best * STEADY || compiling > MOST_COMPILING ? 0 : state.steadyRounds + 1;
      state.best = Math.max(best, rate);
      state.seconds += seconds;
      const share = compiler ? `, compiling for ${whole(100 * compiling)}% of the time` : "";
      console.error(`${label}, warming up for ${whole(state.seconds)} s: ${whole(rate)}/s${share}`);
    }
  }
  compiler?.moveTo(options["server-core"]);
}
