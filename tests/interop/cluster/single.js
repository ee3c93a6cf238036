// One node on SQLite whose process id is known, so that a test can limit it and measure it.
import { readFile } from "node:fs/promises";

import { ACME } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";

/** Gives `{node, pid, data}`, where `data` is its data directory. */
export async function startSingle(t, options) {
  const launcher = ["sh", "-c", 'echo "process $$ in $ANNALIST_DATA"; exec "$@"', "sh"];
  const node = await Annalist.start({ realms: [ACME], postgres: null, launcher, ...options });
  t.after(() => node.stop());
  const [, pid, data] = node.process.output.match(/^process (\d+) in (.+)$/m);
  return { node, pid, data };
}

export async function peakMiB(pid) {
  return (await readFile(`/proc/${pid}/status`, "utf8")).match(/VmHWM:\s*(\d+) kB/)[1] / 1024;
}
