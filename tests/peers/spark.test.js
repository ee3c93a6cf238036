// Spark runs the queries of docs/lake.md on a lake in MinIO, which also gets the checkpoints and the archive.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { cp, mkdir, readdir, readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { test } from "node:test";

import { Annalist } from "../interop/frame/annalist.js";
import { eventually } from "../interop/frame/process.js";
import { DOCS, Reader } from "../interop/frame/reader.js";
import { Visitor } from "../interop/frame/visitor.js";
import { INSTALLED } from "./recipe.js";

const FIXTURE = join(import.meta.dirname, "../fixtures/0.1.0");
const FIXTURES_KEY = Buffer.from(Array.from({ length: 32 }, (_, index) => index)).toString("base64");
const TABLES = ["events", "logins", "origins", "people"];
/** No code is redeemed. */
const PKCE = { code_challenge: randomBytes(32).toString("base64url"), code_challenge_method: "S256" };
const END = "end of the answer";

// The demo has 90 days of history, so its names stand in for the page's.
const DEMO_NAMES = { acme: "demo", web: "intranet", jüri: "carol" };
const PAGE = (await readFile(join(DOCS, "lake.md"), "utf8")).replace(/\b(acme|web|jüri)\b/g, (name) => DEMO_NAMES[name]);
const block = (info) => PAGE.match(new RegExp(`^\`\`\`${info}\n([^]*?)^\`\`\``, "m"))[1];
const QUERIES = [...PAGE.matchAll(/^-- annalist (.*)\n([^]*?);/gm)].map(([, command, sql]) => ({ command, sql }));

/** Gives a reader whose `mc` knows the server as `local`, and the environment of a client of its bucket `audit`. */
async function startMinio(t) {
  const reader = await Reader.start(t, [9000], [join(INSTALLED, "spark/bin"), join(INSTALLED, "conda/bin")]);
  const [address, secret] = [`127.0.0.1:${reader.ports[9000]}`, randomBytes(16).toString("hex")];
  const keys = { AWS_ACCESS_KEY_ID: "root", AWS_SECRET_ACCESS_KEY: secret, AWS_EC2_METADATA_DISABLED: "true" };
  Object.assign(reader.env, keys, {
    HOME: reader.folder,
    MC_HOST_local: `http://root:${secret}@${address}`,
    MINIO_ROOT_USER: "root",
    MINIO_ROOT_PASSWORD: secret,
    MINIO_BROWSER: "off",
    MINIO_UPDATE: "off",
    MINIO_CALLHOME_ENABLE: "off",
    SPARK_LOCAL_IP: "127.0.0.1",
  });
  await reader.leaveRunning(`minio server objects --address ${address}`, "…\nAPI: …");
  await reader.run("mc ready local && mc mb local/audit");
  return { reader, env: { ...keys, AWS_REGION: "us-east-1", AWS_ENDPOINT: `http://${address}`, AWS_ALLOW_HTTP: "true" } };
}

/** The demo's history has no devices, so two people sign in at one browser. */
async function shareDevice(server) {
  const [client_id, redirect_uri] = ["kiosk", "https://kiosk.example/callback"];
  await server.admin("POST", "/realms/demo/clients", { client_id, redirect_uris: [redirect_uri] });
  const request = { client_id, redirect_uri, response_type: "code", scope: "openid", prompt: "login", ...PKCE };
  const visitor = new Visitor(server.url);
  for (const username of ["mari", "jaan"]) {
    const user = { username, password: "lantern over a quiet fjord" };
    await server.admin("POST", "/realms/demo/users", user);
    const back = await visitor.authorize(`${server.issuer("demo")}/authorize?${new URLSearchParams(request)}`, user);
    assert.ok(back.searchParams.has("code"), back.href);
  }
}

/** Runs all the statements in one Spark, and gives the lines of each one's answer. */
async function spark(reader, statements) {
  // setup.sh has fetched the packages already.
  const settings = block("properties").replace(/^spark\.jars\.packages.*\n/m, "").replace("9000", reader.ports[9000]);
  await reader.save("spark.conf", settings);
  const mark = `SELECT '${END}';\n`;
  await reader.save("queries.sql", [block("sql spark"), ...statements.map((sql) => `${sql};\n`), ""].join(mark));
  const local = `--master 'local[1]' --conf spark.ui.enabled=false --driver-class-path '${INSTALLED}/s3a/*'`;
  const printed = await reader.run(`spark-sql --properties-file spark.conf ${local} -f queries.sql`);
  return printed.split(`${END}\n`).slice(1, -1).map((answer) => answer.split("\n").filter(Boolean).toSorted());
}

