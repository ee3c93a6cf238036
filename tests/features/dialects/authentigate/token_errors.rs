//! The two error tables of `/token`, with their words.

use super::*;
use crate::{conformance::party::ASSERTION_TYPE, harness::VERIFIER};

const MALFORMED: &str = "The request is missing a required parameter, includes an unsupported parameter value (other \
    than grant type), repeats a parameter, includes multiple credentials, utilizes more than one mechanism for \
    authenticating the client, or is otherwise malformed.";
const BAD_CODE: &str = "The provided authorization code is invalid, expired, revoked, does not match the redirection \
    URI used in the authorization request, or was issued to another client.";
const NO_SUCH_GRANT: &str = "The authorization grant type is not supported by the authorization server.";

/// A client with a code to redeem.
struct Redeemer<'a> {
    gate: &'a Gate,
    client: Client,
    key: Option<Key>,
    code: String,
}

impl<'a> Redeemer<'a> {
    async fn new(gate: &'a Gate, client: Client, key: Option<Key>, changes: Changes<'_>) -> Self {
        let mut visit = gate.visit(&client, changes).await;
        visit.sign_in("sid_ee", JAAK).await;
        Self { gate, code: visit.code(), client, key }
    }

    /// `changes` replace the usual fields, and an empty value takes one out.
    async fn redeem(&self, changes: Changes<'_>) -> Reply {
        let assertion = self.key.as_ref().map(|key| self.gate.sign(key, &json!({})));
        let mut form = vec![
            ("grant_type", "authorization_code"),
            ("code", &self.code),
            ("redirect_uri", &self.client.redirect_uri),
            ("code_verifier", VERIFIER),
        ];
        form.extend(
            assertion.iter().flat_map(|jwt| [("client_assertion_type", ASSERTION_TYPE), ("client_assertion", jwt)]),
        );
        form.retain(|(name, _)| changes.iter().all(|(changed, _)| changed != name));
        self.client.post("token", &[&form[..], changes].concat()).await
    }

