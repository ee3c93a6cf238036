//! Gluu's authorization and logout endpoints.

use serde_json::json;

use super::{Gluu, MARTA};
use crate::{
    conformance::jwt::Key,
    dialects::assert_holds,
    harness::{CHALLENGE, Mock, claims_of, http},
};

#[tokio::test]
async fn discovery_names_every_endpoint() {
    let gluu = Gluu::start().await;
    let issuer = format!("{}/realms/gluu", gluu.server.url);
    let metadata = gluu.server.browser().get(&format!("{issuer}/.well-known/openid-configuration")).await.ok();
    let expected = json!({
        "issuer": issuer, "authorization_endpoint": gluu.url("authorize"), "token_endpoint": gluu.url("token"),
        "userinfo_endpoint": gluu.url("userinfo"), "clientinfo_endpoint": gluu.url("clientinfo"),
        "end_session_endpoint": gluu.url("end_session"), "registration_endpoint": gluu.url("register"),
        "introspection_endpoint": gluu.url("introspection"), "jwks_uri": gluu.url("jwks"),
        "revocation_endpoint": gluu.url("revoke"), "request_uri_parameter_supported": true,
    });
    assert_holds(&metadata, expected);
    assert!(gluu.server.browser().get(&gluu.url("jwks")).await.ok()["keys"][0]["kid"].is_string());
}

#[tokio::test]
async fn a_client_combines_its_response_types_in_each_mode() {
    let gluu = Gluu::start().await;
    let (client, _) = gluu.registered(json!({ "response_types": ["code", "token", "id_token"] })).await;
    let mut browser = gluu.server.browser();
    for kind in ["code", "token", "id_token", "code token", "code id_token", "id_token token", "code id_token token"] {
        for mode in ["", "fragment", "form_post"] {
            let url = client.authorize_url(&[("response_type", kind), ("response_mode", mode)]);
            let reply = browser.authorize(&url, MARTA).await;
            let (callback, has) = (reply.callback(), |word| kind.split(' ').any(|own| own == word));
            let given = ["code", "access_token", "token_type", "expires_in", "id_token"]
                .map(|name| callback.contains_key(name));
            assert_eq!(given, ["code", "token", "token", "token", "id_token"].map(has), "{kind}");
            let in_fragment = reply.header("location").map(|location| location.contains('#'));
            assert_eq!(in_fragment, (mode != "form_post").then_some(kind != "code" || mode == "fragment"));
        }
    }
    let in_query = client.authorize_url(&[("response_type", "code token"), ("response_mode", "query")]);
    assert_eq!(browser.get(&in_query).await.callback()["error"], "invalid_request");
    let (narrow, _) = gluu.registered(json!({ "response_types": ["code", "id_token"] })).await;
    let url = narrow.authorize_url(&[("response_type", "code token")]);
    assert_eq!(browser.get(&url).await.callback()["error"], "unauthorized_client");
}

#[tokio::test]
async fn its_own_parameters_are_aliases_or_ignored() {
    let Gluu { server, legacy } = Gluu::with("session_management = false", "").await;
    let mut browser = server.browser();
    let own = [
        ("code_challenge", ""),
        ("code_challenge_method", ""),
        ("codeChallenge", CHALLENGE),
        ("codeChallengeMethod", "S256"),
        ("scope", "openid uma_protection email"),
        ("origin_headers", "a=b"),
        ("httpRequest", "x"),
        ("access_token", "nonsense"),
        ("accessToken", "nonsense"),
        ("sessionState", "x"),
        ("session_state", "x"),
        ("display", "wap"),
        ("amr_values", "pwd"),
        ("ui_locales", "fr-CA fr en"),
    ];
    let callback = browser.authorize(&legacy.authorize_url(&own), MARTA).await.callback();
    assert!(!callback.contains_key("session_state"));
    let without_verifier =
        [("grant_type", "authorization_code"), ("code", &callback["code"]), ("redirect_uri", &legacy.redirect_uri)];
    legacy.post("token", &without_verifier).await.refused(400, "invalid_grant");
    assert_eq!(legacy.redeem(&callback["code"]).await.ok()["scope"], "openid email");

    let posted =
        http().post(format!("{}/authorize", legacy.issuer)).form(&legacy.request(&[("request_session_state", "true")]));
    assert!(!browser.send(posted).await.callback()["session_state"].contains(' '));
    let both = legacy.authorize_url(&[("codeChallenge", CHALLENGE)]);
    assert_eq!(browser.get(&both).await.callback()["error"], "invalid_request");
}

