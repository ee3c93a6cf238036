// An Active Directory domain, served by Samba, is the source of a realm's people.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import { testDirectory } from "../../interop/frame/directory-tests.js";
import { entry, SUFFIX } from "../../interop/frame/ldap.js";
import { Office } from "../../interop/frame/office.js";
import { eventually } from "../../interop/frame/process.js";
import { Workplace } from "../../interop/frame/workplace.js";
import { Samba } from "./samba.js";

const [samba, workplace] = await Promise.all([Samba.start(), Workplace.start()]);
after(() => Promise.all([workplace.stop(), samba.stop()]));
const open = (t, settings) => Office.open(t, samba, workplace, settings);

const DAY_MS = 86_400_000;
/** Active Directory counts steps of 100 ns since 1601. */
const fileTime = (unixMs) => `${(BigInt(unixMs) + 11_644_473_600_000n) * 10_000n}`;

testDirectory(samba, workplace);

test("an account that has expired is disabled; one that expires later, or never, is not", async (t) => {
  const office = await open(t);
  const expiries = [fileTime(Date.now() + DAY_MS), "0", `${2n ** 63n - 1n}`];
  const people = [];
  for (const accountExpires of expiries)
    people.push(await office.hire(`temporary${people.length}`, { accountExpires }));
  await office.expectSync({ created: 3 });
  const sessions = [];
  for (const person of people) sessions.push(await workplace.signIn(person));

  await samba.modify(people[0].dn, "replace", { accountExpires: fileTime(Date.now() - DAY_MS) });
  await office.expectSync({ disabled: 1, unchanged: 2 });
  await workplace.assertEnded(sessions[0]);
});

test("a password that must be changed does not sign in", async (t) => {
  const office = await open(t);
  const person = await office.hire("fresh");
  await office.expectSync({ created: 1 });
  await samba.modify(person.dn, "replace", { pwdLastSet: "0" });
  await workplace.assertRefused(person);
});

test("computers and contacts are not people", async (t) => {
  const office = await open(t);
  const base = office.settings.users_base;
  await office.hire("human");
  await samba.add(
    entry(`cn=laptop,${base}`, { objectClass: "computer", sAMAccountName: "laptop$" }),
    entry(`cn=supplier,${base}`, { objectClass: "contact", mail: "supplier@other.example" }),
  );
  await office.expectSync({ created: 1 });
});

test("a search from the domain's root passes over its referrals", async (t) => {
  const users_filter = "(&(objectClass=user)(sAMAccountName=rooted))";
  const office = await open(t, { users_filter });
  const person = await office.hire("rooted");
  await office.addGroup("everywhere", person);
  await office.configure({
    users_base: SUFFIX,
    groups_base: SUFFIX,
    bind_dn: "reader@acme.example",
    bind_password: samba.secret,
  });

  await office.expectSync({ created: 1 });
  assert.deepEqual(await workplace.groupsOf("rooted"), ["everywhere"]);
  await workplace.signIn(person);
});

test("with a schedule, a leaver's tokens end unasked", async (t) => {
  const office = await open(t);
  const person = await office.hire("scheduled");
  await office.expectSync({ created: 1 });
  const before = await workplace.signIn(person);
  await samba.disable(person.dn);

  await office.configure({ sync_minutes: 1 });
  await sleep(30_000);
  await eventually("the application is told", () => workplace.loggedOut.has(before.claims.sid));
  await workplace.assertEnded(before);
});
