// How the console reads the log, apart from any page: its sentences, its address changes and its periods.
import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { test } from "node:test";

import { DAY, HOUR, barsBetween } from "../../../../web/console/history/periods.js";
import { TEMPLATES } from "../../../../web/console/history/templates.js";
import { addressChanges } from "../../../../web/console/investigation/lanes.js";

const catalogue = await readFile(new URL("../../../../docs/events.md", import.meta.url), "utf8");
const types = [...catalogue.matchAll(/^\| `(\w+)` \| (?:success|failure) \|[^|]*\|(.*)/gm)];

test("every type of event has a sentence, which names only what the event holds", () => {
  assert.equal(types.length, catalogue.match(/^\| `/gm).length);
  assert.deepEqual(
    types.map(([, type]) => type).filter((type) => !TEMPLATES[type]),
    [],
  );
  for (const [, type, members] of types) {
    const named = [...TEMPLATES[type].matchAll(/\{(\w+)/g)].map(([, name]) => name);
    const unknown = named.filter(
      (name) => !["user", "client", "actor"].includes(name) && !members.includes(`\`${name}\``),
    );
    assert.deepEqual(unknown, [], type);
  }
});

/** The changes in one person's story, each event of which is a type, an address and what else differs. */
function changesIn(...story) {
  const events = story.map(([type, ip, rest], index) => {
    const stream = type === "LoginSucceeded" ? "session-s" : "grant-g";
    return { position: index + 1, type, ip, stream, actor: "user:u", user_id: "u", session_id: "s", data: {}, ...rest };
  });
  return Object.fromEntries(addressChanges(events));
}

test("an address changes only within one party's events", () => {
  const start = [
    ["LoginSucceeded", "browser"],
    ["CodeIssued", "browser"],
  ];
  const ordinary = [
    ["CodeRedeemed", "backend"],
    ["TokenUsed", "api", { data: { endpoint: "introspection" } }],
    ["RefreshTokenRotated", "backend"],
    ["GrantRevoked", "office", { actor: "user:administrator" }],
  ];
  assert.deepEqual(changesIn(...start, ...ordinary), {});
  const theft = [
    ["CodeRedeemed", "backend"],
    ["RefreshTokenRotated", "thief"],
    ["TokenUsed", "thief"],
    ["RefreshTokenReused", "backend"],
  ];
  assert.deepEqual(changesIn(...start, ...theft), { 4: "backend", 5: null });
  const stolenCode = ["CodeRedeemed", "thief", { data: { client_proof: { method: "none" } } }];
  assert.deepEqual(changesIn(...start, stolenCode), { 3: "browser" });
  const later = [
    ["LoginSucceeded", "abroad", { session_id: "t" }],
    ["LoginSucceeded", "browser", { session_id: "v" }],
  ];
  assert.deepEqual(changesIn(...start, ...later), { 3: "browser" });
});

test("bars follow the clock of the zone through a change of summer time", () => {
  process.env.TZ = "Europe/Tallinn";
  const hours = (from, to, step) =>
    barsBetween(Date.parse(from), Date.parse(to), step).map((bar) => (bar.endMs - bar.startMs) / HOUR);
  assert.deepEqual(hours("2026-03-28T12:00", "2026-03-30T12:00", DAY), [24, 23, 24]);
  assert.deepEqual(hours("2026-10-24T12:00", "2026-10-26T12:00", DAY), [24, 25, 24]);
  assert.deepEqual(hours("2026-10-25T02:00", "2026-10-25T05:00", HOUR), [1, 1, 1, 1]);
  assert.deepEqual(hours("2026-03-29T00:00", "2026-03-29T13:00", 6 * HOUR), [5, 6, 6]);
  assert.deepEqual(hours("2026-10-25T00:00", "2026-10-25T13:00", 6 * HOUR), [7, 6, 6]);
});
