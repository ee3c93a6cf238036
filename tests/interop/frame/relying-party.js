// Configures openid-client for a realm, with signature checks on, and takes a visitor through its code flow.
import * as oidc from "openid-client";

import { ALICE } from "./acme.js";
import { Visitor } from "./visitor.js";

// Plain HTTP is allowed because the server is on loopback.
const options = () => ({ execute: [oidc.allowInsecureRequests, oidc.enableNonRepudiationChecks] });

/** For a client that the realm already has. */
export function discover(issuer, metadata, auth = metadata.client_secret ? oidc.ClientSecretBasic() : oidc.None()) {
  return oidc.discovery(issuer, metadata.client_id, metadata, auth, options());
}

/** For a new client, by dynamic registration. */
export function register(issuer, metadata = {}, auth = oidc.ClientSecretBasic()) {
  const defaults = {
    redirect_uris: ["https://app.example/callback"],
    grant_types: ["authorization_code", "refresh_token"],
  };
  return oidc.dynamicClientRegistration(issuer, { ...defaults, ...metadata }, auth, options());
}

/** The parameters of an authorization request, and the checks that its response must pass. */
export async function prepare(config, extra = {}) {
  const checks = {
    pkceCodeVerifier: oidc.randomPKCECodeVerifier(),
    expectedState: oidc.randomState(),
    expectedNonce: oidc.randomNonce(),
  };
  const parameters = {
    redirect_uri: config.clientMetadata().redirect_uris[0],
    scope: "openid profile email",
    code_challenge: await oidc.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
    code_challenge_method: "S256",
    state: checks.expectedState,
    nonce: checks.expectedNonce,
    ...extra,
  };
  return { parameters, checks };
}

/** The first half of the code flow. `build` makes the request's URL from the configuration and the parameters. */
export async function authorize(config, { user = ALICE, visitor, build = oidc.buildAuthorizationUrl, extra } = {}) {
  const { parameters, checks } = await prepare(config, extra);
  visitor ??= new Visitor(config.serverMetadata().issuer);
  return { callback: await visitor.authorize(await build(config, parameters), user), checks };
}

/** The whole code flow. It takes the options of `authorize`, and gives the tokens. */
export async function signIn(config, how) {
  const { callback, checks } = await authorize(config, how);
  return oidc.authorizationCodeGrant(config, callback, checks);
}