#[tokio::test]
async fn the_example_request_object_works_by_value_and_by_reference() {
    let (gluu, key, mock) = (Gluu::start().await, Key::new("RS256"), Mock::start());
    let object = json!({
        "iss": "legacy", "aud": format!("{}/realms/gluu", gluu.server.url), "response_type": "code id_token",
        "client_id": "legacy", "redirect_uri": gluu.legacy.redirect_uri, "scope": "openid", "state": "inside",
        "nonce": "n-0S6_WzA2Mj", "max_age": 86400,
        "claims": {
            "userinfo": { "given_name": { "essential": true }, "nickname": null, "email": { "essential": true } },
            "id_token": { "gender": null, "acr": { "values": ["urn:mace:incommon:iap:silver"] } },
        },
    });
    let signed = key.sign(&json!({}), &object);
    let uri = mock.serve("/request.jwt", 200, &signed);
    gluu.change_legacy(json!({
        "jwks": key.jwks(), "request_uris": [uri], "response_types": ["code", "id_token"],
        "grant_types": ["authorization_code", "implicit"],
    }))
    .await;
    for parameter in [("request", &*signed), ("request_uri", &format!("{uri}#GkurKxf5T0Y"))] {
        let url = gluu.legacy.authorize_url(&[("response_type", "code id_token"), parameter]);
        let callback = gluu.server.browser().authorize(&url, MARTA).await.callback();
        assert_eq!(
            (&*callback["state"], &claims_of(&callback["id_token"])["nonce"]),
            ("inside", &json!("n-0S6_WzA2Mj"))
        );
        let tokens = gluu.legacy.redeem(&callback["code"]).await.ok();
        assert_eq!(gluu.legacy.userinfo(&tokens["access_token"]).await.ok()["email"], "marta@gluu.example");
    }
}

#[tokio::test]
async fn each_row_of_the_authorization_errors() {
    let gluu = Gluu::with("", "\n[[claims]]\nname = \"desk\"\nuser_editable = true\n").await;
    let (legacy, mut browser) = (&gluu.legacy, gluu.server.browser());
    let silent = legacy.authorize_url(&[("prompt", "none"), ("scope", "openid email")]);
    assert_eq!(browser.get(&silent).await.callback()["error"], "login_required");
    legacy.code(&mut browser, MARTA, &[]).await;
    assert_eq!(browser.get(&silent).await.callback()["error"], "consent_required");
    gluu.change_legacy(json!({ "required_claims": ["desk"] })).await;
    for (change, error) in [
        (("prompt", "none"), "interaction_required"),
        (("request_uri", "https://legacy.example/unregistered"), "invalid_request_uri"),
        (("request", "a.b.c"), "invalid_request_object"),
        (("registration", "{}"), "registration_not_supported"),
        (("response_type", "unusual"), "unsupported_response_type"),
        (("scope", "openid phone"), "invalid_scope"),
    ] {
        let reply = browser.get(&legacy.authorize_url(&[change])).await;
        assert_eq!((reply.status, &*reply.callback()["error"], &*reply.callback()["state"]), (302, error, "the-state"));
    }
    browser
        .get(&legacy.authorize_url(&[("redirect_uri", "https://other.example/")]))
        .await
        .error_page("invalid_request");
    let unknown = browser.get(&legacy.authorize_url(&[("client_id", "nobody")])).await;
    assert_eq!((unknown.status, unknown.header("location")), (401, None));
    assert_eq!(unknown.select("#error", None), ["invalid_client"]);

    let mut stranger = gluu.server.browser();
    let page = stranger.get(&legacy.authorize_url(&[])).await;
    let again = stranger.log_in(&page, ("marta", "not her password")).await;
    assert!(again.status == 200 && again.has("input[name=password]"), "a wrong password is never a 500");
    assert_eq!(stranger.submit(&again, &[("cancel", "yes")]).await.callback()["error"], "access_denied");
}

