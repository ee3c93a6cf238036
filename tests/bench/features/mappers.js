// What mappers add to the requests that issue or describe tokens.
import assert from "node:assert/strict";

import { decodeJwt } from "jose";

import { BATCH_JWT } from "../../interop/frame/acme.js";
import { PORTAL } from "../clients.js";
import { LOWEST_COST } from "../people.js";
import { onServerCore, orStop, startWithPeople } from "../providers.js";
import { range, ratesAt, sideBySide } from "../sizes.js";
import { WORKLOADS } from "../workloads.js";

/** Each client's mappers take these in turn. */
const EXPRESSIONS = {
  [PORTAL.client_id]: ["user.username", "user.claims.email.afterLast('@')", "user.groups.filter(it, it.startsWith('team-'))"],
  [BATCH_JWT.client_id]: ["client.id", "token.iss.afterLast('/')", "token.scopes.filter(it, it.startsWith('ledger'))"],
};

/** Where the claims are in each workload's answer. */
const CLAIMS = {
  jwt: ({ access_token }) => decodeJwt(access_token),
  code: ({ id_token }) => decodeJwt(id_token),
  refresh: ({ id_token }) => decodeJwt(id_token),
  userinfo: (answer) => answer,
};

async function addMappers(server, size) {
  for (const [client, values] of Object.entries(EXPRESSIONS)) {
    const mappers = range(size).map((number) => ({ claim: `mapped_${number}`, value: values[number % values.length] }));
    await server.admin("PATCH", `/realms/acme/clients/${client}`, { mappers });
  }
}

const withMappedClaims = (workload) => ({
  ...workload,
  async verify(provider, answer) {
    await workload.verify(provider, answer);
    const names = Object.keys(CLAIMS[workload.id](answer));
    assert.equal(names.filter((name) => name.startsWith("mapped_")).length, provider.size);
  },
});

export const mappers = {
  unit: "Mappers",
  sizes: [0, 3, 30],
  trial: [0, 3],
  measure(sizes, report, options) {
    const start = async (size) => {
      const provider = await startWithPeople(onServerCore(options), { ...options, cost: LOWEST_COST });
      await orStop(provider.stop, () => addMappers(provider.server, size));
      return { ...provider, size };
    };
    return sideBySide(sizes, start, options, async (providers) => {
      for (const workload of WORKLOADS.filter(({ id }) => id in CLAIMS).map(withMappedClaims)) {
        report(`${workload.title}, a second`, ...(await ratesAt(workload, providers, options)));
      }
    });
  },
};
