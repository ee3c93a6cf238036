// The real `litewitness` on loopback, with an SSH agent of its own that holds its key.
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";

import { Process, freePort } from "../../interop/frame/process.js";
import { INSTALLED } from "../recipe.js";

const PROGRAMS = join(INSTALLED, "witness/bin");

export class Litewitness {
  name = "witness.test/one";
  /** Its verifier key. */
  key;
  #folder;
  #address;
  #agent;
  #process;
  #databases = 0;

  static async start() {
    const witness = new Litewitness();
    witness.#folder = await mkdtemp(join(tmpdir(), "witness-"));
    witness.#address = `127.0.0.1:${await freePort()}`;
    witness.#agent = new Process(["ssh-agent", "-D", "-a", witness.#path("agent")], witness.#env);
    await witness.#agent.ready(() => existsSync(witness.#path("agent")));
    witness.#run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", "key");
    witness.#run("ssh-add", "-q", "key");
    await witness.startAfresh();
    return witness;
  }

  #path(name) {
    return join(this.#folder, name);
  }

  get #env() {
    return { PATH: process.env.PATH, HOME: this.#folder, SSH_AUTH_SOCK: this.#path("agent") };
  }

  get #database() {
    return this.#path(`${this.#databases}.db`);
  }

  #run(program, ...args) {
    return execFileSync(program, args, { cwd: this.#folder, env: this.#env, encoding: "utf8", stdio: "pipe" });
  }

  /** Starts with the same key and address, and knows no log. */
  async startAfresh() {
    await this.#process?.stop();
    this.#databases++;
    const fingerprint = this.#run("ssh-keygen", "-l", "-f", "key.pub").split(" ")[1];
    const flags = ["-db", this.#database, "-name", this.name, "-listen", this.#address, "-key", fingerprint];
    this.#process = new Process([join(PROGRAMS, "litewitness"), ...flags, "-ssh-agent", this.#path("agent")], this.#env);
    await this.#process.ready(() => fetch(`http://${this.#address}/`).catch(() => false));
    this.key = this.#process.output.match(/vkey="?([^"\s]+)/)[1];
  }

  /** The flags of `serve` that name it. */
  get flags() {
    return ["--witness", `${this.key} http://${this.#address}`];
  }

  /** Lets a log's checkpoints be cosigned. */
  add(logKey) {
    const log = ["-db", this.#database, "-origin", logKey.split("+")[0]];
    this.#run(join(PROGRAMS, "witnessctl"), "add-log", ...log);
    this.#run(join(PROGRAMS, "witnessctl"), "add-key", ...log, "-key", logKey);
  }

  async stop() {
    await Promise.all([this.#process.stop(), this.#agent.stop()]);
    await rm(this.#folder, { recursive: true });
  }
}
