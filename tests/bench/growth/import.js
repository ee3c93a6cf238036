// Imports a file of users.
import assert from "node:assert/strict";

import { PORTAL } from "../clients.js";
import { timeImport } from "../importing.js";
import { LOWEST_COST, prepareImport } from "../people.js";
import { withStore } from "../providers.js";
import { oneByOne } from "../sizes.js";

export const userImport = {
  unit: "Imported users",
  sizes: [100_000, 1_000_000],
  trial: [100],
  measure: oneByOne((size, report, options) =>
    withStore(options, async (store) => {
      const { args } = await prepareImport(store.provider.server, size, LOWEST_COST);
      const { created } = await timeImport(store, { args, size, realm: "acme", client: PORTAL }, report, options);
      assert.equal(created, size);
    }),
  ),
};
