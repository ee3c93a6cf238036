// The tests that every kind of LDAP server must pass.
import assert from "node:assert/strict";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";

import * as oidc from "openid-client";

import { ALICE } from "./acme.js";
import { certify, SUFFIX } from "./ldap.js";
import { Office } from "./office.js";
import { eventually } from "./process.js";

export function testDirectory(ldap, workplace) {
  const open = (t, settings) => Office.open(t, ldap, workplace, settings);
  testCareers(ldap, workplace, open);
  testSignIn(ldap, workplace, open);
  testSafeguards(ldap, workplace, open);
}

function testCareers(ldap, workplace, open) {
  test("a joiner gets an account with their names and groups, and signs in with the directory's password", async (t) => {
    const office = await open(t);
    const joiner = await office.hire("joiner", { displayName: "Jüri Šokolaad", givenName: "Jüri", sn: "Šokolaad" });
    await office.addGroup("newcomers", joiner);
    assert.equal(await office.failedCheck(), undefined);

    await office.expectSync({ created: 1, dry_run: true }, { dry_run: true });
    await assert.rejects(workplace.user("joiner"), /answered 404/);
    await office.expectSync({ created: 1, dry_run: false });
    assert.equal((await office.admin("GET", "/status")).last.created, 1);
    assert.deepEqual(await workplace.groupsOf("joiner"), ["newcomers"]);

    const { tokens, claims } = await workplace.signIn(joiner);
    const { name, given_name, family_name, email } = await oidc.fetchUserInfo(
      workplace.application,
      tokens.access_token,
      claims.sub,
    );
    assert.deepEqual(
      [name, given_name, family_name, email],
      ["Jüri Šokolaad", "Jüri", "Šokolaad", "joiner@staff.example"],
    );
    assert.equal((await workplace.passwordGrant(joiner)).claims().sub, claims.sub);

    const { revision } = await workplace.user("joiner");
    await office.expectSync({ unchanged: 1 });
    assert.equal((await workplace.user("joiner")).revision, revision);
  });

  test("a mover changes groups, and loses the application that the old group opened", async (t) => {
    const office = await open(t);
    const [mover, colleague] = await office.hireMany("teller", 2);
    const [tellers, risk] = [await office.addGroup("tellers", mover, colleague), await office.addGroup("risk")];
    await office.expectSync({ created: 2 });
    await workplace.admin("PUT", "/clients/intranet/assignments/groups/tellers");
    t.after(() => workplace.admin("PATCH", "/clients/intranet", { access: "everyone" }));
    const [moving, staying] = [await workplace.signIn(mover), await workplace.signIn(colleague)];

    await office.leave(tellers, mover);
    await office.join(risk, mover);
    await ldap.modify(mover.dn, "replace", { mail: "analyst@staff.example" });
    await office.expectSync({ updated: 1, unchanged: 1 });

    const { groups, claims } = await workplace.user(mover.username);
    assert.deepEqual([groups, claims.email], [["risk"], "analyst@staff.example"]);
    await assert.rejects(oidc.refreshTokenGrant(workplace.application, moving.tokens.refresh_token), {
      error: "invalid_grant",
    });
    await workplace.assertLive(staying);
  });

  const departures = {
    disabled: ({ dn }) => ldap.disable(dn),
    deleted: ({ dn }) => ldap.remove(dn),
    moved: ({ dn }) => ldap.move(dn, dn.split(",")[0], SUFFIX),
  };
  for (const [how, depart] of Object.entries(departures)) {
    test(`a leaver who is ${how} cannot sign in, and their tokens end at the next synchronisation`, async (t) => {
      const office = await open(t);
      const [leaver, colleague] = await office.hireMany(how, 2);
      await office.expectSync({ created: 2 });
      const [leaving, staying] = [await workplace.signIn(leaver), await workplace.signIn(colleague)];

      await depart(leaver);
      await office.expectSync({ disabled: 1 }, { dry_run: true });
      await workplace.assertLive(leaving);
      await workplace.assertRefused(leaver);
      await office.expectSync({ disabled: 1 });

      await workplace.assertEnded(leaving);
      await workplace.assertRefused(leaver);
      await eventually("the application is told", () => workplace.loggedOut.has(leaving.claims.sid));
      await workplace.assertLive(staying);
      await office.expectSync({});
    });
  }

  test("someone who returns has their account again, and none of their old tokens", async (t) => {
    const office = await open(t);
    const person = await office.hire("returner");
    await office.expectSync({ created: 1 });
    const before = await workplace.signIn(person);
    await ldap.disable(person.dn);
    await office.expectSync({ disabled: 1 });
    await ldap.enable(person.dn);
    await office.expectSync({ updated: 1 });

    assert.equal((await workplace.signIn(person)).claims.sub, before.claims.sub);
    await workplace.assertEnded(before);
  });

  test("a rename keeps the account and its tokens, and a newcomer with the old name is someone else", async (t) => {
    const office = await open(t);
    const person = await office.hire("maiden");
    await office.expectSync({ created: 1 });
    const before = await workplace.signIn(person);

    await ldap.rename(person.dn, "married", office.settings.users_base);
    const newcomer = await office.hire("maiden", { mail: "newcomer@staff.example" });
    await office.expectSync({ created: 1, updated: 1 });

    await workplace.assertLive(before);
    assert.equal((await workplace.signIn({ ...person, username: "married" })).claims.sub, before.claims.sub);
    assert.notEqual((await workplace.signIn(newcomer)).claims.sub, before.claims.sub);
  });

  test("nested groups are flattened, through a cycle and through two parents", async (t) => {
    const office = await open(t);
    const [inner, outer] = await office.hireMany("nested", 2);
    const desk = await office.addGroup("desk", inner);
    const floor = await office.addGroup("floor", desk);
    const house = await office.addGroup("house", floor);
    await office.join(desk, house);
    await office.addGroup("Sales, North (EU)", desk, outer);
    await office.expectSync({ created: 2 });
    assert.deepEqual(await workplace.groupsOf(inner.username), ["Sales, North (EU)", "desk", "floor", "house"]);
    assert.deepEqual(await workplace.groupsOf(outer.username), ["Sales, North (EU)"]);

    await office.leave(floor, desk);
    await office.expectSync({ updated: 1, unchanged: 1 });
    assert.deepEqual(await workplace.groupsOf(inner.username), ["Sales, North (EU)", "desk"]);
  });

  test("a person who was erased here does not come back", async (t) => {
    const office = await open(t);
    const person = await office.hire("forgotten");
    await office.expectSync({ created: 1 });
    await workplace.admin("POST", "/users/forgotten/erase", { reason: "request 7" });

    await office.expectSync({ departed: 1 });
    await workplace.assertRefused(person);
    await assert.rejects(workplace.user("forgotten"), /answered 404/);
  });
}

