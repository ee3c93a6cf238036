// An investigator's work in the console: from a finding or a token to its chain, its past, containment and evidence.
import assert from "node:assert/strict";
import { after, test } from "node:test";

import { ALICE, JURI } from "../../frame/acme.js";
import { launchChromium } from "../../frame/chromium.js";
import { assertAccessible, cellsOf, downloadOf, openConsole, press, settled, visit } from "./frame.js";
import { askForTokens, attempt, startAcme, tokenOf } from "./traffic.js";

const [server, browser] = await Promise.all([startAcme(), launchChromium()]);
after(() => browser.close().then(() => server.stop()));

const [HOME, THIEF] = ["198.51.100.7", "203.0.113.66"];
const refresh = (ip, { refresh_token }) => askForTokens(server, { ip }, { grant_type: "refresh_token", refresh_token });
const token = await tokenOf(server, "responder");
const stolen = await refresh(HOME, await attempt(server, { ...ALICE, ip: HOME }));
const loot = await refresh(THIEF, stolen);
await refresh(HOME, stolen);
const other = await attempt(server, { ...ALICE, ip: HOME });

const open = (t, path, options) => openConsole(browser, t, server, { token, path, ...options });
const title = (page) => page.locator(".page-title .row").textContent();

async function paste(page, text) {
  await page.getByRole("textbox", { name: "Investigate" }).fill(text);
  await page.keyboard.press("Enter");
  await settled(page);
}

test("a finding stays open whatever the range, and says whose each address of a reused token is", async (t) => {
  const page = await open(t, "/realms/acme?until=2020-01-01");
  assert.equal((await cellsOf(page, "Open findings"))[0][1], "Refresh token reuse");
  await press(page, "All findings");
  assert.equal(await page.locator("#range").textContent(), "All time");
  const [finding] = await cellsOf(page, "Findings");
  assert.equal(finding[5], `${THIEF} spent by someone else${HOME} reused by the first holder`);
});

test("showing the moment that is already shown stays at it", async (t) => {
  const [{ position, user_id }] = (await server.admin("GET", "/events?type=CodeRedeemed")).events;
  const page = await open(t, `/realms/acme/investigate?q=${user_id}&at=${position}`);
  await press(page, "Show");
  assert.equal(new URL(page.url()).searchParams.get("at"), String(position));
});

test("a pasted token is traced and judged at any moment, and never enters a URL", async (t) => {
  const page = await open(t);
  const urls = [];
  page.on("request", (request) => urls.push(request.url()));
  page.on("framenavigated", (frame) => urls.push(frame.url()));
  await paste(page, loot.access_token);
  assert.equal(await title(page), "Access tokenNot active: grant revoked");

  await page.getByRole("slider").focus();
  const [verdicts, banners] = [[], []];
  for (const key of ["ArrowLeft", "ArrowLeft", "Home"]) {
    await page.keyboard.press(key);
    await settled(page);
    verdicts.push(await page.locator(".page-title .badge").textContent());
    banners.push(await page.getByText("The address changed").count());
  }
  assert.deepEqual(banners, [1, 1, 0]);
  assert.deepEqual(verdicts, ["Not active: grant revoked", "Active", "Not active: not yet issued"]);
  await page.reload();
  await settled(page);
  assert.match(await title(page), /^Grant/);
  assert.match(await page.locator("main").textContent(), /A link never holds a token/);

  for (const wrapped of ["Bearer %", "Authorization: Bearer %", '"%"', "'authorization: bearer %'"]) {
    await paste(page, wrapped.replace("%", other.access_token));
    assert.equal(await title(page), "Access tokenActive", wrapped);
  }
  await paste(page, other.id_token);
  assert.match(await title(page), /^Session/);
  const unknown = `${loot.access_token.slice(0, -6)}AAAAAA`;
  await paste(page, unknown);
  await page.getByText(/Nothing found.*A deleted or renamed user is found by their id/).waitFor();
  for (const secret of [loot.access_token, other.id_token, unknown]) {
    assert.deepEqual(
      urls.filter((url) => url.includes(secret)),
      [],
    );
  }
});

