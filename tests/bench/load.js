// Loads a server for a round, with wrk or with a script, and fails unless every answer was right.
import { execFile, execFileSync } from "node:child_process";
import { writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";

import { Connection } from "./connection.js";

export const CONNECTIONS = 64;

/** Keeps this process, and what it starts, on one core during `work`. */
export async function onCore(core, work) {
  const pin = (...cores) => execFileSync("taskset", ["--all-tasks", "--pid", "--cpu-list", ...cores, `${process.pid}`]);
  const [, before] = /: (\S+)/.exec(pin().toString());
  pin(`${core}`);
  try {
    return await work();
  } finally {
    pin(before);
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
  let [accepted, began, used, sample] = [0];
  await onConnections(url, async (connection, index) => {
    await connection.send(`${url.pathname.replace(/\/$/, "")}/.well-known/openid-configuration`, "");
    if (++accepted === CONNECTIONS) {
      [began, used] = [performance.now(), process.cpuUsage()];
      allAccepted.resolve();
    }
    await allAccepted.promise;
    for (let now = began; now < began + seconds * 1000; ) {
      sample = await step(connection, index);
      times.push(performance.now() - now);
      now = performance.now();
    }
  });
  const [tookMs, { user, system }] = [performance.now() - began, process.cpuUsage(used)];
  const p99Ms = times.sort((a, b) => a - b)[Math.floor(times.length * 0.99)];
  return { answers: times.length, seconds: tookMs / 1000, p99Ms, coreShare: (user + system) / 1000 / tookMs, sample };
}

/**
 * @param {object} request
 * @param {string} request.url
 * @param {string[][]} request.turns an Authorization header and a form for each request, POSTed in turn
 * @param {string[]} request.expect texts that each answer must hold
 * @param {boolean} [request.distinct] whether an answer must differ from the one before
 */
export async function drive({ url, turns, expect, distinct }, seconds, cores) {
  const file = join(tmpdir(), "turns.tsv");
  await writeFile(file, turns.map((turn) => `${turn.join("\t")}\n`).join(""));
  const wrk = [
    ...["wrk", "--threads", 1, "--connections", CONNECTIONS, "--duration", seconds, "--timeout", seconds + 1],
    ...["--script", join(import.meta.dirname, "load.lua"), url, "--", `turns=${file}`],
    ...expect.map((text) => `expect=${text}`),
    ...(distinct ? ["distinct=yes"] : []),
  ];
  const { stdout } = await promisify(execFile)("taskset", ["--cpu-list", cores, ...wrk].map(String));
  const [, figures, sample] = /^result (.*?)\n(.*)/ms.exec(stdout);
  const result = JSON.parse(figures);
  if (result.wrong > 0 || result.broken > 0 || result.answers === 0) {
    const { answers, wrong, broken } = result;
    throw new Error(`${url}: ${answers} right answers, ${wrong} wrong, ${broken} broken connections\n${sample}`);
  }
  return { ...result, sample: JSON.parse(sample) };
}

/** A round of either kind. The clock runs until the provider's projections have caught up. */
export async function measure(provider, load, seconds, cores) {
  await provider.catchUp();
  const result = await (load.step ? repeat(load, seconds) : drive(load, seconds, cores));
  const ended = performance.now();
  await provider.catchUp();
  const catchUpMs = performance.now() - ended;
  return { ...result, catchUpMs, rate: result.answers / (result.seconds + catchUpMs / 1000) };
}
