// Makes a store of a given size, with 90 days of history: the server is started for each day under a false clock.
import { execFileSync } from "node:child_process";
import { statfs } from "node:fs/promises";
import { tmpdir } from "node:os";

import { ACME } from "../../interop/frame/acme.js";
import { startAnnalist } from "../providers.js";
import { HASH_FLAGS, populate } from "./population.js";
import { fillTo } from "./traffic.js";

export const DAYS = 90;
/** For the store, the second set of tables that a rebuild makes, and an export. */
const ROOM_BYTES_PER_EVENT = 3000;
const FLAGS = ["--trusted-proxy", "127.0.0.1", ...HASH_FLAGS];

/** The `faketime` program would stand between us and the server's signals, so only its library is used. */
function daysAgo(days) {
  const library = execFileSync("faketime", ["-m", "now", "printenv", "LD_PRELOAD"], { encoding: "utf8" }).trim();
  return ["env", `LD_PRELOAD=${library}`, `FAKETIME=-${days}d`, "FAKETIME_DONT_FAKE_MONOTONIC=1"];
}

export async function generate(size, options) {
  const { bavail, bsize } = await statfs(tmpdir());
  if (bavail * bsize < size * ROOM_BYTES_PER_EVENT) {
    throw new Error(`${size} events need ${(size * ROOM_BYTES_PER_EVENT) / 1e9} GB in ${tmpdir()}`);
  }
  // The server reads both lists anew at each start.
  const [launcher, realms] = [daysAgo(DAYS), [ACME]];
  const provider = await startAnnalist(launcher, { ...options, realms, flags: FLAGS });
  const { server } = provider;
  realms.length = 0;
  const restart = async (through, meanwhile) => {
    await server.process.stop();
    await meanwhile?.();
    launcher.splice(0, launcher.length, ...through);
    const began = performance.now();
    await server.serve();
    return began;
  };
  const population = await populate(server, size / 10);
  const [start, visits] = [await server.metric("annalist_log_events"), []];
  for (let day = 1; day <= DAYS; day++) {
    await restart(daysAgo(DAYS - day));
    visits.push(await fillTo(provider, population, start + ((size - start) * day) / DAYS));
    if (day % 10 === 0) console.error(`${size} events: day ${day} of ${DAYS}`);
  }
  return { provider, population, visits: visits.filter(Boolean), restart };
}
