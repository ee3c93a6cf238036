// oidc-provider serves as the upstream, and openid-client as the application.
import assert from "node:assert/strict";
import { generateKeyPairSync, randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { after, test } from "node:test";

import Provider from "oidc-provider";
import * as oidc from "openid-client";

import { ACME, ALICE, WEB } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";
import { discover, prepare, signIn } from "../frame/relying-party.js";
import { Visitor } from "../frame/visitor.js";

const SECRET = "a secret with spaces, + and % 0123456789";
const EMAILS = { kati: "kati@partner.example", ally: "alice@acme.example" };

const server = await Annalist.start({ realms: [ACME], flags: ["--allow-outbound", "127.0.0.1"] });
const upstream = createServer();
after(() => {
  upstream.close().closeAllConnections();
  return server.stop();
});
await once(upstream.listen(0, "127.0.0.1"), "listening");
const issuer = `http://127.0.0.1:${upstream.address().port}`;

const provider = new Provider(issuer, {
  clients: [{ client_id: "acme", client_secret: SECRET, redirect_uris: [`${server.issuer("acme")}/upstream/callback`] }],
  claims: { profile: ["name"], email: ["email", "email_verified"] },
  findAccount: (_, sub) => ({
    accountId: sub,
    claims: () => ({ sub, name: `${sub} of Partner`, email: EMAILS[sub], email_verified: true }),
  }),
  jwks: { keys: [generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ format: "jwk" })] },
  cookies: { keys: [randomBytes(32).toString("hex")] },
  pkce: { required: () => true },
});
upstream.on("request", provider.callback());

const table = `[[providers]]\nname = "partner"\nissuer = "${issuer}"\nclient_id = "acme"\nclient_secret = "${SECRET}"`;
await server.admin("POST", "/apply", { file: `${await readFile(ACME, "utf8")}\n${table}\n` });
const web = await discover(server.issuer("acme"), WEB);

const newVisitor = () => new Visitor(server.url, issuer);
const lastLogin = async () => (await server.admin("GET", "/realms/acme/logins?limit=1")).logins[0];

async function begin(visitor, extra) {
  const { parameters, checks } = await prepare(web, extra);
  return { page: await visitor.open(oidc.buildAuthorizationUrl(web, parameters)), checks };
}

/** Signs in on oidc-provider's own pages, which take any password, and consents there if asked to. */
async function passUpstream(visitor, page, login) {
  assert.equal(page.url.origin, issuer, `the visitor is at ${page}`);
  page = await visitor.submit(page, { login, password: "any" });
  return page.url.origin === issuer ? visitor.submit(page, {}) : page;
}

async function finish(visitor, page, checks) {
  const tokens = await oidc.authorizationCodeGrant(web, (await visitor.approve(page, ALICE)).url, checks);
  return oidc.fetchUserInfo(web, tokens.access_token, tokens.claims().sub);
}

async function signInUpstream(visitor, login, extra) {
  const { page, checks } = await begin(visitor, { idp: "partner", ...extra });
  return finish(visitor, await passUpstream(visitor, page, login), checks);
}

test("the button creates an account, and idp finds it again", async () => {
  const visitor = newVisitor();
  const { page, checks } = await begin(visitor);
  const away = await visitor.submit(page, { idp: "partner" });
  const person = await finish(visitor, await passUpstream(visitor, away, "kati"), checks);

  assert.deepEqual([person.name, person.email, person.email_verified], ["kati of Partner", EMAILS.kati, true]);
  assert.equal((await signInUpstream(newVisitor(), "kati")).sub, person.sub);
  const { method, outcome, user_id } = await lastLogin();
  assert.deepEqual([method, outcome, user_id], ["upstream:partner", "success", person.sub]);
});

test("prompt=login and max_age make the upstream ask again", async () => {
  const visitor = newVisitor();
  const { sub } = await signInUpstream(visitor, "kati");
  for (const extra of [{ prompt: "login" }, { max_age: "0" }]) {
    assert.equal((await signInUpstream(visitor, "kati", extra)).sub, sub);
  }
});

test("an account with the same address is linked after its owner signs in to it", async () => {
  const visitor = newVisitor();
  const { page, checks } = await begin(visitor, { idp: "partner" });
  const question = await passUpstream(visitor, page, "ally");
  assert.equal((await lastLogin()).reason, "link_required");
  await finish(visitor, question, checks);

  assert.equal((await signInUpstream(newVisitor(), "ally")).sub, (await signIn(web)).claims().sub);
  assert.equal((await server.admin("GET", "/events?type=IdentityLinked&realm=acme&user=alice")).events.length, 1);
});

test("cancelling at the upstream leads back to the sign-in page", async () => {
  const visitor = newVisitor();
  const { page } = await begin(visitor, { idp: "partner" });
  const back = await visitor.open(new URL(page.document.querySelector('a[href$="/abort"]').attrs.href, page.url));

  assert.match(back.document.querySelector("#notice").text, /cancelled/);
  assert.equal((await lastLogin()).reason, "upstream_denied");
});
