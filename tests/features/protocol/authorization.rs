//! Response modes, choosing an account, named claims, resources and pushed requests.

use serde_json::json;

use super::text;
use crate::{
    conformance::{
        flow::{PLANS, every_flow},
        jwt::changed,
        party::Party,
        stage::{self, BUFFY},
    },
    harness::{ALICE, claims_of},
};

#[tokio::test]
async fn the_response_type_token_gives_only_an_access_token() {
    let mut rp =
        Party::staged(json!({ "grant_types": ["implicit", "refresh_token"], "response_types": ["token"] })).await;
    rp.each(&["token"], async |rp| {
        assert_eq!(rp.sign_in(&[("scope", "openid offline_access")]).await.callback["scope"], "openid")
    })
    .await;
}

#[tokio::test]
async fn legacy_response_types_are_off_and_tokens_never_go_in_a_query() {
    let (mut plain, mut legacy) = (Party::staged(json!({})).await, Party::staged(every_flow()).await);
    for kind in &PLANS[1..] {
        assert_eq!(plain.refusal(&[("response_type", kind)]).await, "unauthorized_client");
        assert_eq!(legacy.refusal(&[("response_type", kind), ("response_mode", "query")]).await, "invalid_request");
    }
    plain.variant = ("code", "fragment");
    plain.sign_in(&[]).await;
}

#[tokio::test]
async fn a_jarm_response_is_one_signed_jwt_for_success_and_for_error() {
    let mut rp = Party::staged(changed(every_flow(), &json!({ "authorization_signed_response_alg": "ES256" }))).await;
    for (kind, mode, start) in [
        ("code", "jwt", Some('?')),
        ("code", "query.jwt", Some('?')),
        ("code", "fragment.jwt", Some('#')),
        ("code", "form_post.jwt", None),
        ("code token", "jwt", Some('#')),
    ] {
        for scope in ["openid", "unheard-of"] {
            let reply = rp
                .browser
                .authorize(&rp.link(&[("response_type", kind), ("response_mode", mode), ("scope", scope)]), BUFFY)
                .await;
            assert_eq!(reply.header("location").and_then(|url| url.chars().nth(rp.client.redirect_uri.len())), start);
            let callback = reply.callback();
            let response = rp.verify(&callback["response"]).await;
            assert_eq!((callback.len(), text(&response["state"])), (1, "the-state"));
            assert!(response["exp"].as_i64().unwrap() - rp.now() <= 600);
            match scope {
                "openid" => drop(rp.redeem(text(&response["code"])).await.ok()),
                _ => assert_eq!((text(&response["error"]), response.get("code")), ("invalid_scope", None)),
            }
        }
    }
}

#[tokio::test]
async fn a_browser_holds_several_accounts_and_the_person_chooses() {
    let (mut rp, select) = (Party::staged(json!({ "trusted": true })).await, [("prompt", "select_account")]);
    let buffy = rp.sign_in(&[]).await;
    let page = rp.open(&select).await;
    let page = rp.browser.submit(&page, &[("account", "new")]).await;
    let reply = rp.browser.log_in(&page, ALICE).await;
    let alice = rp.conclude(reply, &[]).await;
    assert_ne!(alice.id["sub"], buffy.id["sub"]);
    assert_eq!(rp.silently(&[]).await.id["sub"], alice.id["sub"]);

    let page = rp.open(&select).await;
    assert_eq!(page.select("button.account .hint", None), ["alice", "buffy"]);
    let reply = rp.browser.submit(&page, &[("account", text(&buffy.id["sub"]))]).await;
    assert_eq!(rp.conclude(reply, &[]).await.id["sid"], buffy.id["sid"]);
    assert_eq!(rp.silently(&[("login_hint", "Alice")]).await.id["sub"], alice.id["sub"]);
    assert_eq!(rp.silently(&[("id_token_hint", &buffy.id_token)]).await.id["sub"], buffy.id["sub"]);

    rp.log_out(&[("id_token_hint", &buffy.id_token)]).await;
    assert!(rp.browser.submit(&page, &[("account", text(&buffy.id["sub"]))]).await.has("input[name=password]"));
    assert_eq!(rp.refusal(&[("prompt", "none"), ("id_token_hint", &buffy.id_token)]).await, "login_required");
    assert_eq!(rp.silently(&[]).await.id["sub"], alice.id["sub"]);
}

#[tokio::test]
async fn a_hint_must_be_this_clients_id_token() {
    let mut rp = Party::staged(json!({ "userinfo_signed_response_alg": "RS256", "access_token_format": "jwt" })).await;
    let (own, foreign) = (rp.sign_in(&[]).await, Party::staged(json!({})).await.sign_in(&[]).await);
    for hint in [&foreign.id_token, &own.access_token, &rp.userinfo(&own.access_token).await.text] {
        assert_eq!(rp.refusal(&[("id_token_hint", hint)]).await, "invalid_request");
    }
}

