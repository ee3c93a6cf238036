// A slow way to a server, on which a form's answer is still out when the second click of a double click comes.
import { once } from "node:events";
import { createServer, request as forward } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";

const LATENCY_MS = 40;

export class SlowLink {
  url;
  /** The server's own URL. */
  target;
  /** The bodies of the forms that have passed. */
  posts = [];
  #hold;
  #server = createServer((request, response) => this.#pass(request, response));

  static async start() {
    const link = new SlowLink();
    await once(link.#server.listen(0, "127.0.0.1").unref(), "listening");
    link.url = `http://localhost:${link.#server.address().port}`;
    return link;
  }

  /** The next form's answer never arrives. Resolves when the server has `"received"` that form, or `"answered"` it. */
  holdNextAnswer(until) {
    return new Promise((resolve) => (this.#hold = { until, resolve }));
  }

  async #pass(request, response) {
    const { method, headers } = request;
    const body = Buffer.concat(await request.toArray());
    const hold = method === "POST" && this.#hold;
    if (method === "POST") this.posts.push(String(body));
    if (hold) this.#hold = undefined;
    const onward = forward(new URL(request.url, this.target), { method, headers, agent: false });
    onward.on("error", () => response.destroy());
    onward.on("response", async (answer) => {
      if (hold) return hold.resolve(answer.resume());
      await sleep(LATENCY_MS);
      answer.pipe(response.writeHead(answer.statusCode, answer.headers));
    });
    onward.end(body, () => hold?.until === "received" && hold.resolve());
  }

  async stop() {
    this.#server.close().closeAllConnections();
    await once(this.#server, "close");
  }
}
