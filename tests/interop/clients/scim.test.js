// The SCIM server takes what Entra and Okta send, and keeps to RFC 7644.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { after, describe, test } from "node:test";

import * as oidc from "openid-client";

import { ALICE } from "../frame/acme.js";
import { ENTERPRISE, GROUP, issueToken, MESSAGES, patchOf, pathOf, Scim, USER } from "../frame/scim.js";
import { Workplace } from "../frame/workplace.js";

const PASSWORD = "a long walk by the sea";

const workplace = await Workplace.start();
after(() => workplace.stop());
const { server } = workplace;
await workplace.admin("PATCH", "", { scim: { passwords: true } });
const scim = await Scim.connect(server, "acme");
// A realm with the default settings, whose lists only the tests of lists fill.
await server.admin("POST", "/realms", { name: "other" });
const other = await Scim.connect(server, "other");

let people = 0;
const hire = (attributes) => scim.addUser(`person${++people}@acme.example`, { active: true, ...attributes });
const membersOf = ({ members = [] }) => members.map(({ value }) => value).toSorted();
const idsOf = (...resources) => resources.map(({ id }) => id).toSorted();
const work = (value) => [{ primary: true, type: "work", value }];

async function signedIn() {
  const user = await hire({ password: PASSWORD });
  const account = { username: user.userName, password: PASSWORD };
  return { user, account, session: await workplace.signIn(account) };
}

async function team(size) {
  const users = [];
  while (users.length < size) users.push(await hire());
  return { users, group: await scim.addGroup(`team-${people}`, ...users) };
}

describe("a leaver", () => {
  const patch = (operation) => (user) => scim.expect([200, 204], "PATCH", pathOf(user), patchOf(operation));
  const forms = {
    "Entra's string": patch({ op: "Replace", path: "active", value: "False" }),
    "Entra's boolean": patch({ op: "replace", path: "active", value: false }),
    "Okta's PATCH without a path": patch({ op: "replace", value: { active: false } }),
    "Okta's PUT": (user) => scim.expect(200, "PUT", pathOf(user), { ...user, active: false }),
  };
  for (const [form, disable] of Object.entries(forms)) {
    test(`by ${form} is signed out everywhere before the answer`, async () => {
      const { user, account, session } = await signedIn();
      await disable(user);
      assert.ok(workplace.loggedOut.has(session.claims.sid), "the application has not been told");
      await workplace.assertEnded(session);
      await workplace.assertRefused(account);
      assert.equal((await scim.get(pathOf(user))).active, false);
    });
  }

  test("is still found and keeps their groups, and returns without their old tokens", async () => {
    const { user, account, session } = await signedIn();
    const group = await scim.addGroup("returners", user);
    await scim.patch(user, { op: "Replace", path: "active", value: "False" });
    assert.deepEqual(await scim.find("/Users", `userName eq "${user.userName}"`), [user.id]);
    assert.deepEqual(membersOf(await scim.get(pathOf(group))), [user.id]);

    await scim.patch(user, { op: "Replace", path: "active", value: "True" });
    assert.equal((await workplace.signIn(account)).claims.sub, session.claims.sub);
    assert.deepEqual(await workplace.groupsOf(user.id), ["returners"]);
    await workplace.assertEnded(session);
  });

  test("who is deleted is signed out, leaves their groups, and frees their names", async () => {
    const { user, session } = await signedIn();
    const names = { externalId: "deleted", emails: work("deleted@acme.example") };
    await scim.patch(user, { op: "add", value: names });
    const group = await scim.addGroup("shrinking", user);
    await scim.expect(204, "DELETE", pathOf(user));

    assert.ok(workplace.loggedOut.has(session.claims.sid), "the application has not been told");
    await workplace.assertEnded(session);
    await scim.expectError(404, undefined, "GET", pathOf(user));
    await scim.expectError(404, undefined, "DELETE", pathOf(user));
    assert.deepEqual(membersOf(await scim.get(pathOf(group))), []);
    assert.notEqual((await scim.addUser(user.userName, names)).id, user.id);
  });

  test("whom an administrator disabled stays disabled", async () => {
    const { user, account } = await signedIn();
    await workplace.admin("PATCH", `/users/${user.id}`, { disabled: true });
    for (const value of [true, false, true]) await scim.patch(user, { op: "replace", path: "active", value });
    await workplace.assertRefused(account);
  });

  test("whom an administrator disabled after SCIM did stays disabled too", async () => {
    const user = await hire({ active: false });
    await workplace.admin("PATCH", `/users/${user.id}`, { disabled: true });
    await scim.patch(user, { op: "replace", path: "active", value: true });
    assert.equal((await workplace.user(user.id)).disabled, true);
  });

  test("is shut out even if the rest of the change is refused", async () => {
    for (const [path, value] of Object.entries({ userName: ALICE.username, badge: "7" })) {
      const user = await hire();
      const change = patchOf({ op: "Replace", path: "active", value: "False" }, { op: "Replace", path, value });
      await scim.expect([400, 409], "PATCH", pathOf(user), change);
      assert.equal((await workplace.user(user.id)).disabled, true, path);
    }
  });

  test("who is erased is gone from SCIM and from the log", async () => {
    const details = {
      externalId: "erasable-7",
      title: "Erasable title",
      [ENTERPRISE]: { employeeNumber: "erasable-number" },
    };
    const user = await scim.addUser("erasable@acme.example", details);
    const group = await scim.addGroup("witnesses", user);
    await scim.patch(user, { op: "add", path: "nickName", value: "Erasable nickname" });
    const history = async () => JSON.stringify(await server.admin("GET", "/events?realm=acme&limit=1000"));
    assert.match(await history(), /erasable/i);
    await workplace.admin("POST", `/users/${user.id}/erase`, { reason: "request 7" });

    await scim.expectError(404, undefined, "GET", pathOf(user));
    await scim.expectError(
      404,
      undefined,
      "PATCH",
      pathOf(user),
      patchOf({ op: "replace", path: "active", value: true }),
    );
    assert.deepEqual(await scim.find("/Users", 'externalId eq "erasable-7"'), []);
    assert.deepEqual(membersOf(await scim.get(pathOf(group))), []);
    assert.doesNotMatch(await history(), /.{0,200}erasable/i);
  });
});

