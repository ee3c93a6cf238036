// Times the analysts' questions on generated search tables of each size. The server bounds a search by its log, and
// these rows have none, so it is the statements alone that are timed.
import assert from "node:assert/strict";
import { mkdtempSync, rmSync } from "node:fs";
import { cpus, tmpdir } from "node:os";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";

import { heading, median, row, verdict, whole } from "../figures.js";
import { fill } from "./fill.js";
import { STATEMENTS } from "./statements.js";

const [ROUNDS, TARGET_MS, EVENTS_PER_LOGIN, FEWEST_EVENTS] = [5, 1000, 10, 100_000];

/** The medians of the processor's time and of the clock's, in milliseconds. */
function time(database, sql) {
  const statement = database.prepare(sql);
  const [processor, clock] = [[], []];
  while (clock.length < ROUNDS) {
    const [used, began] = [process.cpuUsage(), performance.now()];
    assert.ok(statement.all().length > 0, `this found nothing: ${sql}`);
    const { user, system } = process.cpuUsage(used);
    processor.push((user + system) / 1000);
    clock.push(performance.now() - began);
  }
  return { processor: median(processor), clock: median(clock) };
}

function measure(events) {
  const folder = mkdtempSync(join(tmpdir(), "annalist-questions-"));
  try {
    const file = join(folder, "search.db");
    fill(file, Math.floor(events / EVENTS_PER_LOGIN));
    const database = new DatabaseSync(file);
    // As the server sets them.
    database.exec("PRAGMA cache_size = -8000; PRAGMA temp_store = MEMORY");
    const head = Number(database.prepare("SELECT max(position) AS head FROM event_index").get().head);
    const bound = (sql) => sql.replace(":head", head).replace(":quarter", Math.round(head * 0.75));
    const times = Object.values(STATEMENTS).map((sql) => time(database, bound(sql)));
    database.close();
    return times;
  } finally {
    rmSync(folder, { recursive: true });
  }
}

const sizes = process.argv.length > 2 ? process.argv.slice(2).map(Number) : [1e6, 1e7];
if (!sizes.every((size) => Number.isInteger(size) && size >= FEWEST_EVENTS)) {
  console.error(`error: a size is ${FEWEST_EVENTS} events or more`);
  process.exit(2);
}
console.log(`${cpus()[0].model}, SQLite ${process.versions.sqlite}. Median of ${ROUNDS}.\n`);
const columns = sizes.map(measure);
heading("Milliseconds of processor (of the clock)", ...sizes.map(whole), "Target");
Object.keys(STATEMENTS).forEach((title, index) => {
  const times = columns.map((column) => column[index]);
  const shown = times.map(({ processor, clock }) => `${whole(processor)} (${whole(clock)})`);
  row(title, ...shown, verdict("under 1 s", times.at(-1).processor < TARGET_MS));
});
