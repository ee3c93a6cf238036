// One of the realm's clients. Like many of Keycloak's, it has the paths built in and does not use discovery.
import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";

import { code } from "../../interop/frame/totp.js";
import { Visitor } from "../../interop/frame/visitor.js";
import { callback, login, secret } from "./realm.js";

/** Names what a page of either server wants from a person who has given their password. */
function demand(page) {
  if (page.has("password-new") || page.has("new_password")) return "must change the password";
  if (page.has("totpSecret") || page.document.querySelector("#key")) return "must set up an app";
  if (page.url.searchParams.get("execution") === "VERIFY_EMAIL" || page.has("send")) return "must verify the address";
  if (page.has("otp")) return "must give a code";
  assert.ok(page.status < 500 && page.status !== 404, String(page));
  return "refused";
}

export class Client {
  constructor(issuer, id) {
    Object.assign(this, { issuer, id });
  }

  endpoint(path, parameters) {
    const url = new URL(`${this.issuer}/protocol/openid-connect/${path}`);
    return Object.assign(url, { search: new URLSearchParams(parameters) });
  }

  async post(path, form) {
    const credentials = { client_id: this.id, ...(this.id !== "spa" && { client_secret: secret(this.id) }) };
    const body = new URLSearchParams({ ...credentials, ...form });
    const response = await fetch(this.endpoint(path), { method: "POST", body });
    const text = await response.text();
    assert.ok(response.status < 500 && response.status !== 404, `${path} answered ${response.status}: ${text}`);
    return { status: response.status, body: text ? JSON.parse(text) : null };
  }

  async userinfo(token) {
    const response = await fetch(this.endpoint("userinfo"), { headers: { authorization: `Bearer ${token}` } });
    return { status: response.status, body: response.ok ? await response.json() : null };
  }

  /** The code flow. Gives its `outcome`, the last `page`, and `tokens` if the person entered. */
  async signIn(username, { scope = "openid", seed, redirect = callback(this.id), password } = {}) {
    const visitor = new Visitor(this.issuer);
    const [verifier, state, nonce] = [32, 8, 8].map((length) => randomBytes(length).toString("hex"));
    const challenge = createHash("sha256").update(verifier).digest("base64url");
    const request = { client_id: this.id, response_type: "code", redirect_uri: redirect, scope, state, nonce };
    const pkce = { code_challenge: challenge, code_challenge_method: "S256" };
    let page = await visitor.open(this.endpoint("auth", { ...request, ...pkce }));
    if (page.has("password")) page = await visitor.submit(page, { ...login(username), ...(password && { password }) });
    // The current code may have been spent on enrolment.
    if (seed && page.has("otp")) page = await visitor.submit(page, { otp: code(seed, 1) });
    const consent = page.has("accept") ? { accept: "Yes" } : page.has("decision") && { decision: "allow" };
    if (consent) page = await visitor.submit(page, consent);

    if (page.status !== null) return { outcome: demand(page), visitor, page };
    if (page.url.searchParams.has("error")) return { outcome: "refused", visitor, page };
    const grant = { code: page.url.searchParams.get("code"), redirect_uri: redirect, code_verifier: verifier };
    const { status, body } = await this.post("token", { grant_type: "authorization_code", ...grant });
    assert.equal(status, 200, JSON.stringify(body));
    return { outcome: consent ? "entered with consent" : "entered", visitor, page, tokens: body };
  }

  /** Like `signIn`, for a person who must get in. */
  async enter(username, options) {
    const result = await this.signIn(username, options);
    assert.ok(result.tokens, `${username} did not enter ${this.id}: ${result.page}`);
    return result;
  }
}
