// Annalist as the suite meets it: with TLS, the realm file, and what each plan's configuration says about it.
import { generateKeyPairSync, randomBytes, randomUUID, X509Certificate } from "node:crypto";
import { readFile } from "node:fs/promises";
import { join } from "node:path";

import { Annalist } from "../interop/frame/annalist.js";
import { makeCertificate } from "../interop/frame/feed.js";

const REALM = "conformance";
const FAPI_SCOPE = "openid offline_access";

/** RSA, because the modules that try RS256 are skipped for any other kind of key. */
function signingKey() {
  const pair = generateKeyPairSync("rsa", { modulusLength: 2048 });
  const usage = { kid: randomUUID(), alg: "PS256", use: "sig" };
  const [secret, published] = [pair.privateKey, pair.publicKey].map((key) => key.export({ format: "jwk" }));
  return { secret: { ...secret, ...usage }, published: { ...published, ...usage } };
}

async function clientCertificate() {
  const files = await makeCertificate();
  const [cert, key] = await Promise.all([readFile(files.cert, "utf8"), readFile(files.key, "utf8")]);
  await files.remove();
  const { publicKey, raw } = new X509Certificate(cert);
  const published = { ...publicKey.export({ format: "jwk" }), kid: randomUUID(), x5c: [raw.toString("base64")] };
  return { pem: { cert, key }, published };
}

export class Provider {
  user = { username: "alice", password: randomBytes(16).toString("hex") };
  #server;
  #certificate;
  #issuer;

  /**
   * @param {string} hostname the suite's. The realm takes it too, so that the session iframe is no third party
   * @param {string} [authority] a PEM file that vouches for the suite, from which the server fetches keys and more
   */
  static async start(hostname, authority) {
    const provider = new Provider();
    const { cert, key } = (provider.#certificate = await makeCertificate());
    provider.#server = await Annalist.start({
      realms: [join(import.meta.dirname, "realm.toml")],
      flags: ["--tls-cert", cert, "--tls-key", key, "--tls-client-certs"].concat(
        ["127.0.0.0/8", "::1/128"].flatMap((range) => ["--allow-outbound", range]),
      ),
      env: { PASSWORD: provider.user.password, ...(authority && { SSL_CERT_FILE: authority }) },
    });
    provider.#issuer = Object.assign(provider.#server.issuer(REALM), { hostname });
    await provider.#server.admin("PATCH", `/realms/${REALM}`, { url: provider.#issuer });
    return provider;
  }

  async stop() {
    await this.#certificate.remove();
    await this.#server.stop();
  }

  get origin() {
    return this.#issuer.origin;
  }

  rotateKeys() {
    return this.#server.admin("POST", `/realms/${REALM}/keys/rotate`, {});
  }

  /** The configuration of a plan. Under FAPI the suite registers no clients, so this makes two. */
  async configure({ name, variant }, callback) {
    const server = { discoveryUrl: `${this.#issuer}/.well-known/openid-configuration` };
    if (!variant?.fapi_profile) {
      return { server, client: { client_name: "First client" }, client2: { client_name: "Second client" } };
    }
    const first = await this.#createFapiClient(`${name}-1`, variant, callback);
    const second = await this.#createFapiClient(`${name}-2`, variant, `${callback}?dummy1=lorem&dummy2=ipsum`);
    const { userinfo_endpoint: resourceUrl } = await (await fetch(server.discoveryUrl)).json();
    const clients = { client: first.client, mtls: first.mtls, client2: second.client, mtls2: second.mtls };
    return { server, ...clients, resource: { resourceUrl } };
  }

  async #createFapiClient(id, variant, redirectUri) {
    const [key, certificate] = [signingKey(), await clientCertificate()];
    const byCertificate = variant.client_auth_type === "mtls";
    await this.#server.admin("POST", `/realms/${REALM}/clients`, {
      client_id: id,
      profile: "fapi2",
      redirect_uris: [redirectUri],
      grant_types: ["authorization_code", "refresh_token"],
      scope: `${FAPI_SCOPE} profile email address phone`,
      token_endpoint_auth_method: byCertificate ? "self_signed_tls_client_auth" : "private_key_jwt",
      jwks: { keys: byCertificate ? [key.published, certificate.published] : [key.published] },
      dpop_bound_access_tokens: variant.sender_constrain === "dpop",
      tls_client_certificate_bound_access_tokens: variant.sender_constrain === "mtls",
      require_signed_request_object: variant.fapi_request_method === "signed_non_repudiation",
    });
    const client = { client_id: id, scope: FAPI_SCOPE, jwks: { keys: [key.secret] }, dpop_signing_alg: "ES256" };
    return { client, mtls: certificate.pem };
  }
}
