// Makes history for the console to show: sign-ins to the realm acme from chosen addresses and browsers.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";

import { parse } from "node-html-parser";
import { request } from "playwright-core";

import { ACME, WEB } from "../../frame/acme.js";
import { Annalist } from "../../frame/annalist.js";
import { code as oneTimeCode } from "../../frame/totp.js";

const FIREFOX = "Mozilla/5.0 Firefox/140.0";
const VERIFIER = "a-verifier-that-is-long-enough-for-the-rules-of-pkce";

/** A server that believes `X-Forwarded-For` from the tests. */
export function startAcme(...flags) {
  return Annalist.start({ realms: [ACME], flags: ["--trusted-proxy", "127.0.0.1/32", ...flags] });
}

/** A token of the admin API with one role, in one realm or else in all. */
export async function tokenOf(server, role, realm) {
  const name = `${role}-${realm ?? "global"}`.replaceAll("_", "-");
  const where = realm ? ["--realm", realm] : ["--global"];
  const printed = await server.cli(
    "tokens",
    "issue",
    name,
    "--owner",
    "Tests",
    "--role",
    role,
    "--days",
    "1",
    ...where,
  );
  return printed.match(/annalist_admin_[\w-]+/)[0];
}

async function endpoints(server) {
  return (await fetch(`${server.issuer("acme")}/.well-known/openid-configuration`)).json();
}

/** Calls the token endpoint from an address, and gives its answer. */
export async function askForTokens(server, { client = WEB, ip }, parameters) {
  const { client_id, client_secret } = client;
  const headers = { "x-forwarded-for": ip };
  if (client_secret) headers.authorization = `Basic ${btoa(`${client_id}:${client_secret}`)}`;
  const body = new URLSearchParams({ client_id, ...parameters });
  return (await fetch((await endpoints(server)).token_endpoint, { method: "POST", headers, body })).json();
}

async function submit(browser, response, values) {
  const form = parse(await response.text()).querySelector("form");
  assert.ok(form, `there is no form at ${response.url()}, which answered ${response.status()}`);
  const hidden = form.querySelectorAll("input[type=hidden]").map(({ attrs }) => [attrs.name, attrs.value]);
  const url = new URL(form.attrs.action, response.url()).href;
  return browser.post(url, { form: { ...Object.fromEntries(hidden), ...values }, maxRedirects: 0 });
}

/**
 * Tries a password in a browser with no session. It gives the tokens, or null if the person was not let in.
 * Attempts that are given the same object as `device` come from one browser. With `enrols`, the person adds an
 * authenticator app on the way.
 */
export async function attempt(server, { username, password, client = WEB, ip, agent = FIREFOX, device = {}, enrols }) {
  const extraHTTPHeaders = { "x-forwarded-for": ip, "sec-fetch-mode": "navigate" };
  const storageState = { cookies: device.cookies ?? [], origins: [] };
  const browser = await request.newContext({ userAgent: agent, extraHTTPHeaders, storageState });
  const [redirect_uri] = client.redirect_uris;
  const code_challenge = createHash("sha256").update(VERIFIER).digest("base64url");
  const params = { client_id: client.client_id, redirect_uri, response_type: "code", scope: "openid profile" };
  if (enrols) params.acr_values = "2";
  try {
    const start = { params: { ...params, code_challenge, code_challenge_method: "S256" }, maxRedirects: 0 };
    let response = await browser.get((await endpoints(server)).authorization_endpoint, start);
    for (let hasTried = false; !response.headers().location?.startsWith(redirect_uri);) {
      const { location } = response.headers();
      const document = parse(await response.text());
      const key = enrols && document.querySelector("#key")?.text;
      if (location) response = await browser.get(new URL(location, server.url).href, { maxRedirects: 0 });
      else if (document.querySelector("[name=decision]"))
        response = await submit(browser, response, { decision: "allow" });
      else if (key) response = await submit(browser, response, { otp: oneTimeCode(key.trim()) });
      else if (document.querySelector("#recovery-codes")) response = await submit(browser, response, {});
      else if (hasTried) return null;
      else [hasTried, response] = [true, await submit(browser, response, { username, password })];
    }
    const code = new URL(response.headers().location).searchParams.get("code");
    const redemption = { grant_type: "authorization_code", code, redirect_uri, code_verifier: VERIFIER };
    return await askForTokens(server, { client, ip }, redemption);
  } finally {
    device.cookies = (await browser.storageState()).cookies.filter(({ name }) => name.endsWith("_device"));
    await browser.dispose();
  }
}
