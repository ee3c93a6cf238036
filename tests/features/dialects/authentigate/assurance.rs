//! An eID's level and its claims go only as far as a signature vouches for them.

use super::{standard_realm::start, *};
use crate::{factors::Phone, harness::ALICE};

const BY_EID: Changes<'_> = &[("acr_values", HIGH)];
const PERSON: &str = "[[scopes]]\nname = \"person\"\nclaims = [\"personal_code\"]";

#[tokio::test]
async fn a_one_time_code_does_not_renew_an_eid_sign_in() {
    let gate = start("").await;
    let kiosk = gate.client("kiosk");
    let mut visit = gate.visit(&kiosk, BY_EID).await;
    visit.sign_in("sid_ee", JAAK).await;
    gate.server.advance(120);

    let mut browser = visit.browser;
    let page = browser.get(&kiosk.authorize_url(&[("amr_values", "otp")])).await;
    let (_, done) = Phone::enrol(&gate.server, &mut browser, &page).await;
    let id = claims(&kiosk.redeem(&done.callback()["code"]).await.ok(), "id_token");
    assert_holds(&id, json!({ "acr": "2", "amr": ["otp", "mfa"] }));
    let fresh = kiosk.authorize_url(&[("acr_values", HIGH), ("max_age", "60"), ("prompt", "none")]);
    assert_eq!(redirected(&browser.get(&fresh).await, Some("the-state")).0, "login_required");
}

#[tokio::test]
async fn adding_a_factor_leaves_an_eid_sign_in_its_level_and_its_time() {
    let gate = start("").await;
    let kiosk = gate.client("kiosk");
    let mut visit = gate.visit(&kiosk, BY_EID).await;
    visit.sign_in("sid_ee", JAAK).await;
    let first = claims(&kiosk.redeem(&visit.code()).await.ok(), "id_token");
    gate.server.advance(120);

    let mut browser = visit.browser;
    let account = browser.get(&format!("{}/account", gate.issuer)).await;
    let [names, values] = ["name", "value"].map(|part| account.select("#factors input[name]", Some(part)));
    let mut form: Vec<(String, String)> = names.into_iter().zip(values).collect();
    form.push(("add".into(), "app".into()));
    let page = browser.send(http().post(account.url).form(&form)).await;
    let codes = browser.submit(&page, &[("otp", &Phone::reading(&page).next_code(&gate.server))]).await;
    assert!(codes.has("#recovery-codes"));
    let again = gate.visit_in(browser, &kiosk.authorize_url(BY_EID)).await;
    let id = claims(&kiosk.redeem(&again.code()).await.ok(), "id_token");
    assert_holds(&id, json!({ "acr": HIGH, "auth_time": first["auth_time"] }));
}

async fn give_alice(gate: &Gate, code: Option<&str>) {
    let code = code.map(|digits| format!("PNOEE-{digits}"));
    gate.admin("PATCH", "/users/alice", json!({ "personal_code": code })).await.ok();
}

#[tokio::test]
async fn another_personal_code_ends_what_the_last_holder_had() {
    let gate = start(PERSON).await;
    gate.admin("PATCH", "/clients/kiosk", json!({ "scope": "openid person" })).await.ok();
    let (kiosk, scope) = (gate.client("kiosk"), ("scope", "openid person"));
    let by_password = kiosk.sign_in(&mut Browser::default(), ALICE, "openid").await;
    give_alice(&gate, Some(JAAK)).await;
    assert!(kiosk.is_active(&by_password["access_token"]).await, "a first code ends nothing");

    for (holder, next) in [(JAAK, Some(CHILD)), (CHILD, None)] {
        let mut visit = gate.visit(&kiosk, &[scope]).await;
        visit.sign_in("sid_ee", holder).await;
        let tokens = kiosk.redeem(&visit.code()).await.ok();
        assert_eq!(kiosk.userinfo(&tokens["access_token"]).await.ok()["personal_code"], holder);
        give_alice(&gate, next).await;
        assert_eq!(kiosk.userinfo(&tokens["access_token"]).await.status, 401);
        let silent = visit.browser.get(&kiosk.authorize_url(&[("prompt", "none")])).await;
        assert_eq!(redirected(&silent, Some("the-state")).0, "login_required");
    }
}

#[tokio::test]
async fn a_profile_cannot_stand_in_for_a_certificate() {
    let gate = start("[[claims]]\nname = \"age_over\"\nuser_editable = true").await;
    gate.admin("PATCH", "/users/alice", json!({ "claims": { "age_over": true } })).await.ok();
    gate.admin("PATCH", "/clients/kiosk", json!({ "grant_types": ["authorization_code", "password"] })).await.ok();
    let kiosk = gate.client("kiosk");
    let form = [("grant_type", "password"), ("username", ALICE.0), ("password", ALICE.1), ("scope", "openid adult")];
    let tokens = kiosk.post("token", &form).await.ok();
    assert_eq!(kiosk.userinfo(&tokens["access_token"]).await.ok().get("age_over"), None);
}
