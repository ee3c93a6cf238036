// Roles, mappers, the theme, terms and invitations, as an administrator sets them in the console.
import assert from "node:assert/strict";
import { after, test } from "node:test";

import { ACME, ALICE, JURI, SPA } from "../../frame/acme.js";
import { Annalist } from "../../frame/annalist.js";
import { launchChromium } from "../../frame/chromium.js";
import { Mailbox } from "../../frame/mailbox.js";
import { confirm, dialog, open, press, send } from "./admin-frame.js";
import { assertAccessible, cellsOf, openConsole } from "./frame.js";
import { attempt } from "./traffic.js";

const mailbox = await Mailbox.start();
const [server, browser] = await Promise.all([Annalist.start({ realms: [ACME], env: mailbox.env }), launchChromium()]);
after(() =>
  browser
    .close()
    .then(() => server.stop())
    .finally(() => mailbox.stop()),
);

const call = (method, route, body) => server.admin(method, `/realms/acme${route}`, body);
const go = (page, route) => open(page, `/realms/acme${route}`);
const consoleAt = (t, route) => openConsole(browser, t, server, { path: `/realms/acme${route}`, timezoneId: "UTC" });
const rows = async (page, table, length) =>
  (await cellsOf(page, table)).map((cells) => cells.slice(0, length).join(" | "));
const signIn = (login) => attempt(server, { ...login, ip: "192.0.2.1" });

test("roles are defined, pass through groups and other roles, and end", async (t) => {
  await call("POST", "/roles", { name: "reader" });
  await call("POST", "/roles", { name: "approver" });
  await call("POST", "/groups", { name: "staff" });
  const page = await consoleAt(t, "/roles/-/new");
  await page.getByLabel("Name").fill("editor");
  await page.getByLabel("Belongs to").selectOption("web");
  await page.getByLabel("reader").check();
  await press(page, "Create role");
  assert.equal(await page.locator("h1").textContent(), "web/editor");

  for (const [group, box] of Object.entries({ staff: "web/editor", customers: "staff" })) {
    await go(page, `/groups/${group}`);
    await page.getByLabel(box, { exact: true }).check();
    await press(page, "Save");
  }
  await go(page, "/users/alice?tab=access");
  await press(page, "Add a role");
  await dialog(page).getByLabel("The role ends").fill("2999-01-01");
  await dialog(page).getByRole("combobox").selectOption("approver");
  await send(page, "Add a role");
  assert.deepEqual(await rows(page, "Application roles", 3), [
    "approver | Given to them | 2999-01-01 00:00:00",
    "reader | Role web/editor | —",
    "web/editor | Group staff | —",
  ]);
  await go(page, "/roles/web%2Feditor?tab=holders");
  assert.deepEqual(await rows(page, "Holders", 3), ["alice | Role web/editor | Group customers"]);
  await go(page, "/access-review?kind=application_role");
  assert.ok(
    (await rows(page, "Access review", 3)).includes("alice | Role approver until 2999-01-01 00:00:00 | Given to them"),
  );

  await go(page, "/users/alice?tab=access");
  await confirm(page, "Remove", "Moved on", page.getByRole("row", { name: "approver" }));
  assert.deepEqual((await call("GET", "/users/alice")).effective_roles, ["reader", "web/editor"]);
  await go(page, "/roles/approver?tab=history");
  const sentences = (await cellsOf(page, "Events")).map((cells) => cells[1]);
  assert.ok(sentences.includes("The token bootstrap took a role from alice: approver."), sentences.join("\n"));
  assert.ok(sentences.includes("The token bootstrap gave alice a role: approver, until 2999-01-01 00:00:00."));
});

test("a role that is assigned to a client, an API or a scope admits its holders alone", async (t) => {
  await call("POST", "/roles", { name: "claimant", client: "spa" });
  const page = await consoleAt(t, "/roles/spa%2Fclaimant?tab=holders");
  await press(page, "Add holder");
  await dialog(page).getByLabel("Username or id").fill("jüri");
  await send(page, "Add holder");
  for (const route of ["/clients/spa", "/apis/ledger", "/scopes/policy"]) {
    await go(page, `${route}?tab=access`);
    await page.getByRole("button", { name: "Assign", exact: true }).first().click();
    await dialog(page).getByLabel("Reason").fill("Claimants only");
    await dialog(page).getByLabel("Roles").fill("claimant");
    await press(page, "Assign", dialog(page));
    await dialog(page).getByText("There is no role claimant.").waitFor();
    await dialog(page).getByLabel("Roles").fill("spa/claimant");
    await send(page, "Assign");
    assert.deepEqual((await call("GET", route)).assigned_roles, ["spa/claimant"]);
  }
  assert.ok((await signIn({ ...JURI, client: SPA })).access_token);
  await go(page, "/clients/spa?tab=mappers&user=alice");
  await page.getByText("The person is not assigned to this client.").waitFor();

  await go(page, "/roles/spa%2Fclaimant");
  await press(page, "Remove");
  await dialog(page).getByText("nobody gets in: Claims app (client), ledger (API), policy (scope).").waitFor();
  await press(page, "Cancel", dialog(page));
  await go(page, "/scopes/policy?tab=access");
  await confirm(page, "Remove", "Nobody for now");
  assert.deepEqual((await call("GET", "/scopes/policy")).assigned_roles, []);
  await confirm(page, "Open to everyone", "As before");
  assert.equal((await call("GET", "/scopes/policy")).assigned_roles, null);
});

