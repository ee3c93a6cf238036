// A proxy in front of PostgreSQL that notes each round trip: a simple query, or the `Sync` that ends an extended one.
import { once } from "node:events";
import { connect, createServer } from "node:net";

const PREPARATION = "(preparing a statement)";
const PING = "(a ping)";

/** Follows what one connection sends, and tells `note` of each round trip's statement. */
function listener(note, noteDatabase) {
  const prepared = new Map();
  let [unread, hasStarted, statement] = [Buffer.alloc(0), false, PING];
  const take = (type, body) => {
    const [first, second] = body.toString("latin1").split("\0", 2);
    if (type === "P") prepared.set(first, second);
    if (type === "P" || type === "B") statement = type === "P" ? PREPARATION : prepared.get(second);
    if (type === "Q" || type === "S") {
      note(type === "Q" ? first : statement);
      statement = PING;
    }
  };
  return (bytes) => {
    unread = Buffer.concat([unread, bytes]);
    // Only the first message has no type before its length.
    for (let at = Number(hasStarted); unread.length >= at + 4; at = 1) {
      const end = at + unread.readUInt32BE(at);
      if (unread.length < end) return;
      if (hasStarted) take(String.fromCharCode(unread[0]), unread.subarray(5, end));
      else noteDatabase(unread.toString("utf8", 8, end).split("database\0")[1]?.split("\0")[0]);
      [unread, hasStarted] = [unread.subarray(end), true];
    }
  };
}

export class Wiretap {
  /** The database's URL through this proxy, without TLS. */
  url;
  /** The name of the database that was last connected to. */
  database;
  #trips = [];
  #sockets = new Set();
  #server;

  static async start(target) {
    const [tap, url] = [new Wiretap(), new URL(target)];
    const address = { host: url.hostname, port: Number(url.port || 5432) };
    tap.#server = createServer((client) => tap.#relay(client, connect(address)));
    await once(tap.#server.listen(0, "127.0.0.1"), "listening");
    url.host = `127.0.0.1:${tap.#server.address().port}`;
    url.searchParams.set("sslmode", "disable");
    tap.url = url.href;
    return tap;
  }

  #relay(client, upstream) {
    const note = (statement) => this.#trips.push(statement);
    const listen = listener(note, (name) => (this.database = name));
    client.on("data", listen);
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      this.#sockets.add(from.setNoDelay().on("error", () => to.destroy()));
      from.pipe(to);
    }
  }

  /** The statement of each round trip that began while `work` ran, on any connection. */
  async during(work) {
    this.#trips = [];
    await work();
    return this.#trips.splice(0);
  }

  stop() {
    this.#server.close();
    for (const socket of this.#sockets) socket.destroy();
  }
}
