// The frame's own promises, on which every other browser test relies.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { after, test } from "node:test";

import { launchChromium, openPage } from "../frame/chromium.js";

const browser = await launchChromium();
after(() => browser.close());

test("a test's pages are closed before a server that it started earlier is stopped", async (t) => {
  const pages = [];
  t.after(() => assert.deepEqual(pages.map((page) => page.isClosed()), [true, true]));
  pages.push(await openPage(browser, t), await openPage(browser, t));
});

test("an error in a page fails its test, and the test's own hooks still run", () => {
  const script = `
    import { test } from "node:test";
    import { launchChromium, openPage } from "${import.meta.resolve("../frame/chromium.js")}";
    const browser = await launchChromium();
    test("a page with an error", async (t) => {
      t.after(() => browser.close().then(() => console.log("cleaned up")));
      const page = await openPage(browser, t);
      await Promise.all([page.waitForEvent("console"), page.evaluate(() => console.error("broken on purpose"))]);
    });`;
  // With the variable, the child would take itself for a part of this run.
  const env = { ...process.env, NODE_TEST_CONTEXT: undefined };
  const { status, stdout } = spawnSync(process.execPath, ["--input-type=module", "--eval", script], { env });
  assert.equal(status, 1);
  assert.match(String(stdout), /broken on purpose/);
  assert.match(String(stdout), /cleaned up/);
});
