// What a generated store costs to start, to hold and to check.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { rm } from "node:fs/promises";
import { join } from "node:path";

import { diskBytes, memory, memoryAtRest, timeCommand, timeStart } from "../costs.js";
import { median, whole } from "../figures.js";

export async function starting(store, report, launcher) {
  const [{ server }, times] = [store.provider, []];
  report("Disk, MB", whole((await diskBytes(store, launcher)) / 1e6));
  while (times.length < 3) times.push(await timeStart(store, launcher));
  report("Start to ready, ms", whole(median(times)));
  report("Memory when idle, MB (of which not the program's file)", await memoryAtRest(server));
}

export async function checking({ provider: { server }, restart }, report, options) {
  const [size, file] = [await server.metric("annalist_log_events"), join(server.data, "export.jsonl")];
  const time = (args, servers) => timeCommand(server, args, { title: `\`${args[0]}\``, options, servers });
  const tell = (title, events, { seconds, peakMb }) => {
    report(`${title}, events a second (peak MB)`, `${whole(events / seconds)} (${whole(peakMb)})`);
  };
  await restart([]);
  tell("`verify`", size, await time(["verify"], []));
  const exported = await time(["export", "--out", file]);
  const lines = parseInt(execFileSync("wc", ["--lines", file], { encoding: "utf8" }));
  assert.ok(lines >= size, `the export has ${lines} of ${size} events`);
  tell("Export as JSON Lines", lines, { ...exported, peakMb: Math.max(exported.peakMb, await memory(server, "VmHWM")) });
  await rm(file);
  await restart([], async () => tell("`rebuild`", size, await time(["rebuild"], [])));
}