describe("Entra", () => {
  test("tests the connection by looking for a random name", async () => {
    for (const [path, attribute] of [
      ["/Users", "userName"],
      ["/Users", "externalId"],
      ["/Groups", "displayName"],
    ]) {
      const list = await scim.get(path, { aadOptscim062020: "", filter: `${attribute} eq "${randomUUID()}"` });
      assert.deepEqual([list.schemas, list.totalResults, list.Resources], [[`${MESSAGES}:ListResponse`], 0, []]);
    }
  });

  test("finds no null in the schemas", async () => {
    const { Resources } = await scim.get("/Schemas");
    assert.deepEqual(idsOf(...Resources), [GROUP, USER, ENTERPRISE]);
    assert.doesNotMatch(JSON.stringify(Resources), /[:,[]null[,}\]]/);
  });

  test("creates a user with `meta` and empty roles, reads each value as it was sent, and finds them", async () => {
    const sent = {
      externalId: "Mari.Mets",
      userName: "Mari.Mets@Acme.example",
      active: true,
      displayName: "Mari Mets",
      title: "Actuary",
      preferredLanguage: "et-EE",
      name: { formatted: "Mets, Mari", familyName: "Mets", givenName: "Mari" },
      emails: work("Mari.Mets@Mail.Acme.example"),
      phoneNumbers: [
        { type: "mobile", value: "5555 01 23" },
        { type: "work", value: "+372 (6) 000-000" },
      ],
      addresses: [{ type: "work", streetAddress: "Pikk 1", postalCode: "10123", country: "Estonia" }],
      [ENTERPRISE]: { department: "Risk", employeeNumber: "007" },
    };
    const request = { schemas: [USER, ENTERPRISE], meta: { resourceType: "User" }, roles: [], ...sent };
    const { status, headers, body: user } = await scim.send("POST", "/Users", request);
    assert.deepEqual([status, headers.get("location")], [201, `${scim.url}/Users/${user.id}`]);

    for (const resource of [user, await scim.get(pathOf(user))]) {
      assert.deepEqual(Object.fromEntries(Object.keys(sent).map((name) => [name, resource[name]])), sent);
      assert.deepEqual(resource.schemas, [USER, ENTERPRISE]);
    }
    const filters = [
      'userName eq "mari.mets@acme.example"',
      'externalId eq "Mari.Mets"',
      'emails[type eq "work"].value eq "Mari.Mets@Mail.Acme.example"',
      `id eq "${user.id}" and externalId eq "Mari.Mets"`,
    ];
    for (const filter of filters) assert.deepEqual(await scim.find("/Users", filter), [user.id], filter);
    const { claims } = await workplace.user(user.id);
    assert.deepEqual([claims.given_name, claims.email.toLowerCase()], ["Mari", "mari.mets@mail.acme.example"]);
  });

  test("changes a user by one operation for each path", async () => {
    const before = await hire({
      name: { givenName: "Kai", familyName: "Kask" },
      emails: work("kask@acme.example"),
      title: "Clerk",
    });
    const user = await scim.patch(
      before,
      { op: "Replace", path: "userName", value: "kai.tamm@acme.example" },
      { op: "Replace", path: "name.familyName", value: "Tamm" },
      { op: "Replace", path: 'emails[type eq "work"].value', value: "tamm@acme.example" },
      { op: "Add", path: "externalId", value: "kai.tamm" },
      { op: "Add", path: `${ENTERPRISE}:department`, value: "Claims" },
      { op: "Remove", path: "title" },
    );
    assert.deepEqual([user.userName, user.externalId, user.title], ["kai.tamm@acme.example", "kai.tamm", undefined]);
    assert.deepEqual([user.name, user.emails], [{ givenName: "Kai", familyName: "Tamm" }, work("tamm@acme.example")]);
    assert.deepEqual(user[ENTERPRISE], { department: "Claims" });
    const { username, claims } = await workplace.user(user.id);
    assert.deepEqual([username, claims.family_name, claims.email], [user.userName, "Tamm", "tamm@acme.example"]);
  });

  test("with the flag, changes a user by one operation whose keys are paths", async () => {
    const before = await hire({ name: { givenName: "Kai", familyName: "Kask" }, [ENTERPRISE]: { division: "North" } });
    const value = { displayName: "Kai Tamm", "name.familyName": "Tamm", [`${ENTERPRISE}:department`]: "Risk" };
    const user = await scim.patch(before, { op: "replace", value });
    assert.deepEqual([user.displayName, user.name], ["Kai Tamm", { givenName: "Kai", familyName: "Tamm" }]);
    assert.deepEqual(user[ENTERPRISE], { division: "North", department: "Risk" });
  });

  test("sets a part of an element that is not there yet, in any case, and removes it", async () => {
    let user = await scim.patch(
      await hire(),
      { op: "Add", path: 'phoneNumbers[type eq "mobile"].Value', value: "+37255550123" },
      { op: "Replace", path: 'phoneNumbers[type eq "work"].value', value: "600" },
      { op: "Add", path: 'addresses[type eq "work"].postalCode', value: "10123" },
      { op: "Replace", path: 'addresses[type eq "work"].Formatted', value: "Pikk 1" },
    );
    assert.deepEqual(user.phoneNumbers, [
      { type: "mobile", value: "+37255550123" },
      { type: "work", value: "600" },
    ]);
    assert.deepEqual(user.addresses, [{ type: "work", postalCode: "10123", formatted: "Pikk 1" }]);

    user = await scim.patch(user, { op: "Remove", path: 'phoneNumbers[type eq "mobile"].value' });
    assert.deepEqual(
      user.phoneNumbers.flatMap(({ value }) => value ?? []),
      ["600"],
    );
    assert.equal((await workplace.user(user.id)).claims.phone_number === "+37255550123", false);
  });

  test("names a manager by a bare id, and removes them", async () => {
    const [user, manager, path] = [await hire(), await hire(), `${ENTERPRISE}:manager`];
    assert.equal(
      (await scim.patch(user, { op: "Add", path, value: manager.id }))[ENTERPRISE].manager.value,
      manager.id,
    );
    assert.equal((await scim.patch(user, { op: "Remove", path }))[ENTERPRISE]?.manager, undefined);
  });

  test("changes an externalId, which frees the old one", async () => {
    const user = await scim.patch(await hire({ externalId: "first" }), {
      op: "Replace",
      path: "externalId",
      value: "second",
    });
    assert.deepEqual(await scim.find("/Users", 'externalId eq "second"'), [user.id]);
    const heir = await hire({ externalId: "first" });
    assert.deepEqual(await scim.find("/Users", 'externalId eq "first"'), [heir.id]);
  });

  test("creates an empty group with a schema of its own, fills it, and reads it without members", async () => {
    const schemas = [GROUP, "http://schemas.microsoft.com/2006/11/ResourceManagement/ADSCIM/2.0/Group"];
    const sent = {
      schemas,
      externalId: randomUUID(),
      displayName: "All Staff (Tallinn)",
      meta: { resourceType: "Group" },
    };
    const [group, user, outsider] = [await scim.expect(201, "POST", "/Groups", sent), await hire(), await hire()];
    const add = patchOf({ op: "Add", path: "members", value: [{ $ref: null, value: user.id }] });
    await scim.expect(204, "PATCH", pathOf(group), add);
    await scim.expect(204, "PATCH", pathOf(group), add);
    assert.deepEqual(membersOf(await scim.get(pathOf(group))), [user.id]);
    assert.deepEqual(await workplace.groupsOf(user.id), [sent.displayName]);

    const byId = await scim.get(pathOf(group), { excludedAttributes: "members" });
    const byName = await scim.get("/Groups", {
      excludedAttributes: "members",
      filter: `displayName eq "${sent.displayName}"`,
    });
    assert.deepEqual([byId.externalId, byId.members, byName.Resources], [sent.externalId, undefined, [byId]]);
    assert.deepEqual(await scim.find("/Groups", `externalId eq "${sent.externalId}"`), [group.id]);
    const holding = ({ id }) => scim.find("/Groups", `id eq "${group.id}" and members[value eq "${id}"]`);
    assert.deepEqual([await holding(user), await holding(outsider)], [[group.id], []]);
    await scim.expectError(409, "uniqueness", "POST", "/Groups", { ...sent, externalId: randomUUID() });
  });

  test("removes only the members that it lists", async () => {
    const {
      users: [leaver, ...rest],
      group,
    } = await team(3);
    const left = await scim.patch(group, { op: "Remove", path: "members", value: [{ $ref: null, value: leaver.id }] });
    assert.deepEqual(membersOf(left), idsOf(...rest));
  });

  test("with the flag, and like Okta, removes a member by a filter, even twice", async () => {
    const {
      users: [leaver, ...rest],
      group,
    } = await team(3);
    const remove = { op: "remove", path: `members[value eq "${leaver.id}"]` };
    assert.deepEqual(membersOf(await scim.patch(group, remove)), idsOf(...rest));
    assert.deepEqual(membersOf(await scim.patch(group, remove)), idsOf(...rest));
  });

  test("renames a group, which keeps its id and its members, and deletes it", async () => {
    const {
      users: [user],
      group,
    } = await team(1);
    const renamed = await scim.patch(group, { op: "Replace", path: "displayName", value: "Underwriters" });
    assert.deepEqual([renamed.id, renamed.displayName, membersOf(renamed)], [group.id, "Underwriters", [user.id]]);
    assert.deepEqual(await workplace.groupsOf(user.id), ["Underwriters"]);

    await scim.expect(204, "DELETE", pathOf(group));
    await scim.expectError(404, undefined, "GET", pathOf(group));
    assert.deepEqual(await workplace.groupsOf(user.id), []);
  });
});

