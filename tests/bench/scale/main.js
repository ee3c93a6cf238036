// Makes a store of each size, measures them and deletes them, and reports how each cost grows.
import { whole } from "../figures.js";
import { onCore } from "../load.js";
import { onServerCore } from "../providers.js";
import { optionsFor } from "../sizes.js";
import { asking } from "./asking.js";
import { checking, starting } from "./costs.js";
import { serving } from "./serving.js";
import { generate, GENERATING } from "./store.js";

async function measure(sizes, report, options) {
  const [launcher, stores] = [onServerCore(options), []];
  try {
    for (const [index, size] of sizes.entries()) {
      const store = await generate(size, options);
      stores.push(store);
      const { server } = store.provider;
      const { rows } = await server.admin("GET", "/realms/acme/logins/summary?by=method");
      report("Events", whole(await server.metric("annalist_log_events")));
      report("Users; logins", `${whole(store.population.users)}; ${whole(rows[0].count)}`);
      await starting(store, report, launcher);
      await asking(store, report, optionsFor(index, sizes, options));
      await checking(store, report, optionsFor(index, sizes, options));
    }
    // Last, because it adds more events than a small store has.
    await onCore(options["load-core"], () => serving(stores, report, launcher, options));
  } finally {
    for (const { provider } of stores) await provider.server.stop();
  }
}

export const atScale = { unit: "Events at the start", sizes: [50_000, 1e6, 1e7], ...GENERATING, measure };
