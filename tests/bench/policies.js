// Times simulations of policies on real logins, and what enforcing them adds to single sign-on and to a refresh.
import assert from "node:assert/strict";

import { PORTAL } from "./clients.js";
import { memory, timed } from "./costs.js";
import { hundredths, whole, withRange } from "./figures.js";
import { CONNECTIONS, onConnections, repeat } from "./load.js";
import { account, LOWEST_COST } from "./people.js";
import { Person } from "./person.js";
import { profiled } from "./profile.js";
import { startWithPeople } from "./providers.js";
import { oneByOne } from "./sizes.js";

const LOGINS_A_PERSON = 50;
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

async function simulate({ server }, logins, names, options) {
  const policies = names.map((name) => ({ name, when: CONDITIONS[name], then: "deny" }));
  const seconds = [];
  let affected;
  await profiled(options, `Simulating ${names.join(", ")}`, server, async () => {
    while (seconds.length < options.rounds) {
      const { ms, result } = await timed(() => server.admin("POST", "/realms/acme/policies/simulate", { policies }));
      assert.deepEqual([result.checked, result.unknown], [logins, 0]);
      seconds.push(ms / 1000);
      affected = result.affected;
    }
  });
  return `${withRange(seconds, hundredths)}; ${whole(affected)}`;
}

/** The rate with policies that are evaluated and stop nobody, as a share of that with none, in alternating rounds. */
async function costOf(provider, people, work, names, options) {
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
    const { answers, seconds } = await repeat({ url: issuer, step }, options.seconds);
    await provider.catchUp();
    return answers / seconds;
  };
  const shares = [];
  for (let round = 0; round < options.rounds; round++) {
    const without = await rate();
    for (const name of names) {
      const when = `(${CONDITIONS[name]}) && client.id == "another"`;
      await server.admin("POST", "/realms/acme/policies", { name, when, then: "deny" });
    }
    shares.push((100 * (await rate())) / without);
    if (options.profile && round === 0) await profiled(options, `${work} with ${names.join(", ")}`, server, rate);
    for (const name of names) await server.admin("DELETE", `/realms/acme/policies/${name}`);
  }
  return withRange(shares);
}

const part = (sizes, time) => ({
  unit: "Logins",
  sizes,
  trial: [CONNECTIONS * LOGINS_A_PERSON],
  mayUsePostgres: true,
  measure: oneByOne(async (size, report, options) => {
    const count = Math.round(size / LOGINS_A_PERSON);
    const provider = await startWithPeople([], { ...options, people: count, cost: LOWEST_COST });
    try {
      const people = await makeLogins(provider, count);
      await provider.forget();
      await time(provider, people, report, options);
    } finally {
      await provider.stop();
    }
  }),
});

export const simulating = part([100_000, 1_000_000], async (provider, people, report, options) => {
  for (const names of [...Object.keys(CONDITIONS).map((name) => [name]), Object.keys(CONDITIONS)]) {
    const figure = await simulate(provider, people.length * LOGINS_A_PERSON, names, options);
    report(`Simulating ${names.join(", ")}: seconds; logins stopped`, figure);
  }
  report("Peak memory, MB", whole(await memory(provider.server, "VmHWM")));
});

export const enforcing = part([5000, 50_000], async (provider, people, report, options) => {
  for (const work of ["single sign-on", "refresh"]) {
    for (const names of [["network", "group", "claim"], ["device"], ["finding"]]) {
      const figure = await costOf(provider, people, work, names, options);
      report(`Enforcing ${names.join(", ")}: ${work}, % of the rate without`, figure);
    }
  }
});
