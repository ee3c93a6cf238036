// Runs one module of a plan to its end, in a browser profile of its own.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";

import { Browser } from "./browser.js";
import { Person } from "./person.js";
import { ENDED } from "./suite.js";

/** The slowest modules wait for a code or a pushed request to expire. */
const PATIENCE_MS = 5 * 60_000;
const [FIRST_PAUSE_MS, LONGEST_PAUSE_MS] = [100, 2000];

export const RESULTS = ["PASSED", "REVIEW", "WARNING", "SKIPPED", "FAILED"];

async function attend(suite, test, person) {
  const deadline = Date.now() + PATIENCE_MS;
  let pause = FIRST_PAUSE_MS;
  while (!ENDED.includes(await suite.reach(test, ["WAITING", ...ENDED]))) {
    assert.ok(Date.now() < deadline, "the module did not end");
    const visit = await suite.nextVisit(test);
    await (visit ? person.visit(visit) : sleep(pause));
    pause = visit ? FIRST_PAUSE_MS : Math.min(pause * 2, LONGEST_PAUSE_MS);
  }
}

/** This module reads the key set, and again after it is started. */
async function rotateKeys(suite, test, provider) {
  assert.equal(await suite.reach(test, ["CONFIGURED", ...ENDED]), "CONFIGURED");
  await provider.rotateKeys();
  await suite.start(test);
}

/** Gives the suite's result and its reasons. A module that could not be taken to its end has failed. */
export async function runModule({ suite, provider, chromium }, plan, entry) {
  const module = entry.testModule;
  const test = await suite.createTest(plan, entry);
  const browser = await Browser.open(chromium, [suite.origin, provider.origin]);
  const troubles = [];
  try {
    if (module === "oidcc-server-rotate-keys") await rotateKeys(suite, test, provider);
    await attend(suite, test, new Person({ suite, user: provider.user, browser, test, module }));
  } catch (error) {
    troubles.push(`the driver: ${error.message}`);
    await suite.stop(test);
  } finally {
    await browser.close();
  }
  const { status, result: verdict } = await suite.outcome(test);
  if (status !== "FINISHED" || !RESULTS.includes(verdict)) troubles.push(`it ended as ${status}, ${verdict}`);
  const result = troubles.length === 0 ? verdict : "FAILED";
  const log = result === "PASSED" ? [] : await suite.log(test);
  const remarks = log.filter((line) => ["FAILURE", "WARNING", "SKIPPED"].includes(line.result));
  const reasons = [...troubles, ...remarks.map(({ src, msg }) => `${src}: ${msg}`)];
  return { result, reasons, url: suite.logPage(test) };
}