describe("Okta", () => {
  test("tests the connection by listing", async () => {
    await team(3);
    const users = await scim.get("/Users", { startIndex: 1, count: 2 });
    assert.deepEqual([users.startIndex, users.itemsPerPage, users.Resources.length], [1, 2, 2]);
    assert.ok(Number.isInteger(users.totalResults) && users.totalResults >= 3);
    const groups = await scim.get("/Groups", { startIndex: 1, count: 100 });
    assert.ok(groups.totalResults >= 1 && groups.totalResults === groups.Resources.length);
  });

  test("sends a filler password, which is ignored unless the realm takes passwords", async () => {
    await server.admin("POST", "/realms", { name: "filler" });
    const filler = await Scim.connect(server, "filler");
    const user = await filler.addUser("ann@acme.example", {
      password: "1mz050nq",
      groups: [],
      locale: "en-US",
      active: true,
    });
    await filler.patch(user, { op: "replace", value: { password: PASSWORD } });
    assert.equal(user.password, undefined);
    assert.equal((await server.admin("GET", `/realms/filler/users/${user.id}`)).password_set_at, null);
  });

  test("changes a password, which no answer shows and a later PUT keeps", async () => {
    const { user, account } = await signedIn();
    const password = "another walk in the woods";
    const changed = await scim.patch(user, { op: "replace", value: { password } });
    assert.deepEqual([user.password, changed.password], [undefined, undefined]);
    await scim.expect(200, "PUT", pathOf(user), { ...changed, title: "Walker" });
    await workplace.assertRefused(account);
    await workplace.signIn({ ...account, password });
  });

  test("puts back what it read, with `id`, `meta` and `groups`, and what it leaves out is gone", async () => {
    const {
      users: [member],
      group,
    } = await team(1);
    const { title, ...read } = await scim.patch(member, {
      op: "add",
      value: { title: "Clerk", name: { middleName: "Ly" } },
    });
    assert.deepEqual([title, read.groups.map(({ value }) => value)], ["Clerk", [group.id]]);

    const user = await scim.expect(200, "PUT", pathOf(member), { ...read, name: { givenName: "Ann" } });
    assert.deepEqual([user.title, user.name, user.groups], [undefined, { givenName: "Ann" }, read.groups]);
    assert.equal((await workplace.user(user.id)).claims.middle_name, undefined);
    assert.deepEqual((await scim.expect(200, "PUT", pathOf(member), { ...user, groups: [] })).groups, read.groups);
  });

  test("puts back a person who is contained here, and does not disable them by that", async () => {
    const user = await hire();
    await workplace.admin("POST", `/users/${user.id}/contain`, { reason: "case 7" });
    await scim.expect(200, "PUT", pathOf(user), { ...(await scim.get(pathOf(user))), title: "Clerk" });
    await workplace.admin("POST", `/users/${user.id}/release`, { reason: "case 7" });
    assert.equal((await workplace.user(user.id)).disabled, false);
  });

  test("adds members with their names, and repeats the group's name each time", async () => {
    const [{ users, group }, user] = [await team(1), await hire()];
    const rename = { op: "replace", value: { id: group.id, displayName: "Ops" } };
    await scim.patch(group, rename);
    const grown = await scim.patch(group, rename, {
      op: "add",
      path: "members",
      value: [{ value: user.id, display: user.userName }],
    });
    assert.deepEqual([grown.displayName, membersOf(grown)], ["Ops", idsOf(user, ...users)]);
  });

  test("sets all members by PATCH and by PUT", async () => {
    const [
      {
        users: [first, second],
        group,
      },
      third,
    ] = [await team(2), await hire()];
    const value = [{ value: second.id }, { value: third.id }];
    assert.deepEqual(
      membersOf(await scim.patch(group, { op: "replace", path: "members", value })),
      idsOf(second, third),
    );
    await scim.expect(200, "PUT", pathOf(group), { ...group, displayName: "Put", members: [{ value: first.id }] });
    assert.deepEqual(membersOf(await scim.get(pathOf(group))), [first.id]);
    assert.deepEqual([await workplace.groupsOf(first.id), await workplace.groupsOf(second.id)], [["Put"], []]);
  });
});

