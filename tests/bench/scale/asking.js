// How long a generated store takes to answer analysts, investigators and the console.
import assert from "node:assert/strict";

import { timed } from "../costs.js";
import { median, whole } from "../figures.js";
import { onConnections } from "../load.js";
import { account, groupOf } from "../people.js";
import { profiled } from "../profile.js";
import { addressOf, personOf, random, SCOPE } from "./population.js";
import { DAYS } from "./store.js";

const REALM = "/realms/acme";
const [BUSY_USER, BUSY_SIGN_INS] = [0, 300];
const THRICE = [0, 1, 2];
const ago = (days) => new Date(Date.now() - days * 86_400_000).toISOString();
/** Each call has a start of its own, so that none can use what another has worked out. */
const period = () => `since=${ago(DAYS)}&tz=Europe/Tallinn`;

/** The calls that each page makes when it opens, each with a member that its answer must have something in. */
const PAGES = {
  overview: () => [
    ...["day,outcome", "client_id,outcome", "ip&outcome=failure"].map((by) => [
      `${REALM}/logins/summary?by=${by}&${period()}`,
      "rows",
    ]),
    [`${REALM}/findings?${period()}`],
    ["/log/status"],
  ],
  "login history": () => [
    [`${REALM}/logins?${period()}`, "logins"],
    [`${REALM}/logins/summary?by=day,outcome&${period()}`, "rows"],
  ],
  events: () => [
    [`/events?order=newest&realm=acme&except=AuditRead&${period()}`, "events"],
    [`/events/summary?by=day,outcome&realm=acme&except=AuditRead&${period()}`, "rows"],
  ],
  "events, grouped by address": () => [[`/events/summary?by=ip&limit=100&realm=acme&${period()}`, "rows"]],
  users: () => [[`${REALM}/users?limit=100`, "users"]],
  "users, searched for a name that nobody has": () => [[`${REALM}/users?limit=100&q=nobody`]],
  "a client": () => [[`${REALM}/clients/job-0`], [REALM]],
  "access review": () => [[`${REALM}/access-review?limit=25`, "rows"]],
};

const logins = (search) => `${REALM}/logins/summary?${search}`;
const active = (unit) => [logins(`outcome=success&by=${unit}&distinct=user_id`), "rows"];

/** Those of docs/history.md. The store has one country, and may have nothing that is shared or unused. */
const QUESTIONS = {
  "new countries at a client": [`${REALM}/logins?client=app-0&new=country`, "logins"],
  "the same, up to 1,000": [`${REALM}/logins?client=app-0&new=country&limit=1000`, "logins"],
  "new addresses at a client": [`${REALM}/logins?client=app-0&new=ip`, "logins"],
  "each week's most failing users": [logins("outcome=failure&by=week,user_id&top=10"), "rows"],
  "each week's most failing addresses": [logins("outcome=failure&by=week,ip&top=10"), "rows"],
  "shared addresses": [logins("outcome=success&by=ip&distinct=user_id&min=2")],
  "shared devices": [logins("outcome=success&by=device_id&distinct=user_id&min=2")],
  "second factors by month and client": [logins("outcome=success&by=month,client_id,mfa"), "rows"],
  "what an administrator did": ["/events/summary?realm=acme&actor=admin:bootstrap&by=type", "rows"],
  "who changed a client": ["/events/summary?realm=acme&client=app-0&type=ClientChanged&by=actor"],
  "active people by day": active("day"),
  "active people by week": active("week"),
  "active people by month": active("month"),
  "what is unused": [`${REALM}/unused?`],
};

/** Most people have one login or none, so one is given many more than fit a page. */
function makeBusy({ provider, population }) {
  const signIns = async (connection) => {
    const [client] = population.applications;
    for (let count = 0; count < BUSY_SIGN_INS; count++) {
      const person = personOf(provider, connection, BUSY_USER);
      await person.redeem(client, await person.signIn(client, account(BUSY_USER), SCOPE));
    }
  };
  return onConnections(provider.issuer, signIns, 1);
}

/** Each question is asked once about each of the sampled visits, so that no answer is a repeat. */
export async function asking(store, report, options) {
  const [{ server }, { visits }] = [store.provider, store];
  const time = async (title, cases, ask) => {
    const times = [];
    await profiled(options, title, server, async () => {
      for (const one of cases) times.push((await timed(() => ask(one))).ms);
    });
    report(`${title}, ms (slowest)`, `${median(times).toFixed(1)} (${whole(Math.max(...times))})`);
  };
  const find = async (path, member, body) => {
    const answer = await server.admin(body ? "POST" : "GET", path, body);
    assert.ok(!member || answer[member].length > 0, `${path} found nothing`);
  };
  const ofUser = ({ number }) => find(`${REALM}/logins?user=${account(number).username}`, "logins");
  const ofAddress = ({ number }) => find(`${REALM}/logins?ip=${addressOf(number)}`, "logins");
  const trace = (question) => find(`${REALM}/trace`, "events", question);

  await time("A user's logins", visits, ofUser);
  await time("An address's logins", visits, ofAddress);
  await time("A user by e-mail address", visits, ({ number }) => find(`${REALM}/users?q=user${number}@acme.example`, "users"));
  await time("A page of a group's members", visits, ({ number }) => find(`${REALM}/groups/${groupOf(number)}/members`, "users"));
  await time("A token's trace", visits, ({ token }) => trace({ token }));
  await time("A user as of a time", visits, ({ number }) => {
    return find(`${REALM}/users/${account(number).username}?at=${ago(random(DAYS - 1))}`, "id");
  });
  await time("90 days by day and outcome", THRICE, () => find(`${REALM}/logins/summary?by=day,outcome&${period()}`, "rows"));
  for (const [name, calls] of Object.entries(PAGES)) {
    await time(`Console: ${name}`, THRICE, () => Promise.all(calls().map(([path, member]) => find(path, member))));
  }
  for (const [name, [path, member]] of Object.entries(QUESTIONS)) {
    await time(`Question: ${name}`, THRICE, () => find(`${path}&${period()}`, member));
  }
  await time("Question: a person's browsers, systems and networks", visits, ({ number }) => {
    return find(logins(`user=${account(number).username}&by=browser,os,asn`), "rows");
  });
  await makeBusy(store);
  const busy = THRICE.map(() => ({ number: BUSY_USER }));
  await time("A busy user's logins", busy, ofUser);
  await time("A busy address's logins", busy, ofAddress);
  await time("A busy user's trace", busy, ({ number }) => trace({ user: account(number).username }));
}
