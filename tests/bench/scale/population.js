// The people, places and applications of a generated store. The same seed gives the same choices.
import { writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";

import { atlas } from "../../interop/browser/console/atlas.js";
import { BATCH } from "../../interop/frame/acme.js";
import { addApplication, IDENTITY } from "../clients.js";
import { importPeople, LOWEST_COST } from "../people.js";
import { Person } from "../person.js";

export const SCOPE = `${IDENTITY} ledger.read`;
const [APPLICATIONS, MACHINES] = [8, 24];
const SYSTEMS = ["Windows NT 10.0; Win64; x64", "Macintosh; Intel Mac OS X 10_15_7", "Linux; Android 14", "X11; Linux"];

let seed = 1;
export function random(below) {
  seed = (seed * 48_271) % 2_147_483_647;
  return seed % below;
}
export const pick = (list) => list[random(list.length)];

/** From the range that RFC 2544 keeps for benchmarks, so about eight people of a million share each. */
export const addressOf = (number) => `198.${18 + ((number >> 16) & 1)}.${(number >> 8) & 255}.${number & 255}`;

/** The flags of `serve` that give all those addresses one country and network. */
export async function geoFlags() {
  const file = join(tmpdir(), "atlas.mmdb");
  await writeFile(file, atlas({ 198: { country: "EE", asn: 64_496 } }));
  return ["--geo-database", file];
}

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
  await importPeople(server, users, LOWEST_COST);
  return { users, applications, machines };
}
