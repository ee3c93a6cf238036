import assert from "node:assert/strict";
import { test } from "node:test";

import { Visitor } from "../interop/frame/visitor.js";
import { Recipe } from "./recipe.js";

test("MinIO", async (t) => {
  const recipe = await Recipe.follow(t, "minio", [9000, 9001]);
  const { reader } = recipe;

  /** The console is a script in the browser, and these are its requests. */
  function call(path, body, cookie = "") {
    const headers = { cookie, "content-type": "application/json" };
    const method = body ? "POST" : "GET";
    return fetch(reader.url(9001, `/api/v1${path}`), { method, headers, body: JSON.stringify(body) });
  }
  async function authorize(username) {
    const { redirectRules } = await (await call("/login")).json();
    return (await recipe.signIn(username, redirectRules[0].redirect, new Visitor(reader.url(8080)))).page.url;
  }
  async function signIn(username) {
    const { code, state } = Object.fromEntries((await authorize(username)).searchParams);
    const answer = await call("/login/oauth2/auth", { code, state });
    assert.equal(answer.status, 204, await answer.text());
    const cookie = answer.headers.getSetCookie().map((header) => header.split(";")[0]).join("; ");
    return (path, body) => call(path, body, cookie);
  }
  /** How making a bucket and listing the users are answered. */
  async function statuses(person, name) {
    return [(await person("/buckets", { name })).status, (await person("/users")).status];
  }

  await t.test("alice makes a bucket and lists the users", async () => {
    assert.deepEqual(await statuses(await signIn("alice"), "reports"), [200, 200]);
  });
  await t.test("bob reads an object, and can do neither", async () => {
    await reader.run("echo figures | mc pipe local/reports/june");
    const bob = await signIn("bob");
    assert.equal(await (await bob("/buckets/reports/objects/download?prefix=june")).text(), "figures\n");
    assert.deepEqual(await statuses(bob, "drafts"), [403, 403]);
  });
  await t.test("a group that is named after a built-in policy gives nothing", async () => {
    await recipe.admin("PUT", "/groups/consoleAdmin/members/bob");
    assert.deepEqual(await statuses(await signIn("bob"), "drafts"), [403, 403]);
  });
  await t.test("carol is refused", async () => {
    assert.equal((await authorize("carol")).searchParams.get("code"), null);
    await recipe.assertCarolWasRefused();
  });
  await t.test("a change of groups counts from the next sign-in", async () => {
    await recipe.handOver();
    assert.deepEqual(await statuses(await signIn("alice"), "drafts"), [403, 403]);
    assert.deepEqual(await statuses(await signIn("bob"), "drafts"), [200, 200]);
  });
  // MinIO already has the key that a rotation turns to. After an emergency it must fetch the keys again.
  for (const emergency of [false, true]) {
    await t.test(`people sign in after ${emergency ? "an emergency" : "a"} key rotation`, async () => {
      await recipe.admin("POST", "/keys/rotate", { emergency });
      assert.deepEqual(await statuses(await signIn("bob"), `rotated-${emergency}`), [200, 200]);
    });
  }
});
