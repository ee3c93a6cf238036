// Reads the options, and measures what they name.
import { cpus } from "node:os";
import { parseArgs } from "node:util";

import { compare } from "./compare.js";
import { choose, PEERS } from "./comparisons.js";
import { heading } from "./figures.js";
import { CONNECTIONS, onCore } from "./load.js";
import { atScale } from "./scale/main.js";
import { inStorm } from "./storm.js";
import { WORKLOADS } from "./workloads.js";

const WORKS = [...WORKLOADS.map(({ id }) => id), "storm"];
const USAGE = `Usage: tests/bench/run [options] [workload]...
       tests/bench/run [options] scale [events]...
       tests/bench/run questions [events]...

Workloads: ${WORKS.join(", ")} (default: all)
Peers: ${PEERS.join(", ")}
Scale makes a store of each size, with a tenth as many users (default: 50000 1000000 10000000).
Questions times SQL alone, on generated search tables with a tenth as many logins (default: 1000000 10000000).

  --peer NAME      measure only beside this peer; may be repeated (default: all)
  --list           print what would be measured beside what
  --trial          only check the answers, in rounds of one second
  --binary FILE    a build of annalist, from the top of the repository (default: build the dist profile)
  --postgres URL   a PostgreSQL user who may create databases (default: a throw-away cluster on the load's core)
  --keep FOLDER    for scale: keep a copy of each store there, and use one that is there instead of making it
  --seconds N      the length of a round (default: 5)
  --rounds N       rounds for each server and workload (default: 3)
  --warm-up N      the length of an unmeasured round; beside a peer, they go on until the rate is steady (default: 2)
  --server-core N  (default: 0)
  --load-core N    (default: 1)`;

function readOptions() {
  const numbers = { seconds: [5, 1], rounds: [3, 1], "warm-up": [2, 1], "server-core": [0, 0], "load-core": [1, 0] };
  const texts = ["binary", "postgres", "keep", ...Object.keys(numbers)].map((name) => [name, { type: "string" }]);
  const switches = ["help", "list", "trial"].map((name) => [name, { type: "boolean" }]);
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
  if (positionals[0] === "scale") {
    const sizes = positionals.length > 1 ? positionals.slice(1).map(Number) : [50_000, 1e6, 1e7];
    if (!sizes.every((size) => Number.isInteger(size) && size >= 20_000)) throw new Error("a size is 20000 or more");
    return { ...values, sizes };
  }
  const [works, peers] = [positionals.length > 0 ? positionals : WORKS, values.peer ?? PEERS];
  for (const name of works) if (!WORKS.includes(name)) throw new Error(`there is no workload ${name}`);
  for (const name of peers) if (!PEERS.includes(name)) throw new Error(`there is no peer ${name}`);
  const comparisons = choose(works, peers);
  for (const name of positionals.filter((work) => work !== "storm")) {
    if (choose([name], peers).length === 0) throw new Error(`${name} is not measured beside ${peers.join(" or ")}`);
  }
  return { ...values, comparisons, hasStorm: values.peer ? positionals.includes("storm") : works.includes("storm") };
}

function list({ sizes, comparisons = [], hasStorm }) {
  if (sizes) console.log(`scale: ${sizes.join(", ")} events`);
  for (const { workload, ours, beside } of comparisons) console.log(`${workload.id}: ${ours} beside ${beside.join(", ")}`);
  if (hasStorm) console.log("storm: sqlite");
}

async function measureAll(options) {
  if (!options.trial) heading("Work", "Per second", "Beside", "Per second", "Ratio", "Target");
  await compare(options.comparisons, ["taskset", "--cpu-list", String(options["server-core"])], options);
  if (options.hasStorm) await inStorm({ ...options, postgres: null });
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
  if (!options.trial) console.log(`${cpus()[0].model}. Median (range) of ${rounds}, with ${CONNECTIONS} connections.\n`);
  if (options.sizes) await atScale({ ...options, postgres: null });
  else await onCore(options["load-core"], () => measureAll(options));
}
