// Runs an installed binary's demo from an empty folder: a sign-in, and every file of the pages and the console.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { readdir, readFile } from "node:fs/promises";
import { join, relative } from "node:path";

import { CHEAPEST_HASHES } from "../interop/frame/annalist.js";
import { Process } from "../interop/frame/process.js";
import { Visitor } from "../interop/frame/visitor.js";

const WEB = join(import.meta.dirname, "../../web");
const [binary] = process.argv.slice(2);

async function assertServed(folder, url) {
  const entries = await readdir(folder, { recursive: true, withFileTypes: true });
  const paths = entries.filter(({ name }) => /\.(css|js|svg)$/.test(name)).map((it) => join(it.parentPath, it.name));
  assert.ok(paths.length > 0, `${folder} is empty`);
  for (const path of paths) {
    const response = await fetch(`${url}/${relative(folder, path)}`);
    assert.equal(response.status, 200, response.url);
    assert.equal(await response.text(), await readFile(path, "utf8"), response.url);
  }
}

const server = new Process([binary, "serve", "--demo", "--listen", "127.0.0.1:0"], CHEAPEST_HASHES);
await server.ready(() => existsSync("data/url") && server.output.includes("Password:"));
const url = server.output.match(/Demo app: +(\S+)\/demo/)[1];

const visitor = new Visitor(url);
const user = { username: "alice", password: server.output.match(/Password: +(\S+)/)[1] };
const page = await visitor.approve(await visitor.open(`${url}/demo/signin`), user);
assert.match(page.document.structuredText, /LoginSucceeded/);

assert.equal((await visitor.open(`${url}/console`)).status, 200);
await assertServed(join(WEB, "assets"), `${url}/assets`);
await assertServed(join(WEB, "console"), `${url}/console/assets`);
assert.equal(await server.stop(), 0, server.output);
