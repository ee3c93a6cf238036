// `sslmode` and `sslrootcert` let through what libpq does.
import assert from "node:assert/strict";
import { test } from "node:test";

import { Annalist } from "../frame/annalist.js";
import { Postgres } from "./postgres.js";

test("the database's certificate is checked as the URL asks", async (t) => {
  const [postgres, stranger] = await Promise.all([Postgres.start(), Postgres.start()]);
  const [right, wrong] = await Promise.all([postgres.useTls(), stranger.useTls()]);
  const node = await Annalist.start({ postgres: null, env: { ANNALIST_DATABASE: postgres.url } });
  t.after(() => node.stop().finally(() => Promise.all([postgres.stop(), stranger.stop()])));
  const byName = postgres.url.replace("127.0.0.1", "localhost");

  for (const [url, environment, refusal] of [
    [`${postgres.url}?sslmode=require`, []],
    [`${byName}?sslmode=require&sslrootcert=${right}`, []],
    [`${postgres.url}?sslmode=require&sslrootcert=${wrong}`, [], /certificate/],
    [`${postgres.url}?sslmode=require`, [`PGSSLROOTCERT=${wrong}`], /certificate/],
    [`${byName}?sslmode=verify-full&sslrootcert=${right}`, [], /not valid for name/],
    [`${postgres.url}?sslrootcert=system`, [`SSL_CERT_FILE=${right}`]],
    [`${postgres.url}?sslrootcert=system`, [`SSL_CERT_FILE=${wrong}`], /certificate/],
    [`${byName}?sslrootcert=system`, [`SSL_CERT_FILE=${right}`], /not valid for name/],
    [`${postgres.url}?sslmode=require&sslrootcert=system`, [], /needs sslmode=verify-full/],
  ]) {
    const verified = node.cliThrough(["env", `ANNALIST_DATABASE=${url}`, ...environment], "verify");
    await (refusal ? assert.rejects(verified, ({ stderr }) => assert.match(stderr, refusal) ?? true, url) : verified);
  }
});
