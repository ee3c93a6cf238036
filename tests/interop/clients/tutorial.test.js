// Follows docs/tutorial.md as a reader would: it saves the page's files, runs its commands and compares their output.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { once } from "node:events";
import { mkdir, mkdtemp, readFile, rm, symlink, writeFile } from "node:fs/promises";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";

import { BINARY, CHEAPEST_HASHES } from "../frame/annalist.js";
import { Process } from "../frame/process.js";
import { Visitor } from "../frame/visitor.js";

const PAGE = join(import.meta.dirname, "../../../docs/tutorial.md");

/**
 * A port that is free, and below those that the system hands out by itself, so that no other test can take it before
 * the tutorial's program does.
 */
async function freePort(from) {
  for (let port = from; ; port++) {
    const server = createServer().listen(port, "127.0.0.1");
    if (await once(server, "listening").catch(() => null)) return once(server.close(), "close").then(() => port);
  }
}

/** A line that is only `…` stands for any lines, and `…` within a line for any text. Columns may be of any width. */
function shows(printed, shown) {
  const linesOf = (text) => text.split("\n").map((line) => line.trim().replace(/ +/g, " "));
  const escape = (text) => text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  const pattern = linesOf(shown)
    .filter(Boolean)
    .map((line) => (line === "…" ? "(.*\n)*" : `${line.split("…").map(escape).join(".*")}\n`));
  const lines = linesOf(printed).filter(Boolean);
  return new RegExp(`^${pattern.join("")}$`).test(lines.map((line) => `${line}\n`).join(""));
}

/** The reader's terminals, which share a folder and what has been exported. */
class Terminals {
  running = [];

  constructor(folder, env) {
    this.folder = folder;
    this.env = env;
  }

  async run(command, shown) {
    const script = `${command}\nstatus=$?; env -0 >../environment; exit $status`;
    const { stdout } = await promisify(execFile)("bash", ["-c", script], { cwd: this.folder, env: this.env });
    assert.ok(shows(stdout, shown), `\`${command}\` printed:\n${stdout}\nThe page shows:\n${shown}`);
    const variables = (await readFile(join(this.folder, "../environment"), "utf8")).split("\0").filter(Boolean);
    this.env = Object.fromEntries(variables.map((variable) => variable.split(/=(.*)/s)));
  }

  async leaveRunning(command, shown) {
    const program = new Process(["bash", "-c", `cd "$0" && exec ${command} 2>&1`, this.folder], this.env);
    this.running.push(program);
    await program.ready(() => shows(program.output, `${shown}\n…`)).catch((error) => {
      throw new Error(`\`${command}\` printed:\n${program.output}\nThe page shows:\n${shown}`, { cause: error });
    });
  }
}

/** What the page tells the reader to do in a browser, in its order. */
const IN_THE_BROWSER = [
  async ({ visitor, url, terminals }) => {
    const password = terminals.running[0].output.match(/Password: +(\S+)/)[1];
    const link = (await visitor.open(url)).document.querySelector("a.button").attrs.href;
    const refused = await visitor.submit(await visitor.open(link), { username: "alice", password: "wrong" });
    const trail = await visitor.approve(refused, { username: "alice", password });
    assert.match(trail.document.structuredText, /LoginFailed[^]*LoginSucceeded/);
  },
  async ({ visitor, url, terminals, prose }) => {
    const login = { username: "mari", password: terminals.env.MARI_PASSWORD };
    const greeting = await visitor.approve(await visitor.open(url), login);
    assert.equal(greeting.document.text, prose.match(/says\s+`(.*?)`/)[1]);
  },
];

test("the comparison of output notices a wrong word, a missing line and an extra line", () => {
  const shown = "A  B\n…\n1  … ok";
  assert.ok(shows("A B\n\n0 x no\n1   y z ok\n", shown));
  for (const printed of ["A B\n1 y no", "1 y ok", "A B\n1 y ok\n2"]) assert.ok(!shows(printed, shown), printed);
});

test("the tutorial's commands print what it shows", async (t) => {
  const home = await mkdtemp(join(tmpdir(), "annalist-tutorial-"));
  const [bin, folder] = [join(home, "bin"), join(home, "work")];
  await Promise.all([mkdir(bin), mkdir(folder)]);
  await symlink(BINARY, join(bin, "annalist"));

  // Only the two ports differ from the page, since something else may be listening on those.
  const serverPort = await freePort(20_000 + (process.pid % 5000) * 2);
  const ports = { 8080: serverPort, 3000: await freePort(serverPort + 1) };
  const page = (await readFile(PAGE, "utf8")).replace(/\b(8080|3000)\b/g, (port) => ports[port]);
  const env = { PATH: `${bin}:${process.env.PATH}`, ANNALIST_LISTEN: `127.0.0.1:${serverPort}`, ...CHEAPEST_HASHES };
  const terminals = new Terminals(folder, env);
  t.after(async () => {
    await Promise.all(terminals.running.map((program) => program.stop()));
    await rm(home, { recursive: true });
  });

  const visitor = new Visitor(...Object.values(ports).map((port) => `http://localhost:${port}`));
  const visits = [...IN_THE_BROWSER];
  for (const [, prose, info, block] of page.matchAll(/([^]*?)^```(.+)\n([^]*?)^```$/gm)) {
    const url = prose.match(/^Open <(.*?)>/m)?.[1];
    if (url) await visits.shift()({ visitor, url, terminals, prose });

    const file = info.match(/ file=(\S+)/)?.[1];
    if (file) await writeFile(join(folder, file), block);
    if (file || info === "text") continue;
    assert.match(info, /^console( background)?$/, "this test would not run that block");
    for (const [, command, shown] of block.matchAll(/^\$ (.*)\n((?:(?!\$ ).*\n)*)/gm)) {
      await (info === "console" ? terminals.run(command, shown) : terminals.leaveRunning(command, shown));
    }
  }
  assert.deepEqual(visits, []);
});