function testSignIn(ldap, workplace, open) {
  test("only the directory's present password signs in: not an old, a wrong or an empty one", async (t) => {
    const office = await open(t);
    const person = await office.hire("careful");
    await office.expectSync({ created: 1 });
    await workplace.signIn(person);
    const password = "Another-1 password";
    await ldap.setPassword(person.dn, password);

    for (const wrong of [person.password, "", " "]) {
      await workplace.assertRefused({ ...person, password: wrong });
      // A success between the failures keeps the account from being locked.
      await workplace.passwordGrant({ ...person, password });
    }
    const stranger = await workplace.refusal({ username: "stranger", password });
    assert.equal(await workplace.refusal(person), stranger);
  });

  test("the characters of a filter mean nothing in a name", async (t) => {
    const office = await open(t);
    const person = await office.hire("ann(ops)", { mail: "ann@staff.example" });
    await office.expectSync({ created: 1 });

    for (const username of ["*", "ann*", "ann\\28ops\\29", "*)(objectClass=*"]) {
      await workplace.assertRefused({ ...person, username });
    }
    await workplace.signIn(person);
  });

  test("ldap:// is upgraded by StartTLS, without which the server takes no password", async (t) => {
    const office = await open(t, { url: ldap.plainUrl });
    const person = await office.hire("upgraded");
    await office.expectSync({ created: 1 });
    await workplace.signIn(person);

    await office.configure({ ca_certificate: null });
    await assert.rejects(office.sync(), /(confidentiality|encryption) required/);
  });

  test("a certificate from another authority is refused, and the connection test says so", async (t) => {
    const office = await open(t);
    const person = await office.hire("trusting");
    await office.expectSync({ created: 1 });
    const folder = await mkdtemp(join(tmpdir(), "authority-"));
    t.after(() => rm(folder, { recursive: true }));
    const ca_certificate = await certify(folder, new URL(ldap.url).hostname);

    for (const url of [ldap.url, ldap.plainUrl]) {
      await office.configure({ url, ca_certificate, bind_password: ldap.secret });
      assert.match((await office.failedCheck()).detail, /certificate/i);
      await assert.rejects(office.sync(), /certificate/i);
      await assert.rejects(workplace.passwordGrant(person));
    }
    assert.equal((await workplace.user(person.username)).disabled, false);
  });

  test("a directory that is down says so, removes nobody, and keeps no local user out", async (t) => {
    const office = await open(t);
    const person = await office.hire("patient");
    await office.expectSync({ created: 1 });
    const before = await workplace.signIn(person);
    const wrongPassword = await workplace.refusal({ ...person, password: "not this one" });

    await ldap.halt();
    try {
      const message = await workplace.refusal(person);
      assert.notEqual(message, wrongPassword);
      assert.match(message, /directory/i);
      await workplace.signIn(ALICE);
      await assert.rejects(office.sync(), /answered 50[23]/);
      assert.match((await office.failedCheck()).detail, /refused/i);
      await workplace.assertLive(before);
    } finally {
      await ldap.serve();
    }
    await office.expectSync({ unchanged: 1 });
    await workplace.signIn(person);
  });
}

