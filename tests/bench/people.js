// The numbered people who sign in, and what their passwords cost to hash.
import { rm, writeFile } from "node:fs/promises";
import { join } from "node:path";

const PASSWORD = "a-benchmark-password";
export const TEAMS = 1000;

const cost = (memory, passes, hash) => ({
  memory,
  passes,
  flags: ["--argon2-memory", `${memory}`, "--argon2-passes", `${passes}`, "--argon2-lanes", "1"],
  hash: `$argon2id$v=19$m=${memory},t=${passes},p=1$c2FsdHNhbHRzYWx0c2FsdA$${hash}`,
});
/** Annalist's default, which every server that is timed on passwords gets. */
export const PRODUCTION_COST = cost(19_456, 2, "X/P2TtIcizULYqglQtyXETdnhH2joa0oDL29lDK1czk");
/** The least that Annalist allows, for setting up many people. */
export const LOWEST_COST = cost(7168, 1, "3UlHxc6uA7nlvmIRIwvtEUCODNtua/0uBVo+6BPc3Aw");

export const account = (number) => ({ username: `user${number}`, password: PASSWORD });

export const groupOf = (number) => `team-${number % TEAMS}`;

export const claimsOf = (number) => ({ name: `Person ${number}`, email: `user${number}@acme.example`, email_verified: true });

const importRow = (number, { hash }) => ({
  username: account(number).username,
  password_hash: hash,
  groups: [groupOf(number)],
  claims: claimsOf(number),
});

/** Writes a file of `count` people. Gives it, and the arguments of the command that imports it. */
export async function prepareImport(server, count, hashCost) {
  const file = join(server.data, "users.jsonl");
  await writeFile(file, Array.from({ length: count }, (_, number) => JSON.stringify(importRow(number, hashCost))).join("\n"));
  return { args: ["users", "import", file, "--realm", "acme"], file };
}

export async function importPeople(server, count, hashCost) {
  const { args, file } = await prepareImport(server, count, hashCost);
  await server.cli(...args);
  await rm(file);
}
