// A PostgreSQL cluster of the test's own, with fsync on, which the test may stop and crash.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { appendFile, chown, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";

import { Process, eventually, freePort } from "../frame/process.js";

const run = promisify(execFile);
const NOBODY = 65534;
// PostgreSQL refuses to run as root.
const IS_ROOT = process.getuid() === 0;
export const AS_OWNER = IS_ROOT ? ["setpriv", `--reuid=${NOBODY}`, `--regid=${NOBODY}`, "--clear-groups"] : [];

/** Gives a line for each row, with `|` between its columns. */
export async function query(url, statement) {
  const flags = ["--no-psqlrc", "--quiet", "--tuples-only", "--no-align", "--command", statement, url];
  const { stdout } = await run("psql", flags, { maxBuffer: Infinity, encoding: "utf8" });
  return stdout.split("\n").filter(Boolean);
}

export class Postgres {
  /** A superuser's. */
  url;
  #directory;
  #process;

  static async start() {
    const postgres = new Postgres();
    await postgres.#makeDirectory(randomBytes(16).toString("hex"));
    const flags = "--username annalist --pwfile password --auth password --encoding UTF8 --no-locale --no-sync";
    await postgres.#run("initdb", ...flags.split(" "));
    await postgres.#configure();
    await postgres.serve();
    return postgres;
  }

  /** Gives a running copy, for which each commit here then waits. */
  async addStandby() {
    const standby = new Postgres();
    await standby.#makeDirectory(new URL(this.url).password);
    const flags = ["--write-recovery-conf", "--checkpoint=fast", "--no-sync"];
    await standby.#run("pg_basebackup", "--dbname", this.url, ...flags);
    await standby.#configure();
    await standby.serve();
    await this.query("ALTER SYSTEM SET synchronous_standby_names = '*'");
    await this.query("SELECT pg_reload_conf()");
    const state = async () => (await this.query("SELECT sync_state FROM pg_stat_replication"))[0];
    await eventually("the standby is synchronous", async () => (await state()) === "sync");
    return standby;
  }

  #command(program, ...args) {
    const folder = process.env.ANNALIST_TEST_POSTGRES_BIN;
    assert.ok(folder, "set ANNALIST_TEST_POSTGRES_BIN to the folder of initdb, or use tests/run");
    return [...AS_OWNER, join(folder, program), "-D", join(this.#directory, "data"), ...args];
  }

  #run(...command) {
    const [program, ...args] = this.#command(...command);
    return run(program, args, { cwd: this.#directory });
  }

  async #makeDirectory(password) {
    this.url = `postgres://annalist:${password}@127.0.0.1:${await freePort()}/postgres`;
    this.#directory = await mkdtemp(join(tmpdir(), "postgres-"));
    const file = join(this.#directory, "password");
    await writeFile(file, password);
    if (IS_ROOT) for (const path of [this.#directory, file]) await chown(path, NOBODY, NOBODY);
  }

  #configure() {
    const { port } = new URL(this.url);
    const settings = ["listen_addresses = '127.0.0.1'", `port = ${port}`, "unix_socket_directories = ''", "fsync = on"];
    return appendFile(join(this.#directory, "data/postgresql.conf"), `${settings.join("\n")}\n`);
  }

  async serve() {
    this.#process = new Process(this.#command("postgres"), { PATH: process.env.PATH });
    await this.#process.ready(() => this.query("SELECT 1").catch(() => false));
  }

  query(statement) {
    return query(this.url, statement);
  }

  /** Takes connections over TLS too, with a certificate for 127.0.0.1. Gives the path of its authority's. */
  async useTls() {
    const path = (name) => join(this.#directory, name);
    const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1".split(" ");
    const make = (name, ...flags) => {
      const files = ["-keyout", path(`${name}.key`), "-out", path(`${name}.crt`)];
      const [program, ...args] = [...AS_OWNER, "openssl", ...request, "-subj", `/CN=${name}`, ...files, ...flags];
      return run(program, args);
    };
    await make("authority");
    const extensions = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=critical,CA:FALSE"];
    await make("server", "-CA", path("authority.crt"), "-CAkey", path("authority.key"), ...extensions);
    const settings = `ssl = on\nssl_cert_file = '${path("server.crt")}'\nssl_key_file = '${path("server.key")}'\n`;
    await appendFile(path("data/postgresql.conf"), settings);
    await this.shutDown();
    await this.serve();
    return path("authority.crt");
  }

  /** Rolls back open transactions, and writes a checkpoint. */
  shutDown() {
    return this.#process.stop("SIGINT");
  }

  /** Ends at once, so that the next start has to replay the write-ahead log. */
  crash() {
    return this.#process.stop("SIGQUIT");
  }

  async stop() {
    await this.crash();
    await rm(this.#directory, { recursive: true });
  }
}
