// Makes a file of search tables with generated rows, and no log behind them.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";

const MIGRATIONS = join(import.meta.dirname, "../../../migrations/sqlite/search");
const START_MICROS = Date.UTC(2026, 0) * 1000;

/** Lehmer's generator, so that each run has the same rows. */
function seededDice() {
  let state = 1;
  return () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
}

export function fill(file, logins) {
  const database = new DatabaseSync(file);
  database.function("dice", seededDice());
  for (const name of readdirSync(MIGRATIONS).toSorted()) database.exec(readFileSync(join(MIGRATIONS, name), "utf8"));
  database.exec("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -2000000");
  database.exec(`CREATE TEMP TABLE size AS SELECT ${logins} AS logins, ${START_MICROS} AS start`);
  database.exec(readFileSync(join(import.meta.dirname, "fill.sql"), "utf8"));
  database.exec("PRAGMA journal_mode = WAL");
  database.close();
}
