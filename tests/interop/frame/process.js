// A program that a test starts, waits for and stops.
import { spawn } from "node:child_process";
import { randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";

const PATIENCE_MS = 60_000;
const KEPT_OUTPUT_CHARS = 16_384;

const running = new Set();
const stopAll = () => running.forEach((child) => child.kill());
process.on("exit", stopAll);
// Neither `after` hooks nor "exit" listeners run when a test file throws at its top level, or is timed out.
process.on("uncaughtExceptionMonitor", stopAll);
process.on("SIGTERM", () => process.exit(1));

/** Asks `probe` until it gives something truthy, and returns that. */
export async function eventually(what, probe, pauseMs = 25) {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await sleep(pauseMs)) {
    const result = await probe();
    if (result) return result;
  }
  throw new Error(`gave up waiting until ${what}`);
}

/**
 * A port for a program that is yet to start, and the one after it, which some take too. They are below those that the
 * system hands out by itself, and a UDP socket of the same number keeps other tests off until this process ends.
 */
export async function freePort() {
  for (;;) {
    const port = 20_000 + 2 * randomInt(6000);
    const [claim, trial] = [createSocket("udp4").bind(port, "127.0.0.1").unref(), createServer()];
    try {
      await once(claim, "listening");
      await once(trial.listen(port, "127.0.0.1"), "listening");
    } catch (error) {
      claim.close();
      if (error.code === "EADDRINUSE") continue;
      throw error;
    }
    await once(trial.close(), "close");
    return port;
  }
}

export class Process {
  /** The end of what it has printed. */
  output = "";
  #child;
  #ended;

  constructor([program, ...args], env) {
    this.#child = spawn(program, args, { env, stdio: ["ignore", "pipe", "pipe"] });
    running.add(this.#child);
    const keep = (text) => (this.output = (this.output + text).slice(-KEPT_OUTPUT_CHARS));
    this.#child.on("error", keep);
    this.#child.stdout.setEncoding("utf8").on("data", keep);
    this.#child.stderr.setEncoding("utf8").on("data", keep);
    this.#ended = new Promise((resolve) => {
      this.#child.on("close", (code, signal) => {
        running.delete(this.#child);
        resolve(signal ?? code);
      });
    });
  }

  /** Like `eventually`, but it fails at once if the program ends. */
  ready(probe) {
    const name = this.#child.spawnfile;
    return eventually(`${name} is ready`, () => {
      if (!running.has(this.#child)) throw new Error(`${name} ended before it was ready:\n${this.output}`);
      return probe();
    });
  }

  get pid() {
    return this.#child.pid;
  }

  signal(name) {
    this.#child.kill(name);
  }

  /** Gives the exit code, or the name of the signal that ended it. */
  stop(signal = "SIGTERM") {
    this.signal(signal);
    return this.#ended;
  }
}
