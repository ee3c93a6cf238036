// A relay in front of PostgreSQL that holds back what is sent to it, and so lengthens each round trip.
import { once } from "node:events";
import { connect, createServer } from "node:net";

/** A timer is only good to a millisecond, so the end of a wait is slept in steps of this length. */
const STEP_MS = 0.25;
const NEVER_WOKEN = new Int32Array(new SharedArrayBuffer(4));

export class Relay {
  /** The database's URL through this relay. */
  url;
  #delayMs;
  #held = [];
  #passed = { count: 0, heldMs: 0 };
  #server;

  static async start(postgres, delayMs) {
    const [relay, url] = [new Relay(), new URL(postgres)];
    const target = { host: url.hostname, port: Number(url.port || 5432), noDelay: true };
    relay.#delayMs = delayMs;
    relay.#server = createServer({ noDelay: true }, (client) => relay.#join(client, connect(target)));
    await once(relay.#server.listen(0, "127.0.0.1"), "listening");
    relay.url = Object.assign(url, { host: `127.0.0.1:${relay.#server.address().port}` }).href;
    return relay;
  }

  #join(client, database) {
    client.on("data", (bytes) => this.#hold(() => database.write(bytes)));
    client.on("close", () => this.#hold(() => database.end()));
    client.on("error", () => database.destroy());
    database.on("error", () => client.destroy()).pipe(client);
  }

  #hold(pass) {
    if (this.#held.push({ pass, since: performance.now() }) === 1) this.#release();
  }

  #release() {
    while (this.#held.length > 0) {
      const heldMs = performance.now() - this.#held[0].since;
      const leftMs = this.#delayMs - heldMs;
      if (leftMs > 1 + STEP_MS) return setTimeout(() => this.#release(), 1);
      if (leftMs > 0) return setImmediate(() => this.#sleep(Math.min(leftMs, STEP_MS)));
      this.#held.shift().pass();
      this.#passed.count += 1;
      this.#passed.heldMs += heldMs;
    }
  }

  #sleep(ms) {
    Atomics.wait(NEVER_WOKEN, 0, 0, ms);
    this.#release();
  }

  /** How long it has really held things back, on average. */
  get meanDelayMs() {
    return this.#passed.heldMs / this.#passed.count;
  }

  stop() {
    this.#server.close();
  }
}
