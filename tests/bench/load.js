// Runs wrk on one core for a round, and fails unless every answer was right.
import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";

export const CONNECTIONS = 64;

/**
 * @param {object} request
 * @param {string} request.url
 * @param {object} request.headers
 * @param {string[]} request.bodies POSTed in turn
 * @param {string[]} request.expect texts that each answer must hold
 * @param {boolean} [request.distinct] whether an answer must differ from the one before
 */
export async function drive({ url, headers, bodies, expect, distinct }, seconds, core) {
  const wrk = [
    ...["wrk", "--threads", 1, "--connections", CONNECTIONS, "--duration", seconds, "--timeout", seconds + 1],
    ...Object.entries(headers).flatMap(([name, value]) => ["--header", `${name}: ${value}`]),
    ...["--script", join(import.meta.dirname, "load.lua"), url, "--"],
    ...bodies.map((body) => `body=${body}`),
    ...expect.map((text) => `expect=${text}`),
    ...(distinct ? ["distinct=yes"] : []),
  ];
  const { stdout } = await promisify(execFile)("taskset", ["--cpu-list", core, ...wrk].map(String));
  const [, figures, sample] = /^result (.*?)\n(.*)/ms.exec(stdout);
  const result = JSON.parse(figures);
  if (result.wrong > 0 || result.broken > 0 || result.answers === 0) {
    const { answers, wrong, broken } = result;
    throw new Error(`${url}: ${answers} right answers, ${wrong} wrong, ${broken} broken connections\n${sample}`);
  }
  return { ...result, sample };
}