/** The server's answer to a command, as Spark would print it. */
async function counted(server, command) {
  const words = command.split(" ");
  const columns = [...words[words.indexOf("--by") + 1].split(","), "count", "distinct"];
  const { rows } = JSON.parse(await server.cli(...words, "--json"));
  assert.notDeepEqual(rows, [], `the history gives \`${command}\` nothing to find`);
  return rows.map((row) => columns.filter((name) => name in row).map((name) => row[name] ?? "NULL").join("\t")).toSorted();
}

/** Checks each query against its command. Gives the answers, and all that the lake's files hold as text. */
async function compare(reader, server) {
  const { searched_to: head } = await server.admin("GET", "/events?order=newest&limit=1");
  const state = () => reader.run("mc cat local/audit/lake/_annalist.json || echo {}");
  await eventually("the lake has caught up", async () => JSON.parse(await state()).position >= head, 250);
  const expected = [];
  for (const { command } of QUERIES) expected.push(await counted(server, command));

  // Spark cannot read a file that is replaced under it, and the commands above are events too.
  await server.process.stop();
  const events = `SELECT count(*), count(DISTINCT position) FROM events WHERE position <= ${head}`;
  const statements = [events, ...QUERIES.map(({ sql }) => sql), ...TABLES.map((table) => `SELECT * FROM ${table}`)];
  const [total, ...answers] = await spark(reader, statements);
  assert.deepEqual(total, [`${head}\t${head}`]);
  QUERIES.forEach(({ command }, index) => assert.deepEqual(answers[index], expected[index], command));

  const files = (await reader.run("mc find local/audit/lake")).trim().split("\n");
  const read = ["_annalist.json", ...TABLES.map((table) => `${table}/00000000.parquet`)];
  assert.deepEqual(files.toSorted(), read.map((name) => `local/audit/lake/${name}`));
  const contents = [await state(), ...answers.slice(QUERIES.length).flat()].join("\n");
  await server.serve();
  return { expected, contents };
}

test("Spark agrees with the server before and after an erasure", async (t) => {
  const { reader, env } = await startMinio(t);
  const flags = ["--demo", "--lake", "s3://audit/lake", "--lake-interval", "1"];
  const server = await Annalist.start({ flags, env, postgres: null });
  t.after(() => server.stop());
  await shareDevice(server);
  const homeOf = async (user) => {
    const { rows } = await server.admin("GET", `/realms/demo/logins/summary?by=ip&outcome=success&user=${user}`);
    return rows[0].ip;
  };
  const [his, others] = [["bob", await homeOf("bob")], ["carol", await homeOf("carol")]];
  const held = ({ contents }) => [...his, ...others].filter((text) => new RegExp(`\\b${text}\\b`).test(contents));

  const before = await compare(reader, server);
  assert.deepEqual(held(before), [...his, ...others]);
  await server.cli("erase", "bob", "--realm", "demo", "--reason", "request 2026-114");
  const after = await compare(reader, server);
  assert.notDeepEqual(after.expected, before.expected);
  assert.deepEqual(held(after), others);
});

test("the log verifies against the bucket's copies of its checkpoints and its archive", async (t) => {
  const { reader, env } = await startMinio(t);
  const [checkpoints, archive] = ["checkpoints", "archive"].map((name) => join(reader.folder, name));
  await Promise.all([mkdir(checkpoints), cp(join(FIXTURE, "archive"), archive, { recursive: true })]);
  const flags = [];
  const server = await Annalist.start({ flags, env: { ...env, ANNALIST_MASTER_KEY: FIXTURES_KEY }, postgres: null });
  t.after(() => server.stop());
  // It takes a day for anything to be archived, so the server goes on from a store that has an archive.
  await server.process.stop();
  for (const name of await readdir(server.data)) await rm(join(server.data, name), { recursive: true });
  await cp(join(FIXTURE, "log.db"), join(server.data, "log.db"));
  flags.push("--checkpoint-dir", checkpoints, "--checkpoint-copy", "s3://audit/checkpoints", "--checkpoint-interval", "1");
  flags.push("--archive-dir", archive, "--archive-copy", "s3://audit/archive", "--lake-interval", "1");
  await server.serve();
  await server.cli("erase", "alice", "--realm", "acme", "--reason", "request 2026-114");
  const isNotice = (name) => name.startsWith("erased/");
  await eventually("its notice is written", async () => (await readdir(checkpoints, { recursive: true })).some(isNotice));

  const isCopied = "mc mirror local/audit copy && diff -r checkpoints copy/checkpoints && diff -r archive copy/archive";
  await eventually("the bucket has every file", () => reader.run(isCopied).then(() => true, () => false), 250);
  const copy = (name) => join(reader.folder, "copy", name);
  await server.cli("verify", "--archive-dir", copy("archive"), "--checkpoint", copy("checkpoints"));
});