function testSafeguards(ldap, workplace, open) {
  test("a wrong bind password or a missing base is an error that removes nobody", async (t) => {
    const office = await open(t);
    const person = await office.hire("steady");
    await office.addGroup("regulars", person);
    await office.expectSync({ created: 1 });
    const before = await workplace.signIn(person);

    const nowhere = `ou=nowhere,${SUFFIX}`;
    for (const [field, value] of Object.entries({
      bind_password: "wrong",
      users_base: nowhere,
      groups_base: nowhere,
    })) {
      await office.configure({ [field]: value });
      await assert.rejects(office.sync(), /answered 50[23]/, field);
      assert.ok(await office.failedCheck(), field);
      await office.configure({ [field]: office.settings[field] });
    }
    await workplace.assertLive(before);
    assert.deepEqual(await workplace.groupsOf(person.username), ["regulars"]);
  });

  test("a mass removal waits for an administrator, and a joiner does not wait with it", async (t) => {
    const office = await open(t);
    const people = await office.hireMany("crowd", 12);
    await office.expectSync({ created: 12 });
    const before = await workplace.signIn(people[1]);

    await ldap.remove(...people.slice(1).map(({ dn }) => dn));
    await office.hire("latecomer");
    await office.expectSync({ created: 1, held_back: 11 });
    await office.expectSync({ held_back: 11 });
    assert.equal((await office.admin("GET", "/status")).last.held_back, 11);
    await workplace.assertLive(before);

    await workplace.server.cli("directories", "sync", office.settings.name, "--realm", "acme", "--confirm-removals");
    await workplace.assertEnded(before);
    assert.equal((await office.admin("GET", "/status")).last.disabled, 11);
  });
}
