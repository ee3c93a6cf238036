import assert from "node:assert/strict";
import { test } from "node:test";

import { eventually } from "../interop/frame/process.js";
import { Site } from "../interop/frame/site.js";
import { checkRoles, Recipe } from "./recipe.js";

test("oauth2-proxy", async (t) => {
  const upstream = await Site.start();
  t.after(() => upstream.stop());
  const recipe = await Recipe.follow(t, "oauth2-proxy", [4180], (reader) => {
    reader.ports[3000] = new URL(upstream.url).port;
  });
  const url = (path) => recipe.reader.url(4180, path);
  const adminUrl = url("/oauth2/auth?allowed_groups=admins");
  // It prints nothing once it listens.
  await eventually("oauth2-proxy listens", () => fetch(url("/ping")).catch(() => null));

  await t.test("the application is told who came, and a stranger fails the check", async () => {
    assert.equal((await fetch(adminUrl)).status, 401);
    await recipe.signIn("alice", url("/report"));
    const { headers } = await upstream.take("/report");
    assert.equal(headers["x-forwarded-email"], "alice@acme.example");
    assert.deepEqual(headers["x-forwarded-groups"].split(/, ?/).sort(), ["admins", "staff"]);
  });

  await checkRoles(t, recipe, {
    signIn: (username) => recipe.signIn(username, url("/")),
    async nameOf(visitor) {
      if ((await visitor.open(url("/who"))).url.href !== url("/who")) return undefined;
      return (await upstream.take("/who")).headers["x-forwarded-preferred-username"];
    },
    adminUrl,
  });
});
