// Times simulations of policies on real logins, and what enforcing them adds to single sign-on and to a refresh.
import assert from "node:assert/strict";
import { cpus } from "node:os";

import { PORTAL } from "./clients.js";
import { heading, row, whole, withRange } from "./figures.js";
import { CONNECTIONS, onConnections, repeat } from "./load.js";
import { account, LOWEST_COST } from "./people.js";
import { Person } from "./person.js";
import { startWithPeople } from "./providers.js";
import { memory } from "./scale/costs.js";

const [LOGINS_A_PERSON, ROUNDS, ROUND_SECONDS] = [50, 3, 3];
const CONDITIONS = {
  network: '!request.ip.inCidr("10.0.0.0/9")',
  group: '"team-7" in user.groups && request.time.getHours("Europe/Tallinn") < 24',
  claim: 'user.claims.email.endsWith("7@acme.example")',
  device: "risk.new_device",
  finding: '"brute_force" in risk.findings',
};

/** Each person signs in once, and then enters by single sign-on. People take turns, so their logins lie apart. */
async function makeLogins(provider, count) {
  const people = Array.from({ length: count }, () => new Person(provider.paths, null));
  for (let visit = 0; visit < LOGINS_A_PERSON; visit++) {
    await onConnections(provider.issuer, async (connection, first) => {
      for (let number = first; number < count; number += CONNECTIONS) {
        people[number].connection = connection;
        await (visit === 0 ? people[number].signIn(PORTAL, account(number)) : people[number].singleSignOn(PORTAL));
      }
    });
    await provider.catchUp();
  }
  return people;
}

async function simulate({ server }, logins, names) {
  const policies = names.map((name) => ({ name, when: CONDITIONS[name], then: "deny" }));
  const seconds = [];
  let answer;
  for (let round = 0; round < ROUNDS; round++) {
    const began = performance.now();
    answer = await server.admin("POST", "/realms/acme/policies/simulate", { policies });
    seconds.push((performance.now() - began) / 1000);
    assert.deepEqual([answer.checked, answer.unknown], [logins, 0]);
  }
  row(whole(logins), names.join(", "), whole(answer.affected), withRange(seconds, (it) => it.toFixed(2)));
}

/** The rate with policies that are evaluated and stop nobody, as a share of that with none, in alternating rounds. */
async function costOf(provider, people, work, names) {
  const { server, issuer } = provider;
  const tokens = [];
  const steps = {
    "single sign-on": (person) => person.singleSignOn(PORTAL),
    async refresh(person, index) {
      tokens[index] ??= await person.redeem(PORTAL, await person.singleSignOn(PORTAL));
      tokens[index] = await person.refresh(PORTAL, tokens[index]);
    },
  };
  const rate = async () => {
    const step = (connection, index) => steps[work](Object.assign(people[index], { connection }), index);
    const { answers, seconds } = await repeat({ url: issuer, step }, ROUND_SECONDS);
    await provider.catchUp();
    return answers / seconds;
  };
  const shares = [];
  for (let round = 0; round < ROUNDS; round++) {
    const without = await rate();
    for (const name of names) {
      const when = `(${CONDITIONS[name]}) && client.id == "another"`;
      await server.admin("POST", "/realms/acme/policies", { name, when, then: "deny" });
    }
    shares.push((100 * (await rate())) / without);
    for (const name of names) await server.admin("DELETE", `/realms/acme/policies/${name}`);
  }
  row(work, names.join(", "), withRange(shares));
}

const sizes = process.argv.slice(2).map(Number);
assert(sizes.length > 0 && sizes.every((size) => size % LOGINS_A_PERSON === 0 && size >= 5000), "give numbers of logins");
console.log(`${cpus()[0].model}. Median (range) of ${ROUNDS}.`);
for (const logins of sizes) {
  const [count, postgres] = [logins / LOGINS_A_PERSON, process.env.ANNALIST_TEST_POSTGRES ?? null];
  const provider = await startWithPeople([], { people: count, cost: LOWEST_COST, postgres });
  try {
    const people = await makeLogins(provider, count);
    await provider.forget();
    console.log();
    heading("Logins", "Policies", "Affected", "Seconds");
    for (const names of [...Object.keys(CONDITIONS).map((name) => [name]), Object.keys(CONDITIONS)]) {
      await simulate(provider, logins, names);
    }
    console.log(`\nPeak memory: ${whole(await memory(provider.server, "VmHWM"))} MB\n`);
    if (logins !== sizes[0]) continue;
    heading("Work", "Policies", "Per cent of the rate without");
    for (const work of ["single sign-on", "refresh"]) {
      for (const names of [["network", "group", "claim"], ["device"], ["finding"]]) await costOf(provider, people, work, names);
    }
  } finally {
    await provider.stop();
  }
}
