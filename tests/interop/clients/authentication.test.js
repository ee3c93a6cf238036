// openid-client authenticates in each way that needs no TLS.
import assert from "node:assert/strict";
import { after, test } from "node:test";

import * as oidc from "openid-client";

import { ACME, WEB } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";
import { clientKey } from "../frame/keys.js";
import { discover, register, signIn } from "../frame/relying-party.js";

const server = await Annalist.start({ realms: [ACME] });
after(() => server.stop());
const issuer = server.issuer("acme");

/** The client is known at each endpoint, and is not when it presents `wrong` instead. */
async function authenticates(config, wrong) {
  const tokens = await signIn(config);
  const impostor = await discover(issuer, config.clientMetadata(), wrong);
  const refusal = await oidc.refreshTokenGrant(impostor, tokens.refresh_token).catch((error) => error);
  assert.equal(refusal.status, 401);
  // openid-client leaves the body unread if the answer has a challenge.
  assert.equal(refusal.error ?? (await refusal.response.json()).error, "invalid_client");
  const { access_token } = await oidc.refreshTokenGrant(config, tokens.refresh_token);
  assert.equal((await oidc.tokenIntrospection(config, access_token)).active, true);
  await oidc.tokenRevocation(config, access_token);
  assert.equal((await oidc.tokenIntrospection(config, access_token)).active, false);
}

const BY_SECRET = {
  client_secret_basic: oidc.ClientSecretBasic,
  client_secret_post: oidc.ClientSecretPost,
  client_secret_jwt: oidc.ClientSecretJwt,
};
for (const [method, auth] of Object.entries(BY_SECRET)) {
  test(method, async () => {
    await authenticates(
      await register(issuer, { token_endpoint_auth_method: method }, auth()),
      auth(WEB.client_secret),
    );
  });
}

for (const alg of ["RS256", "PS256", "ES256", "EdDSA"]) {
  test(`private_key_jwt with ${alg}`, async () => {
    const [own, other] = await Promise.all([clientKey(alg), clientKey(alg)]);
    const metadata = { token_endpoint_auth_method: "private_key_jwt", jwks: own.jwks };
    const config = await register(issuer, metadata, oidc.PrivateKeyJwt(own));
    await authenticates(config, oidc.PrivateKeyJwt({ ...other, kid: own.kid }));
  });
}
