// The real `litewitness` cosigns a log and refuses its fork. The console shows both, and checks the cosignature itself.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { copyFile, readdir, readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { after, test } from "node:test";

import { assertAccessible, openConsole, visit } from "../../interop/browser/console/frame.js";
import { ACME } from "../../interop/frame/acme.js";
import { Annalist } from "../../interop/frame/annalist.js";
import { Authority } from "../../interop/frame/authority.js";
import { launchChromium } from "../../interop/frame/chromium.js";
import { eventually } from "../../interop/frame/process.js";
import { Litewitness } from "./litewitness.js";

const [witness, authority, browser] = await Promise.all([Litewitness.start(), Authority.start(), launchChromium()]);
const FOLDER = authority.path("checkpoints");
const flags = [...witness.flags, ...authority.flags, "--checkpoint-interval", "1"];
const shared = { postgres: null, env: { ANNALIST_MASTER_KEY: randomBytes(32).toString("base64") } };
const server = await Annalist.start({ ...shared, realms: [ACME], flags: [...flags, "--checkpoint-dir", FOLDER] });
const logKey = (await server.cli("log-key")).trim();
after(() => browser.close().then(() => Promise.all([server.stop(), witness.stop(), authority.stop()])));

const demands = ["--key", logKey, "--witness", witness.key, "--timestamp-ca", authority.path("root.pem")];
const fact = (page, label) => page.locator(`dt:text-is("${label}") + dd`).textContent();

function statusWhen(node, fits) {
  const probe = async () => {
    const status = await node.admin("GET", "/log/status");
    return fits(status.witnesses[0], status) && status;
  };
  return eventually(`the witness's status fits ${fits}`, probe, 100);
}

const allSigned = (node) => statusWhen(node, (it, { timestamps }) => it.later_events + timestamps.later_events === 0);

async function diagnosis(node) {
  const printed = await node.cli("doctor", "--json", ...flags).catch(({ stdout }) => stdout);
  const { verdict, detail } = JSON.parse(printed).findings.find(({ check }) => check === "witnesses");
  return `${verdict}: ${detail}`;
}

test("once it knows the log it cosigns, and the file, its stamp and a bundle pass every check", async () => {
  await statusWhen(server, ({ problem }) => problem?.includes("does not know this log's key"));
  witness.add(logKey);
  await allSigned(server);
  for (const username of ["ada", "bea", "cai"]) {
    await server.admin("POST", "/realms/acme/users", { username });
    await allSigned(server);
  }
  const file = join(FOLDER, (await readdir(FOLDER)).filter((name) => name.endsWith(".tsr")).sort().at(-1).slice(0, -4));
  assert.ok((await readFile(file, "utf8")).includes(`\n— ${witness.name} `));
  assert.match(await authority.openssl("ts -verify -CAfile root.pem -data", file, "-in", `${file}.tsr`), /OK/);
  await server.cli("evidence", "--realm", "acme", "--user", "ada", "--out", authority.path("bundle"));
  for (const subject of [["--checkpoint", file], ["--bundle", authority.path("bundle")]]) {
    const said = await server.cli("verify", ...subject, ...demands);
    assert.match(said, /is intact\.\n[^]*cosigned \d+ events .* by witness\.test\/one;.*\n +stamped +\d+ events/);
  }
  assert.match(await diagnosis(server), /^ok: witness\.test\/one agrees on the first \d+ events/);
});

