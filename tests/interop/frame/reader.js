// Follows pages of the docs as a reader would: it saves their files, runs their commands and compares the output.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { mkdir, mkdtemp, readFile, rm, symlink, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { promisify } from "node:util";

import { BINARY, CHEAPEST_HASHES } from "./annalist.js";
import { freePort, Process } from "./process.js";
import { Visitor } from "./visitor.js";

export const DOCS = join(import.meta.dirname, "../../../docs");

/** A line that is only `…` stands for any lines, and `…` within a line for any text. Columns may be of any width. */
export function shows(printed, shown) {
  const linesOf = (text) => text.split("\n").map((line) => line.trim().replace(/ +/g, " "));
  const escape = (text) => text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  const pattern = linesOf(shown)
    .filter(Boolean)
    .map((line) => (line === "…" ? "(.*\n)*" : `${line.split("…").map(escape).join(".*")}\n`));
  const lines = linesOf(printed).filter(Boolean);
  return new RegExp(`^${pattern.join("")}$`).test(lines.map((line) => `${line}\n`).join(""));
}

/** Adds to a TOML file. If the addition opens with a `[table]` that the file has, it goes into that table. */
function extended(toml, addition) {
  const header = addition.match(/^\[\w+\]\n/)?.[0];
  if (!header || !toml.includes(header)) return `${toml}\n${addition}`;
  const arrays = addition.search(/^\[\[|(?![^])/m);
  return `${toml.replace(header, () => addition.slice(0, arrays))}\n${addition.slice(arrays)}`;
}

/** Someone with an empty folder, `annalist` on the PATH, and terminals that share what has been exported. */
export class Reader {
  /** The programs that were left running. */
  running = [];
  /** For each port that the pages name, the one that is used in its place. */
  ports = {};
  /** Holds `bin`, which is first on the PATH, and `folder`, where the reader works. */
  home;
  folder;
  env;

  /**
   * @param t the test, at whose end all is stopped and deleted
   * @param {number[]} ports those that the pages name besides Annalist's 8080. Something else may be listening on them
   * @param {string[]} path further folders of programs
   */
  static async start(t, ports, path = []) {
    const reader = new Reader();
    const home = (reader.home = await mkdtemp(join(tmpdir(), "annalist-reader-")));
    t.after(async () => {
      for (const program of reader.running.toReversed()) await program.stop();
      await rm(home, { recursive: true });
    });
    reader.folder = join(home, "work");
    await Promise.all([mkdir(join(home, "bin")), mkdir(reader.folder)]);
    await symlink(BINARY, join(home, "bin/annalist"));
    for (const port of [8080, ...ports]) reader.ports[port] = await freePort();
    reader.env = {
      PATH: [join(home, "bin"), ...path, process.env.PATH].join(":"),
      ANNALIST_LISTEN: `127.0.0.1:${reader.ports[8080]}`,
      ...CHEAPEST_HASHES,
    };
    return reader;
  }

  /** Where the pages' `http://localhost:PORT/PATH` really is. */
  url(port, path = "") {
    return `http://localhost:${this.ports[port]}${path}`;
  }

  /** A new browser, which stays on the pages' ports. */
  visitor() {
    return new Visitor(...Object.keys(this.ports).map((port) => this.url(port)));
  }

  /**
   * Does what each block of a page says. Only the ports differ from the page.
   * @param {string} name the page's path below `docs`
   * @param {(prose: string) => Promise<void>} [onProse] does what the text before each block says
   */
  async follow(name, onProse) {
    const page = (await readFile(join(DOCS, name), "utf8")).replace(/\b\d{4}\b/g, (port) => this.ports[port] ?? port);
    for (const [, prose, info, block] of page.matchAll(/([^]*?)^```(.+)\n([^]*?)^```$/gm)) {
      await onProse?.(prose);
      const [, how, file] = info.match(/ (file|add-to)=(\S+)/) ?? [];
      if (how === "file") await this.save(file, block);
      if (how === "add-to") await this.save(file, extended(await readFile(join(this.folder, file), "utf8"), block));
      if (file || info === "text") continue;
      assert.match(info, /^console( background)?$/, "this test would not run that block");
      for (const [, command, shown] of block.matchAll(/^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)/gm)) {
        await (info === "console" ? this.run(command, shown) : this.leaveRunning(command, shown));
      }
    }
  }

  async save(file, content) {
    await mkdir(dirname(join(this.folder, file)), { recursive: true });
    await writeFile(join(this.folder, file), content);
  }

  /** Runs a command, which must succeed and print what is shown. Gives what it printed. */
  async run(command, shown = "…") {
    const script = `${command}\nstatus=$?; env -0 >../environment; exit $status`;
    const { stdout } = await promisify(execFile)("bash", ["-c", script], { cwd: this.folder, env: this.env });
    assert.ok(shows(stdout, shown), `\`${command}\` printed:\n${stdout}\nThe page shows:\n${shown}`);
    const variables = (await readFile(join(this.home, "environment"), "utf8")).split("\0").filter(Boolean);
    this.env = Object.fromEntries(variables.map((variable) => variable.split(/=(.*)/s)));
    return stdout;
  }

  /** Starts a program, and gives it once its output begins with what is shown. */
  async leaveRunning(command, shown) {
    const program = new Process(["bash", "-c", `cd "$0" && exec ${command} 2>&1`, this.folder], this.env);
    this.running.push(program);
    await program.ready(() => shows(program.output, `${shown}\n…`)).catch((error) => {
      throw new Error(`\`${command}\` printed:\n${program.output}\nThe page shows:\n${shown}`, { cause: error });
    });
    return program;
  }
}
