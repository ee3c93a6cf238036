// The eID simulator as a process, a stand-in for the Web eID extension, and axe-core.
import assert from "node:assert/strict";
import { join } from "node:path";

import axe from "axe-core";

import { Process } from "../frame/process.js";

const BINARY = process.env.ANNALIST_BINARY ?? join(import.meta.dirname, "../../../target/debug/annalist");

export class Simulator {
  url;
  #process = new Process([BINARY, "eid-simulator", "--answer-after-ms", "0"], {});

  static async start() {
    const simulator = new Simulator();
    const announced = () => simulator.#process.output.match(/listening on (\S+)\n/)?.[1];
    simulator.url = await simulator.#process.ready(announced);
    return simulator;
  }

  async tables() {
    return (await fetch(`${this.url}/realm.toml`)).text();
  }

  /** A GET, or a POST of `body`. */
  async call(path, body) {
    const post = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
    const response = await fetch(`${this.url}${path}`, body && post);
    const text = await response.text();
    assert.ok(response.ok, `${path} answered ${response.status}: ${text}`);
    return JSON.parse(text);
  }

  stop() {
    return this.#process.stop();
  }
}

/** `answer` gets the page's request and its origin, and gives the extension's last message. */
export async function installExtension(page, answer) {
  await page.exposeFunction("useCard", answer);
  await page.addInitScript(() => {
    window.addEventListener("message", async ({ source, data }) => {
      if (source !== window || data?.action !== "web-eid:authenticate") return;
      window.postMessage({ action: "web-eid:authenticate-ack" });
      window.postMessage(await window.useCard(data, location.origin));
    });
  });
}

/** In the light and the dark scheme, the page has no serious violation of WCAG, and nothing sticks out sideways. */
export async function assertAccessible(page, selector) {
  await page.waitForSelector(selector);
  await page.waitForLoadState();
  await page.evaluate(axe.source);
  for (const colorScheme of ["light", "dark"]) {
    await page.emulateMedia({ colorScheme, reducedMotion: "reduce" });
    const { violations, passes } = await page.evaluate(() => window.axe.run());
    const grave = violations.filter(({ impact }) => ["serious", "critical"].includes(impact));
    const found = grave.flatMap(({ id, nodes }) => nodes.map((node) => `${id}: ${node.html} ${node.failureSummary}`));
    assert.deepEqual(found, [], `${await page.title()}, ${colorScheme}`);
    assert.ok(passes.some(({ id }) => id === "color-contrast"));
  }
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= window.innerWidth), await page.title());
}