describe("lists", async () => {
  const staff = [
    [
      "ann",
      { title: "Clerk", externalId: "A", emails: work("ann@north.example"), [ENTERPRISE]: { department: "Risk" } },
    ],
    [
      "bob",
      {
        title: "Chief clerk",
        active: false,
        emails: [...work("bob@south.example"), { type: "home", value: "b@north.example" }],
      },
    ],
    ['o"hara', { name: { familyName: "Õun" } }],
    ["dee", {}],
    ["eve", { title: "Actuary" }],
  ];
  const users = [];
  for (const [name, attributes] of staff) users.push(await other.addUser(name, { active: true, ...attributes }));
  const namesIn = ({ Resources }) => Resources.map(({ userName }) => userName);

  const filters = {
    'USERNAME Eq "ANN"': ["ann"],
    [`${USER}:userName eq "ann"`]: ["ann"],
    'userName eq "o\\"hara"': ['o"hara'],
    'userName eq "ann@north.example"': [],
    'externalId eq "a"': [],
    'name.familyName eq "õun"': ['o"hara'],
    'title co "clerk"': ["ann", "bob"],
    'title sw "C" and not (title ew "f clerk")': ["ann"],
    "title pr": ["ann", "bob", "eve"],
    "active eq false": ["bob"],
    'userName eq "dee" or title pr and active ne true': ["bob", "dee"],
    '(userName eq "dee" or title pr) and active ne true': ["bob"],
    'emails.value ew "north.example"': ["ann", "bob"],
    'emails[type eq "work" and value ew "north.example"]': ["ann"],
    [`${ENTERPRISE}:department eq "Risk"`]: ["ann"],
    'userName gt "dee" and userName le "eve"': ["eve"],
    'meta.lastModified gt "2020-01-01T00:00:00Z" and userName sw "d"': ["dee"],
    'meta.created lt "2020-01-01T00:00:00+02:00"': [],
  };
  for (const [filter, names] of Object.entries(filters)) {
    test(`are filtered by ${filter}`, async () => {
      assert.deepEqual(namesIn(await other.get("/Users", { filter })).toSorted(), names);
    });
  }

  test("refuse a filter that cannot be read", async () => {
    for (const filter of [
      "userName eq",
      'userName is "ann"',
      '(userName eq "ann"',
      `${"(".repeat(500)}title pr${")".repeat(500)}`,
    ]) {
      await other.expectError(400, "invalidFilter", "GET", `/Users?${new URLSearchParams({ filter })}`);
    }
  });

  test("come in pages, in an order that a change does not disturb", async () => {
    const seen = [];
    for (const startIndex of [1, 3, 5]) {
      const page = await other.get("/Users", { startIndex, count: 2 });
      assert.deepEqual(
        [page.totalResults, page.startIndex, page.itemsPerPage],
        [5, startIndex, startIndex < 5 ? 2 : 1],
      );
      seen.push(...page.Resources);
      await other.patch(page.Resources[0], { op: "add", path: "nickName", value: "Seen" });
    }
    assert.deepEqual(idsOf(...seen), idsOf(...users));
  });

  test("have a total even where the page is empty, and start at 1 at the least", async () => {
    for (const query of [{ count: 0 }, { count: -1 }, { startIndex: 6 }]) {
      const { totalResults, Resources = [] } = await other.get("/Users", query);
      assert.deepEqual([totalResults, Resources], [5, []]);
    }
    assert.deepEqual(await other.get("/Users", { startIndex: 0 }), await other.get("/Users"));
  });

  test("are searched by POST, with chosen attributes", async () => {
    const search = {
      schemas: [`${MESSAGES}:SearchRequest`],
      filter: "title pr",
      attributes: ["title"],
      startIndex: 2,
      count: 1,
    };
    const {
      totalResults,
      Resources: [found, ...rest],
    } = await other.expect(200, "POST", "/Users/.search", search);
    assert.deepEqual([totalResults, rest, found.emails], [3, [], undefined]);
    assert.ok(found.id && found.title);
  });
});

