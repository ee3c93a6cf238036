// The numbered people who sign in, and what their passwords cost to hash.
const PASSWORD = "a-benchmark-password";
const BATCH_USERS = 1000;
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

export const importRow = (number, { hash }) => ({
  username: account(number).username,
  password_hash: hash,
  groups: [groupOf(number)],
  claims: claimsOf(number),
});

export async function importPeople(server, count, hashCost) {
  let next = 0;
  const importer = async () => {
    while (next < count) {
      const numbers = Array.from({ length: Math.min(BATCH_USERS, count - next) }, () => next++);
      await server.admin("POST", "/realms/acme/import", { users: numbers.map((number) => importRow(number, hashCost)) });
    }
  };
  await Promise.all([importer(), importer()]);
}
