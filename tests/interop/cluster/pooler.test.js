// Behind PgBouncer every commit is durable, and no setting, statement or lock is left in a session that others share.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { test } from "node:test";

import { ACME } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";
import { PgBouncer } from "./pgbouncer.js";
import { Postgres } from "./postgres.js";
import { grant, isActive } from "./wire.js";

const WATCH_COMMITS = `
  CREATE TABLE commits (setting text);
  CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS
    $$ BEGIN INSERT INTO commits VALUES (current_setting('synchronous_commit')); RETURN NULL; END $$;
  CREATE TRIGGER note AFTER INSERT ON events FOR EACH ROW EXECUTE FUNCTION note();
  CREATE TRIGGER note AFTER INSERT ON transient FOR EACH ROW EXECUTE FUNCTION note()`;
const LEFT_IN_SESSION = `
  SELECT name FROM pg_settings WHERE source = 'session' AND name NOT IN ('application_name', 'TimeZone', 'DateStyle')
  UNION ALL SELECT name FROM pg_prepared_statements
  UNION ALL SELECT locktype FROM pg_locks WHERE locktype = 'advisory'`;

for (const [mode, settings] of [
  ["transaction", ["default_pool_size = 8", "server_round_robin = 1"]],
  ["session", ["default_pool_size = 50"]],
]) {
  test(`two nodes serve through PgBouncer in ${mode} mode`, async (t) => {
    const [postgres, started] = [await Postgres.start(), []];
    t.after(async () => {
      for (const part of [...started.reverse(), postgres]) await part.stop();
    });
    // A commit that is not told to be durable then is not.
    await postgres.query("ALTER DATABASE postgres SET synchronous_commit = off");
    const pooler = await PgBouncer.start(postgres.url, [`pool_mode = ${mode}`, ...settings]);
    started.push(pooler);
    const env = { ANNALIST_DATABASE: pooler.url, ANNALIST_MASTER_KEY: randomBytes(32).toString("base64") };
    const options = { realms: [ACME], postgres: null, env, flags: ["--public-url", "http://127.0.0.1"] };
    const [one, other] = await Promise.all([Annalist.start(options), Annalist.start(options)]);
    started.push(one, other);
    await postgres.query(WATCH_COMMITS);

    // It only reads, and must not leave a session so.
    const doctor = await one.cli("doctor", "--json").catch(({ stdout }) => stdout);
    assert.doesNotMatch(doctor, /cannot open|the database failed/);
    const issue = async () => {
      for (let round = 0; round < 10; round++) {
        const { status, body } = await grant(one.url);
        assert.equal(status, 200);
        assert.equal(await isActive(other.url, body.access_token), true);
      }
    };
    await Promise.all(Array.from({ length: 6 }, issue));

    assert.deepEqual(await postgres.query("SELECT DISTINCT setting FROM commits"), ["on"]);
    for (let session = 0; session < 8; session++) assert.deepEqual(await pooler.query(LEFT_IN_SESSION), []);
    assert.equal((await other.admin("GET", "/events?type=TokensIssued&limit=1000")).events.length, 60);
    await one.cli("verify");
    await one.cli("backup", "--out", join(one.data, "backup"));
    await one.cli("rebuild");
  });
}
