// The checker passes a sound history, and catches each kind of violation that is worked into it.
import assert from "node:assert/strict";
import { test } from "node:test";

import { check, hashOf, streamOf } from "./checker.js";

const [CODE, ACCESS, REFRESH, NEXT_ACCESS, NEXT_REFRESH] = [1, 2, 3, 4, 5].map((secret) =>
  Buffer.concat([Buffer.alloc(16, 7), Buffer.alloc(20, secret)]).toString("base64url"),
);
const REFUSED = { status: 400, body: { error: "invalid_grant" } };
const UNANSWERED = { status: 504, body: "" };

const ok = (body) => ({ status: 200, body });
const call = (began, op, token, answer) => ({ op, token, began, ended: began + 5, ...answer });
const look = (began, token, active) => call(began, "introspect", token, ok({ active }));
const pair = (access_token, refresh_token) => ({ access_token, refresh_token, expires_in: 600 });
const hashes = (tokens) =>
  Object.fromEntries(Object.entries(tokens).map(([kind, it]) => [kind, { hash: hashOf(kind, it) }]));

/** A code is redeemed, its refresh token is rotated, and then the calls and events that a case adds follow. */
function history(calls = [], events = []) {
  const bodies = [
    { type: "CodeIssued", data: hashes({ code: CODE }) },
    { type: "CodeRedeemed", data: hashes({ access_token: ACCESS, refresh_token: REFRESH }) },
    { type: "RefreshTokenRotated", data: hashes({ access_token: NEXT_ACCESS, refresh_token: NEXT_REFRESH }) },
    ...events,
  ];
  return {
    calls: [
      call(0, "authorize", undefined, ok({ code: CODE })),
      call(10, "redeem", CODE, ok(pair(ACCESS, REFRESH))),
      call(20, "refresh", REFRESH, ok(pair(NEXT_ACCESS, NEXT_REFRESH))),
      look(30, ACCESS, true),
      ...calls,
    ],
    rows: bodies.map((body, revision) => ({
      position: revision + 1,
      body: { data: {}, ...body, stream: streamOf(CODE), position: revision + 1, revision },
    })),
  };
}

function altered(change) {
  const sound = history();
  change(sound.rows);
  return sound;
}

const GRANT_REVOKED = [{ type: "GrantRevoked" }];
const TOKEN_REVOKED = [{ type: "AccessTokenRevoked", data: { hash: hashOf("access_token", ACCESS) } }];
const revokeAccess = call(40, "revoke_access", ACCESS, ok(""));
const revokeGrant = call(40, "revoke_refresh", NEXT_REFRESH, ok(""));
const again = ok(pair(NEXT_ACCESS, NEXT_REFRESH));

const CASES = [
  [[], "a sound history", history()],
  [[], "a look that overlaps a revocation", history([revokeGrant, look(42, ACCESS, true)], GRANT_REVOKED)],
  [[], "a revoked token's sibling", history([revokeAccess, look(50, NEXT_ACCESS, true)], TOKEN_REVOKED)],
  [[], "a token that has expired", history([look(700_000, ACCESS, false)])],
  [
    [],
    "either outcome of an unanswered revocation",
    history([{ ...revokeGrant, ...UNANSWERED }, look(50, ACCESS, true), look(60, ACCESS, false)]),
  ],
  [["missing"], "an answered token's event is lost", altered((rows) => rows.pop())],
  [["missing"], "an answered code is logged as another", altered((rows) => (rows[0].body.data.code.hash = "other"))],
  [["missing"], "an answered revocation is lost", history([revokeAccess])],
  [["twice"], "a code is answered twice", history([call(11, "redeem", CODE, again)])],
  [["twice"], "a refresh token is answered twice", history([call(40, "refresh", REFRESH, again)])],
  [["twice"], "a second redemption is only in the log", history([], [{ type: "CodeRedeemed" }])],
  [["revived"], "a revoked token is active", history([revokeAccess, look(50, ACCESS, true)], TOKEN_REVOKED)],
  [["revived"], "a revoked grant's token is active", history([revokeGrant, look(50, ACCESS, true)], GRANT_REVOKED)],
  [
    ["revived"],
    "a revoked grant refreshes",
    history([revokeGrant, call(50, "refresh", NEXT_REFRESH, again)], GRANT_REVOKED),
  ],
  [["revived"], "a reuse ends nothing", history([call(40, "refresh", REFRESH, REFUSED), look(50, NEXT_ACCESS, true)])],
  [["forgotten"], "a live token is inactive", history([look(40, NEXT_ACCESS, false)])],
  [["gap"], "a position is skipped", altered(([, , last]) => (last.position = last.body.position = 4))],
  [["gap"], "a row is not where its body says", altered(([, , last]) => (last.body.position = 9))],
  [["gap"], "a revision is skipped", altered(([, , last]) => (last.body.revision = 3))],
  [["unexpected"], "an internal error", history([call(40, "grant", undefined, { status: 500, body: "" })])],
];

for (const [kinds, name, { calls, rows }] of CASES) {
  test(`${kinds[0] ?? "no violation"}: ${name}`, () => {
    assert.deepEqual([...new Set(check(calls, rows).map(({ kind }) => kind))], kinds);
  });
}
