// openid-client signs a user out.
import assert from "node:assert/strict";
import { after, test } from "node:test";

import * as oidc from "openid-client";

import { ACME, WEB } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";
import { discover, signIn } from "../frame/relying-party.js";
import { Visitor } from "../frame/visitor.js";

const server = await Annalist.start({ realms: [ACME] });
after(() => server.stop());
const web = await discover(server.issuer("acme"), WEB);
const [BYE] = WEB.post_logout_redirect_uris;

const signInSilently = (visitor) => signIn(web, { visitor, extra: { prompt: "none" } });

test("with the ID token as a hint, the session and its tokens end and the user comes back", async () => {
  const visitor = new Visitor(server.url);
  const tokens = await signIn(web, { visitor });
  const parameters = { id_token_hint: tokens.id_token, post_logout_redirect_uri: BYE, state: "farewell" };
  const page = await visitor.open(oidc.buildEndSessionUrl(web, parameters));

  assert.equal(page.url.href, `${BYE}?state=farewell`);
  await assert.rejects(signInSilently(visitor), { error: "login_required" });
  assert.equal((await oidc.tokenIntrospection(web, tokens.access_token)).active, false);
});

test("without a hint, the session lasts until the user confirms", async () => {
  const visitor = new Visitor(server.url);
  const { sub } = (await signIn(web, { visitor })).claims();
  const question = await visitor.open(oidc.buildEndSessionUrl(web));
  assert.equal((await signInSilently(visitor)).claims().sub, sub);

  await visitor.submit(question, { logout: "yes" });
  await assert.rejects(signInSilently(visitor), { error: "login_required" });
});
