// What people and clients do with the realm, first at Keycloak and then at Annalist.
import { decodeJwt, decodeProtectedHeader } from "jose";

import { Client } from "./client.js";
import { login, WILDCARD } from "./realm.js";

function decode(token) {
  if (token?.split(".").length !== 3) return undefined;
  return { header: decodeProtectedHeader(token), claims: decodeJwt(token) };
}

async function describe(client, { access_token: access, id_token: id, refresh_token: refresh, ...response }) {
  if (!access) return { outcome: "refused", response };
  const tokens = { access_token: decode(access), id_token: decode(id), refresh_token: decode(refresh) };
  const userinfo = await client.userinfo(access);
  return { outcome: "entered", response, refreshable: Boolean(refresh), ...tokens, userinfo };
}

function codeFlow(id, username, outcome, { scope = "openid", note, ...options } = {}) {
  return {
    label: [id, username, "code", scope, note].filter(Boolean).join(" | "),
    outcome,
    async run(issuer, seeds) {
      const client = new Client(issuer, id);
      const result = await client.signIn(username, { scope, seed: seeds[username], ...options });
      return { ...(result.tokens && (await describe(client, result.tokens))), outcome: result.outcome };
    },
  };
}

function grant(id, username, type, scope, outcome) {
  return {
    label: [id, username ?? "itself", type, scope ?? "no scope"].join(" | "),
    outcome,
    async run(issuer) {
      const client = new Client(issuer, id);
      const form = { grant_type: type, ...(scope && { scope }), ...(username && login(username)) };
      return describe(client, (await client.post("token", form)).body);
    },
  };
}

/** Alice signs in to `web`, and `next` goes on from there. */
function afterSignIn(label, outcome, next) {
  return {
    label: `web | alice | ${label} | openid hr`,
    outcome,
    async run(issuer) {
      const client = new Client(issuer, "web");
      return next(client, await client.enter("alice", { scope: "openid hr" }));
    },
  };
}

async function refreshed(client, { tokens }) {
  const form = { grant_type: "refresh_token", refresh_token: tokens.refresh_token };
  return describe(client, (await client.post("token", form)).body);
}

function introspection(asker, outcome) {
  return afterSignIn(`introspection by ${asker}`, outcome, async ({ issuer }, { tokens }) => {
    const answer = await new Client(issuer, asker).post("token/introspect", { token: tokens.access_token });
    return { outcome: answer.body.active ? "active" : "inactive", introspection: answer };
  });
}

/** Each has a `label`, the `outcome` that it must have, and `run(issuer, seeds)`, which gives what was seen. */
export const USES = [
  codeFlow("web", "alice", "entered"),
  codeFlow("web", "alice", "entered", { scope: "openid hr" }),
  codeFlow("web", "alice", "entered", { scope: "openid offline_access" }),
  codeFlow("web", "alice", "entered", { scope: "openid phone address microprofile-jwt" }),
  codeFlow("web", "alice", "entered", { scope: "profile" }),
  ...["bob", "carol", "unverified", "linked"].map((name) => codeFlow("web", name, "entered", { scope: "openid hr" })),
  codeFlow("web", "totp", "entered"),
  ...["spa", "narrow", "wiki"].flatMap((id) => ["alice", "bob", "carol"].map((name) => codeFlow(id, name, "entered"))),
  codeFlow("partner", "bob", "entered with consent"),

  codeFlow("web", "alice", "refused", { password: "not the password", note: "wrong password" }),
  codeFlow("web", "totp", "must give a code", { seed: null, note: "no code" }),
  codeFlow("web", "totp", "must give a code", { seed: "A".repeat(32), note: "wrong code" }),
  codeFlow("web", "passkey", "refused", { note: "no passkey" }),
  codeFlow("web", "disabled", "refused"),
  codeFlow("web", "temporary", "must change the password"),
  codeFlow("web", "totp-due", "must set up an app"),
  codeFlow("web", "email-due", "must verify the address"),
  codeFlow("retired", "alice", "refused"),
  codeFlow("payroll", "bob", "refused"),

  grant("web", "bob", "password", "openid", "entered"),
  ...["disabled", "temporary", "totp", "totp-due", "email-due"].map((name) =>
    grant("web", name, "password", "openid", "refused"),
  ),
  grant("wiki", "bob", "password", "openid", "refused"),
  grant("batch", undefined, "client_credentials", undefined, "entered"),
  grant("web", undefined, "client_credentials", undefined, "refused"),

  afterSignIn("refresh", "entered", refreshed),
  introspection("api", "active"),
  introspection("wiki", "inactive"),
  afterSignIn("refresh after logout in the browser", "refused", async (client, session) => {
    const bye = "https://web.corp.example/bye";
    const request = { id_token_hint: session.tokens.id_token, post_logout_redirect_uri: bye };
    const page = await session.visitor.open(client.endpoint("logout", request));
    return page.url.href === bye ? refreshed(client, session) : { outcome: String(page) };
  }),
  afterSignIn("refresh after logout by refresh token", "refused", async (client, session) => {
    const logout = await client.post("logout", { refresh_token: session.tokens.refresh_token });
    return { logout, ...(await refreshed(client, session)) };
  }),
];

/** These work at Keycloak, and do not carry over by themselves. */
export const DIFFERENT = {
  wildcard: codeFlow("wiki", "alice", "entered", { redirect: WILDCARD.replace("*", "home"), note: "wildcard" }),
  ownFlow: codeFlow("payroll", "alice", "entered"),
  pairwise: codeFlow("survey", "alice", "entered"),
};
