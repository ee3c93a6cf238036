//! eID beside passwords, in a realm of the standard dialect.

use super::*;
use crate::harness::{ACME, ALICE};

const KIOSK: &str = r#"
[[scopes]]
name = "adult"
claims = ["age_over"]

[[clients]]
client_id = "kiosk"
client_secret = "kiosk-secret-0123456789abcdefghijklmnopq"
redirect_uris = ["https://kiosk.example/callback"]
scope = "openid profile adult"
allowed_countries = ["EE"]
trusted = true
"#;

pub(super) async fn start(settings: &str) -> Gate {
    Gate::serving(&format!("{ACME}\n{KIOSK}\n{GENEROUS}\n{settings}")).await
}

#[tokio::test]
async fn a_newcomer_gets_an_account_consents_and_has_single_sign_on() {
    let gate = start("").await;
    let (web, profile) = (gate.client("web"), [("scope", "openid profile")]);
    let mut visit = gate.visit(&web, &profile).await;
    visit.submit(&[("eid", "yes")]).await;
    visit.submit(&[("back", "yes")]).await;
    assert!(visit.page.has("[name=password]"));
    visit.submit(&[("eid", "yes")]).await;
    visit.sign_in("mid_ee", JAAK).await;
    assert_eq!(visit.page.select(".lead bdi", None), ["JAAK-KRISTJAN JÕEORG"]);
    visit.submit(&[("decision", "allow")]).await;
    let tokens = web.redeem(&visit.code()).await.ok();
    assert_holds(&claims(&tokens, "id_token"), json!({ "acr": HIGH, "amr": ["mobile_id"] }));

    // The certificate goes before whatever the profile is made to say.
    gate.admin("PATCH", &format!("/users/PNOEE-{JAAK}"), json!({ "claims": { "given_name": "Someone" } })).await.ok();
    let userinfo = web.userinfo(&tokens["access_token"]).await.ok();
    assert_holds(&userinfo, json!({ "given_name": "JAAK-KRISTJAN", "birthdate": "1980-01-08", "personal_code": null }));
    assert!(!userinfo.to_string().contains(JAAK));
    for level in ["2", HIGH, "mid"] {
        gate.visit_in(visit.browser.clone(), &web.authorize_url(&[("acr_values", level)])).await.code();
    }
    let other_method = gate.visit_in(visit.browser.clone(), &web.authorize_url(&[("acr_values", "idcard")])).await;
    assert_eq!(other_method.offers(), ["idcard_ee"]);
    let account = visit.browser.get(&format!("{}/account", gate.issuer)).await;
    assert!(account.text.contains("Mobile-ID") && !account.has("[name=given_name]"));
}

#[tokio::test]
async fn a_password_does_not_do_where_the_level_or_a_claim_needs_an_eid() {
    let gate = start("").await;
    let (kiosk, mut browser) = (gate.client("kiosk"), Browser::default());
    kiosk.sign_in(&mut browser, ALICE, "openid").await;
    let essential = json!({ "id_token": { "acr": { "essential": true, "value": HIGH } } }).to_string();
    let adult = [("scope", "openid adult"), ("age_comparator", "18")];
    for changes in [&[("acr_values", HIGH)][..], &[("claims", essential.as_str())], &adult] {
        let mut visit = gate.visit_in(browser.clone(), &kiosk.authorize_url(changes)).await;
        assert_eq!(visit.offers(), ["sid_ee", "mid_ee", "idcard_ee"]);
        visit.submit(&[("back", "yes"), ("username", ALICE.0), ("password", ALICE.1)]).await;
        assert!(!visit.offers().is_empty());
        let silent = browser.get(&kiosk.authorize_url(&[changes, &[("prompt", "none")]].concat())).await;
        assert_eq!(redirected(&silent, Some("the-state")).0, "login_required");
    }
    gate.visit_in(browser, &kiosk.authorize_url(&[("acr_values", &format!("{HIGH} 1"))])).await.code();

    let tokens = gate.tokens(&kiosk, &adult, ("sid_ee", CHILD)).await;
    let userinfo = kiosk.userinfo(&tokens["access_token"]).await.ok();
    assert_eq!(userinfo.as_object().unwrap().keys().filter(|name| *name != "sub").collect::<Vec<_>>(), ["age_over"]);
}

#[tokio::test]
async fn an_account_with_a_personal_code_is_its_holders_and_a_realm_may_admit_no_others() {
    let gate = start("create_accounts = false").await;
    let (kiosk, level) = (gate.client("kiosk"), [("acr_values", HIGH)]);
    let mut visit = gate.visit(&kiosk, &level).await;
    visit.sign_in("sid_ee", JAAK).await;
    assert!(visit.notice().contains("no account here"));

    let code = json!({ "personal_code": format!("PNOEE-{JAAK}") });
    let alice = gate.admin("PATCH", "/users/alice", code.clone()).await.ok();
    assert_eq!(gate.id_token(&kiosk, &level, ("sid_ee", JAAK)).await["sub"], alice["id"]);
    gate.admin("PATCH", "/users/jüri", code).await.problem(409);
    assert!(
        gate.admin("PATCH", "/users/jüri", json!({ "personal_code": CHILD })).await.problem(400).contains("PNOEE-")
    );
    let squatter = gate.admin("POST", "/users", json!({ "username": format!("pnoee-{CHILD}") })).await;
    assert!(squatter.problem(400).contains("personal code"));
}