    async fn assert_common_rows(&self) {
        let rows: [(Changes<'_>, &str, &str); 11] = [
            (&[("grant_type", "")], "invalid_request", "'grant’ must not be blank"),
            (&[("code", "")], "invalid_request", "'code’ must not be blank"),
            (&[("redirect_uri", "")], "invalid_request", "'redirectUri’ must not be null"),
            (&[("code_verifier", "")], "invalid_request", "Missing code_verifier parameter"),
            (&[("code", "one"), ("code", "two")], "invalid_request", MALFORMED),
            (&[("client_secret", "a second credential")], "invalid_request", MALFORMED),
            (&[("code", "unknown")], "invalid_grant", BAD_CODE),
            (&[("redirect_uri", "https://elsewhere.example/")], "invalid_grant", BAD_CODE),
            (&[("code_verifier", &"x".repeat(43))], "invalid_grant", BAD_CODE),
            (&[("grant_type", "magic")], "unsupported_grant_type", NO_SUCH_GRANT),
            (&[("grant_type", "client_credentials")], "unsupported_grant_type", NO_SUCH_GRANT),
        ];
        for (changes, error, words) in rows {
            assert_eq!(self.redeem(changes).await.refused(400, error), words, "{changes:?}");
        }
        let theirs =
            format!("Authenticated client id (bank) and session client value ({}) do not match", self.client.id);
        assert_eq!(self.gate.client("bank").redeem(&self.code).await.refused(401, "invalid_client"), theirs);
    }

    async fn assert_expiry(&self) {
        self.gate.server.advance(60);
        assert_eq!(self.redeem(&[]).await.refused(400, "invalid_request"), "Session is expired.");
    }
}

#[tokio::test]
async fn with_basic_authentication() {
    let gate = Gate::start().await;
    let shop = Redeemer::new(&gate, gate.client("shop"), None, &[]).await;
    shop.assert_common_rows().await;
    assert_eq!(
        shop.client.post("token", &[]).await.refused(400, "invalid_request"),
        "Required Body [tokenRequest] not specified"
    );
    assert_eq!(
        shop.redeem(&[("client_id", "bank")]).await.refused(401, "invalid_client"),
        "Authenticated client id (shop) and authentication request client value (bank) do not match"
    );
    let (kind, assertion) = (("client_assertion_type", ASSERTION_TYPE), ("client_assertion", "a.b.c"));
    let rows: [(Changes<'_>, &str); 5] = [
        (&[kind], "Missing 'client_assertion’ parameter."),
        (&[assertion], "Missing 'client_assertion_type' parameter."),
        (&[(kind.0, "saml")], "Invalid client assertion type."),
        (&[(kind.0, "saml"), assertion], "Invalid client assertion type."),
        (&[kind, assertion], MALFORMED),
    ];
    for (changes, words) in rows {
        assert_eq!(shop.redeem(changes).await.refused(400, "invalid_request"), words, "{changes:?}");
    }
    for stranger in [shop.client.with_secret(Some("wrong")), shop.client.with_secret(None), shop.client.at("192.0.2.7")]
    {
        assert_eq!(stranger.redeem(&shop.code).await.refused(401, "invalid_client"), NOT_AUTHENTICATED);
    }
    // None of that has spent the code.
    shop.redeem(&[]).await.ok();
    assert_eq!(shop.redeem(&[]).await.refused(400, "invalid_grant"), BAD_CODE);
    Redeemer::new(&gate, gate.client("shop"), None, &[]).await.assert_expiry().await;
}

#[tokio::test]
async fn with_a_client_assertion() {
    let gate = Gate::start().await;
    let ((client, key), now) = (gate.client_with_key().await, gate.server.now());
    let bank = Redeemer::new(&gate, client.clone(), Some(key.clone()), &[]).await;
    bank.assert_common_rows().await;
    let empty = Reply::of(http().post(format!("{}/token", gate.issuer)).form(&[("", ""); 0])).await;
    assert_eq!(empty.refused(400, "invalid_request"), "Required Body [tokenRequest] not specified");

    let signed = |changes: Value| ("client_assertion", gate.sign(&key, &changes));
    let (used, forger) = (signed(json!({})), Key { kid: key.kid.clone(), ..Key::new("RS256") });
    bank.redeem(&[(used.0, &used.1), ("code", "unknown")]).await.refused(400, "invalid_grant");
    let rows = [
        (("client_assertion_type", "saml".into()), "Invalid client assertion type."),
        (("client_assertion_type", String::new()), "Missing 'client_assertion_type' parameter."),
        (("client_assertion", String::new()), "Missing 'client_assertion’ parameter."),
        (("client_assertion", "not.a.jwt".into()), "Invalid client assertion."),
        (("client_assertion", gate.sign(&forger, &json!({}))), "Invalid client assertion."),
        (signed(json!({ "iss": "shop" })), "Invalid 'iss' value."),
        (signed(json!({ "sub": "shop" })), "Invalid 'sub' value."),
        (signed(json!({ "jti": null })), "Invalid 'jti' value."),
        (used, "Invalid 'jti' value."),
        (signed(json!({ "aud": "https://elsewhere.example" })), "Invalid 'aud' value."),
        (signed(json!({ "exp": now - 60 })), "Invalid 'exp' value."),
        (signed(json!({ "iat": now + 600 })), "Invalid 'iat' value."),
    ];
    for ((name, value), words) in &rows {
        assert_eq!(bank.redeem(&[(name, value)]).await.refused(400, "invalid_request"), *words);
    }
    assert_eq!(
        bank.redeem(&[("client_id", "shop")]).await.refused(401, "invalid_client"),
        "Authenticated client id (bank321) and authentication request client value (shop) do not match"
    );
    assert_eq!(client.redeem(&bank.code).await.refused(401, "invalid_client"), NOT_AUTHENTICATED);
    bank.assert_expiry().await;

    let without_pkce =
        Redeemer::new(&gate, client, Some(key), &[("code_challenge", ""), ("code_challenge_method", "")]).await;
    let words = without_pkce.redeem(&[]).await.refused(400, "invalid_request");
    assert_eq!(words, "No code_challenge parameter was provided previously");
    without_pkce.redeem(&[("code_verifier", "")]).await.ok();
}
