// Counts the round trips to PostgreSQL that a request makes, and those of an idle node.
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";

import { heading, row, verdict } from "../figures.js";
import { ownTrips, REQUESTS, sample, startNode } from "./requests.js";

const USAGE = `Usage: node tests/bench/round-trips/main.js --postgres URL [--binary FILE] [--statements]

  --postgres URL  a PostgreSQL user who may create databases
  --binary FILE   a build of annalist (default: the debug build)
  --statements    also list what each row sends`;
const SAMPLES = 200;
/** The first verification is recorded meanwhile, which happens once. */
const SETTLING_SECONDS = 60;
/** As long as the slowest chore's period. */
const IDLE_SECONDS = 60;
const IDLE_TARGET = 10;

const decimal = (number) => number.toFixed(1);

function list(title, statements, divisor) {
  const counts = new Map();
  for (const statement of statements) counts.set(statement, (counts.get(statement) ?? 0) + 1);
  console.log(`\n${title}`);
  for (const [statement, count] of [...counts].sort(([, one], [, other]) => other - one)) {
    console.log(`${(count / divisor).toFixed(2).padStart(7)}  ${statement.slice(0, 110)}`);
  }
}

async function report({ postgres, binary, statements }) {
  const [node, lists] = [await startNode(postgres, binary), []];
  try {
    heading("Round trips", "Its own", "Mean, with background work", "Target");
    for (const request of REQUESTS) {
      const samples = await sample(node, request, SAMPLES);
      const own = (await ownTrips(node, request)).length;
      const judged = request.target ? verdict(request.target, own <= request.target) : "";
      row(request.name, own, decimal(samples.flat().length / SAMPLES), judged);
      lists.push([request.name, samples.flat(), SAMPLES]);
    }
    await sleep(SETTLING_SECONDS * 1000);
    const idle = await node.tap.during(() => sleep(IDLE_SECONDS * 1000));
    const rate = idle.length / IDLE_SECONDS;
    row("Idle, each second", "", decimal(rate), verdict(IDLE_TARGET, rate <= IDLE_TARGET));
    lists.push(["Idle, each second", idle, IDLE_SECONDS]);
  } finally {
    await node.stop();
  }
  if (statements) for (const each of lists) list(...each);
}

const options = { postgres: { type: "string" }, binary: { type: "string" }, statements: { type: "boolean" } };
const { values } = parseArgs({ options });
if (values.postgres) {
  await report(values);
} else {
  console.error(USAGE);
  process.exitCode = 2;
}