#[tokio::test]
async fn a_realm_without_eid_offers_none_and_passes_its_levels_over() {
    let server = Server::acme().await;
    let page = server.browser().get(&server.client("web").authorize_url(&[("acr_values", "sid_ee")])).await;
    assert!(page.has("[name=password]") && !page.has("[name=eid]"));
}

#[tokio::test]
async fn a_realm_without_eid_may_have_a_claim_of_its_own_called_age() {
    let own = "[[claims]]\nname = \"age\"\n[[scopes]]\nname = \"years\"\nclaims = [\"age\"]";
    let file = ACME.replace("policy_number = \"P-1001\"", "age = 41").replace("offline_access policy", "years");
    let server = Setup::new(&[&format!("{file}\n{own}")]).start().await;
    let web = server.client("web");
    let tokens = web.sign_in(&mut server.browser(), ALICE, "openid years").await;
    assert_eq!(web.userinfo(&tokens["access_token"]).await.ok()["age"], 41);
}

#[tokio::test]
async fn the_password_grant_gives_nothing_that_needs_an_eid() {
    let gate = start("[[scopes]]\nname = \"person\"\nclaims = [\"given_name\", \"personal_code\", \"age\"]").await;
    gate.admin("PATCH", "/users/alice", json!({ "personal_code": format!("PNOEE-{JAAK}") })).await.ok();
    let settings = json!({ "scope": "openid person", "grant_types": ["authorization_code", "password"] });
    gate.admin("PATCH", "/clients/kiosk", settings).await.ok();
    let (kiosk, scope) = (gate.client("kiosk"), ("scope", "openid person"));
    let by_eid = gate.tokens(&kiosk, &[scope], ("sid_ee", JAAK)).await;
    assert_eq!(kiosk.userinfo(&by_eid["access_token"]).await.ok()["personal_code"], JAAK);

    let form = [("grant_type", "password"), ("username", ALICE.0), ("password", ALICE.1), scope];
    let by_password = kiosk.post("token", &form).await.ok();
    let userinfo = kiosk.userinfo(&by_password["access_token"]).await.ok();
    assert_holds(&userinfo, json!({ "given_name": "JAAK-KRISTJAN", "personal_code": null, "age": null }));
}

#[tokio::test]
async fn consent_to_one_comparison_does_not_let_a_client_search_for_the_age() {
    let gate = start("").await;
    gate.admin("PATCH", "/clients/kiosk", json!({ "trusted": false })).await.ok();
    let (kiosk, scope) = (gate.client("kiosk"), ("scope", "openid adult"));
    let mut visit = gate.visit(&kiosk, &[scope, ("age_comparator", "18")]).await;
    visit.sign_in("sid_ee", JAAK).await;
    assert!(visit.page.select("[data-scope=adult] .hint", None).concat().contains("18"));
    visit.submit(&[("decision", "allow")]).await;
    visit.code();

    let silent = visit.browser.get(&kiosk.authorize_url(&[scope, ("age_comparator", "40"), ("prompt", "none")])).await;
    assert_eq!(redirected(&silent, Some("the-state")).0, "consent_required");
    let again = gate.visit_in(visit.browser.clone(), &kiosk.authorize_url(&[scope, ("age_comparator", "40")])).await;
    assert!(again.page.select("[data-scope=adult] .hint", None).concat().contains("40"));
}

#[tokio::test]
async fn a_device_names_the_age_and_keeps_to_its_clients_methods() {
    const DEVICE: &str = "urn:ietf:params:oauth:grant-type:device_code";
    let gate = start("").await;
    let settings = json!({ "grant_types": ["authorization_code", DEVICE], "default_acr_values": ["mid_ee"] });
    gate.admin("PATCH", "/clients/kiosk", settings).await.ok();
    let (kiosk, scope) = (gate.client("kiosk"), ("scope", "openid adult"));
    let words = kiosk.post("device_authorization", &[scope]).await.refused(400, "invalid_request");
    assert!(words.contains("Missing age_comparator"), "{words}");

    let device = kiosk.post("device_authorization", &[scope, ("age_comparator", "18")]).await.ok();
    let text = |name: &str| device[name].as_str().unwrap();
    let mut visit = gate.visit_in(Browser::default(), text("verification_uri")).await;
    visit.submit(&[("user_code", text("user_code"))]).await;
    assert_eq!(visit.offers(), ["mid_ee"]);
    visit.sign_in("mid_ee", JAAK).await;
    assert!(visit.page.select("[data-scope=adult] .hint", None).concat().contains("18"));
    visit.submit(&[("decision", "allow")]).await;
    let tokens = kiosk.post("token", &[("grant_type", DEVICE), ("device_code", text("device_code"))]).await.ok();
    assert_eq!(kiosk.userinfo(&tokens["access_token"]).await.ok()["age_over"], true);
}
