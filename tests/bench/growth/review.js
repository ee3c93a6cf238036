// Writes the access review of many people and clients.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { stat } from "node:fs/promises";
import { join } from "node:path";

import { addApplication } from "../clients.js";
import { memory, timeCommand } from "../costs.js";
import { tenths, whole } from "../figures.js";
import { groupOf, importPeople, LOWEST_COST, TEAMS } from "../people.js";
import { withStore } from "../providers.js";
import { oneByOne, range } from "../sizes.js";

const CLIENTS_PER_PERSON = 0.003;
/** Each client is assigned to one team in this many. */
const SPREAD = 10;

const admits = (client) => (number) => number % SPREAD === client % SPREAD;
const countLines = (file, pattern) => Number(execFileSync("grep", ["--count", pattern, file], { encoding: "utf8" }));

export const accessReview = {
  unit: "People in the access review",
  sizes: [10_000, 100_000],
  trial: [TEAMS],
  measure: oneByOne((size, report, options) =>
    withStore(options, async ({ provider: { server, catchUp }, restart }) => {
      const [clients, file] = [range(Math.round(size * CLIENTS_PER_PERSON)), join(server.data, "review.csv")];
      await importPeople(server, size, LOWEST_COST);
      for (const client of clients) {
        const assigned_groups = range(TEAMS).filter(admits(client)).map(groupOf);
        await addApplication(server, { client_id: `app-${client}`, assigned_groups });
      }
      await catchUp();
      await restart([]);
      const args = ["access-review", "--realm", "acme", "--out", file];
      const { seconds, peakMb } = await timeCommand(server, args, { title: "Access review", options });
      const admitted = clients.reduce((sum, client) => sum + range(size).filter(admits(client)).length, 0);
      assert.equal(countLines(file, '^"access","user",.*,"client","app-'), admitted);
      report("Clients", whole(clients.length));
      report("Rows; MB", `${whole(countLines(file, "") - 1)}; ${whole((await stat(file)).size / 1e6)}`);
      report("The review as CSV, s", tenths(seconds));
      report("Peak memory of the server; of the command, MB", `${whole(await memory(server, "VmHWM"))}; ${whole(peakMb)}`);
    }),
  ),
};
