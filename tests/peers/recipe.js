// Follows a recipe of docs/applications with the programs that setup.sh installs, and acts as the realm's people.
import assert from "node:assert/strict";
import { readFile, symlink } from "node:fs/promises";
import { join, resolve } from "node:path";

import { Reader } from "../interop/frame/reader.js";

export const INSTALLED = resolve(import.meta.dirname, "../..", process.env.CARGO_TARGET_DIR ?? "target", "peers");
const NODE_MODULES = join(import.meta.dirname, "node_modules");

export class Recipe {
  reader;

  /**
   * @param t the test
   * @param {string} name the page's, without `.md`
   * @param {number[]} ports those that the page names
   * @param {(reader: Reader) => Promise<void>} [prepare] supplies what the page says that its reader already has
   */
  static async follow(t, name, ports, prepare) {
    const path = [join(INSTALLED, "python/bin"), join(INSTALLED, "conda/bin"), join(NODE_MODULES, ".bin")];
    const reader = await Reader.start(t, ports, path);
    // Vault and mc keep credentials in the home folder.
    reader.env.HOME = reader.folder;
    await symlink(NODE_MODULES, join(reader.home, "node_modules"));
    await prepare?.(reader);
    await reader.follow("applications.md");
    await reader.follow(`applications/${name}.md`);
    return Object.assign(new Recipe(), { reader });
  }

  login(username) {
    return { username, password: this.reader.env.PASSWORD };
  }

  /** Opens a URL that leads to Annalist's password page, and signs in. Gives the browser and where it ends up. */
  async signIn(username, url, visitor = this.reader.visitor()) {
    const form = await visitor.open(url);
    assert.ok(form.has("password") && form.url.origin === this.reader.url(8080), `no sign-in was asked for at ${form}`);
    return { visitor, page: await visitor.approve(form, this.login(username)) };
  }

  /** Calls the admin API below the realm. It must not refuse. */
  async admin(method, path, body) {
    const token = (await readFile(join(this.reader.folder, "data/admin.token"), "utf8")).trim();
    const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
    const url = this.reader.url(8080, `/admin/v1/realms/acme${path}`);
    const response = await fetch(url, { method, headers, body: JSON.stringify(body) });
    assert.ok(response.ok, `${method} ${path} answered ${response.status}: ${await response.text()}`);
  }

  /** Makes bob an administrator in place of alice. */
  async handOver() {
    await this.admin("PUT", "/groups/admins/members/bob");
    await this.admin("DELETE", "/groups/admins/members/alice");
  }

  /** Tells a refusal by Annalist from a sign-in that merely broke. */
  async assertCarolWasRefused() {
    await this.reader.run("annalist trace carol --realm acme", "…\n… AccessRefused … not_assigned…\n…");
  }
}

/**
 * The checks for an application that has a page for its administrators alone.
 * @param {object} application
 * @param {(username: string) => Promise<{visitor, page}>} application.signIn
 * @param {(visitor) => Promise<string | undefined>} application.nameOf who the application says is signed in
 * @param {string} application.adminUrl
 */
export async function checkRoles(t, recipe, { signIn, nameOf, adminUrl }) {
  async function enters(username, administers) {
    const { visitor, page } = await signIn(username);
    assert.equal(await nameOf(visitor), username, `the sign-in ended at ${page}`);
    const admin = await visitor.open(adminUrl);
    assert.equal(admin.url.href, adminUrl);
    if (administers) assert.ok([200, 202].includes(admin.status), String(admin));
    else assert.equal(admin.status, 403, String(admin));
  }

  // bob comes first, since some applications make their first user an administrator.
  await t.test("bob enters, and does not administer", () => enters("bob", false));
  await t.test("alice administers", () => enters("alice", true));
  await t.test("carol is refused", async () => {
    assert.equal(await nameOf((await signIn("carol")).visitor), undefined);
    await recipe.assertCarolWasRefused();
  });
  await t.test("a change of groups counts from the next sign-in", async () => {
    await recipe.handOver();
    await enters("bob", true);
    await enters("alice", false);
  });
}