test("a mapper is checked, previewed, changed and removed, and real tokens agree", async (t) => {
  const page = await consoleAt(t, "/clients/web?tab=mappers");
  const previewed = async (name) => JSON.parse(await page.getByRole("region", { name }).locator("pre").textContent());
  const [claim, value] = ["Claim", "Value"].map((name) => dialog(page).getByRole("textbox", { name }));
  await page.getByRole("searchbox", { name: "Username or id" }).fill("alice");
  await press(page, "Preview");
  await press(page, "Add mapper");
  await claim.fill("sub");
  await value.fill("user.usrname");
  await press(page, "Save", dialog(page));
  assert.equal(await claim.getAttribute("aria-invalid"), "true");
  await claim.fill("login");
  await press(page, "Save", dialog(page));
  assert.match(await dialog(page).locator(".error:visible").textContent(), /usrname/);
  await value.fill("user.username");
  await dialog(page).getByLabel("Access token").uncheck();
  await assertAccessible(page);
  await send(page, "Save");
  assert.deepEqual(
    [(await previewed("ID token")).login, (await previewed("Access token")).login],
    ["alice", undefined],
  );
  await assertAccessible(page);
  const { id_token } = await signIn(ALICE);
  assert.equal(JSON.parse(Buffer.from(id_token.split(".")[1], "base64url")).login, "alice");

  // Someone else puts another mapper in front meanwhile.
  await press(page, "Edit");
  await call("PATCH", "/clients/web", {
    mappers: [{ claim: "one", value: "1" }, ...(await call("GET", "/clients/web")).mappers],
  });
  await value.fill("user.claims.email");
  await press(page, "Save", dialog(page));
  await dialog(page).getByText("Someone has changed this").waitFor();
  await send(page, "Save");
  assert.deepEqual(await rows(page, "Mappers", 2), ["one | 1", "login | user.claims.email"]);
  await confirm(page, "Remove", "Not needed", page.getByRole("row", { name: "login" }));
  assert.deepEqual([(await previewed("Userinfo")).one, (await previewed("Userinfo")).login], [1, undefined]);

  await go(page, "/scopes/policy?tab=mappers&user=alice&client=web");
  await press(page, "Add mapper");
  await value.fill('{"insured": true}');
  await send(page, "Save");
  assert.equal((await previewed("Access token")).insured, true);
});

test("a theme is seen before it is saved", async (t) => {
  await call("PATCH", "", { theme: { texts: { de: { "signin.title": "Grüß Gott" } } } });
  const page = await consoleAt(t, "/settings?tab=theme");
  const buffer = Buffer.from(
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 1 1"><rect width="1" height="1"/></svg>',
  );
  const [chooser] = await Promise.all([page.waitForEvent("filechooser"), press(page, "Choose a file")]);
  await chooser.setFiles({ name: "logo.svg", mimeType: "image/svg+xml", buffer });
  const texts = page.getByLabel("Texts");
  await texts.fill(`${await texts.inputValue()}\nsignin.title = Welcome back`);
  await page.getByLabel("Colour").fill("green");
  await press(page, "Preview");
  assert.equal(await page.locator(".error:visible").textContent(), "Must be like #f4efe6.");
  await page.getByLabel("Colour").fill("#0b5d3b");
  const [preview] = await Promise.all([page.context().waitForEvent("page"), press(page, "Preview")]);
  await preview.waitForLoadState();
  assert.equal(await preview.locator("h1").textContent(), "Welcome back");
  assert.equal(
    await preview.locator("button.primary").evaluate((it) => getComputedStyle(it).backgroundColor),
    "rgb(11, 93, 59)",
  );
  assert.equal((await call("GET", "")).theme.color, null);

  await press(page, "Save");
  assert.deepEqual((await call("GET", "")).theme, {
    logo: `data:image/svg+xml;base64,${buffer.toString("base64")}`,
    color: "#0b5d3b",
    css: null,
    texts: { "de.signin.title": "Grüß Gott", "signin.title": "Welcome back" },
  });
  await preview.goto(`${preview.url()}&ui_locales=de`);
  assert.equal(await preview.locator("h1").textContent(), "Grüß Gott");
});

test("terms are set and accepted, and a newcomer is invited", async (t) => {
  const page = await consoleAt(t, "/settings?tab=sign-in");
  await page.getByLabel("Version of the terms").fill("2027-1");
  await page.getByLabel("Where they can be read").fill("https://acme.example/terms");
  await confirm(page, "Save", "New terms");
  await page.getByText("Saved.").waitFor();
  await signIn(ALICE);
  await go(page, "/events?type=TermsAccepted");
  assert.equal((await cellsOf(page, "Events"))[0][1], "alice accepted version 2027-1 of the terms.");
  await go(page, "/users/alice");
  await page.getByText("Version 2027-1").waitFor();
  assert.equal(await page.getByRole("button", { name: "Invite" }).count(), 0);

  await go(page, "/users/-/new");
  await page.getByLabel("Username").fill("newcomer");
  await page.getByLabel("E-mail address", { exact: true }).fill("newcomer@acme.example");
  await press(page, "Create user");
  await press(page, "Invite");
  assert.ok((await mailbox.take("newcomer@acme.example")).link.startsWith(server.url));
});
