// Loads a server for a round, with wrk or with a script, and fails unless every answer was right.
import { execFile, execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";

import { Connection, PATIENCE_SECONDS } from "./connection.js";

export const CONNECTIONS = 64;

/** Keeps one thread on a core. */
export const pin = (thread, core) => execFileSync("taskset", ["--pid", "--cpu-list", `${core}`, thread]);

/** Keeps this process, and what it starts, on one core during `work`. */
export async function onCore(core, work) {
  const pinAll = (...cores) => execFileSync("taskset", ["--all-tasks", "--pid", "--cpu-list", ...cores, `${process.pid}`]);
  const [, before] = /: (\S+)/.exec(pinAll().toString());
  pinAll(`${core}`);
  try {
    return await work();
  } finally {
    pinAll(before);
  }
}

/** Runs `work(connection, index)` on each of `count` connections, and gives what they give. */
export async function onConnections(url, work, count = CONNECTIONS) {
  const connections = Array.from({ length: count }, () => new Connection(url));
  try {
    return await Promise.all(connections.map(work));
  } finally {
    connections.forEach((connection) => connection.close());
  }
}

/**
 * For work whose requests depend on earlier answers: each connection repeats `step`, which throws at a wrong one.
 * It begins once all are accepted. A busy peer accepts slowly, and by then its store has dropped a latecomer's tokens.
 */
export async function repeat({ url, step }, seconds) {
  const [allAccepted, times] = [Promise.withResolvers(), []];
  let [accepted, began, sample] = [0];
  await onConnections(url, async (connection, index) => {
    await connection.send(`${url.pathname.replace(/\/$/, "")}/.well-known/openid-configuration`, "");
    if (++accepted === CONNECTIONS) {
      began = performance.now();
      allAccepted.resolve();
    }
    await allAccepted.promise;
    for (let now = began; now < began + seconds * 1000; ) {
      sample = await step(connection, index);
      times.push(performance.now() - now);
      now = performance.now();
    }
  });
  const tookMs = performance.now() - began;
  const p99Ms = times.sort((a, b) => a - b)[Math.floor(times.length * 0.99)];
  return { answers: times.length, seconds: tookMs / 1000, p99Ms, sample };
}

/**
 * Sends requests for some seconds, and then waits for the last answers: a slow server has much of its work under way.
 * @param {object} request
 * @param {string} request.url
 * @param {string[][]} request.turns an Authorization header and a form for each request, POSTed in turn
 * @param {string} [request.method] in place of POST. With OPTIONS, each turn has an origin whose preflight must be allowed
 * @param {string[]} request.expect texts that each answer must hold
 * @param {boolean} [request.distinct] whether an answer must differ from the one before
 * @param {boolean} [request.once] send each request once, however long that takes
 */
export async function drive({ url, turns, method = "POST", expect, distinct, once }, seconds, cores) {
  const file = join(tmpdir(), `turns-${new URL(url).port}.tsv`);
  await writeFile(file, turns.map((turn) => `${turn.join("\t")}\n`).join(""));
  const most = seconds + PATIENCE_SECONDS;
  const wrk = [
    ...["wrk", "--threads", 1, "--connections", CONNECTIONS, "--duration", most, "--timeout", PATIENCE_SECONDS],
    ...["--script", join(import.meta.dirname, "load.lua"), url, "--", `method=${method}`, `turns=${file}`],
    once ? "once=yes" : `seconds=${seconds}`,
    ...expect.map((text) => `expect=${text}`),
    ...(distinct ? ["distinct=yes"] : []),
  ];
  const { stdout } = await promisify(execFile)("taskset", ["--cpu-list", cores, ...wrk].map(String));
  const [, figures, sample] = /^result (.*?)\n(.*)/ms.exec(stdout);
  const result = JSON.parse(figures);
  const { answers, wrong, unanswered, broken } = result;
  if (wrong > 0 || unanswered > 0 || broken > 0 || answers === 0) {
    const faults = `${wrong} wrong, ${unanswered} missing, ${broken} broken connections`;
    throw new Error(`${url}: ${answers} right answers, ${faults}\n${sample}`);
  }
  return { ...result, sample: sample.trim() && JSON.parse(sample) };
}

/** The clock ticks that a core has spent at work, and in all. */
function ticksOf(core) {
  const line = new RegExp(`^cpu${core} (.*)`, "m").exec(readFileSync("/proc/stat", "utf8"))[1];
  const [user, nice, system, idle, waiting, hard, soft] = line.split(" ").map(Number);
  const busy = user + nice + system + hard + soft;
  return { busy, all: busy + idle + waiting };
}

/** Several loads at once, as one. */
async function driveAll(loads, seconds, core) {
  const results = await Promise.all(loads.map((load) => drive(load, seconds, core)));
  const most = (name) => Math.max(...results.map((result) => result[name]));
  const answers = results.reduce((sum, result) => sum + result.answers, 0);
  return { answers, seconds: most("seconds"), p99Ms: most("p99Ms"), sample: results[0].sample };
}

/** A round of either kind, with its load on `core`. The clock runs until the provider's projections have caught up. */
export async function measure(provider, load, seconds, core) {
  await provider.catchUp?.();
  const before = ticksOf(core);
  const result = await (load.step ? repeat(load, seconds) : driveAll([load].flat(), seconds, core));
  const [ended, after] = [performance.now(), ticksOf(core)];
  await provider.catchUp?.();
  const catchUpMs = performance.now() - ended;
  const coreShare = (after.busy - before.busy) / (after.all - before.all);
  return { ...result, catchUpMs, coreShare, rate: result.answers / (result.seconds + catchUpMs / 1000) };
}
