import assert from "node:assert/strict";
import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { test } from "node:test";

import { DOCS } from "../interop/frame/reader.js";

const read = (folder, name) => readFile(join(folder, name), "utf8");
const index = await read(DOCS, "applications.md");

test("the index names the versions that are installed", async () => {
  const lists = ["package.json", "requirements.txt", "conda.txt", "pom.xml"];
  const text = (await Promise.all(lists.map((name) => read(import.meta.dirname, name)))).join("\n");
  const pins = text.replace(/": "|==?|<\/artifactId>\s*<version>/g, "=").split(/[\s"<>]/);
  const named = [...index.matchAll(/`(\S+)` (\d[\d.]*\d)/g)].map(([, name, version]) => `${name}=${version}`);
  assert.notDeepEqual(named, []);
  assert.deepEqual(named.filter((version) => !pins.includes(version)), []);
});

test("every recipe is in the index, and has a test", async () => {
  const tests = await readdir(import.meta.dirname);
  for (const page of await readdir(join(DOCS, "applications"))) {
    assert.ok(index.includes(`(applications/${page})`), page);
    assert.ok(tests.includes(page.replace(/md$/, "test.js")), page);
  }
});
