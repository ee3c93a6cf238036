// Judges what clients saw against the rows of the log. It shares no code with the server or the workload.
//
// A call is `{op, token, began, ended, status, body}`, with times in milliseconds. `op` is `grant`, `authorize`,
// `redeem`, `refresh`, `revoke_access`, `revoke_refresh` or `introspect`. An answer of 502 to 504, or none, leaves open
// whether the call took effect, so nothing is concluded from it.
import { createHash } from "node:crypto";

const IN_DOUBT = [0, 502, 503, 504];
const KINDS = ["code", "access_token", "refresh_token"];
/** A token's life is counted in whole seconds. */
const EXPIRY_MARGIN_MS = 2000;

/** A token is its grant's id and a secret. */
export function streamOf(token) {
  const id = Buffer.from(token, "base64url").toString("hex", 0, 16);
  return `grant-${id.replace(/(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-")}`;
}

export function hashOf(kind, token) {
  return createHash("sha256").update(`${kind}\n`).update(Buffer.from(token, "base64url")).digest("base64");
}

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) (groups.get(keyOf(item)) ?? groups.set(keyOf(item), []).get(keyOf(item))).push(item);
  return groups;
}

const isOk = ({ status }) => status === 200;
const isRedemption = ({ op }) => op === "redeem" || op === "refresh";
const isRevocation = ({ op }) => op.startsWith("revoke_");
const isRefusal = (call) => isRedemption(call) && call.status === 400 && call.body.error === "invalid_grant";
const isHonoured = (call) => isOk(call) && (isRedemption(call) || (call.op === "introspect" && call.body.active));

function* gaps(rows) {
  const revisions = new Map();
  for (const [index, { position, body }] of rows.entries()) {
    const [expected, revision] = [(rows[index - 1]?.position ?? 0) + 1, revisions.get(body.stream) ?? 0];
    if (position !== expected || body.position !== position) yield ["gap", `position ${expected} is not in its place`];
    if (body.revision !== revision) yield ["gap", `revision ${revision} of ${body.stream} is not in its place`];
    revisions.set(body.stream, body.revision + 1);
  }
}

function* missing(calls, streams) {
  const eventsOf = (token) => streams.get(streamOf(token)) ?? [];
  for (const { op, token, body } of calls.filter(isOk)) {
    for (const kind of KINDS.filter((name) => body[name])) {
      const hash = hashOf(kind, body[kind]);
      const isLogged = eventsOf(body[kind]).some(({ data }) => data[kind]?.hash === hash);
      if (!isLogged) yield ["missing", `an answered ${kind} of ${streamOf(body[kind])} is not in the log`];
    }
    const endsIt = ({ type, data }) =>
      type === "GrantRevoked" || (type === "AccessTokenRevoked" && data.hash === hashOf("access_token", token));
    if (isRevocation({ op }) && !eventsOf(token).some(endsIt)) {
      yield ["missing", `an answered revocation in ${streamOf(token)} is not in the log`];
    }
  }
}

function* twice(redemptions, streams) {
  for (const [token, tries] of redemptions) {
    if (tries.filter(isOk).length > 1) yield ["twice", `a ${tries[0].op} in ${streamOf(token)} was answered twice`];
  }
  for (const [stream, events] of streams) {
    const redeemed = events.filter(({ type }) => type === "CodeRedeemed");
    if (redeemed.length > 1) yield ["twice", `the log has two redemptions of the code of ${stream}`];
  }
}

function* revived(grants, redemptions) {
  // Presenting what is known to be spent revokes its grant.
  const isReuse = (call) =>
    isRefusal(call) && redemptions.get(call.token).some((it) => isOk(it) && it.ended < call.began);
  for (const [stream, calls] of grants) {
    const endings = calls.filter((call) => (isRevocation(call) && isOk(call)) || isReuse(call));
    for (const use of calls.filter(isHonoured)) {
      const covers = ({ op, token, ended }) => ended < use.began && (op !== "revoke_access" || token === use.token);
      if (endings.some(covers)) yield ["revived", `a token of ${stream} passed ${use.op} after its revocation`];
    }
  }
}

/** The other way to be stale: an answered token that nobody could have revoked is not known. */
function* forgotten(calls, grants, redemptions) {
  const issues = groupBy(calls.filter(isOk), ({ body }) => body.access_token);
  for (const [stream, ofGrant] of grants) {
    for (const look of ofGrant.filter((call) => call.op === "introspect" && isOk(call) && !call.body.active)) {
      const [issue] = issues.get(look.token) ?? [];
      const isRepeat = (call) => isRedemption(call) && redemptions.get(call.token).length > 1;
      const mayHaveEnded = (call) => call.began < look.ended && (isRevocation(call) || isRepeat(call));
      const isFresh = issue && look.ended < issue.began + issue.body.expires_in * 1000 - EXPIRY_MARGIN_MS;
      if (isFresh && !ofGrant.some(mayHaveEnded)) yield ["forgotten", `a live token of ${stream} was called inactive`];
    }
  }
}

function* unexpected(calls) {
  for (const call of calls.filter((it) => !isOk(it) && !isRefusal(it) && !IN_DOUBT.includes(it.status))) {
    yield ["unexpected", `${call.op} was answered with ${call.status}: ${JSON.stringify(call.body)}`];
  }
}

/** Gives `{kind, detail}` for each violation. `rows` are `{position, body}`, in order. */
export function check(calls, rows) {
  const streams = groupBy(
    rows.map(({ body }) => body),
    ({ stream }) => stream,
  );
  const grants = groupBy(
    calls.filter(({ token }) => token),
    ({ token }) => streamOf(token),
  );
  const redemptions = groupBy(calls.filter(isRedemption), ({ token }) => token);
  return [
    ...gaps(rows),
    ...missing(calls, streams),
    ...twice(redemptions, streams),
    ...revived(grants, redemptions),
    ...forgotten(calls, grants, redemptions),
    ...unexpected(calls),
  ].map(([kind, detail]) => ({ kind, detail }));
}
