// A newcomer goes through the demo in Chromium.
import assert from "node:assert/strict";
import { after, test } from "node:test";

import { Annalist } from "../frame/annalist.js";
import { allow, enterLogin, launchChromium, openPage } from "../frame/chromium.js";

const browser = await launchChromium();
after(() => browser.close());

const SETTINGS = {
  "on a desktop": {},
  "on a narrow phone without JavaScript": { javaScriptEnabled: false, viewport: { width: 320, height: 640 } },
};

for (const [setting, options] of Object.entries(SETTINGS)) {
  test(`${setting}, the trail shows a wrong password and then the sign-in`, async (t) => {
    const server = await Annalist.start({ flags: ["--demo"] });
    t.after(() => server.stop());
    const page = await openPage(browser, t, options);
    const assertFits = async () => {
      await page.waitForLoadState();
      const width = await page.evaluate(() => document.documentElement.scrollWidth);
      assert.ok(width <= page.viewportSize().width, `${page.url()} is ${width} px wide`);
    };

    await page.goto(`${server.url}/demo`);
    await assertFits();
    const [username, password] = [await page.innerText("#demo-username"), await page.innerText("#demo-password")];
    await page.getByRole("link", { name: "Sign in" }).click();
    await enterLogin(page, { username, password: `not ${password}` });
    await page.locator("#notice").waitFor();
    await assertFits();
    await enterLogin(page, { username, password });
    await allow(page);

    assert.match(await page.innerText("#claims"), new RegExp(username));
    await assertFits();
    const expected = ["LoginFailed", "LoginSucceeded", "ConsentGiven", "CodeIssued", "CodeRedeemed"];
    const trail = await page.locator("#trail .type").allInnerTexts();
    assert.deepEqual(trail.filter((type) => expected.includes(type)).slice(-expected.length), expected);
  });
}
