// PgBouncer as it comes, in front of a PostgreSQL of the test's own.
import { chmod, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";

import { Process, freePort } from "../frame/process.js";
import { AS_OWNER, query } from "./postgres.js";

export class PgBouncer {
  url;
  #directory;
  #process;

  /** `settings` are further lines of its section `[pgbouncer]`. */
  static async start(target, settings) {
    const [pooler, { username, password, port }] = [new PgBouncer(), new URL(target)];
    const listen = await freePort();
    pooler.url = Object.assign(new URL(target), { port: listen }).href;
    pooler.#directory = await mkdtemp(join(tmpdir(), "pgbouncer-"));
    await chmod(pooler.#directory, 0o755);
    const [users, configuration] = ["users.txt", "pgbouncer.ini"].map((name) => join(pooler.#directory, name));
    const lines = [
      "[databases]",
      `* = host=127.0.0.1 port=${port}`,
      "[pgbouncer]",
      "listen_addr = 127.0.0.1",
      `listen_port = ${listen}`,
      "unix_socket_dir =",
      `auth_file = ${users}`,
      ...settings,
    ];
    await writeFile(users, `"${username}" "${password}"\n`);
    await writeFile(configuration, `${lines.join("\n")}\n`);
    pooler.#process = new Process([...AS_OWNER, "pgbouncer", configuration], { PATH: `${process.env.PATH}:/usr/sbin` });
    await pooler.#process.ready(() => pooler.query("SELECT 1").catch(() => false));
    return pooler;
  }

  query(statement) {
    return query(this.url, statement);
  }

  async stop() {
    await this.#process.stop("SIGKILL");
    await rm(this.#directory, { recursive: true });
  }
}
