import { test } from "node:test";

import { checkRoles, Recipe } from "./recipe.js";

test("JupyterHub", async (t) => {
  const recipe = await Recipe.follow(t, "jupyterhub", [8000, 8001, 8081]);
  const url = (path) => recipe.reader.url(8000, path);

  await checkRoles(t, recipe, {
    signIn: (username) => recipe.signIn(username, url("/")),
    nameOf: async (visitor) => (await visitor.open(url("/hub/home"))).document.text.match(/\buser: "(\w+)"/)?.[1],
    adminUrl: url("/hub/admin"),
  });
});
