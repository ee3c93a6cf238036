// What must be on the screen before a screenshot is uploaded. The suite takes any image, so these are the only checks.
import assert from "node:assert/strict";

async function assertText(tab, selector, pattern) {
  const element = tab.locator(selector);
  assert.ok(await element.isVisible(), `the page shows no ${selector}`);
  assert.match(await element.innerText(), pattern);
}

/** The error page, or at a logout the question with the error below it. */
function refusal(description) {
  return { at: "refusal", check: (tab) => assertText(tab, "#description", description) };
}

function signIn(check) {
  return {
    at: "sign-in",
    async check(tab, log) {
      assert.ok(await tab.locator("[name=password]").isVisible(), "the page asks for no password");
      await check?.(tab, log);
    },
  };
}

/** A field of the client's registration, as the suite's log has it. */
function registered(log, field) {
  const value = log.findLast((entry) => entry.dynamic_registration_request?.[field]);
  assert.ok(value, `the client registered no ${field}`);
  return value.dynamic_registration_request[field];
}

function linkTo(field) {
  return async (tab, log) => {
    const link = tab.locator(`a[href="${registered(log, field)}"]`);
    assert.ok(await link.isVisible(), `the page has no link to the ${field}`);
  };
}

async function logo(tab, log) {
  const image = tab.locator(`img[src="${registered(log, "logo_uri")}"]`);
  assert.ok(await image.isVisible(), "the page has no logo");
  assert.ok(await image.evaluate((element) => element.naturalWidth > 0), "the logo did not load");
}

/**
 * By the suite's name for what it expects. `at` is the kind of page, and `isLast` says that the person goes no further.
 * Many modules ask for an error page only if the client is not told; those that are never shown one are not here.
 */
export const EXPECTED = {
  ExpectSecondLoginPage: signIn(),
  ExpectLoginPageWithLogo: { ...signIn(logo), isLast: true },
  ExpectLoginPageWithPolicyLink: { ...signIn(linkTo("policy_uri")), isLast: true },
  ExpectLoginPageWithTosLink: { ...signIn(linkTo("tos_uri")), isLast: true },
  ExpectSuccessfulLogoutPage: { at: "signed-out", check: (tab) => assertText(tab, "h1", /^You are signed out$/) },
  ExpectRedirectUriErrorPage: refusal(/redirect_uri/),
  ExpectRedirectUriMissingErrorPage: refusal(/redirect_uri/),
  ExpectInvalidRequestUriErrorPage: refusal(/request_uri/),
  ExpectPostLogoutRedirectUriNotRegisteredErrorPage: refusal(/post_logout_redirect_uri/),
  ExpectInvalidIdTokenHintErrorPage: refusal(/id_token_hint/),
  ExpectIdTokenHintRequiredErrorPage: refusal(/id_token_hint/),
};
