// The real binary on a fresh store: SQLite, or a new database on the server that ANNALIST_TEST_POSTGRES names.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";

import { freePort, Process } from "./process.js";

const run = promisify(execFile);
export const BINARY = process.env.ANNALIST_BINARY ?? join(import.meta.dirname, "../../../target/debug/annalist");
export const CHEAPEST_HASHES = { ANNALIST_ARGON2_MEMORY: "7168", ANNALIST_ARGON2_PASSES: "1" };

export class Annalist {
  url;
  process;
  #options;
  #env;
  #databaseName = `annalist_${randomBytes(8).toString("hex")}`;

  /**
   * @param {object} options
   * @param {string[]} [options.realms] paths of realm files
   * @param {string[]} [options.flags] further flags of `serve`
   * @param {object} [options.env] further environment, such as what a realm file's `${NAME}`s stand for
   * @param {string | null} [options.postgres] the URL of a user who may create databases, or null for SQLite
   * @param {boolean} [options.realHashes] hash passwords at the default cost, not at the lowest
   * @param {string} [options.binary]
   * @param {string[]} [options.launcher] a command that the server is run through
   */
  static async start(options) {
    const defaults = { realms: [], flags: [], launcher: [], binary: BINARY };
    const server = new Annalist();
    server.#options = { ...defaults, postgres: process.env.ANNALIST_TEST_POSTGRES, ...options };
    await server.#createStore();
    try {
      await server.serve();
    } catch (error) {
      await server.#remove();
      throw error;
    }
    return server;
  }

  async #createStore() {
    const { postgres, env, realHashes } = this.#options;
    this.#env = {
      // Not the whole environment: an ANNALIST_DATABASE in it would point the tests at a real store.
      PATH: process.env.PATH,
      TMPDIR: tmpdir(),
      ANNALIST_MASTER_KEY: randomBytes(32).toString("base64"),
      ANNALIST_ADMIN_TOKEN: randomBytes(24).toString("hex"),
      ...(!realHashes && CHEAPEST_HASHES),
      ...env,
    };
    if (postgres) {
      await this.#psql(`CREATE DATABASE ${this.#databaseName}`);
      this.#env.ANNALIST_DATABASE = Object.assign(new URL(postgres), { pathname: this.#databaseName }).href;
    }
    this.#env.ANNALIST_DATA = await mkdtemp(join(tmpdir(), "annalist-"));
  }

  #psql(statement) {
    return run("psql", ["--no-psqlrc", "--command", statement, this.#options.postgres]);
  }

  async #remove() {
    await this.kill();
    await rm(this.#env.ANNALIST_DATA, { recursive: true });
    if (this.#options.postgres) await this.#psql(`DROP DATABASE ${this.#databaseName} WITH (FORCE)`);
  }

  /** Starts the server. After `kill` it comes back at the same address, so that its issuers stay the same. */
  async serve() {
    const { launcher, binary, realms, flags } = this.#options;
    const listen = this.url ? new URL(this.url).host : `127.0.0.1:${await freePort()}`;
    const files = realms.flatMap((path) => ["--apply", path]);
    const announced = join(this.#env.ANNALIST_DATA, "url");
    await rm(announced, { force: true });
    this.process = new Process([...launcher, binary, "serve", "--listen", listen, ...files, ...flags], this.#env);
    await this.process.ready(() => existsSync(announced));
    this.url = (await readFile(announced, "utf8")).trim();
  }

  kill() {
    return this.process.stop("SIGKILL");
  }

  /** Stops the server, which must go cleanly, and deletes its store. */
  async stop() {
    const ending = await this.process.stop();
    await this.#remove();
    assert.equal(ending, 0, `the server did not stop cleanly:\n${this.process.output}`);
  }

  get data() {
    return this.#env.ANNALIST_DATA;
  }

  issuer(realm) {
    return new URL(`${this.url}/realms/${realm}`);
  }

  /** Runs another command on this server or its store. It rejects unless the exit code is 0. */
  async cli(...args) {
    return (await run(this.#options.binary, args, { env: this.#env })).stdout;
  }

  /** Like `cli`, run through another program. Gives both outputs. */
  cliThrough([program, ...flags], ...args) {
    return run(program, [...flags, this.#options.binary, ...args], { env: this.#env });
  }

  /** Like `cli`, with another token of the admin API. */
  async cliAs(token, ...args) {
    return (await run(this.#options.binary, args, { env: { ...this.#env, ANNALIST_ADMIN_TOKEN: token } })).stdout;
  }

  /** Calls the admin API, which must not refuse. */
  async admin(method, path, body) {
    const headers = { authorization: `Bearer ${this.#env.ANNALIST_ADMIN_TOKEN}`, "content-type": "application/json" };
    const response = await fetch(`${this.url}/admin/v1${path}`, { method, headers, body: JSON.stringify(body) });
    const text = await response.text();
    assert.ok(response.ok, `${method} ${path} answered ${response.status}: ${text}`);
    return text ? JSON.parse(text) : undefined;
  }

  /** A sample of `/metrics` that has no labels. */
  async metric(name) {
    const text = await (await fetch(`${this.url}/metrics`)).text();
    const line = text.split("\n").find((sample) => sample.startsWith(`${name} `));
    assert.ok(line, `/metrics has no ${name}`);
    return Number(line.split(" ")[1]);
  }
}
