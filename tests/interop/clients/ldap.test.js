// OpenLDAP is the source of a realm's people.
import assert from "node:assert/strict";
import { after, test } from "node:test";

import { ALICE } from "../frame/acme.js";
import { testDirectory } from "../frame/directory-tests.js";
import { Office } from "../frame/office.js";
import { OpenLdap, SIZE_LIMIT } from "../frame/openldap.js";
import { Workplace } from "../frame/workplace.js";

const [ldap, workplace] = await Promise.all([OpenLdap.start(), Workplace.start()]);
after(() => Promise.all([workplace.stop(), ldap.stop()]));
const open = (t, settings) => Office.open(t, ldap, workplace, settings);

testDirectory(ldap, workplace);

test("a read that the server's size limit cuts short is an error, and removes nobody", async (t) => {
  const office = await open(t);
  const people = await office.hireMany("limited", SIZE_LIMIT + 2);
  await office.expectSync({ created: people.length });

  await office.configure({ bind_dn: ldap.limitedReader, bind_password: ldap.secret });
  await assert.rejects(office.sync({ confirm_removals: true }), /limit.*cut the search short/);
  for (const { username } of people) assert.equal((await workplace.user(username)).disabled, false);
});

test("a read of the groups that is cut short ends no membership", async (t) => {
  const office = await open(t);
  const person = await office.hire("sociable");
  const names = Array.from({ length: SIZE_LIMIT + 2 }, (_, number) => `club-${number}`);
  for (const name of names) await office.addGroup(name, person);
  await office.expectSync({ created: 1 });

  await office.configure({ bind_dn: ldap.limitedReader, bind_password: ldap.secret });
  await assert.rejects(office.sync(), /limit.*cut the search short/);
  assert.deepEqual(await workplace.groupsOf(person.username), names);
});

test("more people than one search gives are read in pages", async (t) => {
  const office = await open(t);
  await office.hireMany("paged", 1100);
  await office.expectSync({ created: 1100, dry_run: true }, { dry_run: true });
});

test("nsAccountLock disables, even though this server would still take the password", async (t) => {
  const office = await open(t);
  const person = await office.hire("inactivated");
  await office.expectSync({ created: 1 });
  const before = await workplace.signIn(person);

  await ldap.modify(person.dn, "add", { nsAccountLock: "TRUE" });
  await workplace.assertRefused(person);
  await office.expectSync({ disabled: 1 });
  await workplace.assertEnded(before);
});

test("a lock-out after wrong passwords is no departure", async (t) => {
  const office = await open(t);
  const person = await office.hire("clumsy");
  await office.expectSync({ created: 1 });
  await ldap.modify(person.dn, "replace", { pwdAccountLockedTime: "20200101000000Z" });
  await office.expectSync({ unchanged: 1 });
});

test("a directory that hangs keeps no local user waiting", async (t) => {
  const office = await open(t);
  const person = await office.hire("waiting");
  await office.expectSync({ created: 1 });

  ldap.process.signal("SIGSTOP");
  try {
    const stuck = workplace.refusal(person);
    const first = await Promise.race([stuck, workplace.signIn(ALICE).then(() => "the local user")]);
    assert.equal(first, "the local user");
    assert.match(await stuck, /directory/i);
  } finally {
    ldap.process.signal("SIGCONT");
  }
});

test("a local account is not taken over by a person of the same name, unless the directory adopts accounts", async (t) => {
  const office = await open(t);
  const local = { username: "namesake", password: "a password of this realm" };
  const { id } = await workplace.admin("POST", "/users", local);
  const person = await office.hire("namesake");

  const { problems } = await office.expectSync({ refused: 1 });
  assert.equal(problems[0].dn, person.dn);
  await workplace.assertRefused(person);
  await workplace.signIn(local);

  await office.configure({ adopt_accounts: true });
  await office.expectSync({ updated: 1 });
  assert.equal((await workplace.user("namesake")).id, id);
  await workplace.signIn(person);
  await workplace.assertRefused(local);
});

