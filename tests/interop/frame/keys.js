// A client's own keys, in the forms that openid-client and registration take.
import { calculateJwkThumbprint, exportJWK, generateKeyPair } from "jose";

export async function clientKey(alg, use = "sig") {
  const { privateKey, publicKey } = await generateKeyPair(alg);
  const jwk = await exportJWK(publicKey);
  const kid = await calculateJwkThumbprint(jwk);
  return { key: privateKey, kid, alg, jwks: { keys: [{ ...jwk, kid, use }] } };
}
