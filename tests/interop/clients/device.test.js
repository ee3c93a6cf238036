// openid-client plays a device, which a person approves or refuses in a browser.
import assert from "node:assert/strict";
import { after, describe, test } from "node:test";

import * as oidc from "openid-client";

import { ACME, ALICE } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";
import { register } from "../frame/relying-party.js";
import { Visitor } from "../frame/visitor.js";

const server = await Annalist.start({ realms: [ACME] });
after(() => server.stop());
const issuer = server.issuer("acme");
const GRANT = "urn:ietf:params:oauth:grant-type:device_code";
const metadata = { grant_types: [GRANT], response_types: [], redirect_uris: [], token_endpoint_auth_method: "none" };
const config = await register(issuer, metadata, oidc.None());

const begin = () => oidc.initiateDeviceAuthorization(config, { scope: "openid profile" });

async function decide({ verification_uri, user_code }, decision) {
  const visitor = new Visitor(issuer);
  const signInPage = await visitor.submit(await visitor.open(verification_uri), { user_code });
  const approval = await visitor.submit(signInPage, ALICE);
  assert.ok(approval.document.text.includes(user_code), `the code is not shown at ${approval}`);
  assert.equal((await visitor.submit(approval, { decision })).status, 200);
}

// Each test waits out the polling interval, so they wait together.
describe("the device flow", { concurrency: true }, () => {
  test("is pending until the person approves", async () => {
    const request = await begin();
    const early = oidc.genericGrantRequest(config, GRANT, { device_code: request.device_code });
    await assert.rejects(early, { error: "authorization_pending" });
    await decide(request, "allow");
    const tokens = await oidc.pollDeviceAuthorizationGrant(config, request);
    assert.equal((await oidc.fetchUserInfo(config, tokens.access_token, tokens.claims().sub)).name, "Alice Tamm");
  });

  test("ends in access_denied if the person refuses", async () => {
    const request = await begin();
    await decide(request, "deny");
    await assert.rejects(oidc.pollDeviceAuthorizationGrant(config, request), { error: "access_denied" });
  });
});
