// Apache's mod_auth_openidc protects a page, and is told of a logout by back-channel.
import assert from "node:assert/strict";
import { after, test } from "node:test";

import { ACME, ALICE, JURI } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";
import { Apache } from "../frame/apache.js";
import { eventually } from "../frame/process.js";
import { Visitor } from "../frame/visitor.js";

const server = await Annalist.start({ realms: [ACME], flags: ["--allow-outbound", "127.0.0.1"] });
after(() => server.stop());
const issuer = server.issuer("acme");

const apache = await Apache.create();
after(() => apache.stop());
const client = await server.admin("POST", "/realms/acme/clients", {
  client_id: "intranet",
  redirect_uris: [apache.redirectUri],
  backchannel_logout_uri: `${apache.redirectUri}?logout=backchannel`,
  backchannel_logout_session_required: true,
});
await apache.serve({ issuer, ...client }, { "rates.txt": "The rates for staff" });
const PAGE = `${apache.url}/rates.txt`;

async function signedIn(user) {
  const visitor = new Visitor(server.url, apache.url);
  const signInPage = await visitor.open(PAGE);
  assert.ok(signInPage.has("password"), `no sign-in is asked for at ${signInPage}\n${apache.log}`);
  const page = await visitor.approve(signInPage, user);
  assert.equal(page.document.text, "The rates for staff", `${page}\n${apache.log}`);
  return { visitor, user: page.headers["x-user"] };
}

const shutOut = (visitor) =>
  eventually("Apache asks for a sign-in", async () => (await visitor.open(PAGE)).has("password"));

test("a logout at the provider ends that session at Apache, and no other", async () => {
  const [leaving, staying] = [await signedIn(ALICE), await signedIn(ALICE)];
  assert.equal(leaving.user, "alice@acme.example");

  await leaving.visitor.submit(await leaving.visitor.open(`${issuer}/logout`), { logout: "yes" });
  await shutOut(leaving.visitor);
  assert.equal((await staying.visitor.open(PAGE)).headers["x-user"], "alice@acme.example");
});

test("disabling an account ends its session at Apache", async () => {
  const { visitor, user } = await signedIn(JURI);
  assert.equal(user, "juri@acme.example");

  await server.admin("PATCH", `/realms/acme/users/${encodeURIComponent(JURI.username)}`, { disabled: true });
  await shutOut(visitor);
});
