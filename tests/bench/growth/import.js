// Imports a file of users.
import assert from "node:assert/strict";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";

import { PORTAL } from "../clients.js";
import { timeImport } from "../importing.js";
import { importRow, LOWEST_COST } from "../people.js";
import { withStore } from "../providers.js";
import { oneByOne, range } from "../sizes.js";

export const userImport = {
  unit: "Imported users",
  sizes: [100_000, 1_000_000],
  trial: [100],
  measure: oneByOne((size, report, options) =>
    withStore(options, async (store) => {
      const file = join(store.provider.server.data, "users.jsonl");
      await writeFile(file, range(size).map((number) => JSON.stringify(importRow(number, LOWEST_COST))).join("\n"));
      const args = ["users", "import", file, "--realm", "acme"];
      const { created } = await timeImport(store, { args, size, realm: "acme", client: PORTAL }, report, options);
      assert.equal(created, size);
    }),
  ),
};
