// What a server or a command takes of time, memory and disk.
import assert from "node:assert/strict";
import { readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

import { whole } from "./figures.js";
import { profiled } from "./profile.js";

const IDLE_MS = 3000;

export async function timed(work) {
  const began = performance.now();
  const result = await work();
  return { ms: performance.now() - began, result };
}

async function counter({ process: { pid } }, file, field) {
  return Number(new RegExp(`^${field}:\\s+(\\d+)`, "m").exec(await readFile(`/proc/${pid}/${file}`, "utf8"))[1]);
}

export const memory = async (server, field) => (await counter(server, "status", field)) / 1024;

export const bytesWritten = (server) => counter(server, "io", "write_bytes");

/** In MB: all of it, and in brackets what is not the program's file. */
export async function memoryAtRest(server, idleMs = IDLE_MS) {
  await sleep(idleMs);
  return `${whole(await memory(server, "VmRSS"))} (${whole(await memory(server, "RssAnon"))})`;
}

/** Pages are counted as SQLite does, so that what is still in its write-ahead log counts once. */
export async function diskBytes({ provider, restart }, launcher) {
  let sizes;
  await provider.catchUp();
  await restart(launcher, async () => {
    sizes = await Promise.all(["log.db", "search.db"].map((name) => stat(join(provider.server.data, name))));
  });
  return sizes[0].size + sizes[1].size;
}

export async function timeStart({ provider: { server }, restart }, launcher) {
  const began = await restart(launcher);
  assert.ok((await fetch(`${server.url}/health/ready`)).ok);
  return performance.now() - began;
}

/** Runs a command, which must succeed. Its profile also has the time of the `servers` that work for it. */
export function timeCommand(server, args, { title, options, servers = [server] }) {
  return profiled(options, title, [{ process }, ...servers], async () => {
    const { ms, result } = await timed(() => server.cliThrough(["/usr/bin/time", "--format", "peak %M"], ...args));
    return { seconds: ms / 1000, peakMb: Number(/peak (\d+)/.exec(result.stderr)[1]) / 1024, stdout: result.stdout };
  });
}
