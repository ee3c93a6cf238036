// Runs the plans side by side, and prints what did not simply pass, then a row for each plan.
import { parseArgs } from "node:util";

import { launch } from "./browser.js";
import { RESULTS, runModule } from "./module.js";
import { PLANS } from "./plans.js";
import { Provider } from "./provider.js";
import { Suite } from "./suite.js";

const USAGE = `usage: tests/conformance/run SUITE_URL [--ca FILE] [--modules PATTERN] [--jobs N] [PLAN...]
plans: ${PLANS.map(({ name }) => name).join(" ")}`;

function readArguments() {
  const options = { ca: { type: "string" }, modules: { type: "string" }, jobs: { type: "string", default: "9" } };
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  const [url, ...names] = positionals;
  const plans = names.length > 0 ? names.map((name) => PLANS.find((plan) => plan.name === name)) : PLANS;
  const jobs = Number(values.jobs);
  if (!URL.canParse(url) || plans.includes(undefined) || !(Number.isInteger(jobs) && jobs > 0)) {
    console.error(USAGE);
    process.exit(2);
  }
  return { url, plans, jobs, authority: values.ca, modules: new RegExp(values.modules ?? "") };
}

/** Gives how many modules had each result. They share the plan's alias, so they run one after the other. */
async function runPlan(bench, wanted, modules) {
  const { suite, provider } = bench;
  const alias = `annalist-${wanted.name}`;
  const configuration = await provider.configure(wanted, suite.callback(alias));
  const plan = await suite.createPlan(wanted.id, wanted.variant, { alias, description: wanted.name, ...configuration });
  const counts = Object.fromEntries(RESULTS.map((result) => [result, 0]));
  for (const entry of plan.modules.filter(({ testModule }) => modules.test(testModule))) {
    const { result, reasons, url } = await runModule(bench, plan, entry);
    counts[result] += 1;
    const heading = `${result} ${wanted.name} ${entry.testModule} ${url}`;
    if (result !== "PASSED") console.log([heading, ...reasons].join("\n  "));
  }
  return counts;
}

const given = readArguments();
const suite = new Suite(given.url);
console.log(`The suite's version is ${await suite.version()}.`);
const provider = await Provider.start(new URL(given.url).hostname, given.authority);
const table = Object.fromEntries(given.plans.map(({ name }) => [name, undefined]));
let chromium;
try {
  chromium = await launch([suite.origin, provider.origin]);
  const queue = given.plans.values();
  const work = async () => {
    for (const plan of queue) table[plan.name] = await runPlan({ suite, provider, chromium }, plan, given.modules);
  };
  await Promise.all(Array.from({ length: given.jobs }, work));
} finally {
  await chromium?.close();
  await provider.stop();
}

const rows = Object.values(table);
const total = Object.fromEntries(RESULTS.map((result) => [result, rows.reduce((sum, row) => sum + row[result], 0)]));
console.table({ ...table, total });
const hasRun = Object.values(total).some((count) => count > 0);
if (!hasRun) console.error(`No module matches ${given.modules}.`);
process.exitCode = hasRun && total.FAILED === 0 ? 0 : 1;
