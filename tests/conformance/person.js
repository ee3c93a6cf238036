// The person at the browser during one module: signs in, consents, signs out, and takes the screenshots.
import assert from "node:assert/strict";

import { EXPECTED } from "./screenshots.js";

const MAX_PAGES = 10;

/** Modules whose instructions tell the person to do something else than sign in. */
const CANCELS = /-user-rejects-authentication$/;
const ONLY_LOOKS_AT_FIRST = /-reused-request-uri-prior-to-auth-completion-succeeds$/;

export class Person {
  #suite;
  #user;
  #browser;
  #test;
  #module;
  #visits = 0;

  constructor({ suite, user, browser, test, module }) {
    this.#suite = suite;
    this.#user = user;
    this.#browser = browser;
    this.#test = test;
    this.#module = module;
  }

  /** Opens what the suite asks for, and goes on from page to page until there is nothing to do. */
  async visit({ url, method }) {
    const { origin, pathname, searchParams } = new URL(url);
    const request = method === "POST" ? [origin + pathname, Object.fromEntries(searchParams)] : [url];
    let page = await this.#browser.load(...request);
    await this.#suite.markVisited(this.#test, url);
    this.#visits += 1;
    for (let pages = 0; page; pages++) {
      assert.ok(pages < MAX_PAGES, `there is no way on from ${page}`);
      page = await this.#act(page);
    }
  }

  /** Gives the next page, if there is one. */
  async #act(page) {
    // Front-channel logout and session management. The tab goes on by itself.
    if (page.find("iframe")) return void (await this.#browser.show(page));
    if (page.url.origin === this.#suite.origin) return this.#handOverFragment(page);
    if (page.find("#error")) return this.#stopAt("refusal", page);
    if (page.find("[name=password]")) return this.#signIn(page);
    if (page.find("[name=decision]")) return this.#browser.submit(page, { decision: "allow" });
    if (page.find("[name=logout]")) return this.#browser.submit(page, { logout: "yes" });
    if (page.find("#form-post")) return this.#browser.submit(page);
    if (page.find("#next")) return this.#browser.load(page.find("#next").attrs.href);
    return this.#stopAt("signed-out", page);
  }

  async #signIn(page) {
    if (CANCELS.test(this.#module)) return this.#browser.submit(page, { cancel: "yes" });
    if (ONLY_LOOKS_AT_FIRST.test(this.#module) && this.#visits === 1) return;
    const wanted = await this.#suite.wantedScreenshot(this.#test);
    const expected = EXPECTED[wanted?.src];
    if (expected?.at === "sign-in") await this.#photograph(page, wanted);
    if (!expected?.isLast) return this.#browser.submit(page, this.#user);
  }

  /** What the script of the suite's callback page does, even if there is no fragment. */
  async #handOverFragment(page) {
    const literal = page.html.match(/xhr\.open\('POST', (".+?")/)?.[1];
    if (!literal) return;
    const request = { method: "POST", headers: { "content-type": "text/plain" }, body: page.url.hash };
    const response = await fetch(JSON.parse(literal), request);
    assert.ok(response.ok, `the suite refused the fragment: ${await response.text()}`);
  }

  async #stopAt(kind, page) {
    const wanted = await this.#suite.wantedScreenshot(this.#test);
    assert.ok(EXPECTED[wanted?.src]?.at === kind, `${wanted?.src ?? "the suite"} does not expect ${page}`);
    await this.#photograph(page, wanted);
  }

  async #photograph(page, wanted) {
    const tab = await this.#browser.show(page);
    await tab.waitForLoadState("load");
    await EXPECTED[wanted.src].check(tab, await this.#suite.log(this.#test));
    await this.#suite.upload(this.#test, wanted, await tab.screenshot({ fullPage: true }));
    await tab.close();
  }
}
