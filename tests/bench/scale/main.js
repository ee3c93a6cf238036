// Makes a store of each size, measures them and deletes them, and prints how each cost grows.
import { heading, row, whole } from "../figures.js";
import { onCore } from "../load.js";
import { asking } from "./asking.js";
import { checking, starting } from "./costs.js";
import { serving } from "./serving.js";
import { generate } from "./store.js";

export async function atScale(options) {
  const [launcher, table] = [["taskset", "--cpu-list", String(options["server-core"])], new Map()];
  const report = (title, figure) => {
    console.error(`${title}: ${figure}`);
    table.set(title, [...(table.get(title) ?? []), figure]);
  };
  const stores = [];
  try {
    for (const size of options.sizes) {
      const store = await generate(size, options);
      stores.push(store);
      const { server } = store.provider;
      const { rows } = await server.admin("GET", "/realms/acme/logins/summary?by=method");
      report("Events", whole(await server.metric("annalist_log_events")));
      report("Users; logins", `${whole(store.population.users)}; ${whole(rows[0].count)}`);
      await starting(store, report, launcher);
      await asking(store, report);
      await checking(store, report);
    }
    // Last, because it adds more events than a small store has.
    await onCore(options["load-core"], () => serving(stores, report, launcher, options));
  } finally {
    for (const { provider } of stores) await provider.server.stop();
  }
  console.log();
  heading("", ...options.sizes.map(whole));
  table.forEach((figures, title) => row(title, ...figures));
}
