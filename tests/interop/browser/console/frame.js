// Opens the console in Chromium through the link of `annalist console`, and checks pages with axe-core.
import assert from "node:assert/strict";

import axe from "axe-core";

import { openPage } from "../../frame/chromium.js";

/** Waits until nothing on the page is still loading. */
export function settled(page) {
  return page.waitForFunction(() => document.querySelector("h1") && !document.querySelector("[aria-busy=true]"));
}

/** Goes to a path below the console's own. */
export async function visit(page, path) {
  await page.goto(new URL(`/console${path}`, page.url()).href);
  await settled(page);
}

/**
 * A page that is signed in as `token`, or else as the bootstrap token. Other options are those of Playwright's
 * context.
 */
export async function openConsole(browser, t, server, { token, path, ...options } = {}) {
  const printed = await (token ? server.cliAs(token, "console") : server.cli("console"));
  const page = await openPage(browser, t, options);
  await page.goto(printed.match(/http\S+/)[0]);
  await page.getByRole("button", { name: "Sign in" }).click();
  await page.locator("#main h1").waitFor();
  await (path ? visit(page, path) : settled(page));
  return page;
}

/** Fails on a serious or critical violation, in the light or the dark theme. */
export async function assertAccessible(page) {
  await settled(page);
  // Not as a script element, which the content security policy would refuse.
  if (!(await page.evaluate(() => "axe" in window))) await page.evaluate(axe.source);
  for (const [colorScheme, rules] of [
    ["dark", { runOnly: ["color-contrast", "link-in-text-block"] }],
    ["light", {}],
  ]) {
    await page.emulateMedia({ colorScheme, reducedMotion: "reduce" });
    const options = { ...rules, preload: false, resultTypes: ["violations"] };
    const { violations } = await page.evaluate((given) => window.axe.run(given), options);
    const grave = violations.filter(({ impact }) => impact === "serious" || impact === "critical");
    const found = grave.flatMap(({ id, nodes }) =>
      nodes.map(({ html, failureSummary }) => `${id}: ${html} ${failureSummary}`),
    );
    assert.deepEqual(found, [], `${page.url()} in the ${colorScheme} theme`);
  }
}

/** Fails if the page scrolls sideways, a table is wider than its card, or a short value breaks within a word. */
export async function assertFits(page) {
  const faults = await page.evaluate(() => {
    const all = (selector) => [...document.querySelectorAll(selector)];
    const wide = all("html, .card-flush, #moment-time").filter((box) => box.scrollWidth > box.clientWidth);
    const isBroken = (text) => {
      const range = document.createRange();
      range.selectNode(text);
      return range.getClientRects().length > 1;
    };
    const texts = all(".address, .badge, time > span").flatMap((element) => [...element.childNodes]);
    const broken = texts.filter((text) => /^[\w.:]{1,15}$/.test(text.data ?? "") && isBroken(text));
    return [...wide, ...broken].map((node) => node.id || node.textContent.slice(0, 60));
  });
  assert.deepEqual(faults, [], `${page.url()} at ${page.viewportSize().width} px`);
}

/** Clicks a link or a button by its exact name, within `scope`, and waits for what that loads. */
export async function press(page, name, scope = page) {
  const named = { name, exact: true };
  await scope.getByRole("link", named).or(scope.getByRole("button", named)).first().click();
  await settled(page);
}

/** The text of each cell of a table, row by row. */
export function cellsOf(page, label) {
  const rows = page.getByRole("table", { name: label, exact: true }).locator(":scope > tbody > tr:not(.detail)");
  return rows.evaluateAll((all) => all.map((row) => [...row.cells].map((cell) => cell.textContent)));
}

/** The path of the file that an action downloads. */
export async function downloadOf(page, action) {
  const [download] = await Promise.all([page.waitForEvent("download"), action()]);
  return download.path();
}
