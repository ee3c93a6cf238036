// openid-client binds its tokens to a key with DPoP, alone and as part of FAPI 2.0.
import assert from "node:assert/strict";
import { after, test } from "node:test";

import * as oidc from "openid-client";

import { ACME, SPA } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";
import { clientKey } from "../frame/keys.js";
import { authorize, discover, register } from "../frame/relying-party.js";

const server = await Annalist.start({ realms: [ACME] });
after(() => server.stop());
const issuer = server.issuer("acme");

const newKey = async (config) => ({ DPoP: oidc.getDPoPHandle(config, await oidc.randomDPoPKeyPair()) });

async function signInBound(config, proof, how) {
  const { callback, checks } = await authorize(config, how);
  const tokens = await oidc.authorizationCodeGrant(config, callback, checks, undefined, proof);
  assert.equal(tokens.token_type, "dpop");
  return tokens;
}

test("an access token works only with its key, which introspection names", async () => {
  const config = await register(issuer, { dpop_bound_access_tokens: true });
  const proof = await newKey(config);
  const tokens = await signInBound(config, proof);
  const userinfo = (options) => oidc.fetchUserInfo(config, tokens.access_token, tokens.claims().sub, options);

  assert.equal((await userinfo(proof)).name, "Alice Tamm");
  await assert.rejects(userinfo(await newKey(config)), { status: 401 });
  await assert.rejects(userinfo(), { status: 401 });
  const { cnf } = await oidc.tokenIntrospection(config, tokens.access_token);
  assert.deepEqual(cnf, { jkt: await proof.DPoP.calculateThumbprint() });
});

test("a public client's refresh token works only with its key", async () => {
  const config = await discover(issuer, SPA);
  const proof = await newKey(config);
  const { refresh_token } = await signInBound(config, proof);
  const refresh = (options) => oidc.refreshTokenGrant(config, refresh_token, undefined, options);

  await assert.rejects(refresh(await newKey(config)), { error: "invalid_grant" });
  assert.equal((await refresh(proof)).token_type, "dpop");
});

test("a FAPI 2.0 client signs in with private_key_jwt, PAR and DPoP", async () => {
  const key = await clientKey("PS256");
  const metadata = {
    client_id: "payments",
    profile: "fapi2",
    redirect_uris: ["https://payments.example/callback"],
    token_endpoint_auth_method: "private_key_jwt",
    id_token_signed_response_alg: "PS256",
    jwks: key.jwks,
  };
  await server.admin("POST", "/realms/acme/clients", metadata);
  const config = await discover(issuer, metadata, oidc.PrivateKeyJwt(key));
  const proof = await newKey(config);
  const build = (_, parameters) => oidc.buildAuthorizationUrlWithPAR(config, parameters, proof);

  const tokens = await signInBound(config, proof, { build });
  assert.equal((await oidc.fetchUserInfo(config, tokens.access_token, tokens.claims().sub, proof)).name, "Alice Tamm");
});
