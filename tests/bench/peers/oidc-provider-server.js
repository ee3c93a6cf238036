// Serves oidc-provider from its in-memory store, with the same clients and API as Annalist.
// The store keeps its latest thousand entries, or as many as the argument says.
import { generateKeyPairSync, randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";

import Provider from "oidc-provider";
import MemoryAdapter from "oidc-provider/lib/adapters/memory_adapter.js";
import LRU from "oidc-provider/lib/helpers/lru.js";

import { BATCH, BATCH_JWT, LEDGER } from "../../interop/frame/acme.js";
import { IDENTITY, PORTAL } from "../clients.js";
import { claimsOf } from "../people.js";

const server = createServer();
await once(server.listen(0, "127.0.0.1"), "listening");
const issuer = `http://127.0.0.1:${server.address().port}`;

const machine = (client, grant_types) => ({ ...client, grant_types, response_types: [], redirect_uris: [] });
const JWT_API = { audience: "ledger", scope: "ledger.read", accessTokenFormat: "jwt", jwt: { sign: { alg: "RS256" } } };

const store = process.argv[2] && new LRU({ maxSize: Number(process.argv[2]) });

const provider = new Provider(issuer, {
  ...(store && { adapter: (model) => new MemoryAdapter(model, store) }),
  clients: [
    machine(BATCH, ["client_credentials"]),
    machine(BATCH_JWT, ["client_credentials"]),
    machine(LEDGER, []),
    PORTAL,
  ],
  scopes: ["openid", "offline_access", "ledger.read", "ledger.write"],
  claims: { profile: ["name"], email: ["email", "email_verified"] },
  findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId, ...claimsOf(accountId.slice("user".length)) }) }),
  issueRefreshToken: () => true,
  rotateRefreshToken: true,
  jwks: { keys: [generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ format: "jwk" })] },
  cookies: { keys: [randomBytes(32).toString("hex")] },
  ttl: {
    ...{ ClientCredentials: 600, AccessToken: 600, IdToken: 600, Interaction: 600 },
    ...{ RefreshToken: 86_400, Session: 86_400, Grant: 86_400 },
  },
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    introspection: { enabled: true, allowedPolicy: (_, client) => client.clientId === LEDGER.client_id },
    resourceIndicators: {
      enabled: true,
      defaultResource: (_, client) => (client.clientId === BATCH_JWT.client_id ? "urn:acme:ledger" : undefined),
      getResourceServerInfo: () => JWT_API,
    },
  },
});

/** Signs in whoever is named. It is only used to set a round up. */
async function admit(request, response) {
  const accountId = new URL(request.url, issuer).searchParams.get("user");
  const grant = new provider.Grant({ accountId, clientId: PORTAL.client_id });
  grant.addOIDCScope(`${IDENTITY} ledger.read`);
  await provider.interactionFinished(request, response, { login: { accountId }, consent: { grantId: await grant.save() } });
}

const serve = provider.callback();
server.on("request", (request, response) => (request.url.startsWith("/interaction/") ? admit : serve)(request, response));
console.log(`issuer ${issuer}`);
