// openid-client registers a client, and manages it with the token that it is given.
import assert from "node:assert/strict";
import { after, test } from "node:test";

import * as oidc from "openid-client";

import { ACME } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";
import { register, signIn } from "../frame/relying-party.js";

const server = await Annalist.start({ realms: [ACME] });
after(() => server.stop());
const issuer = server.issuer("acme");

test("a registered client signs a user in, reads its registration and deletes it", async () => {
  const config = await register(issuer, { client_name: "Quote finder" });
  const { client_id, registration_access_token, registration_client_uri } = config.clientMetadata();
  const manage = (method) =>
    oidc.fetchProtectedResource(config, registration_access_token, new URL(registration_client_uri), method);

  const tokens = await signIn(config);
  assert.deepEqual([tokens.claims().aud].flat(), [client_id]);
  assert.equal((await (await manage("GET")).json()).client_name, "Quote finder");
  assert.equal((await manage("DELETE")).status, 204);
  await assert.rejects(oidc.fetchUserInfo(config, tokens.access_token, tokens.claims().sub), { status: 401 });
});

test("a redirect URI with a fragment is refused", async () => {
  const registration = register(issuer, { redirect_uris: ["https://app.example/callback#top"] });
  await assert.rejects(registration, { error: "invalid_redirect_uri" });
});

test("pairwise clients share a subject only within a sector", async () => {
  const subjectAt = async (redirect) => {
    const config = await register(issuer, { subject_type: "pairwise", redirect_uris: [redirect] });
    const tokens = await signIn(config);
    return (await oidc.fetchUserInfo(config, tokens.access_token, tokens.claims().sub)).sub;
  };
  const subject = await subjectAt("https://one.example/a");
  assert.equal(await subjectAt("https://one.example/b"), subject);
  assert.notEqual(await subjectAt("https://two.example/a"), subject);
});
