// A database of a peer's own, on the PostgreSQL server that Annalist uses too.
import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { promisify } from "node:util";

export async function createDatabase(postgres, peer) {
  const name = `${peer}_${randomBytes(8).toString("hex")}`;
  const psql = (statement) => promisify(execFile)("psql", ["--no-psqlrc", "--command", statement, postgres]);
  await psql(`CREATE DATABASE ${name}`);
  const url = Object.assign(new URL(postgres), { pathname: name });
  return { url, drop: () => psql(`DROP DATABASE ${name} WITH (FORCE)`) };
}
