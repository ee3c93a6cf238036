// The suites that have no peer, and the parts that each is made of.
import { consolePages } from "./features/console.js";
import { copies } from "./features/copies.js";
import { keycloakImport } from "./features/keycloak-import.js";
import { mappers } from "./features/mappers.js";
import { saml } from "./features/saml.js";
import { manyClients } from "./growth/clients.js";
import { userImport } from "./growth/import.js";
import { idleMemory } from "./growth/memory.js";
import { manyRealms } from "./growth/realms.js";
import { accessReview } from "./growth/review.js";
import { nodes } from "./nodes.js";
import { enforcing, simulating } from "./policies.js";
import { roundTrips } from "./round-trips/main.js";
import { atScale } from "./scale/main.js";
import { directory, provisioning } from "./workforce.js";

/**
 * @typedef {object} Part
 * @property {string} unit what a size counts
 * @property {number[]} sizes by default
 * @property {number[]} trial the sizes of a trial, of which the first is the least that it takes
 * @property {string[]} [needs] what tests/bench/run must set up
 * @property {boolean} [mayUsePostgres] in place of SQLite, if --postgres is given
 * @property {(sizes: number[], report: Function, options: object) => Promise<void>} measure
 */

/** @type {Record<string, Record<string, Part>>} */
export const SUITES = {
  scale: { scale: atScale },
  growth: { clients: manyClients, realms: manyRealms, import: userImport, review: accessReview, memory: idleMemory },
  features: { saml, "keycloak-import": keycloakImport, mappers, copies, console: consolePages },
  nodes: { nodes },
  workforce: { ldap: directory, scim: provisioning },
  policies: { simulating, enforcing },
  "round-trips": { "round-trips": roundTrips },
};

/** The parts that the words after a suite's name ask for, each with its `name` and its `sizes`. */
export function chooseParts(suite, words, isTrial) {
  const isNamed = words.length > 0 && Number.isNaN(Number(words[0]));
  const [names, given] = isNamed ? [[words[0]], words.slice(1)] : [Object.keys(SUITES[suite]), words];
  if (!Object.hasOwn(SUITES[suite], names[0])) throw new Error(`${suite} has no part ${names[0]}`);
  const parts = names.map((name) => ({ name, ...SUITES[suite][name] }));
  if (given.length === 0) return parts.map((part) => ({ ...part, sizes: isTrial ? part.trial : part.sizes }));
  if (parts.some(({ unit }) => unit !== parts[0].unit)) throw new Error(`name the part of ${suite} that the sizes are for`);
  const sizes = given.map(Number);
  for (const { name, trial } of parts) {
    if (trial.length === 0) throw new Error(`${name} takes no size`);
    if (!sizes.every((size) => Number.isInteger(size) && size >= trial[0])) {
      throw new Error(`a size of ${name} is a whole number from ${trial[0]}`);
    }
  }
  return parts.map((part) => ({ ...part, sizes }));
}