describe("a change", () => {
  const retitle = (value) => patchOf({ op: "replace", path: "title", value });

  test("moves the ETag, and a stale If-Match changes nothing", async () => {
    const user = await hire();
    const [path, stale] = [pathOf(user), { "if-match": user.meta.version }];
    assert.equal((await scim.send("GET", path)).headers.get("etag"), user.meta.version);
    await scim.expect(304, "GET", path, undefined, { "if-none-match": user.meta.version });

    await scim.expect([200, 204], "PATCH", path, retitle("First"), stale);
    await scim.expectError(412, undefined, "PATCH", path, retitle("Second"), stale);
    await scim.expectError(412, undefined, "PUT", path, user, stale);
    await scim.expectError(412, undefined, "DELETE", path, undefined, stale);
    assert.equal(
      (await scim.expect(200, "GET", path, undefined, { "if-none-match": user.meta.version })).title,
      "First",
    );
  });

  test("of members moves the group's ETag", async () => {
    const {
      users: [user],
      group,
    } = await team(1);
    const emptied = await scim.patch(group, { op: "remove", path: "members" });
    assert.deepEqual(membersOf(emptied), []);
    const add = patchOf({ op: "add", path: "members", value: [{ value: user.id }] });
    await scim.expectError(412, undefined, "PATCH", pathOf(group), add, { "if-match": group.meta.version });
    await scim.expect(204, "PATCH", pathOf(group), add, { "if-match": emptied.meta.version });
  });

  test("is found by its time", async () => {
    const user = await hire();
    await scim.patch(user, { op: "replace", path: "active", value: false });
    const filter = `id eq "${user.id}" and meta.lastModified gt "${user.meta.lastModified}"`;
    assert.deepEqual(await scim.find("/Users", filter), [user.id]);
  });

  test("that changes nothing keeps the version", async () => {
    const user = await hire({ title: "Clerk" });
    assert.deepEqual((await scim.expect(200, "PUT", pathOf(user), user)).meta, user.meta);
  });

  test("is made whole or not at all", async () => {
    const {
      users: [user],
      group,
    } = await team(1);
    const first = { op: "replace", path: "title", value: "Never" };
    await scim.expectError(
      400,
      "invalidPath",
      "PATCH",
      pathOf(user),
      patchOf(first, { op: "add", path: "emails[", value: "x" }),
    );
    await scim.expectError(400, "noTarget", "PATCH", pathOf(user), patchOf(first, { op: "remove" }));
    await scim.expectError(
      400,
      "invalidValue",
      "PATCH",
      pathOf(user),
      patchOf(first, { op: "replace", path: "active", value: "no" }),
    );
    await scim.expectError(400, "invalidSyntax", "PATCH", pathOf(user), "{");
    assert.equal((await scim.get(pathOf(user))).title, undefined);

    const operations = [
      { op: "remove", path: "members" },
      { op: "replace", path: "displayName", value: "customers" },
    ];
    await scim.expectError(409, "uniqueness", "PATCH", pathOf(group), patchOf(...operations));
    assert.deepEqual(membersOf(await scim.get(pathOf(group))), [user.id]);
  });

  test("cannot take another's userName, primary address or externalId", async () => {
    const [holder, rival] = [await hire({ externalId: "taken", emails: work("taken@acme.example") }), await hire()];
    const clashes = [
      { userName: holder.userName.toUpperCase() },
      { userName: ALICE.username },
      { emails: work("Taken@acme.example") },
      { externalId: "taken" },
    ];
    for (const clash of clashes) {
      await scim.expectError(409, "uniqueness", "POST", "/Users", { schemas: [USER], userName: "rival", ...clash });
      await scim.expectError(409, "uniqueness", "PUT", pathOf(rival), { ...rival, ...clash });
    }
  });

  test("made by several at once creates one user, and loses no member", async () => {
    const create = (_, number) =>
      scim.send("POST", "/Users", { schemas: [USER], userName: `twin${number}`, externalId: "twin" });
    const answers = await Promise.all(Array.from({ length: 4 }, create));
    assert.deepEqual(answers.map(({ status }) => status).toSorted(), [201, 409, 409, 409]);

    const [{ users }, group] = [await team(4), await scim.addGroup("rush")];
    await Promise.all(users.map(({ id }) => scim.patch(group, { op: "add", path: "members", value: [{ value: id }] })));
    assert.deepEqual(membersOf(await scim.get(pathOf(group))), idsOf(...users));
  });

  test("of groups ends the tokens of an application that the group opened", async (t) => {
    const { user, session } = await signedIn();
    const group = await scim.addGroup("intranet-users", user);
    await workplace.admin("PUT", "/clients/intranet/assignments/groups/intranet-users");
    t.after(() => workplace.admin("PATCH", "/clients/intranet", { access: "everyone" }));
    const tokens = await workplace.passwordGrant({ username: user.userName, password: PASSWORD });
    await workplace.assertLive({ tokens });

    await scim.patch(group, { op: "remove", path: `members[value eq "${user.id}"]` });
    for (const { access_token } of [tokens, session.tokens]) {
      assert.equal((await oidc.tokenIntrospection(workplace.application, access_token)).active, false);
    }
  });

  test("by an administrator to what SCIM gave is refused, unless the realm allows it", async (t) => {
    const user = await hire({ name: { givenName: "Kai" } });
    const edit = () => workplace.admin("PATCH", `/users/${user.id}`, { claims: { given_name: "Kaia" } });
    await assert.rejects(edit(), /answered 4\d\d.*SCIM/i);
    await workplace.admin("PATCH", `/users/${user.id}`, { claims: { policy_number: "P-7" } });
    await scim.expect(200, "PUT", pathOf(user), { ...user, title: "Clerk" });
    assert.equal((await workplace.user(user.id)).claims.policy_number, "P-7");

    await workplace.admin("PATCH", "", { scim: { allow_local_edits: true } });
    t.after(() => workplace.admin("PATCH", "", { scim: { allow_local_edits: false } }));
    assert.equal((await edit()).claims.given_name, "Kaia");
  });
});

