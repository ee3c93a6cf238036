// Whether a request costs more in a realm that has many clients and APIs.
import assert from "node:assert/strict";

import { basic, PORTAL } from "../clients.js";
import { timed } from "../costs.js";
import { tenths, whole } from "../figures.js";
import { onServerCore, orStop, startAnnalist } from "../providers.js";
import { range, ratesAt, sideBySide } from "../sizes.js";
import { introspect } from "../workloads.js";

const { client_secret } = PORTAL;
const originOf = (number) => `https://app-${number}.example`;
const scopeOf = (number) => `api-${number}.read`;
const discoveryUrl = ({ issuer }) => `${issuer}/.well-known/openid-configuration`;
const tokenUrl = ({ issuer, paths }) => new URL(paths.token, issuer).href;

/** Each client has an origin and an API of its own. */
async function fill({ server }, size) {
  for (const number of range(size)) {
    await server.admin("POST", "/realms/acme/apis", { name: `api-${number}`, secret: client_secret, scopes: [scopeOf(number)] });
    await server.admin("POST", "/realms/acme/clients", {
      client_id: `app-${number}`,
      client_secret,
      redirect_uris: [`${originOf(number)}/callback`],
      grant_types: ["authorization_code", "client_credentials"],
      scope: `openid ${scopeOf(number)}`,
    });
  }
}

const WORKLOADS = [
  {
    title: "CORS preflights",
    load: (provider) => ({
      url: tokenUrl(provider),
      turns: range(provider.size).map((number) => [originOf(number), ""]),
      method: "OPTIONS",
      expect: [],
    }),
  },
  {
    title: "Discovery documents",
    load: (provider) => ({ url: discoveryUrl(provider), turns: [["", ""]], method: "GET", expect: [`"issuer":"${provider.iss}"`] }),
    verify: ({ size }, { scopes_supported }) => assert.ok(scopes_supported.includes(scopeOf(size - 1))),
  },
  {
    title: "Reference grants",
    load: (provider) => ({
      url: tokenUrl(provider),
      turns: range(provider.size).map((number) => [
        basic({ client_id: `app-${number}`, client_secret }),
        `grant_type=client_credentials&scope=${scopeOf(number)}`,
      ]),
      expect: ['"access_token":"', '"scope":"api-'],
      distinct: true,
    }),
    async verify(provider, { access_token, scope }) {
      const [number] = /\d+/.exec(scope);
      const { active, client_id } = await introspect(provider, { client_id: `api-${number}`, client_secret }, access_token);
      assert.deepEqual([active, client_id], [true, `app-${number}`]);
    },
  },
];

export const manyClients = {
  unit: "Clients, and as many APIs",
  sizes: [300, 3000],
  trial: [1, 10],
  measure(sizes, report, options) {
    const start = async (size) => {
      const provider = await startAnnalist(onServerCore(options), options);
      return orStop(provider.stop, async () => {
        report("Registering a client and its API, ms", tenths((await timed(() => fill(provider, size))).ms / size));
        report("The discovery document, bytes", whole((await (await fetch(discoveryUrl(provider))).bytes()).length));
        return { ...provider, size };
      });
    };
    return sideBySide(sizes, start, options, async (providers) => {
      for (const workload of WORKLOADS) report(`${workload.title} a second`, ...(await ratesAt(workload, providers, options)));
    });
  },
};