test("the one box also takes an address, a name and a client", async (t) => {
  const page = await open(t);
  await paste(page, THIEF);
  assert.equal(await title(page), `Address ${THIEF}`);
  assert.match(await page.locator(".step:has(.flag)").textContent(), /Token rotated203\.0\.113\.66/);
  await paste(page, "Alice@acme.example");
  assert.equal(await title(page), "aliceActive");
  await paste(page, "web");
  assert.equal(await title(page), "Client webActive");
});

test("the time control shows a user and a client as they were, and who changed them", async (t) => {
  const { searched_to } = await server.admin("GET", "/events?order=newest&limit=1");
  await server.admin("PATCH", "/realms/acme/users/jüri", { claims: { name: "Jüri Kask" } });
  await server.admin("PATCH", "/realms/acme/clients/spa", { client_name: "Claims" });
  const page = await open(t, `/realms/acme/investigate?q=jüri&tab=state&at=${searched_to}`);
  const change = async (field) => (await cellsOf(page, "Differences")).find(([name]) => name === field);
  const [, before, now, author] = await change("claims.name");
  assert.deepEqual([before, now], ["Jüri Šokolaad", "Jüri Kask"]);
  assert.match(author, /by the token bootstrap$/);

  await visit(page, "/realms/acme/investigate?client=spa&tab=state");
  await page.getByRole("slider").fill("0");
  await settled(page);
  assert.deepEqual((await change("client_name")).slice(1, 3), ["Claims app", "Claims"]);
  await page.getByRole("textbox", { name: /^As of/ }).fill("2020-01-01 12:00");
  await press(page, "Show");
  await page.getByText("It did not exist yet").waitFor();
});

test("a client is never confused with another that had its client_id", async (t) => {
  const client = { client_id: "payroll", client_secret: "0123456789abcdef".repeat(3) };
  const register = async () => {
    const settings = { ...client, grant_types: ["client_credentials"], scope: "ledger.read" };
    await server.admin("POST", "/realms/acme/clients", settings);
    return (await askForTokens(server, { client, ip: HOME }, { grant_type: "client_credentials" })).access_token;
  };
  const page = await open(t);
  const offered = () => page.locator(".page-head button").allTextContents();
  const types = async () => (await cellsOf(page, "Events")).map((cells) => cells[2]);
  const former = await register();
  await server.admin("DELETE", "/realms/acme/clients/payroll");
  await paste(page, "payroll");
  assert.equal(await title(page), "Client payrollDeleted");
  await visit(page, "/realms/acme/investigate?client=payroll");
  assert.equal(await title(page), "Client payrollDeleted");

  const present = await register();
  await paste(page, former);
  assert.deepEqual(await offered(), ["Evidence bundle"]);
  await press(page, "payroll");
  assert.deepEqual([await title(page), await offered()], ["Client payrollDeleted", ["Evidence bundle"]]);
  assert.equal((await types())[0], "ClientDeleted");

  await paste(page, present);
  assert.deepEqual(await offered(), ["Evidence bundle", "Contain client"]);
  await server.admin("POST", "/realms/acme/clients/payroll/contain", { reason: "INC-6" });
  await paste(page, present);
  assert.deepEqual(await offered(), ["Evidence bundle", "Release client"]);
  await visit(page, "/realms/acme/clients/payroll?tab=history");
  assert.deepEqual(await types(), ["ClientSecretsWithdrawn", "ClientContained", "ClientSecretSet", "ClientCreated"]);
});

