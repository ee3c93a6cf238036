// The database's address, which a test can cut off or move to another server.
import { once } from "node:events";
import { connect, createServer } from "node:net";

export class Relay {
  url;
  /** The URL that new connections lead to. */
  target;
  #sockets = [];
  #server = createServer((client) => {
    const upstream = connect(new URL(this.target).port, "127.0.0.1");
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      this.#sockets.push(from.setNoDelay().on("error", () => to.destroy()));
      from.pipe(to);
    }
  });

  static async start(target) {
    const relay = Object.assign(new Relay(), { target });
    await once(relay.#server.listen(0, "127.0.0.1"), "listening");
    relay.url = Object.assign(new URL(target), { port: relay.#server.address().port }).href;
    return relay;
  }

  /** The connections so far stay open and silent, as those to a vanished host do. */
  sever() {
    for (const socket of this.#sockets) socket.unpipe().pause();
  }

  /** Ends the connections so far. */
  reset() {
    for (const socket of this.#sockets.splice(0)) socket.destroy();
  }

  stop() {
    this.#server.close();
    this.reset();
  }
}
