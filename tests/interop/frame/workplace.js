// An employer's realm with one application, which tells whose tokens live and which sessions it was told to end.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";

import { decodeJwt } from "jose";
import * as oidc from "openid-client";

import { ACME } from "./acme.js";
import { Annalist } from "./annalist.js";
import { discover, prepare, signIn } from "./relying-party.js";
import { Visitor } from "./visitor.js";

/** The application takes this long over a logout, so an answer that does not wait for it comes first. */
const LOGOUT_MS = 200;
const SCOPE = "openid profile email offline_access";

export class Workplace {
  server;
  application;
  /** The `sid` of each back-channel logout that the application has carried out. */
  loggedOut = new Set();
  #listener = createServer(async (request, response) => {
    const token = new URLSearchParams(await text(request)).get("logout_token");
    await sleep(LOGOUT_MS);
    this.loggedOut.add(decodeJwt(token).sid);
    response.end();
  });

  static async start() {
    const workplace = new Workplace();
    await once(workplace.#listener.listen(0, "127.0.0.1").unref(), "listening");
    workplace.server = await Annalist.start({ realms: [ACME], flags: ["--allow-outbound", "127.0.0.0/8"] });
    const client = {
      client_id: "intranet",
      client_secret: "intranet-secret-0123456789abcdefghijklmn",
      redirect_uris: ["https://intranet.example/callback"],
      grant_types: ["authorization_code", "refresh_token", "password"],
      scope: SCOPE,
      backchannel_logout_uri: `http://127.0.0.1:${workplace.#listener.address().port}/logout`,
      backchannel_logout_session_required: true,
    };
    await workplace.admin("POST", "/clients", client);
    workplace.application = await discover(workplace.server.issuer("acme"), client);
    return workplace;
  }

  /** Calls the admin API below the realm. */
  admin(method, path, body) {
    return this.server.admin(method, `/realms/acme${path}`, body);
  }

  user(name) {
    return this.admin("GET", `/users/${encodeURIComponent(name)}`);
  }

  async groupsOf(name) {
    return (await this.user(name)).groups.toSorted();
  }

  /** Signs in at the page, and gives the browser, the tokens and the ID token's claims. */
  async signIn({ username, password }) {
    const visitor = new Visitor(this.server.url);
    const extra = { scope: SCOPE, prompt: "consent" };
    const tokens = await signIn(this.application, { user: { username, password }, visitor, extra });
    return { visitor, tokens, claims: tokens.claims() };
  }

  passwordGrant({ username, password }) {
    return oidc.genericGrantRequest(this.application, "password", { username, password, scope: "openid" });
  }

  /** Tries a sign-in that must fail, and gives what the page then says. */
  async refusal({ username, password }) {
    const visitor = new Visitor(this.server.url);
    const { parameters } = await prepare(this.application);
    const form = await visitor.open(oidc.buildAuthorizationUrl(this.application, parameters));
    const page = await visitor.submit(form, { username, password });
    const alert = page.document.querySelector("[role=alert]");
    assert.ok(alert && !page.has("decision"), `${username} was not refused, and is at ${page}`);
    return alert.structuredText;
  }

  /** Neither the page nor the password grant lets them in. */
  async assertRefused(person) {
    await this.refusal(person);
    await assert.rejects(this.passwordGrant(person), { status: 400 });
  }

  async assertLive({ tokens }) {
    assert.equal((await oidc.tokenIntrospection(this.application, tokens.access_token)).active, true);
  }

  /** The access token, the offline refresh token and the browser's session are all over. */
  async assertEnded({ tokens, visitor }) {
    assert.equal((await oidc.tokenIntrospection(this.application, tokens.access_token)).active, false);
    await assert.rejects(oidc.refreshTokenGrant(this.application, tokens.refresh_token), { error: "invalid_grant" });
    await assert.rejects(signIn(this.application, { visitor, extra: { prompt: "none" } }), { error: "login_required" });
  }

  async stop() {
    await this.server.stop();
    this.#listener.close().closeAllConnections();
  }
}
