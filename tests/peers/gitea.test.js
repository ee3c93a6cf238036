import { chmod, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { test } from "node:test";

import { checkRoles, INSTALLED, Recipe } from "./recipe.js";

/** Gitea does not run as root, so root's `gitea` hands it its folder and runs it as nobody. */
async function giveUpRoot({ home }) {
  if (process.getuid() !== 0) return;
  const script = `#!/bin/sh
    chown -R nobody "$GITEA_WORK_DIR"
    exec setpriv --reuid=nobody --regid="$(id -g nobody)" --clear-groups "${INSTALLED}/conda/bin/gitea" "$@"`;
  await writeFile(join(home, "bin/gitea"), script, { mode: 0o755 });
  await chmod(home, 0o711);
}

test("Gitea", async (t) => {
  const recipe = await Recipe.follow(t, "gitea", [3000], giveUpRoot);
  const url = (path) => recipe.reader.url(3000, path);

  await checkRoles(t, recipe, {
    async signIn(username) {
      const visitor = recipe.reader.visitor();
      const links = (await visitor.open(url("/user/login"))).document.querySelectorAll("a");
      const button = links.find((link) => link.text.trim() === "Sign in with annalist");
      return recipe.signIn(username, url(button.attrs.href), visitor);
    },
    async nameOf(visitor) {
      return (await visitor.open(url("/user/settings"))).document.querySelector("#username")?.attrs.value;
    },
    adminUrl: url("/-/admin"),
  });
});
