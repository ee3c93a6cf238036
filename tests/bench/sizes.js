// The two ways to measure several sizes: one after another, or side by side in turns.
import { median, whole, withRange } from "./figures.js";
import { measure, onCore } from "./load.js";
import { profiled } from "./profile.js";

export const range = (length) => Array.from({ length }, (_, number) => number);

/** Only the last size is profiled. */
export const optionsFor = (index, sizes, options) => ({ ...options, profile: options.profile && index === sizes.length - 1 });

/** Makes a part's `measure` of a function that measures one size. */
export const oneByOne = (measureSize) => async (sizes, report, options) => {
  for (const [index, size] of sizes.entries()) await measureSize(size, report, optionsFor(index, sizes, options));
};

/** Starts a server for each of `variants`, gives them all to `work` on the load's core, and stops them. */
export async function sideBySide(variants, start, options, work) {
  const providers = [];
  try {
    for (const variant of variants) providers.push(await start(variant));
    await onCore(options["load-core"], () => work(providers));
  } finally {
    await Promise.all(providers.map((provider) => provider.stop()));
  }
}

/** The subjects take turns in each round, since the machine's speed drifts. Each one's rate is compared with the first's. */
export async function inTurns(subjects, rounds, rateOf) {
  const rates = subjects.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, subject] of subjects.entries()) rates[index].push(await rateOf(subject));
  }
  return rates.map((own) => {
    const shares = own.map((rate, round) => (100 * rate) / rates[0][round]);
    return whole(median(own)) + (own === rates[0] ? "" : `: ${withRange(shares, (share) => `${whole(share)}%`)}`);
  });
}

/** Each provider's rate at a workload, after a round to warm up. The last one's profile is of a further round. */
export async function ratesAt({ title, load, verify }, providers, options) {
  const rateOf = async (provider, seconds, profile) => {
    const requests = await load(provider, options);
    const round = () => measure(provider, requests, seconds, options["load-core"]);
    const { rate, sample } = await profiled({ profile }, title, provider.server, round);
    await verify?.(provider, sample);
    return rate;
  };
  for (const provider of providers) await rateOf(provider, options["warm-up"]);
  const figures = await inTurns(providers, options.rounds, (provider) => rateOf(provider, options.seconds));
  if (options.profile) await rateOf(providers.at(-1), options.seconds, true);
  return figures;
}
