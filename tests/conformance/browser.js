// A browser that runs no script until it must. Pages are fetched with a Chromium profile's cookies, and a tab is opened
// only for one that is to be photographed or has frames.
import assert from "node:assert/strict";

import { parse } from "node-html-parser";
import { chromium } from "playwright-core";

const MAX_REDIRECTS = 10;

/** The suite's pages name scripts on public hosts, which they do not need. Only these hosts can be reached. */
export function launch(origins) {
  const reachable = origins.map((origin) => `EXCLUDE ${new URL(origin).hostname}`).join(", ");
  const args = ["--disable-quic", `--host-resolver-rules=MAP * ~NOTFOUND, ${reachable}`];
  return chromium.launch({ executablePath: process.env.ANNALIST_TEST_CHROMIUM, args });
}

class Page {
  constructor(url, response, html) {
    this.url = url;
    this.response = response;
    this.html = html;
    this.document = parse(html);
  }

  find(selector) {
    return this.document.querySelector(selector);
  }

  toString() {
    const text = this.find("body")?.structuredText.replaceAll("\n", " | ") ?? this.html;
    return `${this.url.origin}${this.url.pathname} (${this.response.status()}): ${text.slice(0, 500)}`;
  }
}

export class Browser {
  #profile;
  #origins;

  /** A new profile, with no cookies, that goes to these origins only. */
  static async open(program, origins) {
    const browser = new Browser();
    browser.#origins = origins;
    browser.#profile = await program.newContext({
      ignoreHTTPSErrors: true,
      viewport: { width: 640, height: 800 },
      // A page that `show` hands over has no address, so Chromium takes it for a public one that is reaching inward.
      permissions: ["local-network-access"],
    });
    return browser;
  }

  close() {
    return this.#profile.close();
  }

  /** With a form, it is a POST. Redirects are followed here, so that the last one's fragment is kept. */
  async load(address, form) {
    let url = new URL(address);
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      assert.ok(this.#origins.includes(url.origin), `the browser was sent to ${url}`);
      const headers = { accept: "text/html", "sec-fetch-mode": "navigate" };
      const options = { method: form ? "POST" : "GET", headers, form, maxRedirects: 0 };
      const response = await this.#profile.request.fetch(url.href, options);
      const { location } = response.headers();
      if (!location) return new Page(url, response, await response.text());
      url = new URL(location, url);
      if (response.status() < 307) form = undefined;
    }
    throw new Error(`${address} keeps redirecting`);
  }

  /** Sends the page's form, with its hidden fields and these values. */
  submit(page, values) {
    const form = page.find("form");
    const hidden = form.querySelectorAll("input[type=hidden]").map(({ attrs }) => [attrs.name, attrs.value]);
    return this.load(new URL(form.attrs.action, page.url), { ...Object.fromEntries(hidden), ...values });
  }

  /** Shows a page in a tab, as it came. What it refers to is loaded from the network, and its scripts run. */
  async show({ url, response }) {
    const tab = await this.#profile.newPage();
    await tab.route("**", (route) => route.fulfill({ response }), { times: 1 });
    await tab.goto(url.href, { waitUntil: "commit" });
    return tab;
  }
}
