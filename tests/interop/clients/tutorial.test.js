// Follows docs/tutorial.md as a reader would: it saves the page's files, runs its commands and compares their output.
import assert from "node:assert/strict";
import { test } from "node:test";

import { Reader, shows } from "../frame/reader.js";

/** What the page tells the reader to do in a browser, in its order. */
const IN_THE_BROWSER = [
  async ({ visitor, url, reader }) => {
    const password = reader.running[0].output.match(/Password: +(\S+)/)[1];
    const link = (await visitor.open(url)).document.querySelector("a.button").attrs.href;
    const refused = await visitor.submit(await visitor.open(link), { username: "alice", password: "wrong" });
    const trail = await visitor.approve(refused, { username: "alice", password });
    assert.match(trail.document.structuredText, /LoginFailed[^]*LoginSucceeded/);
  },
  async ({ visitor, url, reader, prose }) => {
    const login = { username: "mari", password: reader.env.MARI_PASSWORD };
    const greeting = await visitor.approve(await visitor.open(url), login);
    assert.equal(greeting.document.text, prose.match(/says\s+`(.*?)`/)[1]);
  },
];

test("the comparison of output notices a wrong word, a missing line and an extra line", () => {
  const shown = "A  B\n…\n1  … ok";
  assert.ok(shows("A B\n\n0 x no\n1   y z ok\n", shown));
  for (const printed of ["A B\n1 y no", "1 y ok", "A B\n1 y ok\n2"]) assert.ok(!shows(printed, shown), printed);
});

test("the tutorial's commands print what it shows", async (t) => {
  const reader = await Reader.start(t, [3000]);
  const visitor = reader.visitor();
  const visits = [...IN_THE_BROWSER];
  await reader.follow("tutorial.md", async (prose) => {
    const url = prose.match(/^Open <(.*?)>/m)?.[1];
    if (url) await visits.shift()({ visitor, url, reader, prose });
  });
  assert.deepEqual(visits, []);
});
