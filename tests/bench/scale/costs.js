// What a generated store costs to start, to hold and to check.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFile, rm, stat } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

import { median, whole } from "../figures.js";

const IDLE_MS = 3000;

export async function memory({ process: { pid } }, field) {
  const status = await readFile(`/proc/${pid}/status`, "utf8");
  return Number(new RegExp(`${field}:\\s+(\\d+)`).exec(status)[1]) / 1024;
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

export async function starting(store, report, launcher) {
  const [{ server }, times] = [store.provider, []];
  report("Disk, MB", whole((await diskBytes(store, launcher)) / 1e6));
  while (times.length < 3) times.push(await timeStart(store, launcher));
  report("Start to ready, ms", whole(median(times)));
  await sleep(IDLE_MS);
  const [all, own] = [await memory(server, "VmRSS"), await memory(server, "RssAnon")];
  report("Memory when idle, MB (of which not the program's file)", `${whole(all)} (${whole(own)})`);
}

export async function checking({ provider: { server }, restart }, report) {
  const [size, file] = [await server.metric("annalist_log_events"), join(server.data, "export.jsonl")];
  const time = async (...args) => {
    const began = performance.now();
    const { stderr } = await server.cliThrough(["/usr/bin/time", "--format", "peak %M"], ...args);
    return { seconds: (performance.now() - began) / 1000, peakMb: Number(/peak (\d+)/.exec(stderr)[1]) / 1024 };
  };
  const tell = (title, events, { seconds, peakMb }) => {
    report(`${title}, events a second (peak MB)`, `${whole(events / seconds)} (${whole(peakMb)})`);
  };
  await restart([]);
  tell("`verify`", size, await time("verify"));
  const exported = await time("export", "--out", file);
  const lines = parseInt(execFileSync("wc", ["--lines", file], { encoding: "utf8" }));
  assert.ok(lines >= size, `the export has ${lines} of ${size} events`);
  tell("Export as JSON Lines", lines, { ...exported, peakMb: Math.max(exported.peakMb, await memory(server, "VmHWM")) });
  await rm(file);
  await restart([], async () => tell("`rebuild`", size, await time("rebuild")));
}
