// openid-client accepts each kind of response: implicit, hybrid, JARM, signed and encrypted.
import assert from "node:assert/strict";
import { after, test } from "node:test";

import { decodeProtectedHeader } from "jose";
import * as oidc from "openid-client";

import { ACME } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";
import { clientKey } from "../frame/keys.js";
import { authorize, register, signIn } from "../frame/relying-party.js";

const server = await Annalist.start({ realms: [ACME] });
after(() => server.stop());
const issuer = server.issuer("acme");

/** Checks userinfo through the client, and gives the JOSE header that it came with. */
async function userinfoHeader(config, tokens) {
  const claims = await oidc.fetchUserInfo(config, tokens.access_token, tokens.claims().sub);
  assert.equal(claims.email, "alice@acme.example");
  const endpoint = new URL(config.serverMetadata().userinfo_endpoint);
  const response = await oidc.fetchProtectedResource(config, tokens.access_token, endpoint, "GET");
  return decodeProtectedHeader(await response.text());
}

test("the implicit flow gives an ID token that holds the claims", async () => {
  const config = await register(issuer, { grant_types: ["implicit"], response_types: ["id_token"] });
  oidc.useIdTokenResponseType(config);
  const { callback, checks } = await authorize(config);
  const { expectedNonce, expectedState } = checks;
  const claims = await oidc.implicitAuthentication(config, callback, expectedNonce, { expectedState });
  assert.equal(claims.email, "alice@acme.example");
});

test("the hybrid flow gives a code, and an ID token that holds its hash", async () => {
  const metadata = { grant_types: ["authorization_code", "implicit"], response_types: ["code id_token"] };
  const config = await register(issuer, metadata);
  oidc.useCodeIdTokenResponseType(config);
  const tokens = await signIn(config);
  assert.equal((await oidc.fetchUserInfo(config, tokens.access_token, tokens.claims().sub)).name, "Alice Tamm");
});

test("JARM carries a code, and an error", async () => {
  const config = await register(issuer, { authorization_signed_response_alg: "ES256" });
  oidc.useJwtResponseMode(config);
  const { callback, checks } = await authorize(config);
  assert.deepEqual([...callback.searchParams.keys()], ["response"]);
  assert.equal((await oidc.authorizationCodeGrant(config, callback, checks)).claims().nonce, checks.expectedNonce);
  await assert.rejects(signIn(config, { extra: { prompt: "none" } }), { error: "login_required" });
});

for (const alg of ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"]) {
  test(`the ID token and userinfo are signed with ${alg}`, async () => {
    const config = await register(issuer, { id_token_signed_response_alg: alg, userinfo_signed_response_alg: alg });
    const tokens = await signIn(config);
    assert.equal(decodeProtectedHeader(tokens.id_token).alg, alg);
    assert.equal((await userinfoHeader(config, tokens)).alg, alg);
  });
}

for (const [alg, enc] of [
  ["RSA-OAEP", "A128CBC-HS256"],
  ["RSA-OAEP-256", "A256GCM"],
  ["ECDH-ES", "A128GCM"],
  ["ECDH-ES+A256KW", "A256CBC-HS512"],
]) {
  test(`JARM, the ID token and userinfo are encrypted with ${alg} and ${enc}`, async () => {
    const key = await clientKey(alg, "enc");
    const metadata = { jwks: key.jwks };
    for (const response of ["authorization", "id_token", "userinfo"]) {
      metadata[`${response}_signed_response_alg`] = "RS256";
      metadata[`${response}_encrypted_response_alg`] = alg;
      metadata[`${response}_encrypted_response_enc`] = enc;
    }
    const config = await register(issuer, metadata);
    oidc.useJwtResponseMode(config);
    oidc.enableDecryptingResponses(config, [enc], key);

    const { callback, checks } = await authorize(config);
    const tokens = await oidc.authorizationCodeGrant(config, callback, checks);
    const headers = [callback.searchParams.get("response"), tokens.id_token].map(decodeProtectedHeader);
    for (const header of [...headers, await userinfoHeader(config, tokens)]) {
      assert.deepEqual([header.alg, header.enc, header.cty], [alg, enc, "JWT"]);
    }
  });
}
