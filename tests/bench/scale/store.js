// Makes a store of a given size, with 90 days of history: the server is started for each day under a false clock.
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { cp, readFile, rm, statfs, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";

import { LOWEST_COST } from "../people.js";
import { orStop, startStore } from "../providers.js";
import { geoFlags, populate } from "./population.js";
import { fillTo } from "./traffic.js";

export const DAYS = 90;
/** What a part that generates a store has in common with any other. */
export const GENERATING = { trial: [20_000], needs: ["faketime"] };
/** For the store, the second set of tables that a rebuild makes, and an export. */
const ROOM_BYTES_PER_EVENT = 3000;
const FAKETIME = process.env.ANNALIST_TEST_FAKETIME ?? "/usr/$LIB/faketime/libfaketimeMT.so.1";
const FLAGS = ["--trusted-proxy", "127.0.0.1", ...LOWEST_COST.flags];
/** Fixed, so that a kept store opens again. */
const env = { ANNALIST_MASTER_KEY: Buffer.alloc(32, "bench").toString("base64") };

/**
 * Runs the server in the past and without `fsync`, which only makes the store sooner: nothing is measured this way.
 * The `faketime` program would stand between us and the server's signals, so only the libraries are used.
 */
function daysAgo(days) {
  return ["env", `LD_PRELOAD=libeatmydata.so ${FAKETIME}`, `FAKETIME=-${days}d`, "FAKETIME_DONT_FAKE_MONOTONIC=1"];
}

async function live({ provider, restart }, size) {
  const population = await populate(provider.server, size / 10);
  await provider.catchUp();
  const [start, visits] = [await provider.server.metric("annalist_log_events"), []];
  for (let day = 1; day <= DAYS; day++) {
    await restart(daysAgo(DAYS - day));
    visits.push(await fillTo(provider, population, start + ((size - start) * day) / DAYS));
    if (day % 10 === 0) console.error(`${size} events: day ${day} of ${DAYS}`);
  }
  await restart([], () => execFileSync("sync", ["--file-system", provider.server.data]));
  return { population, visits: visits.filter(Boolean) };
}

/** Measuring adds events, so it is never done on the kept copy itself. */
async function keptOrLived(store, size, folder) {
  const [{ data }, copy, listed] = [store.provider.server, join(folder, "data"), join(folder, "facts.json")];
  if (existsSync(listed)) {
    await store.restart([], async () => {
      await rm(data, { recursive: true });
      await cp(copy, data, { recursive: true });
      execFileSync("sync", ["--file-system", data]);
    });
    return JSON.parse(await readFile(listed, "utf8"));
  }
  const facts = await live(store, size);
  await store.restart([], async () => {
    await cp(data, copy, { recursive: true });
    execFileSync("sync", ["--file-system", copy]);
  });
  await writeFile(listed, JSON.stringify(facts));
  return facts;
}

export async function generate(size, options) {
  const { bavail, bsize } = await statfs(tmpdir());
  if (bavail * bsize < size * ROOM_BYTES_PER_EVENT) {
    throw new Error(`${size} events need ${(size * ROOM_BYTES_PER_EVENT) / 1e9} GB in ${tmpdir()}`);
  }
  const store = await startStore(daysAgo(DAYS), { ...options, flags: [...FLAGS, ...(await geoFlags())], env });
  const fill = () => (options.keep ? keptOrLived(store, size, join(options.keep, `${size}`)) : live(store, size));
  return { ...store, ...(await orStop(store.provider.stop, fill)) };
}