describe("a token", () => {
  const bearer = (token) => ({ authorization: `Bearer ${token}` });
  const intruder = { schemas: [USER], userName: "intruder" };

  async function assertRefused(status, headers) {
    await scim.expectError(status, undefined, "GET", "/Users", undefined, headers);
    await scim.expectError(status, undefined, "POST", "/Users", intruder, headers);
  }

  test("that is missing, wrong, revoked or an application's is a 401", async () => {
    const revoked = await issueToken(server, "former", "provisioner", "acme");
    await scim.expect(200, "GET", "/Users?count=0", undefined, bearer(revoked));
    await server.cli("tokens", "revoke", "former");
    const { access_token } = await workplace.passwordGrant(ALICE);
    for (const token of ["", `${scim.token}x`, revoked, access_token]) await assertRefused(401, bearer(token));
    assert.match((await fetch(`${scim.url}/Users`)).headers.get("www-authenticate"), /^Bearer/);
  });

  test("of another realm or another role is a 403", async () => {
    await assertRefused(403, bearer(other.token));
    await assertRefused(403, bearer(await issueToken(server, "desk", "helpdesk", "acme")));
  });

  test("reaches no person of another realm, and not the admin API", async () => {
    const user = await hire();
    await other.expectError(404, undefined, "GET", pathOf(user));
    await other.expectError(404, undefined, "DELETE", pathOf(user));
    assert.equal(
      (await fetch(`${server.url}/admin/v1/realms/acme/users`, { headers: bearer(scim.token) })).status,
      403,
    );
  });

  test("is the actor of what it changes", async () => {
    const user = await hire();
    const { events } = await server.admin("GET", `/events?realm=acme&user=${user.id}`);
    assert.deepEqual([...new Set(events.map(({ actor }) => actor))], ["admin:scim-acme"]);
  });
});
