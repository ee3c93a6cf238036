// A newcomer goes through the demo in Chromium.
import assert from "node:assert/strict";
import { after, test } from "node:test";

import { ACME } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";
import { addAuthenticator, allow, enterLogin, launchChromium, openPage } from "../frame/chromium.js";

const browser = await launchChromium();
after(() => browser.close());

/** Beside another realm the demo stages no history, and so starts sooner. */
async function startDemo(t) {
  const server = await Annalist.start({ realms: [ACME], flags: ["--demo"] });
  t.after(() => server.stop());
  return server;
}

const SETTINGS = {
  "on a desktop": {},
  "on a narrow phone without JavaScript": { javaScriptEnabled: false, viewport: { width: 320, height: 640 } },
};

for (const [setting, options] of Object.entries(SETTINGS)) {
  test(`${setting}, the trail shows a wrong password and then the sign-in`, async (t) => {
    const server = await startDemo(t);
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

test("a newcomer reloads their trail, adds a passkey, signs out and comes back with it", async (t) => {
  const server = await startDemo(t);
  const page = await openPage(browser, t);
  await addAuthenticator(page);
  const types = async () => {
    const { events } = await server.admin("GET", "/events?realm=demo&user=alice&except=AuditRead");
    return events.map(({ type }) => type);
  };

  await page.goto(`${server.url}/demo`);
  assert.equal(new URL(page.url()).hostname, "localhost");
  const [home, password] = [page.url(), await page.innerText("#demo-password")];
  await page.getByRole("link", { name: "Sign in" }).click();
  await enterLogin(page, { username: "alice", password });
  const [callback] = await Promise.all([page.waitForRequest(/\/demo\/callback\?/), allow(page)]);
  await page.waitForURL(`${home}/trail`);

  const [shown, recorded] = [await page.innerText("#trail"), await types()];
  assert.ok(recorded.includes("CodeRedeemed"));
  for (const again of [() => page.reload(), () => page.goto(callback.url())]) {
    await again();
    assert.equal(await page.innerText("#trail"), shown);
  }
  assert.deepEqual(await types(), recorded);

  await page.getByRole("link", { name: "Add a passkey" }).click();
  await page.click("[name=add][value=passkey]");
  await page.click("#passkey");
  await page.waitForSelector("#recovery-codes");

  await page.goto(`${home}/trail`);
  await page.getByRole("button", { name: "Sign out" }).click();
  await page.waitForURL(home);
  assert.ok((await types()).includes("SessionEnded"));
  await page.goto(`${home}/trail`);
  assert.equal(page.url(), home);

  await page.getByRole("link", { name: "Sign in" }).click();
  await page.click("#passkey");
  await page.waitForURL(`${home}/trail`);
  const { logins } = await server.admin("GET", "/realms/demo/logins?user=alice&outcome=success&limit=1");
  assert.equal(logins[0].method, "passkey");
});
