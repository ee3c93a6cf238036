// The requests whose round trips are counted. Each `prepare` does what is not counted, and gives the step that is.
import { query } from "../../interop/cluster/postgres.js";
import { ACME, ALICE, BATCH, LEDGER } from "../../interop/frame/acme.js";
import { Annalist } from "../../interop/frame/annalist.js";
import { eventually } from "../../interop/frame/process.js";
import { addApplication, basic } from "../clients.js";
import { Connection } from "../connection.js";
import { expect, Person } from "../person.js";
import { Wiretap } from "./wiretap.js";

const OWN_SAMPLES = 40;
const REALM = "/realms/acme";
const PATHS = { authorization: `${REALM}/authorize`, token: `${REALM}/token`, signIn: `${REALM}/signin` };

/** One node whose database is behind a wiretap. */
export async function startNode(postgres, binary) {
  const tap = await Wiretap.start(postgres);
  const server = await Annalist.start({ realms: [ACME], postgres: tap.url, ...(binary && { binary }) });
  const portal = await addApplication(server, {});
  const connection = new Connection(server.issuer("acme"));
  const stop = async () => {
    connection.close();
    await server.stop().finally(() => tap.stop());
  };
  const database = Object.assign(new URL(postgres), { pathname: tap.database }).href;
  return { tap, database, portal, connection, stop };
}

async function post({ connection }, endpoint, client, form) {
  const answer = await connection.send(`${REALM}/${endpoint}`, `authorization: ${basic(client)}\r\n`, form);
  expect(answer, answer.status === 200 && /"access_token"|"active":true/.test(answer.body));
  return JSON.parse(answer.body);
}

const grant = (node) => post(node, "token", BATCH, "grant_type=client_credentials");
const introspect = (node, { access_token }) => post(node, "introspect", LEDGER, `token=${access_token}`);

async function signIn({ connection, portal }) {
  const person = new Person(PATHS, connection);
  return person.redeem(portal, await person.signIn(portal, ALICE));
}

export const REQUESTS = [
  {
    name: "Introspection, repeated",
    target: 1,
    async prepare(node) {
      const tokens = await grant(node);
      await introspect(node, tokens);
      return () => introspect(node, tokens);
    },
  },
  {
    name: "Introspection, for the first time",
    async prepare(node) {
      const tokens = await grant(node);
      return () => introspect(node, tokens);
    },
  },
  { name: "Token", target: 4, prepare: (node) => () => grant(node) },
  { name: "Password sign-in with its code", target: 20, prepare: (node) => () => signIn(node) },
];

/** The round trips of each of some requests, with whatever the node did meanwhile of its own accord. */
export async function sample(node, { prepare }, times) {
  const samples = [];
  while (samples.length < times) samples.push(await node.tap.during(await prepare(node)));
  return samples;
}

/**
 * A request's own round trips. Background work only adds to a count, so they are the fewest of several. The search
 * tables are held up meanwhile: they take in each event a moment later, which on a slow machine is in every sample.
 */
export async function ownTrips(node, request) {
  const sleeper = "FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'";
  const hold = query(node.database, "LOCK TABLE search_cursor; SELECT pg_sleep(600)").catch(() => {});
  await eventually("the tables are held up", async () => (await query(node.database, `SELECT pid ${sleeper}`))[0]);
  try {
    return (await sample(node, request, OWN_SAMPLES)).sort((one, other) => one.length - other.length)[0];
  } finally {
    await Promise.all([query(node.database, `SELECT pg_cancel_backend(pid) ${sleeper}`), hold]);
  }
}
