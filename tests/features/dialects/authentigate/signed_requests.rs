//! Signed requests: the rulings, and the error table of `/authorize`'s JWT flow.

use super::{request_errors::common_rows, *};
use crate::conformance::party::ASSERTION_TYPE;

struct Signer {
    gate: Gate,
    client: Client,
    key: Key,
}

impl Signer {
    async fn start() -> Self {
        let gate = Gate::start().await;
        let (client, key) = gate.client_with_key().await;
        let limits = json!({ "allowed_countries": ["EE"], "scope": "openid age_over" });
        gate.admin("PATCH", "/clients/bank321", limits).await.ok();
        Self { gate, client, key }
    }

    /// The usual parameters are outside, with these changes, and the claims inside.
    fn url(&self, outside: Changes<'_>, inside: &Value) -> String {
        let object = self.gate.sign(&self.key, inside);
        self.client.authorize_url(&[outside, &[("request", object.as_str())]].concat())
    }

    async fn refusal(&self, url: &str) -> String {
        let (error, words) = redirected(&Browser::default().get(url).await, Some("the-state"));
        assert_eq!(error, "invalid_request", "{words}");
        words
    }
}

#[tokio::test]
async fn the_documented_request_object_needs_no_pkce_and_no_nonce_and_its_values_prevail() {
    let signer = Signer::start().await;
    let (gate, client) = (&signer.gate, &signer.client);
    let outside = [
        ("scope", "openid age_over"),
        ("code_challenge", ""),
        ("code_challenge_method", ""),
        ("nonce", ""),
        ("redirect_uri", ""),
    ];
    for (audience, age) in [(gate.issuer.clone(), json!("18")), (format!("{}/token", gate.issuer), json!(18))] {
        let inside = json!({
            "aud": audience, "client_id": "bank321", "scope": "openid age_over", "response_type": "code",
            "redirect_uri": client.redirect_uri, "state": "inner", "acr_values": "mid_ee sid idcard", "age_comparator": age,
        });
        let mut visit = gate.visit_in(Browser::default(), &signer.url(&outside, &inside)).await;
        assert_eq!(visit.offers(), ["mid_ee", "sid_ee", "idcard_ee"]);
        visit.sign_in("mid_ee", JAAK).await;
        let (code, assertion) = (visit.code(), gate.sign(&signer.key, &json!({})));
        let form = [
            ("grant_type", "authorization_code"),
            ("code", &code),
            ("redirect_uri", &client.redirect_uri),
            ("client_assertion_type", ASSERTION_TYPE),
            ("client_assertion", &assertion),
        ];
        let id = claims(&client.post("token", &form).await.ok(), "id_token");
        assert_holds(&id, json!({ "state": "inner", "nonce": null, "attributes": { "age_over": true } }));
    }
    // The redirect URI and the state may stand outside, too.
    assert!(!gate.visit_in(Browser::default(), &signer.url(&[], &json!({}))).await.offers().is_empty());
}

#[tokio::test]
async fn the_rows_about_parameters_hold_inside_the_object() {
    let signer = Signer::start().await;
    for row in common_rows("bank321") {
        let inside: Value = row.changes.iter().filter(|(_, value)| !value.is_empty()).cloned().collect();
        let stays_outside =
            |(name, value): &(&str, &str)| value.is_empty() || ["scope", "response_type"].contains(name);
        let outside: Vec<_> = pairs(&row.changes).into_iter().filter(stays_outside).collect();
        assert_eq!(redirected(&Browser::default().get(&signer.url(&outside, &inside)).await, row.state()), row.refusal);
    }
}

