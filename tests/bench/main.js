// Reads the options, and measures the rows that they name.
import { cpus } from "node:os";
import { parseArgs } from "node:util";

import { besidePeer } from "./beside-peer.js";
import { heading } from "./figures.js";
import { CONNECTIONS, onCore } from "./load.js";
import { besideBareHashing, inStorm } from "./passwords.js";
import { PEER } from "./providers.js";
import { atScale } from "./scale/main.js";
import { WORKLOADS } from "./workloads.js";

const ROWS = [...WORKLOADS.map(({ id }) => id), "password", "storm"];
const USAGE = `Usage: tests/bench/run [options] [row]...
       tests/bench/run [options] scale [events]...
       tests/bench/run questions [events]...

Rows: ${ROWS.join(", ")} (default: all)
Scale makes a store of each size, with a tenth as many users (default: 50000 1000000 10000000).
Questions times SQL alone, on generated search tables with a tenth as many logins (default: 1000000 10000000).

  --binary FILE    a build of annalist, from the top of the repository (default: build the dist profile)
  --postgres URL   a PostgreSQL user who may create databases (default: a throw-away cluster)
  --keep FOLDER    for scale: keep a copy of each store there, and use one that is there instead of making it
  --seconds N      the length of a round (default: 10)
  --rounds N       rounds for each server and row (default: 5)
  --warm-up N      the length of an unmeasured round; beside the peer, they go on until the rate is steady (default: 3)
  --server-core N  (default: 0)
  --load-core N    (default: 1)`;

function readOptions() {
  const numbers = { seconds: [10, 1], rounds: [5, 1], "warm-up": [3, 1], "server-core": [0, 0], "load-core": [1, 0] };
  const texts = ["binary", "postgres", "keep", ...Object.keys(numbers)].map((name) => [name, { type: "string" }]);
  const options = { ...Object.fromEntries(texts), help: { type: "boolean" } };
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  for (const [name, [byDefault, least]] of Object.entries(numbers)) {
    values[name] = Number(values[name] ?? byDefault);
    if (!Number.isInteger(values[name]) || values[name] < least) {
      throw new Error(`--${name} takes a whole number from ${least}`);
    }
  }
  if (values["server-core"] === values["load-core"]) throw new Error("the server and the load need a core each");
  if (positionals[0] === "scale") {
    const sizes = positionals.length > 1 ? positionals.slice(1).map(Number) : [50_000, 1e6, 1e7];
    if (!sizes.every((size) => Number.isInteger(size) && size >= 20_000)) throw new Error("a size is 20000 or more");
    return { ...values, sizes };
  }
  const unknown = positionals.find((name) => !ROWS.includes(name));
  if (unknown) throw new Error(`there is no row ${unknown}`);
  return { ...values, rows: positionals.length > 0 ? positionals : ROWS };
}

async function measureRows(options) {
  const launcher = ["taskset", "--cpu-list", String(options["server-core"])];
  console.log(`The peer is ${PEER}.\n`);
  heading("Work", "Annalist, per second", "Peer", "Ratio", "Target");
  for (const workload of WORKLOADS.filter(({ id }) => options.rows.includes(id))) {
    await besidePeer(workload, launcher, options);
  }
  if (options.rows.includes("password")) await besideBareHashing(launcher, { ...options, postgres: null });
  if (options.rows.includes("storm")) await inStorm({ ...options, postgres: null });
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
  const rounds = `${options.rounds} × ${options.seconds} s`;
  console.log(`${cpus()[0].model}. Median (range) of ${rounds}, with ${CONNECTIONS} connections.`);
  if (options.sizes) await atScale({ ...options, postgres: null });
  else await onCore(options["load-core"], () => measureRows(options));
}
