// The people, places and applications of a generated store. The same seed gives the same choices.
import { BATCH } from "../../interop/frame/acme.js";
import { addApplication, IDENTITY } from "../clients.js";
import { Person } from "../person.js";

/** The least that the server allows, or making the store would take days. */
export const HASH_FLAGS = ["--argon2-memory", "7168", "--argon2-passes", "1"];
const PASSWORD = "a-benchmark-password";
const HASH = "$argon2id$v=19$m=7168,t=1,p=1$c2FsdHNhbHRzYWx0c2FsdA$3UlHxc6uA7nlvmIRIwvtEUCODNtua/0uBVo+6BPc3Aw";
export const SCOPE = `${IDENTITY} ledger.read`;
const [APPLICATIONS, MACHINES, BATCH_USERS] = [8, 24, 1000];
const SYSTEMS = ["Windows NT 10.0; Win64; x64", "Macintosh; Intel Mac OS X 10_15_7", "Linux; Android 14", "X11; Linux"];

let seed = 1;
export function random(below) {
  seed = (seed * 48_271) % 2_147_483_647;
  return seed % below;
}
export const pick = (list) => list[random(list.length)];

export const account = (number) => ({ username: `user${number}`, password: PASSWORD });

export const groupOf = (number) => `team-${number % 1000}`;

/** From the range that RFC 2544 keeps for benchmarks, so about eight people of a million share each. */
export const addressOf = (number) => `198.${18 + ((number >> 16) & 1)}.${(number >> 8) & 255}.${number & 255}`;

export function personOf({ paths }, connection, number) {
  const agent = `Mozilla/5.0 (${SYSTEMS[number % 4]}) AppleWebKit/537.36 Chrome/${120 + (number % 20)}.0.0.0 Safari/537.36`;
  return new Person(paths, connection, `x-forwarded-for: ${addressOf(number)}\r\nuser-agent: ${agent}\r\n`);
}

export async function populate(server, users) {
  const [applications, machines] = [[], []];
  while (applications.length < APPLICATIONS) {
    const client_id = `app-${applications.length}`;
    applications.push(await addApplication(server, { client_id, id_token_signed_response_alg: "ES256" }));
  }
  while (machines.length < MACHINES) {
    machines.push({ ...BATCH, client_id: `job-${machines.length}` });
    const settings = { grant_types: ["client_credentials"], scope: "ledger.read" };
    await server.admin("POST", "/realms/acme/clients", { ...machines.at(-1), ...settings });
  }
  let next = 0;
  const importer = async () => {
    while (next < users) {
      const numbers = Array.from({ length: Math.min(BATCH_USERS, users - next) }, () => next++);
      const rows = numbers.map((number) => ({
        username: account(number).username,
        password_hash: HASH,
        groups: [groupOf(number)],
        claims: { name: `Person ${number}`, email: `user${number}@acme.example`, email_verified: true },
      }));
      await server.admin("POST", "/realms/acme/import", { users: rows });
    }
  };
  await Promise.all([importer(), importer()]);
  return { users, applications, machines };
}
