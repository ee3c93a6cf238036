// Times a directory's synchronisation from OpenLDAP, and provisioning by SCIM, each on a new store of a given size.
import assert from "node:assert/strict";
import { request } from "node:http";
import { cpus } from "node:os";
import { json } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";

import { ACME } from "../interop/frame/acme.js";
import { Annalist } from "../interop/frame/annalist.js";
import { OpenLdap } from "../interop/frame/openldap.js";
import { ENTERPRISE, issueToken, patchOf, pathOf, Scim } from "../interop/frame/scim.js";
import { heading, row, whole, withRange } from "./figures.js";
import { memory } from "./scale/costs.js";

const [TEAM_SIZE, SMALL_GROUP, MEMBERS_A_REQUEST, CONNECTIONS, SAMPLES] = [100, 10, 500, 8, 50];
const LAG_POLL_MS = 20;

const range = (length) => Array.from({ length }, (_, number) => number);
const chunks = (list, size) =>
  range(Math.ceil(list.length / size)).map((index) => list.slice(index * size, (index + 1) * size));
const tenths = (number) => number.toFixed(1);

async function timed(work) {
  const began = performance.now();
  const result = await work();
  return { ms: performance.now() - began, result };
}

async function catchUp(server) {
  while ((await server.metric("annalist_projection_lag")) > 0) await sleep(LAG_POLL_MS);
}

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

async function directory(server, size, report) {
  const ldap = await OpenLdap.start();
  try {
    const settings = await ldap.addUnit("staff");
    await fill(ldap, settings, size);
    await server.admin("POST", "/realms/acme/directories", settings);
    const token = await issueToken(server, "bench", "administrator", "acme");
    for (const [title, count] of Object.entries({ First: "created", Repeated: "unchanged" })) {
      const { ms, result } = await timed(() => synchronise(server, token));
      assert.equal(result[count], size, JSON.stringify(result));
      report(`${title} synchronisation, s`, tenths(ms / 1000));
      await catchUp(server);
    }
    report("Peak memory after both, MB", whole(await memory(server, "VmHWM")));
  } finally {
    await ldap.stop();
  }
}

async function provisioning(server, size, report) {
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
  const { ms } = await timed(() => Promise.all(range(CONNECTIONS).map(worker)));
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

const sizes = process.argv.slice(2).map(Number);
if (sizes.length === 0 || !sizes.every((size) => Number.isInteger(size) && size >= TEAM_SIZE)) {
  console.error(
    `Usage: tests/bench/workforce PEOPLE...\n\nA size is ${TEAM_SIZE} or more. ANNALIST_BINARY may name a build.`,
  );
  process.exit(2);
}
const table = new Map();
function record(title, figure) {
  console.error(`${title}: ${figure}`);
  table.set(title, [...(table.get(title) ?? []), figure]);
}
for (const size of sizes) {
  for (const measure of [directory, provisioning]) {
    const server = await Annalist.start({ realms: [ACME], flags: ["--allow-outbound", "127.0.0.1"] });
    try {
      await measure(server, size, record);
    } finally {
      await server.stop();
    }
  }
}
console.log(`${cpus()[0].model}. Milliseconds are the median (range) of ${SAMPLES} requests.\n`);
heading("People", ...sizes.map(whole));
table.forEach((figures, title) => row(title, ...figures));
