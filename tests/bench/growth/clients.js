// Whether a request costs more in a realm that has many clients and APIs.
import assert from "node:assert/strict";
import { readFile, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";

import { ACME } from "../../interop/frame/acme.js";
import { basic, PORTAL } from "../clients.js";
import { timed } from "../costs.js";
import { tenths, whole, withRange } from "../figures.js";
import { onServerCore, orStop, startAnnalist } from "../providers.js";
import { range, ratesAt, sideBySide } from "../sizes.js";
import { introspect } from "../workloads.js";

const { client_secret } = PORTAL;
const REGISTRATIONS = 10;
const originOf = (number) => `https://app-${number}.example`;
const scopeOf = (number) => `api-${number}.read`;
const discoveryUrl = ({ issuer }) => `${issuer}/.well-known/openid-configuration`;
const tokenUrl = ({ issuer, paths }) => new URL(paths.token, issuer).href;

/** A client with an origin and an API of its own, by the list that each goes into. */
const definitions = (number) => ({
  apis: { name: `api-${number}`, secret: client_secret, scopes: [scopeOf(number)] },
  clients: {
    client_id: `app-${number}`,
    client_secret,
    redirect_uris: [`${originOf(number)}/callback`],
    grant_types: ["authorization_code", "client_credentials"],
    scope: `openid ${scopeOf(number)}`,
  },
});

async function writeRealm(size) {
  const line = ([name, value]) => `${name} = ${JSON.stringify(value)}\n`;
  const table = ([list, settings]) => `\n[[${list}]]\n${Object.entries(settings).map(line).join("")}`;
  const tables = range(size).flatMap((number) => Object.entries(definitions(number)).map(table));
  const file = join(tmpdir(), `clients-${size}.toml`);
  await writeFile(file, (await readFile(ACME, "utf8")) + tables.join(""));
  return file;
}

async function timeRegistrations({ server, size }) {
  const register = async (number) => {
    for (const [list, settings] of Object.entries(definitions(number))) {
      await server.admin("POST", `/realms/acme/${list}`, settings);
    }
  };
  const times = [];
  while (times.length < REGISTRATIONS) times.push((await timed(() => register(size + times.length))).ms);
  return withRange(times, tenths);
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
    load: (provider) => ({
      url: discoveryUrl(provider),
      turns: [["", ""]],
      method: "GET",
      expect: [`"issuer":"${provider.iss}"`],
    }),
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
      const [file, provider] = [await writeRealm(size), await startAnnalist(onServerCore(options), options)];
      const { ms } = await orStop(provider.stop, () => timed(() => provider.server.cli("apply", file)));
      report("Applying their realm file, s", tenths(ms / 1000));
      return { ...provider, size };
    };
    return sideBySide(sizes, start, options, async (providers) => {
      for (const workload of WORKLOADS) report(`${workload.title} a second`, ...(await ratesAt(workload, providers, options)));
      for (const provider of providers) {
        report("The discovery document, bytes", whole((await (await fetch(discoveryUrl(provider))).bytes()).length));
        report("Registering one more of each, ms", await timeRegistrations(provider));
      }
    });
  },
};
