// Serves oidc-provider from its in-memory store, with the same clients and API as Annalist.
import { generateKeyPairSync, randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";

import Provider from "oidc-provider";

import { BATCH, BATCH_JWT, LEDGER } from "../interop/frame/acme.js";
import { IDENTITY, PORTAL } from "./clients.js";

const server = createServer();
await once(server.listen(0, "127.0.0.1"), "listening");
const issuer = `http://127.0.0.1:${server.address().port}`;

const machine = (client, grant_types) => ({ ...client, grant_types, response_types: [], redirect_uris: [] });
const JWT_API = { audience: "ledger", scope: "ledger.read", accessTokenFormat: "jwt", jwt: { sign: { alg: "RS256" } } };

const CLAIMS = {
  name: "Alice Tamm",
  given_name: "Alice",
  family_name: "Tamm",
  email: "alice@acme.example",
  email_verified: true,
};

const provider = new Provider(issuer, {
  clients: [
    machine(BATCH, ["client_credentials"]),
    machine(BATCH_JWT, ["client_credentials"]),
    machine(LEDGER, []),
    PORTAL,
  ],
  scopes: ["openid", "offline_access", "ledger.read", "ledger.write"],
  claims: { profile: ["name", "given_name", "family_name"], email: ["email", "email_verified"] },
  findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId, ...CLAIMS }) }),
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
  grant.addOIDCScope(IDENTITY);
  await provider.interactionFinished(request, response, { login: { accountId }, consent: { grantId: await grant.save() } });
}

const serve = provider.callback();
server.on("request", (request, response) => (request.url.startsWith("/interaction/") ? admit : serve)(request, response));
console.log(`issuer ${issuer}`);