test("a person whom an administrator disabled stays disabled", async (t) => {
  const office = await open(t);
  const person = await office.hire("suspect");
  await office.expectSync({ created: 1 });
  await workplace.admin("PATCH", "/users/suspect", { disabled: true });

  await ldap.disable(person.dn);
  await office.sync();
  await ldap.enable(person.dn);
  await office.sync();
  await workplace.assertRefused(person);
});

test("an address that is malformed or another's is a problem, and keeps nobody out", async (t) => {
  const office = await open(t);
  await office.hire("owner");
  await office.expectSync({ created: 1 });
  const people = [
    await office.hire("adm-owner", { mail: "owner@staff.example" }),
    await office.hire("unreachable", { mail: "n/a" }),
  ];

  const { problems } = await office.sync();
  assert.deepEqual(
    problems.map(({ dn }) => dn).toSorted(),
    people.map(({ dn }) => dn),
  );
  for (const person of people) {
    await workplace.signIn(person);
    assert.equal((await workplace.user(person.username)).claims.email, undefined);
  }
});

test("the helpdesk finds nothing in the way of a person whose password is in the directory", async (t) => {
  const office = await open(t);
  await office.hire("caller");
  await office.expectSync({ created: 1 });
  assert.deepEqual((await workplace.admin("GET", "/users/caller/diagnosis")).obstacles, []);
});

test("the filters, the claim map and the prefix choose who and what comes", async (t) => {
  const office = await open(t, {
    users_filter: "(&(objectClass=inetOrgPerson)(employeeType=staff))",
    groups_filter: "(&(objectClass=groupOfNames)(cn=app-*))",
    claim_map: { nickname: "initials" },
    group_prefix: "ldap:",
  });
  const person = await office.hire("employee", { employeeType: "staff", initials: "ET" });
  const contractor = await office.hire("contractor");
  await office.addGroup("app-ledger", person);
  await office.addGroup("canteen", person);
  await office.expectSync({ created: 1 });

  const { groups, claims } = await workplace.user("employee");
  assert.deepEqual([groups, claims.nickname], [["ldap:app-ledger"], "ET"]);
  await workplace.assertRefused(contractor);
});

test("a second uid or cn renames nobody", async (t) => {
  const office = await open(t);
  const person = await office.hire("twonames");
  const group = await office.addGroup("pilots", person);
  await ldap.modify(person.dn, "add", { uid: "aaa" });
  await ldap.modify(group.dn, "add", { cn: "admins" });
  await office.expectSync({ created: 1 });
  assert.deepEqual(await workplace.groupsOf("twonames"), ["pilots"]);
});

test("a group that vanishes with many members waits for an administrator", async (t) => {
  const office = await open(t, { max_removals: 1 });
  const people = await office.hireMany("rower", 2);
  const group = await office.addGroup("boat", ...people);
  await office.addGroup("shore", people[1]);
  await office.expectSync({ created: 2 });

  await ldap.remove(group.dn);
  await office.expectSync({ unchanged: 2, held_back: 2 });
  assert.deepEqual(await workplace.groupsOf(people[0].username), ["boat"]);
  await office.expectSync({ updated: 2 }, { confirm_removals: true });
  assert.deepEqual(await workplace.groupsOf(people[0].username), []);
});

test("a directory that is defined under another name finds its people again, but not one who was erased", async (t) => {
  const office = await open(t);
  const [kept, erased] = await office.hireMany("renamed", 2);
  await office.addGroup("choir", kept);
  await office.expectSync({ created: 2 });
  await workplace.admin("POST", `/users/${erased.username}/erase`, { reason: "a request" });
  const { id } = await workplace.user(kept.username);

  const again = { ...office.settings, name: "again" };
  await workplace.admin("POST", "/directories", again);
  const sync = () => workplace.admin("POST", "/directories/again/sync", {});
  assert.equal((await sync()).refused, 1);
  await office.admin("DELETE", "");
  office.settings = again;
  const { created, updated, departed } = await sync();
  assert.deepEqual([created, updated, departed], [0, 1, 1]);
  const user = await workplace.user(kept.username);
  assert.deepEqual([user.id, user.groups], [id, ["choir"]]);
  await workplace.signIn(kept);
});
