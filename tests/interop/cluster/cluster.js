// Three real nodes on one PostgreSQL, behind nginx.
import { randomBytes } from "node:crypto";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";

import { ACME } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";
import { eventually, freePort } from "../frame/process.js";
import { Nginx } from "./nginx.js";
import { Postgres } from "./postgres.js";
import { readiness } from "./wire.js";

const NODES = 3;

export function untilReady(...nodes) {
  const isReady = (node) => async () => (await readiness(node.url)).status === 200;
  return Promise.all(nodes.map((node) => eventually(`${node.url} is ready`, isReady(node), 200)));
}

/** Does something while a node is stopped with its connections open, as in a paused virtual machine. */
export async function whileFrozen(node, work) {
  node.process.signal("SIGSTOP");
  try {
    return await work();
  } finally {
    node.process.signal("SIGCONT");
  }
}

export class Cluster {
  /** The public URL, which is nginx's. */
  url;
  nodes = [];
  postgres;
  #nginx;
  #directory;

  /** The nodes start together on an empty database, so they race to migrate it and to apply the realm file. */
  static async start({ flags = [], env = {} } = {}) {
    const cluster = new Cluster();
    cluster.postgres = await Postgres.start();
    cluster.url = `http://127.0.0.1:${await freePort()}`;
    cluster.#directory = await mkdtemp(join(tmpdir(), "cluster-"));
    const realm = join(cluster.#directory, "acme.toml");
    // All the traffic has one address, and much of it is refused on purpose.
    const text = await readFile(ACME, "utf8");
    await writeFile(realm, text.replace("[realm]\n", "[realm]\nfailures_per_address = 1000000\n"));
    const options = {
      postgres: null,
      realms: [realm],
      flags: ["--public-url", cluster.url, "--trusted-proxy", "127.0.0.1", ...flags],
      env: {
        ANNALIST_DATABASE: cluster.postgres.url,
        ANNALIST_MASTER_KEY: randomBytes(32).toString("base64"),
        ANNALIST_ADMIN_TOKEN: randomBytes(24).toString("hex"),
        ...env,
      },
    };
    cluster.nodes = await Promise.all(Array.from({ length: NODES }, () => Annalist.start(options)));
    cluster.#nginx = await Nginx.start(
      cluster.url,
      cluster.nodes.map((node) => node.url),
    );
    return cluster;
  }

  /** The rows of the log, read from the database and not through a node. */
  async log() {
    const rows = await this.postgres.query(
      "SELECT json_build_object('position', position, 'body', body::json) FROM events ORDER BY position",
    );
    return rows.map((row) => JSON.parse(row));
  }

  async stop() {
    await this.#nginx.stop();
    const endings = await Promise.allSettled(this.nodes.map((node) => node.stop()));
    await this.postgres.stop();
    await rm(this.#directory, { recursive: true });
    for (const { reason } of endings) if (reason) throw reason;
  }
}
