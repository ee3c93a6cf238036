// How long each page of the console takes in Chromium, from the start of its navigation until its data is shown.
/* global document */
import assert from "node:assert/strict";

import { chromium } from "playwright-core";

import { PATIENCE_SECONDS } from "../connection.js";
import { whole, withRange } from "../figures.js";
import { account, groupOf } from "../people.js";
import { profiled } from "../profile.js";
import { addressOf } from "../scale/population.js";
import { generate, GENERATING } from "../scale/store.js";
import { oneByOne } from "../sizes.js";

const REALM = "/console/realms/acme";
const LOOPBACK_ONLY = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"];

/** Gives the page's own clock, once nothing on it is still loading. */
async function shown(page) {
  const isShown = () => document.querySelector("#main h1") && !document.querySelector("[aria-busy=true]") && performance.now();
  return (await page.waitForFunction(isShown)).jsonValue();
}

/** Gives a page, and the list that its failed scripts and requests are added to. */
async function signIn(browser, server) {
  const [page, faults] = [await browser.newPage(), []];
  page.setDefaultTimeout(PATIENCE_SECONDS * 1000);
  await page.goto((await server.cli("console")).match(/http\S+/)[0]);
  await page.getByRole("button", { name: "Sign in" }).click();
  await shown(page);
  page.on("pageerror", (error) => faults.push(String(error)));
  page.on("response", (response) => response.status() >= 400 && faults.push(`${response.status()} ${response.url()}`));
  return { page, faults };
}

/** Every page of the navigation, and those about one thing. Each has a title, a path and maybe a text that it must show. */
async function pagesOf(page, { provider: { server }, visits }) {
  const links = (all) => all.map((link) => [link.textContent.trim(), link.pathname]);
  const navigation = await page.locator("#sections a").evaluateAll(links);
  assert.ok(navigation.length > 0, "the console has no navigation");
  const { number } = visits.at(-1);
  const { username } = account(number);
  const [{ position }] = (await server.admin("GET", `/realms/acme/logins?user=${username}`)).logins;
  return [
    ...navigation,
    ["Login history of 90 days", `${REALM}/logins?since=90d`, "app-"],
    ["Events of 90 days", `${REALM}/events?since=90d`, "job-"],
    ["Events of all realms", "/console/events", "acme"],
    ["An event", `${REALM}/events/${position}`, username],
    ["A user", `${REALM}/users/${username}`, username],
    ["A group", `${REALM}/groups/${groupOf(number)}`, groupOf(number)],
    ["A client", `${REALM}/clients/app-0`, "app-0"],
    ["Investigating a user", `${REALM}/investigate?q=${username}`, username],
    ["Investigating an address", `${REALM}/investigate?q=${addressOf(number)}`, username],
    ["Investigating a client", `${REALM}/investigate?client=job-0`, "job-0"],
  ];
}

async function timePage({ page, faults }, url, text = "") {
  await page.goto(url, { waitUntil: "commit" });
  const ms = await shown(page);
  assert.deepEqual([...faults, ...(await page.locator(".mishap").allTextContents())], [], url);
  assert.doesNotMatch(await page.locator("#main h1").textContent(), /^Not (found|allowed)/, url);
  assert.ok((await page.locator("#main").textContent()).includes(text), `${url} does not show ${text}`);
  return ms;
}

export const consolePages = {
  unit: "Events behind the console",
  sizes: [50_000, 500_000],
  trial: GENERATING.trial,
  needs: [...GENERATING.needs, "chromium"],
  measure: oneByOne(async (size, report, options) => {
    const store = await generate(size, options);
    const { server } = store.provider;
    // Not by the tests' frame, whose hook would start Node's test runner.
    const browser = await chromium.launch({ executablePath: process.env.ANNALIST_TEST_CHROMIUM, args: LOOPBACK_ONLY });
    try {
      report("Users", whole(store.population.users));
      const tab = await signIn(browser, server);
      const pages = (await pagesOf(tab.page, store)).map(([title, path, text]) => ({ title, path, text, times: [] }));
      await profiled(options, "All pages", server, async () => {
        for (let round = 0; round < options.rounds; round++) {
          for (const { path, text, times } of pages) times.push(await timePage(tab, server.url + path, text));
        }
      });
      for (const { title, times } of pages) report(`${title}, ms`, withRange(times));
    } finally {
      await browser.close();
      await server.stop();
    }
  }),
};
