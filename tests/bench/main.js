// Reads the options, and measures what they name.
import { cpus } from "node:os";
import { parseArgs } from "node:util";

import { BINARY } from "../interop/frame/annalist.js";
import { compare } from "./compare.js";
import { choose, PEERS } from "./comparisons.js";
import { heading, Table } from "./figures.js";
import { CONNECTIONS, onCore } from "./load.js";
import { printProfiles } from "./profile.js";
import { onServerCore } from "./providers.js";
import { inStorm } from "./storm.js";
import { chooseParts, SUITES } from "./suites.js";
import { WORKLOADS } from "./workloads.js";

const WORKS = [...WORKLOADS.map(({ id }) => id), "storm"];
const describe = ([name, { unit, sizes }]) => `${name.padEnd(16)} ${unit ? `${unit}: ${sizes.join(" ")}` : ""}`.trimEnd();
const PARTS = Object.entries(SUITES).flatMap(([suite, parts]) =>
  Object.entries(parts).map((part) => `  ${suite.padEnd(12)} ${describe(part)}`),
);
const USAGE = `Usage: tests/bench/run [options] [workload]...            compares Annalist with its peers
       tests/bench/run [options] suite [part] [size]...   measures it alone, at each size

Workloads: ${WORKS.join(", ")} (default: all)
Peers: ${PEERS.join(", ")}
Suites, their parts (default: all) and their default sizes:
${PARTS.join("\n")}

  --peer NAME      measure only beside this peer; may be repeated (default: all)
  --list           print what would be measured, and what that needs
  --trial          only check the answers, in rounds of one second and at the least sizes
  --profile        also say where Annalist's time goes, by perf; in a suite, at the last size
  --statements     for round-trips: also list what each row sends
  --binary FILE    a build of annalist, from the top of the repository (default: ANNALIST_BINARY, or build the dist profile)
  --postgres URL   a PostgreSQL user who may create databases (default: a throw-away cluster on the load's core);
                   workforce and policies use SQLite without it
  --keep FOLDER    for scale and the console: keep a copy of each store there, and use one that is there instead of making it
  --seconds N      the length of a round (default: 5)
  --rounds N       rounds for each server and workload (default: 3)
  --warm-up N      the length of an unmeasured round; beside a peer, they go on until the rate is steady (default: 2)
  --server-core N  (default: 0)
  --load-core N    (default: 1)`;

function readOptions() {
  const numbers = { seconds: [5, 1], rounds: [3, 1], "warm-up": [2, 1], "server-core": [0, 0], "load-core": [1, 0] };
  const texts = ["binary", "postgres", "keep", ...Object.keys(numbers)].map((name) => [name, { type: "string" }]);
  const switches = ["help", "list", "trial", "profile", "statements"].map((name) => [name, { type: "boolean" }]);
  const options = { ...Object.fromEntries([...texts, ...switches]), peer: { type: "string", multiple: true } };
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  for (const [name, [byDefault, least]] of Object.entries(numbers)) {
    values[name] = Number(values[name] ?? byDefault);
    if (!Number.isInteger(values[name]) || values[name] < least) {
      throw new Error(`--${name} takes a whole number from ${least}`);
    }
  }
  if (values.trial) Object.assign(values, { seconds: 1, rounds: 1, "warm-up": 1 });
  if (values["server-core"] === values["load-core"]) throw new Error("the server and the load need a core each");
  values.binary ??= BINARY;
  const [suite, ...words] = positionals;
  if (Object.hasOwn(SUITES, suite)) return { ...values, parts: chooseParts(suite, words, values.trial) };
  const [works, peers] = [positionals.length > 0 ? positionals : WORKS, values.peer ?? PEERS];
  for (const name of works) if (!WORKS.includes(name)) throw new Error(`there is no workload or suite ${name}`);
  for (const name of peers) if (!PEERS.includes(name)) throw new Error(`there is no peer ${name}`);
  const comparisons = choose(works, peers);
  for (const name of positionals.filter((work) => work !== "storm")) {
    if (choose([name], peers).length === 0) throw new Error(`${name} is not measured beside ${peers.join(" or ")}`);
  }
  return { ...values, comparisons, hasStorm: values.peer ? positionals.includes("storm") : works.includes("storm") };
}

function list({ parts = [], comparisons = [], hasStorm }) {
  for (const { name, sizes, needs } of parts) {
    console.log(`${name}: ${sizes.join(" ")}${needs ? ` with ${needs.join(", ")}` : ""}`);
  }
  for (const { workload, ours, beside } of comparisons) console.log(`${workload.id}: ${ours} beside ${beside.join(", ")}`);
  if (hasStorm) console.log("storm: sqlite");
}

async function compareAll(options) {
  if (!options.trial) heading("Work", "Per second", "Beside", "Per second", "Ratio", "Target");
  await compare(options.comparisons, onServerCore(options), options);
  if (options.hasStorm) await inStorm({ ...options, postgres: null });
  printProfiles();
}

/** A part that fails prints no table, and fails the run, but the others are still measured. */
async function measureParts(options) {
  for (const { name, unit, sizes, needs, mayUsePostgres, measure } of options.parts) {
    const table = new Table();
    const postgres = mayUsePostgres || needs?.includes("postgres") ? options.postgres : undefined;
    try {
      await measure(sizes, table.report, { ...options, postgres: postgres ?? null });
      if (options.trial) console.log(`${name}: right answers`);
      else table.print(unit, sizes);
    } catch (error) {
      console.error(`${name} failed:`, error);
      process.exitCode = 1;
    }
    printProfiles();
  }
}

// Exiting, unlike dying of the signal, stops the servers.
process.on("SIGINT", () => process.exit(130));

let options;
try {
  options = readOptions();
} catch (error) {
  console.error(`error: ${error.message}\n\n${USAGE}`);
  process.exit(2);
}

if (options.help) {
  console.log(USAGE);
} else if (options.list) {
  list(options);
} else {
  const rounds = `${options.rounds} × ${options.seconds} s`;
  if (!options.trial) console.log(`${cpus()[0].model}. Median (range) of ${rounds}, with ${CONNECTIONS} connections.`);
  if (options.parts) await measureParts(options);
  else await onCore(options["load-core"], () => compareAll(options));
  // What a failed part has left running would keep this process alive.
  process.exit();
}
