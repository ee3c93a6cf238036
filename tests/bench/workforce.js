// Times a directory's synchronisation from OpenLDAP, and provisioning by SCIM, each on a new store of a given size.
import assert from "node:assert/strict";
import { request } from "node:http";
import { json } from "node:stream/consumers";

import { ACME } from "../interop/frame/acme.js";
import { Annalist } from "../interop/frame/annalist.js";
import { OpenLdap } from "../interop/frame/openldap.js";
import { ENTERPRISE, issueToken, patchOf, pathOf, Scim } from "../interop/frame/scim.js";
import { memory, timed } from "./costs.js";
import { tenths, whole, withRange } from "./figures.js";
import { profiled } from "./profile.js";
import { catchUp } from "./providers.js";
import { oneByOne, range } from "./sizes.js";

const [TEAM_SIZE, SMALL_GROUP, MEMBERS_A_REQUEST, CONNECTIONS, SAMPLES] = [100, 10, 500, 8, 50];

const chunks = (list, size) =>
  range(Math.ceil(list.length / size)).map((index) => list.slice(index * size, (index + 1) * size));

/** Everyone is in one team, and every team is in one group. */
async function fill(ldap, { users_base, groups_base }, size) {
  const names = range(size).map((number) => ldap.personName(users_base, `user${number}`));
  const people = names.map((dn, number) => {
    const attributes = {
      displayName: `Person ${number}`,
      givenName: "Person",
      sn: `${number}`,
      mail: `user${number}@acme.example`,
    };
    return ldap.personEntry(dn, { username: `user${number}`, password: "unused" }, attributes);
  });
  const group = (cn, members) => ldap.groupEntry(`cn=${cn},${groups_base}`, cn, members);
  const teams = chunks(names, TEAM_SIZE).map((members, number) => group(`team-${number}`, members));
  const staff = group(
    "staff",
    teams.map((_, number) => `cn=team-${number},${groups_base}`),
  );
  await ldap.halt();
  await ldap.load(people.join(""), teams.join(""), staff);
  await ldap.serve();
}

/** Not `fetch`, which gives up on an answer after five minutes. */
function synchronise(server, token) {
  const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
  return new Promise((resolve, reject) => {
    const url = `${server.url}/admin/v1/realms/acme/directories/staff/sync`;
    request(url, { method: "POST", headers }, (response) => resolve(json(response)))
      .on("error", reject)
      .end("{}");
  });
}

async function timeDirectory(server, size, report, options) {
  const ldap = await OpenLdap.start();
  try {
    const settings = await ldap.addUnit("staff");
    await fill(ldap, settings, size);
    await server.admin("POST", "/realms/acme/directories", settings);
    const token = await issueToken(server, "bench", "administrator", "acme");
    for (const [title, count] of Object.entries({ First: "created", Repeated: "unchanged" })) {
      const work = () => timed(() => synchronise(server, token));
      const { ms, result } = await profiled(options, `${title} synchronisation`, server, work);
      assert.equal(result[count], size, JSON.stringify(result));
      report(`${title} synchronisation, s`, tenths(ms / 1000));
      await catchUp(server);
    }
    report("Peak memory after both, MB", whole(await memory(server, "VmHWM")));
  } finally {
    await ldap.stop();
  }
}

async function timeProvisioning(server, size, report, options) {
  const scim = await Scim.connect(server, "acme");
  const hire = (number) =>
    scim.addUser(`user${number}@acme.example`, {
      externalId: `${number}`,
      name: { givenName: "Person", familyName: `${number}` },
      emails: [{ primary: true, type: "work", value: `user${number}@acme.example` }],
      [ENTERPRISE]: { department: `Team ${Math.floor(number / TEAM_SIZE)}` },
    });
  const [ids, waiting] = [[], range(size).values()];
  const worker = async () => {
    for (const number of waiting) ids.push((await hire(number)).id);
  };
  const work = () => timed(() => Promise.all(range(CONNECTIONS).map(worker)));
  const { ms } = await profiled(options, "SCIM: creating users", server, work);
  report(`SCIM: users created a second, by ${CONNECTIONS} connections`, whole(size / (ms / 1000)));

  const add = (group, members) => {
    const value = members.map((id) => ({ value: id }));
    return scim.expect(204, "PATCH", pathOf(group), patchOf({ op: "Add", path: "members", value }));
  };
  const [small, large] = [await scim.addGroup("small"), await scim.addGroup("large")];
  await add(small, ids.slice(0, SMALL_GROUP));
  for (const members of chunks(ids, MEMBERS_A_REQUEST)) await add(large, members);
  await catchUp(server);

  const steps = {
    [`add a member to a group of ${SMALL_GROUP}`]: ({ id }) => add(small, [id]),
    "add a member to the group of all": ({ id }) => add(large, [id]),
    "find a user by `userName`": ({ userName }) => scim.find("/Users", `userName eq "${userName}"`),
    "find a user by `externalId`": ({ externalId }) => scim.find("/Users", `externalId eq "${externalId}"`),
    "read the last page of 100 users": () => scim.get("/Users", { startIndex: size - 99, count: 100 }),
  };
  const times = new Map(Object.keys(steps).map((title) => [title, []]));
  for (const number of range(SAMPLES)) {
    const user = await hire(size + number);
    for (const [title, step] of Object.entries(steps)) times.get(title).push((await timed(() => step(user))).ms);
    await scim.patch(small, { op: "remove", path: `members[value eq "${user.id}"]` });
  }
  times.forEach((samples, title) => report(`SCIM: ${title}, ms`, withRange(samples, tenths)));
}

const part = (time, needs) => ({
  unit: "People",
  sizes: [10_000, 100_000],
  trial: [TEAM_SIZE],
  needs,
  mayUsePostgres: true,
  measure: oneByOne(async (size, report, options) => {
    const { binary, postgres } = options;
    const server = await Annalist.start({ binary, postgres, realms: [ACME], flags: ["--allow-outbound", "127.0.0.1"] });
    try {
      await time(server, size, report, options);
    } finally {
      await server.stop();
    }
  }),
});

export const directory = part(timeDirectory, ["openldap"]);
export const provisioning = part(timeProvisioning);
