// A small web application on loopback, which remembers the requests that it gets.
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";

import { eventually } from "./process.js";

export class Site {
  url;
  /** The HTML of each path. Any other path gets an empty page. */
  pages = new Map();
  #requests = [];
  #server = createServer(async (request, response) => {
    const { method, headers } = request;
    const url = new URL(request.url, this.url);
    this.#requests.push({ url, method, headers, body: await text(request) });
    response.setHeader("content-type", "text/html; charset=utf-8");
    response.end(`<!doctype html><title>Application</title>${this.pages.get(url.pathname) ?? ""}`);
  });

  static async start() {
    const site = new Site();
    await once(site.#server.listen(0, "127.0.0.1").unref(), "listening");
    site.url = `http://127.0.0.1:${site.#server.address().port}`;
    return site;
  }

  /** Waits for a request to a path, and takes it off the record. */
  take(path) {
    return eventually(`${path} is requested`, () => {
      const index = this.#requests.findIndex(({ url }) => url.pathname === path);
      return index >= 0 && this.#requests.splice(index, 1)[0];
    });
  }

  async stop() {
    this.#server.close().closeAllConnections();
    await once(this.#server, "close");
  }
}
