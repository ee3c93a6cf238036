import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { test } from "node:test";

import { checkRoles, INSTALLED, Recipe } from "./recipe.js";

async function emptyProject(reader) {
  await reader.save("pom.xml", await readFile(join(import.meta.dirname, "pom.xml")));
  await reader.save(".mvn/maven.config", `--offline\n-Dmaven.repo.local=${INSTALLED}/maven/repository\n`);
  if (process.env.JAVA_HOME) reader.env.JAVA_HOME = process.env.JAVA_HOME;
}

test("Spring Security", async (t) => {
  const recipe = await Recipe.follow(t, "spring-security", [8090], emptyProject);
  const url = (path) => recipe.reader.url(8090, path);

  await checkRoles(t, recipe, {
    signIn: (username) => recipe.signIn(username, url("/")),
    nameOf: async (visitor) => (await visitor.open(url("/"))).document.text.match(/^Hello, (\w+)$/)?.[1].toLowerCase(),
    adminUrl: url("/admin"),
  });
});
