// The API of a running suite, in its development mode, which asks for no token.
import assert from "node:assert/strict";

import { eventually } from "../interop/frame/process.js";

export const ENDED = ["FINISHED", "INTERRUPTED"];

export class Suite {
  constructor(url) {
    this.origin = new URL(url).origin;
  }

  async #call(method, path, query = {}, body = undefined) {
    const url = `${this.origin}/api${path}?${new URLSearchParams(query)}`;
    const isText = typeof body === "string";
    const headers = { "content-type": isText ? "text/plain" : "application/json" };
    const response = await fetch(url, { method, headers, body: isText ? body : JSON.stringify(body) });
    const text = await response.text();
    assert.ok(response.ok, `${method} ${url} answered ${response.status}: ${text}`);
    return text ? JSON.parse(text) : undefined;
  }

  async version() {
    return (await this.#call("GET", "/server")).version;
  }

  /** Where the browser comes back to in a plan with this alias. */
  callback(alias) {
    return `${this.origin}/test/a/${alias}/callback`;
  }

  /** Gives its `id` and its `modules`. */
  createPlan(planName, variant, configuration) {
    const query = { planName, ...(variant && { variant: JSON.stringify(variant) }) };
    return this.#call("POST", "/plan", query, configuration);
  }

  /** Starts one of a plan's `modules`, and gives the id of that test. */
  async createTest(plan, { testModule, variant }) {
    const query = { plan: plan.id, test: testModule, variant: JSON.stringify(variant ?? {}) };
    return (await this.#call("POST", "/runner", query)).id;
  }

  /** For a test that waits for its Start button. */
  start(test) {
    return this.#call("POST", `/runner/${test}`);
  }

  stop(test) {
    return this.#call("DELETE", `/runner/${test}`);
  }

  /** Gives the first of these states that the test is in, or nothing if that takes more than some seconds. */
  async reach(test, states) {
    return (await this.#call("GET", `/runner/${test}/wait-state`, { states, timeoutMs: 10_000 })).state;
  }

  /** The `url` and `method` that the test wants the browser to open, if any. */
  async nextVisit(test) {
    return (await this.#call("GET", `/runner/${test}`)).browser.urlsWithMethod[0];
  }

  markVisited(test, url) {
    return this.#call("POST", `/runner/browser/${test}/visit`, { url });
  }

  /** The latest request for a screenshot that is still open. Its `src` names the page that it expects. */
  async wantedScreenshot(test) {
    return (await this.#call("GET", `/log/${test}/images`)).findLast((entry) => entry.upload);
  }

  upload(test, wanted, png) {
    const image = `data:image/png;base64,${png.toString("base64")}`;
    return this.#call("POST", `/log/${test}/images/${wanted.upload}`, {}, image);
  }

  /** The `status` and `result` of a test that ends. They are stored a moment after `reach` tells of the end. */
  outcome(test) {
    return eventually(`test ${test} has ended`, async () => {
      const info = await this.#call("GET", `/info/${test}`);
      return ENDED.includes(info.status) && info;
    });
  }

  log(test) {
    return this.#call("GET", `/log/${test}`);
  }

  logPage(test) {
    return `${this.origin}/log-detail.html?log=${test}`;
  }
}
