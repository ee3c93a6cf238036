// openid-client sends its authorization requests pushed, signed and encrypted.
import assert from "node:assert/strict";
import { after, test } from "node:test";

import { CompactEncrypt, importJWK } from "jose";
import * as oidc from "openid-client";

import { ACME } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";
import { clientKey } from "../frame/keys.js";
import { register, signIn } from "../frame/relying-party.js";

const server = await Annalist.start({ realms: [ACME] });
after(() => server.stop());
const issuer = server.issuer("acme");

async function signsIn(config, build) {
  const tokens = await signIn(config, { build });
  assert.equal((await oidc.fetchUserInfo(config, tokens.access_token, tokens.claims().sub)).name, "Alice Tamm");
}

const signedBy = (key) => (config, parameters) => oidc.buildAuthorizationUrlWithJAR(config, parameters, key);

test("a client that must push its requests signs in by PAR, and in no other way", async () => {
  const config = await register(issuer, { require_pushed_authorization_requests: true });
  await signsIn(config, oidc.buildAuthorizationUrlWithPAR);
  await assert.rejects(signIn(config), { error: "invalid_request" });
});

for (const alg of ["RS256", "PS256", "ES256", "EdDSA"]) {
  test(`a request object signed with ${alg}`, async () => {
    const key = await clientKey(alg);
    await signsIn(await register(issuer, { jwks: key.jwks, require_signed_request_object: true }), signedBy(key));
  });
}

test("a request object is pushed, unless another key signed it", async () => {
  const [own, other] = await Promise.all([clientKey("ES256"), clientKey("ES256")]);
  const config = await register(issuer, { jwks: own.jwks });
  const pushed = (key) => async (_, parameters) =>
    oidc.buildAuthorizationUrlWithPAR(config, (await signedBy(key)(config, parameters)).searchParams);
  await signsIn(config, pushed(own));
  await assert.rejects(signIn(config, { build: pushed({ ...other, kid: own.kid }) }), {
    error: "invalid_request_object",
  });
});

for (const [kty, alg, enc] of [
  ["RSA", "RSA-OAEP-256", "A256GCM"],
  ["EC", "ECDH-ES+A128KW", "A128CBC-HS256"],
]) {
  test(`a request object encrypted with ${alg} and ${enc}`, async () => {
    const key = await clientKey("ES256");
    const metadata = { jwks: key.jwks, request_object_encryption_alg: alg, request_object_encryption_enc: enc };
    const config = await register(issuer, metadata);
    const { keys } = await (await fetch(config.serverMetadata().jwks_uri)).json();
    const jwk = keys.find((published) => published.use === "enc" && published.kty === kty);
    assert.ok(jwk, `the realm publishes no ${kty} key for encryption`);

    // openid-client signs request objects, and leaves their encryption to jose.
    await signsIn(config, async (_, parameters) => {
      const url = await signedBy(key)(config, parameters);
      const jwe = new CompactEncrypt(Buffer.from(url.searchParams.get("request")));
      jwe.setProtectedHeader({ alg, enc, kid: jwk.kid, cty: "oauth-authz-req+jwt" });
      url.searchParams.set("request", await jwe.encrypt(await importJWK(jwk, alg)));
      return url;
    });
  });
}
