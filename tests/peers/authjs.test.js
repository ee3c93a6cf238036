import { test } from "node:test";

import { checkRoles, Recipe } from "./recipe.js";

test("Auth.js", async (t) => {
  const recipe = await Recipe.follow(t, "authjs", [3000]);
  const url = (path) => recipe.reader.url(3000, path);

  await checkRoles(t, recipe, {
    async signIn(username) {
      const visitor = recipe.reader.visitor();
      const form = await visitor.submit(await visitor.open(url("/")), {});
      return { visitor, page: await visitor.approve(form, recipe.login(username)) };
    },
    nameOf: async (visitor) => (await visitor.open(url("/"))).document.text.match(/^Hello, (\w+)$/)?.[1].toLowerCase(),
    adminUrl: url("/admin"),
  });
});
