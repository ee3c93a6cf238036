// Measures each workload on Annalist and on its peer, in alternating rounds, and prints the medians.
import { cpus } from "node:os";
import { parseArgs } from "node:util";

import { CONNECTIONS, drive } from "./load.js";
import { PEER, startAnnalist, startPeer } from "./providers.js";
import { WORKLOADS } from "./workloads.js";

const USAGE = `Usage: tests/bench/run [options] [workload]...

Workloads: ${WORKLOADS.map(({ id }) => id).join(", ")} (default: all)

  --binary FILE    a build of annalist, from the top of the repository (default: build for release)
  --postgres URL   a PostgreSQL user who may create databases (default: SQLite)
  --seconds N      the length of a round (default: 10)
  --rounds N       rounds for each server and workload (default: 5)
  --warm-up N      seconds of unmeasured load before a workload's rounds (default: 3)
  --server-core N  (default: 0)
  --load-core N    (default: 1)`;

/** Above this share of its core, the load generator may be the limit rather than the server. */
const SATURATED = 0.9;

function readOptions() {
  const numbers = { seconds: [10, 1], rounds: [5, 1], "warm-up": [3, 0], "server-core": [0, 0], "load-core": [1, 0] };
  const texts = ["binary", "postgres", ...Object.keys(numbers)].map((name) => [name, { type: "string" }]);
  const options = { ...Object.fromEntries(texts), help: { type: "boolean" } };
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  for (const [name, [byDefault, least]] of Object.entries(numbers)) {
    values[name] = Number(values[name] ?? byDefault);
    if (!Number.isInteger(values[name]) || values[name] < least) {
      throw new Error(`--${name} takes a whole number from ${least}`);
    }
  }
  if (values["server-core"] === values["load-core"]) throw new Error("the server and the load need a core each");
  const unknown = positionals.find((name) => !WORKLOADS.some(({ id }) => id === name));
  if (unknown) throw new Error(`there is no workload ${unknown}`);
  return { ...values, workloads: WORKLOADS.filter(({ id }) => positionals.length === 0 || positionals.includes(id)) };
}

/** One server runs at a time, so that neither's background work falls in the other's round. */
async function round(workload, provider, seconds, core) {
  provider.process.signal("SIGCONT");
  const request = await workload.request(provider);
  await provider.catchUp();
  const load = await drive(request, seconds, core);
  const loadEnded = performance.now();
  await provider.catchUp();
  const catchUpMs = performance.now() - loadEnded;
  await workload.verify(provider, JSON.parse(load.sample));
  provider.process.signal("SIGSTOP");
  return { ...load, catchUpMs, rate: load.answers / (load.seconds + catchUpMs / 1000) };
}

async function measure(workload, providers, options) {
  const rounds = new Map(providers.map((provider) => [provider, []]));
  if (options["warm-up"] > 0) {
    for (const provider of providers) await round(workload, provider, options["warm-up"], options["load-core"]);
  }
  for (let number = 1; number <= options.rounds; number++) {
    for (const provider of number % 2 ? providers : providers.toReversed()) {
      const result = await round(workload, provider, options.seconds, options["load-core"]);
      console.error(`${workload.id}, round ${number}, ${provider.name}: ${whole(result.rate)}/s`);
      rounds.get(provider).push(result);
    }
  }
  return [...rounds.values()];
}

function median(rounds, field) {
  const sorted = rounds.map((result) => result[field]).sort((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

function whole(number) {
  return Math.round(number).toLocaleString("en");
}

function rateWithRange(rounds) {
  const rates = rounds.map(({ rate }) => rate);
  const mark = median(rounds, "coreShare") > SATURATED ? " *" : "";
  return `${whole(median(rounds, "rate"))} (${whole(Math.min(...rates))}–${whole(Math.max(...rates))})${mark}`;
}

function report(results, options) {
  const rows = results.map(([workload, [ours, theirs]]) => [
    workload.title,
    rateWithRange(ours),
    rateWithRange(theirs),
    `${(median(ours, "rate") / median(theirs, "rate")).toFixed(2)} ×`,
    [ours, theirs].map((rounds) => median(rounds, "p99Ms").toFixed(1)).join(" / "),
    whole(median(ours, "catchUpMs")),
  ]);
  const header = ["Work", "Annalist, per s", "Peer, per s", "Ratio", "p99, ms", "Catch-up, ms"];
  const widths = header.map((_, column) => Math.max(...[header, ...rows].map((row) => row[column].length)));
  const line = (cells) => `| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(" | ")} |`;

  console.log(`\nAnnalist on ${options.postgres ? "PostgreSQL" : "SQLite"}; the peer is ${PEER}; ${cpus()[0].model}.`);
  console.log(`Median (range) of ${options.rounds} × ${options.seconds} s, with ${CONNECTIONS} connections.\n`);
  console.log([header, widths.map((width) => "-".repeat(width)), ...rows].map(line).join("\n"));
  if (rows.flat().some((cell) => cell.endsWith("*"))) console.log("\n* The load filled its core: a lower bound.");
}

let options;
try {
  options = readOptions();
} catch (error) {
  console.error(`error: ${error.message}\n\n${USAGE}`);
  process.exit(2);
}

if (options.help) {
  console.log(USAGE);
} else {
  const launcher = ["taskset", "--cpu-list", String(options["server-core"])];
  const providers = [];
  try {
    for (const start of [startAnnalist, startPeer]) {
      providers.push(await start(launcher, options));
      providers.at(-1).process.signal("SIGSTOP");
    }
    const results = [];
    for (const workload of options.workloads) results.push([workload, await measure(workload, providers, options)]);
    report(results, options);
  } finally {
    providers.forEach((provider) => provider.process.signal("SIGCONT"));
    await Promise.all(providers.map((provider) => provider.stop()));
  }
}