#[tokio::test]
async fn the_rows_about_what_stands_outside() {
    let signer = Signer::start().await;
    let rows: [(Changes<'_>, &str); 5] = [
        (&[("scope", "")], "Missing scope parameter"),
        (&[("scope", "age_over")], "The scope must include an openid value"),
        (&[("response_type", "")], "Missing response_type parameter"),
        (&[("response_type", ""), ("scope", "")], "Missing required parameters - [response_type, scope]"),
        (
            &[("response_type", "invalid_type")],
            "Unsupported response_type parameter: Unsupported OpenID Connect response type value: invalid_type",
        ),
    ];
    for (outside, words) in rows {
        assert_eq!(signer.refusal(&signer.url(outside, &json!({}))).await, words);
    }
    let pages = [
        (signer.url(&[("client_id", "")], &json!({})), "Missing client_id parameter"),
        (signer.url(&[("redirect_uri", "")], &json!({})), "Missing redirect_uri parameter"),
        (signer.url(&[], &json!({ "redirect_uri": "https://elsewhere.example/" })), "Invalid redirect_uri."),
    ];
    for (url, words) in pages {
        assert_eq!(Browser::default().get(&url).await.error_page("invalid_request"), words);
    }
    let unknown = Browser::default().get(&signer.url(&[("client_id", "nobody")], &json!({}))).await;
    assert_eq!((unknown.status, unknown.select("#description", None).concat().as_str()), (401, NOT_AUTHENTICATED));
}

#[tokio::test]
async fn the_rows_about_the_jwt() {
    let signer = Signer::start().await;
    let now = signer.gate.server.now();
    let differs = |name| {
        format!(
            "Parameter '{name}' included in signed 'request' JWT parameter does not match the one provided in request."
        )
    };
    let rows = [
        (json!({ "iss": null }), "Invalid 'iss' value."),
        (json!({ "iss": "shop" }), "Signed request 'iss' does not match provided client_id."),
        (json!({ "jti": null }), "Invalid 'jti' value."),
        (json!({ "exp": null }), "Invalid 'exp' value."),
        (json!({ "exp": now - 60 }), "Invalid 'exp' value."),
        (json!({ "iat": now + 600 }), "Invalid 'iat' value."),
        (json!({ "aud": null }), "Invalid 'aud' for request object (none provided)."),
        (json!({ "aud": "https://elsewhere.example" }), "Invalid 'aud' for request object (must match OP issuer)."),
        (json!({ "sub": "shop" }), "Invalid 'sub' value: must match client_id"),
        (json!({ "sub": null }), "Invalid 'sub' value: must match client_id"),
        (json!({ "request": "x" }), "Parameter 'request' is not allowed inside signed 'request' JWT parameter."),
        (json!({ "client_id": "shop" }), &differs("client_id")),
        (json!({ "response_type": "token" }), &differs("response_type")),
        (json!({ "scope": "openid age_over" }), &differs("scope")),
    ];
    for (inside, words) in &rows {
        assert_eq!(signer.refusal(&signer.url(&[], inside)).await, *words, "{inside}");
    }
    let once = signer.url(&[], &json!({}));
    assert!(Browser::default().get(&once).await.header("location").unwrap().contains("/login?"));
    assert_eq!(signer.refusal(&once).await, "Invalid 'jti' value.");

    let forged = signer.gate.sign(&Key { kid: signer.key.kid.clone(), ..Key::new("RS256") }, &json!({}));
    let objects = [
        (&signer.client, forged.as_str(), "Invalid signed request JWT"),
        (&signer.client, "not.a.jwt", "Failed to extract claims from JWT"),
        // It has registered no keys.
        (&signer.gate.client("shop"), forged.as_str(), "Invalid client assertion."),
    ];
    for (client, object, words) in objects {
        assert_eq!(signer.refusal(&client.authorize_url(&[("request", object)])).await, words);
    }
}

fn spent() -> (String, String) {
    ("invalid_request".into(), "Request_uri invalid or expired".into())
}

#[tokio::test]
async fn the_address_of_the_page_of_methods_gets_one_answer_and_cannot_be_renewed() {
    let signer = Signer::start().await;
    let gate = &signer.gate;
    let mut visit = gate.visit_in(Browser::default(), &signer.url(&[], &json!({}))).await;
    let link = visit.page.url.to_string();
    let mut early = gate.visit_in(Browser::default(), &link).await;
    early.begin("sid_ee", CHILD).await;
    visit.sign_in("sid_ee", JAAK).await;
    visit.code();

    early.wait().await;
    assert_eq!(redirected(&early.page, Some("the-state")), spent());
    assert_eq!(redirected(&Browser::default().get(&link).await, Some("the-state")), spent());
    gate.server.advance(3601);
    assert_eq!(redirected(&Browser::default().get(&link).await, Some("the-state")).0, "access_denied");
    assert_eq!(gate.server.events("type=CodeIssued").await.len(), 1);
}

#[tokio::test]
async fn a_signed_or_pushed_request_that_was_cancelled_wakes_no_phone() {
    let signer = Signer::start().await;
    let (gate, bank) = (&signer.gate, signer.gate.client("bank"));
    let pushed = bank.post("par", &pairs(&bank.request(&[]))).await.ok();
    let pushed =
        format!("{}/authorize?client_id=bank&request_uri={}", gate.issuer, pushed["request_uri"].as_str().unwrap());
    for url in [signer.url(&[], &json!({})), pushed] {
        let mut visit = gate.visit_in(Browser::default(), &url).await;
        let link = visit.page.url.to_string();
        let mut left_open = gate.visit_in(Browser::default(), &link).await;
        visit.submit(&[("cancel", "yes")]).await;
        left_open.begin("sid_ee", JAAK).await;
        for reply in [left_open.page, Browser::default().get(&link).await] {
            assert_eq!(redirected(&reply, Some("the-state")), spent());
        }
    }
    assert!(gate.phones().await.is_empty());
}

#[tokio::test]
async fn one_client_pushes_with_its_secret_and_gets_tokens_only_with_its_key() {
    let Signer { gate, client, key } = Signer::start().await;
    gate.admin("PATCH", "/clients/bank321", json!({ "client_secret": "its secret" })).await.ok();
    let request = client.request(&[]);
    let request: Vec<_> = request.iter().map(|(name, value)| (name.as_str(), value.as_str())).collect();
    client.with_secret(Some("another")).post("par", &request).await.refused(401, "invalid_client");
    let by_secret = client.with_secret(Some("its secret"));
    let pushed = by_secret.post("par", &request).await.json();
    let query = [("client_id", "bank321"), ("request_uri", pushed["request_uri"].as_str().unwrap())];
    let url = url::Url::parse_with_params(&format!("{}/authorize", gate.issuer), query).unwrap();
    let mut visit = gate.visit_in(Browser::default(), url.as_str()).await;
    visit.sign_in("sid_ee", JAAK).await;
    by_secret.redeem(&visit.code()).await.refused(401, "invalid_client");
    let (code, assertion) = (visit.code(), gate.sign(&key, &json!({})));
    let form = [
        ("grant_type", "authorization_code"),
        ("code", &code),
        ("redirect_uri", &client.redirect_uri),
        ("code_verifier", crate::harness::VERIFIER),
        ("client_assertion_type", ASSERTION_TYPE),
        ("client_assertion", &assertion),
    ];
    assert!(client.post("token", &form).await.ok()["id_token"].is_string());
}
