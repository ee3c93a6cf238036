// Counts the round trips to PostgreSQL that a request makes, and those of an idle node.
import { setTimeout as sleep } from "node:timers/promises";

import { heading, row, tenths, verdict } from "../figures.js";
import { ownTrips, REQUESTS, sample, startNode } from "./requests.js";

const SAMPLES = 200;
/** The first verification is recorded meanwhile, which happens once. */
const SETTLING_SECONDS = 60;
/** As long as the slowest chore's period. */
const IDLE_SECONDS = 60;
const IDLE_TARGET = 10;

function list(title, statements, divisor) {
  const counts = new Map();
  for (const statement of statements) counts.set(statement, (counts.get(statement) ?? 0) + 1);
  console.log(`\n${title}`);
  for (const [statement, count] of [...counts].sort(([, one], [, other]) => other - one)) {
    console.log(`${(count / divisor).toFixed(2).padStart(7)}  ${statement.slice(0, 110)}`);
  }
}

async function countAll({ postgres, binary, statements, trial }) {
  const [settlingSeconds, idleSeconds] = trial ? [0, 1] : [SETTLING_SECONDS, IDLE_SECONDS];
  const [node, lists] = [await startNode(postgres, binary), []];
  try {
    heading("Round trips", "Its own", "Mean, with background work", "Target");
    for (const request of REQUESTS) {
      const samples = await sample(node, request, SAMPLES);
      const own = (await ownTrips(node, request)).length;
      const judged = request.target ? verdict(request.target, own <= request.target) : "";
      row(request.name, own, tenths(samples.flat().length / SAMPLES), judged);
      lists.push([request.name, samples.flat(), SAMPLES]);
    }
    await sleep(settlingSeconds * 1000);
    const idle = await node.tap.during(() => sleep(idleSeconds * 1000));
    const rate = idle.length / idleSeconds;
    row("Idle, each second", "", tenths(rate), verdict(IDLE_TARGET, rate <= IDLE_TARGET));
    lists.push(["Idle, each second", idle, idleSeconds]);
  } finally {
    await node.stop();
  }
  if (statements) for (const each of lists) list(...each);
}

/** It has no sizes, and prints a table of its own. */
export const roundTrips = { sizes: [], trial: [], needs: ["postgres"], measure: (_sizes, _report, options) => countAll(options) };
