// Serves oidc-provider from its in-memory store, with the machine clients and the API of acme.toml.
import { generateKeyPairSync, randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";

import Provider from "oidc-provider";

import { BATCH, BATCH_JWT, LEDGER } from "../interop/frame/acme.js";

const server = createServer();
await once(server.listen(0, "127.0.0.1"), "listening");
const issuer = `http://127.0.0.1:${server.address().port}`;

const machine = (client, grant_types) => ({ ...client, grant_types, response_types: [], redirect_uris: [] });
const JWT_API = { audience: "ledger", scope: "ledger.read", accessTokenFormat: "jwt", jwt: { sign: { alg: "RS256" } } };

const provider = new Provider(issuer, {
  clients: [machine(BATCH, ["client_credentials"]), machine(BATCH_JWT, ["client_credentials"]), machine(LEDGER, [])],
  scopes: ["openid", "ledger.read", "ledger.write"],
  jwks: { keys: [generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ format: "jwk" })] },
  cookies: { keys: [randomBytes(32).toString("hex")] },
  ttl: { ClientCredentials: 600 },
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
server.on("request", provider.callback());
console.log(`issuer ${issuer}`);
