// A browser without JavaScript: it keeps cookies, follows redirects and submits forms.
import assert from "node:assert/strict";
import { request } from "node:http";
import { text } from "node:stream/consumers";

import { parse } from "node-html-parser";
import { CookieJar } from "tough-cookie";

const MAX_REDIRECTS = 10;

/** Not `fetch`, whose Sec-Fetch-Mode always says that a script is calling. */
function navigate(url, cookie, form) {
  const headers = {
    accept: "text/html",
    "sec-fetch-mode": "navigate",
    ...(cookie && { cookie }),
    ...(form && { "content-type": "application/x-www-form-urlencoded" }),
  };
  return new Promise((resolve, reject) => {
    request(url, { method: form ? "POST" : "GET", headers }, resolve)
      .on("error", reject)
      .end(form?.toString());
  });
}

class Page {
  constructor(url, response, html = "") {
    this.url = url;
    /** Null if the visitor was sent to this URL but did not load it. */
    this.status = response?.statusCode ?? null;
    this.headers = response?.headers;
    this.document = parse(html);
  }

  has(field) {
    return this.document.querySelector(`form [name="${field}"]`) !== null;
  }

  toString() {
    return `${this.url} (${this.status}): ${this.document.structuredText}`;
  }
}

export class Visitor {
  #origins;
  #jar = new CookieJar();

  /** It loads pages from these sites only. A redirect to any other ends the trip, and is not followed. */
  constructor(...sites) {
    this.#origins = sites.map((site) => new URL(site).origin);
  }

  /** With a body, it is a POST. */
  async open(address, body) {
    let url = new URL(address);
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      if (!this.#origins.includes(url.origin)) return new Page(url);
      const response = await navigate(url, await this.#jar.getCookieString(url.href), body);
      for (const cookie of response.headers["set-cookie"] ?? []) await this.#jar.setCookie(cookie, url.href);
      const html = await text(response);
      if (!response.headers.location) return new Page(url, response, html);
      url = new URL(response.headers.location, url);
      if (response.statusCode < 307) body = undefined;
    }
    throw new Error(`${address} keeps redirecting`);
  }

  /** Sends the page's form with its hidden fields and these values, for each of which it must have a field. */
  submit(page, values) {
    for (const name of Object.keys(values)) assert.ok(page.has(name), `there is no field ${name} at ${page}`);
    const form = page.document.querySelector("form");
    const hidden = form.querySelectorAll("input[type=hidden]").map(({ attrs }) => [attrs.name, attrs.value]);
    const body = new URLSearchParams({ ...Object.fromEntries(hidden), ...values });
    return this.open(new URL(form.attrs.action, page.url), body);
  }

  /** Signs in and consents, each only if asked to, and gives the page that comes after. */
  async approve(page, user) {
    if (page.has("password")) page = await this.submit(page, user);
    if (page.has("decision")) page = await this.submit(page, { decision: "allow" });
    return page;
  }

  /** Goes through an authorization request, and gives the URL that it is sent back to. */
  async authorize(url, user) {
    const page = await this.approve(await this.open(url), user);
    assert.equal(page.status, null, `the visitor was not sent back, and is at ${page}`);
    return page.url;
  }
}