test("the console checks an event against the cosignature, and claims no more than it checked", async (t) => {
  const { events } = await server.admin("GET", "/events?type=UserCreated");
  const path = `/realms/acme/events/${events[0].position}`;
  const page = await openConsole(browser, t, server, { path: "/realms/acme" });
  assert.match(await fact(page, "Witness"), /^Cosigned .* by witness\.test\/one, at \d+ events; \d+ events? came after/);
  assert.match(await fact(page, "Time stamp"), /^Stamped .* by CN=clock, at \d+ events/);
  await visit(page, path);
  assert.match(await fact(page, "Witness"), /^Cosigned .* This browser checked the cosignature/);
  assert.match(await fact(page, "Time stamp"), /^Stamped .* The server checked the stamp, and this browser did not/);
  await assertAccessible(page);

  const older = (await readdir(FOLDER)).filter((name) => name.endsWith(".checkpoint")).sort()[2];
  const moved = (await readFile(join(FOLDER, older), "utf8")).split("\n")[5];
  assert.ok(moved.startsWith(`— ${witness.name} `));
  for (const [forge, complaint] of [
    [(it) => (it.checkpoint = it.checkpoint.replace(/— witness.*/, moved)), /^Not proven The cosignature .* is wrong/],
    [(it) => (it.checkpoint = it.checkpoint.replace(/— witness.*\n/, "")), /^Not proven The cosignature .* is wrong/],
    [(it) => (it.checkpoint = it.checkpoint.replace(/\n\d+\n/, "\n1\n")), /^Not yet /],
    [(it) => (it.checkpoint = it.checkpoint.replace(/\n\S{43}=\n/, `\n${"A".repeat(43)}=\n`)), /^Not proven .* not in/],
  ]) {
    await page.route("**/log/status", async (route) => {
      const response = await route.fetch();
      const json = await response.json();
      forge(json.witnesses[0]);
      await route.fulfill({ response, json });
    });
    await visit(page, path);
    assert.match(await fact(page, "Witness"), complaint);
    await page.unroute("**/log/status");
  }
});

test("it refuses a fork that the key's holder made, whose node raises the alarm and serves on", async (t) => {
  const backup = authority.path("backup");
  await server.cli("backup", "--out", backup);
  for (const username of ["dag", "eli", "fay"]) await server.admin("POST", "/realms/acme/users", { username });
  const { size } = await allSigned(server);
  await server.kill();

  const forkFolder = authority.path("fork-checkpoints");
  const forkFlags = [];
  const fork = await Annalist.start({ ...shared, flags: forkFlags });
  t.after(() => fork.stop());
  await fork.kill();
  for (const name of await readdir(fork.data)) await rm(join(fork.data, name), { recursive: true });
  await copyFile(join(backup, "log.db"), join(fork.data, "log.db"));
  forkFlags.push(...flags, "--checkpoint-dir", forkFolder);
  await fork.serve();

  await statusWhen(fork, ({ disagrees, problem }) => disagrees && problem.includes("and this log has only"));
  for (let n = 0; (await fork.admin("GET", "/log/status")).size <= size + 2; n++)
    await fork.admin("POST", "/realms/acme/users", { username: `forged${n}` });
  await statusWhen(fork, ({ disagrees, problem }) => disagrees && problem.includes("are not the first"));
  assert.equal((await fork.admin("GET", "/events?type=WitnessDisagreed")).events.length, 1);
  assert.equal(await fork.metric(`annalist_witness_disagrees{witness="${witness.name}"}`), 1);
  assert.ok((await fetch(`${fork.url}/health/ready`)).ok);
  assert.match(await diagnosis(fork), /^failure: witness\.test\/one knows another history/);

  assert.match(await fork.cli("verify", "--key", logKey, "--checkpoint", forkFolder), /^The log is intact/);
  await assert.rejects(fork.cli("verify", "--checkpoint", forkFolder, ...demands), {
    stdout: "The log is NOT proven: the cosignature of witness.test/one is missing\n",
  });
  const page = await openConsole(browser, t, fork, { path: "/realms/acme" });
  assert.match(await page.locator(".notice.bad").textContent(), /witness\.test\/one knows another history of this log/);
  assert.match(await fact(page, "Witness"), /^Disagrees/);
  await assertAccessible(page);

  // What follows a restore that was meant: the witness's operator starts the log again.
  await witness.startAfresh();
  witness.add(logKey);
  assert.equal((await allSigned(fork)).witnesses[0].disagrees, false);
  await server.serve();
  await statusWhen(server, ({ disagrees }) => disagrees);
});
