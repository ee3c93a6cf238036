// How slow introspection gets while more people sign in than there is time to hash passwords for.
import { median, row, tenths, verdict, withRange } from "./figures.js";
import { drive, repeat } from "./load.js";
import { startWithPeople } from "./providers.js";
import { introspections, machineTokens, signIns } from "./workloads.js";

/** The server and both loads share the two cores. */
export async function inStorm(options) {
  const cores = `${options["server-core"]},${options["load-core"]}`;
  const provider = await startWithPeople(["taskset", "--cpu-list", cores], options);
  const [quiet, stormy, signedIn] = [[], [], []];
  try {
    const load = introspections(provider, await machineTokens(provider));
    await drive(load, 1, cores);
    for (let round = 0; round < options.rounds; round++) {
      quiet.push((await drive(load, options.seconds, cores)).p99Ms);
      const [{ p99Ms }, storm] = await Promise.all([
        drive(load, options.seconds, cores),
        repeat(signIns(provider), options.seconds),
      ]);
      signedIn.push(storm.answers / storm.seconds);
      stormy.push(p99Ms);
    }
  } finally {
    await provider.stop();
  }
  const ratio = median(stormy) / median(quiet);
  const title = `Introspection p99 in ms, with ${tenths(median(signedIn))} sign-ins a second getting through`;
  const target = verdict("under 3", ratio < 3);
  if (options.trial) console.log("storm: right answers from sqlite");
  else row(title, withRange(stormy, tenths), "quiet", withRange(quiet, tenths), ratio.toFixed(2), target);
}