#[tokio::test]
async fn named_claims_need_consent_and_stay_within_the_clients_scopes() {
    let mut rp = Party::staged(json!({ "scope": "openid email" })).await;
    rp.sign_in(&[]).await;
    let claims =
        json!({ "id_token": { "email": null, "name": null }, "userinfo": { "phone_number": { "essential": true } } })
            .to_string();
    let changes = [("claims", claims.as_str())];
    assert_eq!(rp.refusal(&[changes[0], ("prompt", "none")]).await, "consent_required");
    let page = rp.open(&changes).await;
    assert_eq!(page.select("li[data-scope]", Some("data-scope")), ["openid", "email"]);
    let outcome = rp.conclude(page, &changes).await;
    assert_eq!((text(&outcome.id["email"]), outcome.id.get("name")), ("buffy@acme.example", None));
    assert_eq!(outcome.claims, json!({ "sub": outcome.id["sub"] }));
    for (claims, error) in [
        (json!([]), "invalid_request"),
        (json!({ "userinfo": 1 }), "invalid_request"),
        (json!({ "id_token": { "sub": { "value": "nobody" } } }), "login_required"),
        (json!({ "id_token": { "acr": { "essential": true, "value": "gold" } } }), "unmet_authentication_requirements"),
    ] {
        assert_eq!(rp.refusal(&[("claims", &claims.to_string())]).await, error);
    }
}

#[tokio::test]
async fn the_pages_follow_ui_locales_and_amr_values_are_met() {
    let mut rp = Party::staged(json!({})).await;
    assert_eq!(rp.open(&[("ui_locales", "se et-EE de")]).await.select("html", Some("lang")), ["et"]);
    assert_eq!(rp.sign_in(&[("amr_values", r#"["pwd"]"#)]).await.id["amr"], json!(["pwd"]));
}

#[tokio::test]
async fn resources_set_the_audience_and_a_later_request_can_only_narrow_it() {
    const ARCHIVE: &str = "https://archive.example";
    let scope = "openid ledger.read archive.read";
    let mut rp = Party::staged(
        json!({ "scope": scope, "access_token_format": "jwt", "grant_types": ["authorization_code", "refresh_token"] }),
    )
    .await;
    assert_eq!(rp.refusal(&[("resource", "https://unknown.example")]).await, "invalid_target");
    let code = rp.code(&[("scope", scope), ("resource", ARCHIVE), ("resource", "ledger")]).await;
    let narrow = rp.redeem_with(&code, &[("resource", ARCHIVE)]).await.ok();
    assert_eq!(
        (text(&claims_of(text(&narrow["access_token"]))["aud"]), text(&narrow["scope"])),
        (ARCHIVE, "openid archive.read")
    );
    assert!(!rp.server().client("ledger").is_active(&narrow["access_token"]).await);
    assert_eq!(claims_of(text(&rp.refresh(&narrow).await.ok()["access_token"]))["aud"], json!([ARCHIVE, "ledger"]));

    let code = rp.code(&[("scope", scope), ("resource", ARCHIVE)]).await;
    rp.redeem_with(&code, &[("resource", "ledger")]).await.refused(400, "invalid_target");
    assert_eq!(rp.reasons(rp.server(), "TokenRefused").await, ["out_of_reach"]);
}

#[tokio::test]
async fn a_pushed_request_is_authenticated_logged_and_can_be_required() {
    let mut rp = Party::staged(json!({ "require_pushed_authorization_requests": true })).await;
    assert_eq!(rp.refusal(&[]).await, "invalid_request");
    rp.client.with_secret(Some("wrong")).post("par", &[]).await.refused(401, "invalid_client");
    rp.push(&[("scope", "ledger.read")]).await.refused(400, "invalid_scope");
    let link = rp.pushed_link(&[], &[("scope", "openid email")]).await;
    let page = rp.browser.get(&link).await;
    assert_eq!(rp.conclude(page, &[]).await.tokens["scope"], "openid");
    let events = async |kind: &str| rp.server().events(&format!("client={}&type={kind}", rp.client.id)).await.remove(0);
    assert_eq!(events("RequestLodged").await["correlation_id"], events("CodeRedeemed").await["correlation_id"]);
}

#[tokio::test]
async fn no_token_is_older_than_its_sign_in_even_where_the_clock_is_behind() {
    let server = stage::own().await;
    let mut rp = Party::new(&server, json!({ "access_token_format": "jwt" })).await;
    let code = rp.code(&[]).await;
    server.advance(-60);
    let tokens = rp.redeem(&code).await.ok();
    for claims in ["id_token", "access_token"].map(|name| claims_of(text(&tokens[name]))) {
        assert!(claims["iat"].as_i64().unwrap() >= claims["auth_time"].as_i64().unwrap(), "{claims}");
    }
}