test("the browser proves an event, and notices a forged record, proof or checkpoint", async (t) => {
  const { events } = await server.admin("GET", "/events?type=RefreshTokenReused");
  const path = `/realms/acme/events/${events[0].position}`;
  const page = await open(t, path);
  const verdict = () => page.locator(".notice").textContent();
  assert.match(await verdict(), /^Proven/);
  const unproven = await page.evaluate(async () => {
    const { get } = await import("/console/assets/kit/api.js");
    const { proof } = await import("/console/assets/history/proof.js");
    const oneOfEach = new Map((await get("/events", { limit: 1000 })).events.map((it) => [it.type, it.position]));
    const samples = (await get("/events/at", { positions: [...oneOfEach.values()].join() })).events;
    const verdicts = await Promise.all(samples.map(proof));
    return samples.filter((_, index) => !verdicts[index].textContent.startsWith("Proven")).map(({ type }) => type);
  });
  assert.deepEqual(unproven, []);

  const forgeries = [
    ["**/events/at?*", (text) => text.replace('"failure"', '"success"'), /differs from the log's entry/],
    ["**/log/inclusion?*", (text) => JSON.stringify({ hashes: JSON.parse(text).hashes.reverse() }), /does not lead/],
    ["**/log/checkpoint", (text) => text.replace(/\S{88}(\S+\n)$/, `${"A".repeat(88)}$1`), /not signed/],
  ];
  for (const [url, forge, complaint] of forgeries) {
    await page.route(url, async (route) => {
      const response = await route.fetch();
      await route.fulfill({ response, body: forge(await response.text()) });
    });
    await visit(page, path);
    assert.match(await verdict(), complaint);
    await page.unroute(url);
  }
});

test("an auditor can trace and take evidence, and is offered no containment", async (t) => {
  const page = await open(t, "/realms/acme/investigate?q=alice", { token: await tokenOf(server, "auditor") });
  assert.deepEqual(await page.locator(".page-head button").allTextContents(), ["Evidence bundle"]);
});

test("an investigator goes from a finding to containment, and takes the evidence", async (t) => {
  const page = await open(t);
  await press(page, "Refresh token reuse");
  assert.deepEqual(
    (await cellsOf(page, "Events")).map((cells) => cells[3]),
    [HOME, THIEF, HOME],
  );
  await press(page, "Investigate", page.locator("main"));
  assert.deepEqual(await page.locator(".step b").allTextContents(), [
    ...["Signed in", "Consent given", "Code issued", "Code redeemed"],
    ...["Token rotated", "Token rotated", "Spent token reused", "Grant revoked"],
  ]);
  assert.deepEqual(await page.locator(".step:has(.flag) code").allTextContents(), [THIEF]);

  await press(page, "Contain user");
  const dialog = page.getByRole("dialog");
  assert.match(await dialog.textContent(), /Contain alice\?This ends 2 live sessions and 1 live grant/);
  await press(page, "Contain user", dialog);
  await dialog.getByText("This is needed.").waitFor();
  await assertAccessible(page);
  assert.equal((await server.admin("GET", "/realms/acme/users/alice")).contained, false);
  await dialog.getByLabel("Reason").fill("INC-7: stolen token");
  await press(page, "Contain user", dialog);
  await page.getByText("Ended 2 live sessions and 1 live grant.").waitFor();
  await press(page, "Done");

  const [contained] = (await server.admin("GET", "/events?type=UserContained")).events;
  assert.deepEqual([contained.actor, contained.data.reason], ["admin:responder-global", "INC-7: stolen token"]);
  assert.equal((await refresh(HOME, other)).error, "invalid_grant");
  assert.equal(await attempt(server, { ...ALICE, ip: HOME }), null);
  assert.ok(await attempt(server, { ...JURI, ip: HOME }));

  await press(page, "Evidence bundle");
  const bundle = await downloadOf(page, () => press(page, "Download"));
  const key = (await server.cli("log-key")).trim();
  assert.match(await server.cli("verify", "--bundle", bundle, "--key", key), /intact|proven/i);

  await press(page, "Release user");
  await dialog.getByLabel("Reason").fill("INC-7: password reset");
  await press(page, "Release user", dialog);
  await page.getByText("Released alice.").waitFor();
  assert.ok(await attempt(server, { ...ALICE, ip: HOME }));
  await press(page, "Findings");
  assert.deepEqual(
    (await cellsOf(page, "Findings")).map((cells) => cells.slice(1, 4)),
    [["High", "Contained", "alice"]],
  );
});

test("a finding is closed by containing its session, and not by ending it", async (t) => {
  const copied = await attempt(server, { ...JURI, ip: HOME });
  for (const ip of [THIEF, HOME]) await refresh(ip, copied);
  const [finding] = (await server.admin("GET", "/realms/acme/findings?user=jüri&rule=refresh_token_reuse")).findings;
  const session = `/realms/acme/sessions/${finding.session_id}`;
  await server.admin("DELETE", session);
  const page = await open(t, `/realms/acme/findings/${finding.position}`);
  assert.match(await title(page), /Open$/);
  await server.admin("POST", `${session}/contain`, { reason: "INC-8" });
  await visit(page, `/realms/acme/findings/${finding.position}`);
  assert.match(await title(page), /Contained$/);
  await page.getByText("Session contained").waitFor();
});
