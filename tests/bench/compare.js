// Measures each comparison in rounds, in which its contenders take turns, and prints its rows.
import { CONTENDERS } from "./contenders.js";
import { median, row, verdict, whole, withRange } from "./figures.js";

/** When the other core is this busy, the load generator or PostgreSQL may be the limit rather than the server. */
const SATURATED = 0.9;

const show = (rate) => (rate < 100 ? rate.toFixed(1) : whole(rate));

function describe({ rate, p99Ms, catchUpMs, coreShare }) {
  if (p99Ms === undefined) return `${show(rate)}/s`;
  const times = `p99 ${p99Ms.toFixed(1)} ms, catch-up ${whole(catchUpMs)} ms`;
  return `${show(rate)}/s, ${times}, the other core ${whole(100 * coreShare)}% busy`;
}

async function takeTurns(workload, contenders, options) {
  const results = new Map(contenders.map((contender) => [contender, []]));
  for (let number = 1; number <= options.rounds; number++) {
    for (const contender of number % 2 ? contenders : contenders.toReversed()) {
      const result = await contender.round(workload, options.seconds);
      results.get(contender).push(result);
      console.error(`${workload.id}, ${contender.name}, round ${number}: ${describe(result)}`);
    }
  }
  return [...results].map(([{ name }, own]) => {
    const rates = own.map(({ rate }) => rate);
    const mark = median(own.map(({ coreShare = 0 }) => coreShare)) > SATURATED ? " †" : "";
    return { name, rate: median(rates), cell: withRange(rates, show) + mark };
  });
}

function print({ workload, beside, targets, either }, [ours, ...theirs]) {
  const rows = theirs.map((peer, index) => ({ peer, ratio: ours.rate / peer.rate, target: targets[beside[index]] }));
  const isOneMet = rows.some(({ ratio, target }) => ratio >= target);
  for (const { peer, ratio, target } of rows) {
    const excuse = either && ratio < target && isOneMet ? ", but either is enough" : "";
    const outcome = target === null ? "" : verdict(target, ratio >= target) + excuse;
    row(`${workload.title}: ${ours.name}`, ours.cell, peer.name, peer.cell, ratio.toFixed(2), outcome);
  }
}

/** Stops them all, even if one fails to. */
async function stopAll(contenders) {
  const outcomes = await Promise.allSettled([...contenders.values()].map(async (contender) => contender.stop()));
  for (const { reason } of outcomes.filter(({ status }) => status === "rejected")) {
    console.error(reason);
    process.exitCode = 1;
  }
}

export async function compare(comparisons, launcher, options) {
  const kept = new Map();
  async function run(comparison) {
    const { workload, ours, beside } = comparison;
    const fresh = new Map();
    try {
      // Annalist comes last, so that it does not lie frozen for the minutes that a peer may take.
      for (const id of [...beside, ours].filter((each) => !kept.has(each))) {
        const { start, isKept } = CONTENDERS[id];
        const own = isKept ? comparisons.filter((each) => each.beside.includes(id)) : [comparison];
        const settings = { ...options, ...workload.settings?.(options) };
        (isKept ? kept : fresh).set(id, await start(launcher, settings, own.map((each) => each.workload)));
      }
      const contenders = [ours, ...beside].map((id) => kept.get(id) ?? fresh.get(id));
      const figures = await takeTurns(workload, contenders, options);
      if (options.trial) console.log(`${workload.id}: right answers from ${[ours, ...beside].join(", ")}`);
      else print(comparison, figures);
      if (options.profile) await contenders[0].round(workload, options.seconds, true);
    } finally {
      await stopAll(fresh);
    }
  }
  try {
    for (const comparison of comparisons) await run(comparison);
  } finally {
    await stopAll(kept);
  }
}