#[tokio::test]
async fn logout_needs_its_hint_and_returns_no_secret() {
    let gluu = Gluu::start().await;
    gluu.change_legacy(json!({ "post_logout_redirect_uris": ["https://legacy.example/bye"] })).await;
    let mut browser = gluu.server.browser();
    let tokens = gluu.legacy.sign_in(&mut browser, MARTA, "openid").await;
    let (url, hint) = (gluu.url("end_session"), tokens["id_token"].as_str().unwrap());
    browser.get(&url).await.error_page("invalid_request");
    browser.get(&format!("{url}?id_token_hint={hint}x")).await.error_page("invalid_grant");
    let elsewhere = format!("{url}?id_token_hint={hint}&post_logout_redirect_uri=https://other.example/");
    browser.get(&elsewhere).await.error_page("invalid_request");
    gluu.legacy.userinfo(&tokens["access_token"]).await.ok();

    let query = "post_logout_redirect_uri=https://legacy.example/bye&state=s1&session_state=x";
    let reply = browser.get(&format!("{url}?id_token_hint={hint}&{query}")).await;
    assert_eq!((reply.header("location"), &*reply.text), (Some("https://legacy.example/bye?state=s1"), ""));
    gluu.legacy.userinfo(&tokens["access_token"]).await.refused(401, "invalid_token");
}

#[tokio::test]
async fn a_posted_request_gets_the_same_errors() {
    let Gluu { server, legacy } = Gluu::start().await;
    let post = async |changes: &[(&str, &str)]| {
        server.browser().send(http().post(format!("{}/authorize", legacy.issuer)).form(&legacy.request(changes))).await
    };
    for (change, error) in [
        (("response_type", ""), "invalid_request"),
        (("response_type", "nonsense"), "unsupported_response_type"),
        (("response_type", "token"), "unauthorized_client"),
        (("scope", "openid phone"), "invalid_scope"),
        (("request", "nonsense"), "invalid_request_object"),
    ] {
        let reply = post(&[change]).await;
        assert_eq!((reply.status, reply.callback()["error"].as_str()), (303, error));
    }
    assert_eq!(post(&[("client_id", "nobody")]).await.status, 401);
    assert_eq!(post(&[("redirect_uri", "https://other.example/")]).await.status, 400);
}

#[tokio::test]
async fn with_two_accounts_a_silent_request_takes_the_last_one() {
    let other = ("nuno", "a tram up the steep hill");
    let Gluu { server, legacy } =
        Gluu::with("", &format!("[[users]]\nusername = 'nuno'\npassword = '{}'", other.1)).await;
    let mut browser = server.browser();
    legacy.code(&mut browser, MARTA, &[]).await;
    let last = legacy.redeem(&legacy.code(&mut browser, other, &[("prompt", "login")]).await).await.ok();
    let silent = browser.get(&legacy.authorize_url(&[("prompt", "none")])).await.callback();
    let tokens = legacy.redeem(&silent["code"]).await.ok();
    assert_eq!(legacy.userinfo(&tokens["access_token"]).await.ok(), legacy.userinfo(&last["access_token"]).await.ok());
    browser.get(&format!("{}/userinfo", legacy.issuer)).await.refused(400, "invalid_request");
}
