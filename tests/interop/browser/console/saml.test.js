// SAML in the console: one realm is made another's provider, with nothing but what the pages show.
import assert from "node:assert/strict";
import { after, test } from "node:test";

import { ACME } from "../../frame/acme.js";
import { Annalist } from "../../frame/annalist.js";
import { launchChromium } from "../../frame/chromium.js";
import { open, press } from "./admin-frame.js";
import { assertAccessible, assertFits, cellsOf, openConsole } from "./frame.js";

const server = await Annalist.start({ realms: [ACME], flags: ["--allow-outbound", "127.0.0.0/8"] });
after(() => server.stop());
const browser = await launchChromium();
after(() => browser.close());

const fact = (page, label) => page.locator(`dt:text-is("${label}") + dd`).textContent();

async function assertUsable(page) {
  assert.deepEqual(await page.locator("#main [role=alert]").allTextContents(), []);
  await assertAccessible(page);
  await assertFits(page);
}

test("a SAML provider and a SAML client are made from each other's metadata", async (t) => {
  await server.admin("POST", "/realms", { name: "branch" });
  const page = await openConsole(browser, t, server, {
    path: "/realms/acme/settings",
    viewport: { width: 360, height: 740 },
  });
  const metadata = await fact(page, "SAML metadata");

  await open(page, "/realms/branch/providers");
  await page.getByRole("link", { name: "New SAML provider" }).click();
  await page.getByLabel("Its metadata").fill(metadata);
  await page.locator("[name=name]").fill("head-office");
  await press(page, "Create provider");
  await assertUsable(page);
  const [entityId, consumer] = [await fact(page, "Our entity ID"), await fact(page, "Our consumer URL")];
  const buffer = Buffer.from(await (await fetch(await fact(page, "Our metadata"))).arrayBuffer());

  await open(page, "/realms/acme/clients");
  await page.getByRole("link", { name: "New SAML client" }).click();
  const [chooser] = await Promise.all([page.waitForEvent("filechooser"), press(page, "Choose a file")]);
  await chooser.setFiles({ name: "metadata.xml", mimeType: "application/xml", buffer });
  await page.waitForFunction(() => document.querySelector("[name=saml_metadata]").value);
  await press(page, "Create client");
  await assertUsable(page);
  assert.deepEqual([await fact(page, "Its entity ID"), await fact(page, "Our metadata")], [entityId, metadata]);
  assert.equal(await page.getByLabel("Consumer URLs").inputValue(), consumer);

  await page.getByLabel("NameID").selectOption("email");
  await page.getByLabel("Encrypt them").selectOption("false");
  await press(page, "Save");
  const client = await server.admin("GET", `/realms/acme/clients/${encodeURIComponent(entityId)}`);
  assert.deepEqual([client.protocol, client.name_id_format, client.saml_encrypt_assertions], ["saml", "email", false]);
  await open(page, `/realms/acme/clients/${client.id}?tab=advanced`);
  await assertUsable(page);
});

test("a SAML client without metadata needs only its entity ID and a consumer URL", async (t) => {
  const page = await openConsole(browser, t, server, { path: "/realms/acme/clients/-/new?protocol=saml" });
  await page.getByLabel("Entity ID").fill("urn:acme:payroll");
  await press(page, "Create client");
  assert.match(await page.locator(".error:visible").textContent(), /consumer URL/);
  await page.getByLabel("Consumer URLs").fill("https://payroll.example/acs");
  await press(page, "Create client");
  await open(page, "/realms/acme/clients?q=payroll");
  assert.deepEqual((await cellsOf(page, "Clients"))[0].slice(0, 3), ["urn:acme:payroll", "Active", "SAML"]);
});
