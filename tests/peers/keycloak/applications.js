// Three applications that were set up for Keycloak. Each check takes a test and the record of the time before the move.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";

import { enterLogin, openPage } from "../../interop/frame/chromium.js";
import { freePort, Process } from "../../interop/frame/process.js";
import { Site } from "../../interop/frame/site.js";
import { Visitor } from "../../interop/frame/visitor.js";
import { INSTALLED } from "../recipe.js";
import { Client } from "./client.js";
import { login, secret } from "./realm.js";
import { leaveBy, who } from "./spa.js";

async function start(t, command, url) {
  const program = new Process(command, { PATH: process.env.PATH });
  t.after(() => program.stop());
  await program.ready(() => fetch(url).catch(() => null));
  return program;
}

export async function checkKeycloakJs(t, { origins }, browser) {
  const page = await openPage(browser, t);
  await page.goto(origins.spa);
  assert.equal(await who(page), "nobody");
  await leaveBy(page, "login");
  await enterLogin(page, login("bob"));
  assert.equal(await who(page), "bob");
  const roles = `[
    keycloak.hasRealmRole("staff"), keycloak.hasRealmRole("manager"), keycloak.hasResourceRole("read", "api"),
  ]`;
  assert.deepEqual(await page.evaluate(roles), [true, false, true]);

  const first = await page.evaluate("keycloak.token");
  assert.equal(await page.evaluate("keycloak.updateToken(-1)"), true);
  assert.notEqual(await page.evaluate("keycloak.token"), first);
  assert.equal((await page.evaluate("keycloak.loadUserInfo()")).email, "bob@corp.example");

  const visited = [];
  page.on("request", (request) => {
    if (request.isNavigationRequest() && request.frame() === page.mainFrame()) visited.push(request.url());
  });
  await page.reload();
  assert.equal(await who(page), "bob");
  assert.deepEqual(visited, [`${origins.spa}/`], "the check was not silent");

  await leaveBy(page, "logout");
  assert.equal(await who(page), "nobody");
}

export async function checkOauth2Proxy(t, { issuer, origins }) {
  const upstream = await Site.start();
  t.after(() => upstream.stop());
  const settings = {
    provider: "keycloak-oidc",
    "oidc-issuer-url": issuer,
    "client-id": "proxy",
    "client-secret": secret("proxy"),
    "redirect-url": `${origins.proxy}/oauth2/callback`,
    "code-challenge-method": "S256",
    "allowed-role": "manager,api:read",
    "email-domain": "*",
    "http-address": `127.0.0.1:${new URL(origins.proxy).port}`,
    upstream: upstream.url,
    "cookie-secret": randomBytes(16).toString("hex"),
    "cookie-secure": false,
    "skip-provider-button": true,
  };
  const flags = Object.entries(settings).map(([name, value]) => `--${name}=${value}`);
  const proxy = await start(t, [join(INSTALLED, "conda/bin/oauth2-proxy"), ...flags], `${origins.proxy}/ping`);
  async function visit(username) {
    const visitor = new Visitor(issuer, origins.proxy);
    return visitor.submit(await visitor.open(`${origins.proxy}/${username}`), login(username));
  }

  for (const [username, role] of Object.entries({ alice: "role:manager", bob: "role:api:read" })) {
    const page = await visit(username);
    assert.deepEqual([page.url.pathname, page.status], [`/${username}`, 200], `${page}\n${proxy.output}`);
    const { headers } = await upstream.take(`/${username}`);
    assert.equal(headers["x-forwarded-email"], `${username}@corp.example`);
    assert.ok(headers["x-forwarded-groups"].split(/, ?/).includes(role), headers["x-forwarded-groups"]);
  }
  const refusal = await visit("carol");
  assert.deepEqual([refusal.url.origin, refusal.status], [origins.proxy, 403], String(refusal));
}

export async function checkSpring(t, { issuer }) {
  const classes = await mkdtemp(join(tmpdir(), "api-"));
  t.after(() => rm(classes, { recursive: true }));
  const path = `${classes}:${INSTALLED}/spring-api/*`;
  const source = join(import.meta.dirname, "api/Api.java");
  await promisify(execFile)("javac", ["-J-XX:TieredStopAtLevel=1", "-cp", path, "-d", classes, source]);
  const port = await freePort();
  const jwt = "--spring.security.oauth2.resourceserver.jwt";
  const flags = ["--server.address=127.0.0.1", `--server.port=${port}`];
  flags.push(`${jwt}.issuer-uri=${issuer}`, `${jwt}.audiences=api`);
  const url = `http://127.0.0.1:${port}/write`;
  await start(t, ["java", "-XX:TieredStopAtLevel=1", "-cp", path, "example.Api", ...flags], url);
  async function call({ access_token: token }) {
    const response = await fetch(url, { headers: { authorization: `Bearer ${token}` } });
    return response.ok ? (await response.json()).writer : response.status;
  }
  const callAs = async (username) => call((await new Client(issuer, "spa").enter(username)).tokens);

  assert.equal(await callAs("alice"), "alice");
  assert.equal(await callAs("bob"), 403);
  // Without a role of the API, it is not in the token's audience.
  assert.equal(await callAs("carol"), 401);
  const own = await new Client(issuer, "batch").post("token", { grant_type: "client_credentials" });
  assert.equal(await call(own.body), "service-account-batch");
}
