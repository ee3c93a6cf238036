// The past of the demo realm: where it is staged, and that it is an ordinary log.
import assert from "node:assert/strict";
import { test } from "node:test";

import { ACME } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";

const DAY_MS = 86_400_000;
const daysAgo = (time) => (Date.now() - Date.parse(time)) / DAY_MS;
const firstEvent = async (server) => (await server.admin("GET", "/events?limit=1")).events[0];

test("a new demo has 90 days of history that verifies, and a restart adds none", async (t) => {
  const server = await Annalist.start({ flags: ["--demo"], postgres: null });
  t.after(() => server.stop());
  const logins = async (query = "") => (await server.admin("GET", `/realms/demo/logins?limit=1000&${query}`)).logins;

  assert.equal(Math.round(daysAgo((await firstEvent(server)).time)), 90);
  const history = (await logins()).filter(({ client_id }) => client_id !== "demo-app");
  const weeks = new Set(history.map(({ time }) => Math.floor(daysAgo(time) / 7)));
  for (let week = 0; week < 12; week++) assert.ok(weeks.has(week), `nobody signed in ${week} weeks ago`);
  assert.deepEqual(history.filter(({ time }) => [0, 6].includes(new Date(time).getUTCDay())), []);
  const kinds = new Set(history.map(({ outcome, method }) => `${outcome} ${method}`));
  assert.deepEqual([...kinds].sort(), ["failure password", "success password", "success sso"]);

  const ages = async (name) => (await logins(`user=${name}`)).map(({ time }) => daysAgo(time));
  const [joiner, leaver] = [await ages("dana"), await ages("erik")];
  assert.ok(joiner.length > 0 && Math.max(...joiner) < 49);
  assert.ok(leaver.length > 0 && Math.min(...leaver) > 21);
  assert.equal((await server.admin("GET", "/realms/demo/users/erik")).disabled, true);

  // The clock is right again, and the node does not take it to have jumped.
  const [newest] = (await server.admin("GET", "/events?order=newest&limit=1")).events;
  assert.ok(Math.abs(daysAgo(newest.time)) < 1 / 24);
  assert.equal(await server.metric("annalist_clock_settled"), 1);
  assert.match(await server.cli("verify"), /self-consistent/);
  const diagnosis = await server.cli("doctor", "--demo").catch(({ stdout }) => stdout);
  assert.match(diagnosis, /http:\/\/localhost:\d+\/\S* answers, and names itself as the issuer/);

  const before = await logins();
  await server.kill();
  await server.serve();
  assert.deepEqual(await logins(), before);
});

test("a store that also has a realm of the user's gets the incident, and no invented date", async (t) => {
  const server = await Annalist.start({ realms: [ACME], flags: ["--demo"] });
  t.after(() => server.stop());
  assert.ok(daysAgo((await firstEvent(server)).time) < 1);
  const { findings } = await server.admin("GET", "/realms/demo/findings");
  assert.ok(findings.some(({ rule }) => rule === "refresh_token_reuse"));
});
