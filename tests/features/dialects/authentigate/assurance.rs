//! An eID's level and its claims go only as far as a signature vouches for them.

use annalist_events::user::{Identity, UserEvent};

use super::{standard_realm::start, *};
use crate::{
    factors::{Phone, happen_to_alice},
    harness::ALICE,
};

const BY_EID: Changes<'_> = &[("acr_values", HIGH)];
/// The simulator's person whose Smart-ID is not qualified.
const BASIC: &str = "37001010095";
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

/// As if an earlier certificate had named Alice otherwise, and stated a date that is not the one in her code.
async fn certify_alice(gate: &Gate, code: &str, is_basic: bool) {
    give_alice(gate, Some(code)).await;
    let identity = Identity {
        personal_code: format!("PNOEE-{code}"),
        given_name: "EARLIER".into(),
        family_name: "NAME".into(),
        birth_date: "1975-05-05".parse().ok(),
        is_basic,
    };
    let certified = UserEvent::IdentityCertified { method: "smart_id".into(), identity: Some(identity) };
    happen_to_alice(&gate.server, certified).await;
}

/// Signs in by Smart-ID where a password would do too. Gives the ID token's claims, and userinfo.
async fn by_smart_id(gate: &Gate, person: &str) -> (Value, Value) {
    let kiosk = gate.client("kiosk");
    let mut visit = gate.visit(&kiosk, &[("scope", "openid profile")]).await;
    visit.submit(&[("eid", "yes")]).await;
    visit.sign_in("sid_ee", person).await;
    let tokens = kiosk.redeem(&visit.code()).await.ok();
    (claims(&tokens, "id_token"), kiosk.userinfo(&tokens["access_token"]).await.ok())
}

#[tokio::test]
async fn a_basic_smart_id_is_one_factor_and_replaces_no_qualified_identity() {
    let gate = start("").await;
    let tables = gate.simulator.realm_tables().replace("smart_id]\n", "smart_id]\nlevel = \"advanced\"\n");
    gate.server.apply(&format!("{}\n{tables}", gate.file)).await.ok();
    give_alice(&gate, Some(BASIC)).await;
    let (id, userinfo) = by_smart_id(&gate, BASIC).await;
    assert_holds(&id, json!({ "acr": "1", "amr": ["smart_id_basic"] }));
    assert_holds(&userinfo, json!({ "given_name": "TEST", "birthdate": "1970-01-01" }));
    let mut visit = gate.visit(&gate.client("kiosk"), BY_EID).await;
    visit.sign_in("sid_ee", BASIC).await;
    assert_eq!(gate.logins("").await[0]["reason"], "level_too_low");

    certify_alice(&gate, BASIC, false).await;
    assert_holds(&by_smart_id(&gate, BASIC).await.1, json!({ "given_name": "EARLIER", "birthdate": "1975-05-05" }));
}

#[tokio::test]
async fn a_stated_date_of_birth_gives_way_only_to_a_stronger_word() {
    let gate = start("").await;
    // Jaak's certificates state no date, and the child's do.
    for (person, was_basic, born) in
        [(JAAK, false, "1975-05-05"), (JAAK, true, "1980-01-08"), (CHILD, false, "2011-01-01")]
    {
        certify_alice(&gate, person, was_basic).await;
        let (_, userinfo) = by_smart_id(&gate, person).await;
        assert_eq!(userinfo["birthdate"], born);
        assert_ne!(userinfo["given_name"], "EARLIER");
    }
}
