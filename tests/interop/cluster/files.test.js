// The usual soft limit on open files must not let idle connections keep out a health check.
import assert from "node:assert/strict";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { connect } from "node:net";
import { test } from "node:test";

import { Annalist } from "../frame/annalist.js";
import { readiness } from "./wire.js";

test("the limit on open files is raised at the start", async (t) => {
  const [node, idle] = [await Annalist.start({ postgres: null, launcher: ["prlimit", "--nofile=128:1024"] }), []];
  t.after(() => {
    for (const socket of idle) socket.destroy();
    return node.stop();
  });
  assert.match(await readFile(`/proc/${node.process.pid}/limits`, "utf8"), /Max open files +1024 +1024/);
  while (idle.length < 200) {
    idle.push(connect(new URL(node.url).port, "127.0.0.1").on("error", () => {}));
    await once(idle.at(-1), "connect");
  }
  assert.equal((await readiness(node.url)).status, 200);
});
