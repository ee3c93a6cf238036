// How long a generated store takes to answer analysts, investigators and the console.
import assert from "node:assert/strict";

import { median, whole } from "../figures.js";
import { onConnections } from "../load.js";
import { account, addressOf, groupOf, personOf, random, SCOPE } from "./population.js";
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
export async function asking(store, report) {
  const [{ server }, { visits }] = [store.provider, store];
  const time = async (title, cases, ask) => {
    const times = [];
    for (const one of cases) {
      const began = performance.now();
      await ask(one);
      times.push(performance.now() - began);
    }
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
  await makeBusy(store);
  const busy = THRICE.map(() => ({ number: BUSY_USER }));
  await time("A busy user's logins", busy, ofUser);
  await time("A busy address's logins", busy, ofAddress);
  await time("A busy user's trace", busy, ({ number }) => trace({ user: account(number).username }));
}
