// A day's traffic, through the real endpoints.
import { LEDGER } from "../../interop/frame/acme.js";
import { basic } from "../clients.js";
import { onConnections } from "../load.js";
import { account } from "../people.js";
import { expect } from "../person.js";
import { MACHINE_GRANT } from "../workloads.js";
import { personOf, pick, random, SCOPE } from "./population.js";

const CONNECTIONS = 256;
const MACHINE_GRANTS_PER_VISIT = 40;
/** About what a visit and those grants add. Each day makes up for the error of the day before. */
const EVENTS_PER_ROUND = 60;

async function call(connection, path, client, form) {
  const answer = await connection.send(path, `authorization: ${basic(client)}\r\n`, form);
  expect(answer, answer.status === 200);
  return answer;
}

/** A sign-in, one in ten after a wrong password; one to three applications, each refreshing; sometimes a revocation. */
export async function visit(provider, connection, { users, applications }) {
  const number = random(users);
  const [person, first] = [personOf(provider, connection, number), pick(applications)];
  if (random(10) === 0) {
    const page = await person.submitPassword(first, { ...account(number), password: "not the password" });
    expect(page, page.status === 200);
  }
  let [code, tokens] = [await person.signIn(first, account(number), SCOPE), null];
  for (const client of [first, ...Array.from({ length: random(3) }, () => pick(applications))]) {
    tokens = await person.redeem(client, code ?? (await person.singleSignOn(client, SCOPE)));
    code = null;
    await call(connection, provider.paths.introspection, LEDGER, `token=${tokens.access_token}`);
    for (let left = random(6); left > 0; left--) tokens = await person.refresh(client, tokens);
    if (random(5) === 0) await call(connection, provider.paths.revocation, client, `token=${tokens.refresh_token}`);
  }
  return { number, token: tokens.access_token };
}

/** Goes on until the log has `size` events. Gives one of the visits. */
export async function fillTo(provider, population, size) {
  let [left, last] = [size - (await provider.server.metric("annalist_log_events")), null];
  const work = async (connection) => {
    while (left > 0) {
      left -= EVENTS_PER_ROUND;
      // The visit falls at any point, so that the connections do not all wait for the hasher at once.
      const [machine, before] = [pick(population.machines), random(MACHINE_GRANTS_PER_VISIT)];
      for (let count = 0; count < MACHINE_GRANTS_PER_VISIT; count++) {
        if (count === before) last = await visit(provider, connection, population);
        const { body } = await call(connection, provider.paths.token, machine, MACHINE_GRANT);
        if (count % 10 > 0) continue;
        await call(connection, provider.paths.introspection, LEDGER, `token=${JSON.parse(body).access_token}`);
      }
    }
  };
  await onConnections(provider.issuer, work, CONNECTIONS);
  await provider.catchUp();
  return last;
}
