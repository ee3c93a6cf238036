//! The Authentication API, and the `sessionToken` that it gives.

use std::collections::HashMap;

use annalist_events::{Envelope, Secret, SecretId, Stream, user::UserEvent};
use serde_json::{Value, json};

use super::{JO, JO_ID, Org, failed, text};
use crate::{
    dialects::{assert_holds, claims},
    factors::Phone,
    harness::{Browser, Reply, http},
};

const TEMPORARY: &str = "a paper boat in the rain";
const CHOSEN: &str = "seven herons on the quay";

/// Posts to a link of a state, as Okta's library does.
async fn follow(state: &Value, link: &Value, mut body: Value) -> Reply {
    assert_eq!(link["hints"]["allow"], json!(["POST"]), "{state}");
    body["stateToken"] = state["stateToken"].clone();
    Reply::of(http().post(text(&link["href"])).json(&body)).await
}

async fn verify(state: &Value, code: &str) -> Reply {
    follow(state, &state["_embedded"]["factors"][0]["_links"]["verify"], json!({ "passCode": code })).await
}

async fn change_password(state: &Value, old: &str, new: &str) -> Reply {
    follow(state, &state["_links"]["next"], json!({ "oldPassword": old, "newPassword": new })).await
}

impl Org {
    async fn callback_for(&self, browser: &mut Browser, success: &Value) -> HashMap<String, String> {
        let changes = [("sessionToken", text(&success["sessionToken"])), ("prompt", "none")];
        browser.get(&self.client("webapp").authorize_url(&changes)).await.callback()
    }

    async fn id_token_for(&self, success: &Value) -> Value {
        let callback = self.callback_for(&mut Browser::default(), success).await;
        claims(&self.client("webapp").redeem(&callback["code"]).await.ok(), "id_token")
    }

    async fn give_jo_a_phone(&self) -> Phone {
        let mut browser = Browser::default();
        let page = browser.authorize(&self.client("webapp").authorize_url(&[("acr_values", "2")]), JO).await;
        Phone::enrol(&self.server, &mut browser, &page).await.0
    }
}

#[tokio::test]
async fn a_password_gives_a_session_token_that_signs_a_browser_in_once() {
    let (org, mut browser) = (Org::start().await, Browser::default());
    let body =
        json!({ "username": "JO@okta.example ", "password": JO.1, "options": { "warnBeforePasswordExpired": true } });
    let reply = org.post("", body).await;
    let success = reply.ok();
    assert_eq!((reply.header("set-cookie"), reply.header("cache-control")), (None, Some("no-store")));
    assert_holds(&success, json!({ "status": "SUCCESS", "stateToken": null }));
    let profile = json!({
        "login": JO.0, "firstName": "Jo", "lastName": "Park", "locale": "en_US", "timeZone": "America/Los_Angeles",
    });
    assert_holds(&success["_embedded"]["user"], json!({ "id": JO_ID, "profile": profile }));
    assert_eq!(text(&success["expiresAt"]).len(), "2026-03-01T14:03:00.000Z".len());

    let web = org.client("webapp");
    let tokens = web.redeem(&org.callback_for(&mut browser, &success).await["code"]).await.ok();
    assert_holds(&claims(&tokens, "id_token"), json!({ "sub": JO_ID, "amr": ["pwd"] }));
    assert!(browser.get(&web.authorize_url(&[("prompt", "none")])).await.callback().contains_key("code"));
    assert_eq!(org.callback_for(&mut Browser::default(), &success).await["error"], "login_required");
    assert_eq!(org.history().await, ["password success", "sso success"]);
}

#[tokio::test]
async fn a_session_token_ends_with_its_time_or_its_account_and_skips_no_rule_of_the_client() {
    let org = Org::start().await;
    let error = async |success: &Value| org.callback_for(&mut Browser::default(), success).await["error"].clone();
    let success = org.authn(JO.1).await.ok();
    org.server.advance(301);
    assert_eq!(error(&success).await, "login_required");

    let success = org.authn(JO.1).await.ok();
    org.change_jo(json!({ "disabled": true })).await;
    assert_eq!(error(&success).await, "login_required");
    org.change_jo(json!({ "disabled": false })).await;

    org.admin("PATCH", "/clients/webapp", json!({ "assigned_groups": ["board"] })).await;
    assert_eq!(error(&org.authn(JO.1).await.ok()).await, "access_denied");
    org.admin("PATCH", "/clients/webapp", json!({ "assigned_groups": null, "require_second_factor": true })).await;
    assert_eq!(error(&org.authn(JO.1).await.ok()).await, "login_required");
}

#[tokio::test]
async fn a_wrong_password_an_unknown_name_and_a_locked_account_get_one_answer() {
    let org = Org::with("passwords = { lockout_failures = 2, lockout_seconds = 60 }").await;
    let unknown = org.post("", json!({ "username": "nobody", "password": JO.1 })).await;
    for reply in [unknown, org.authn("wrong").await, org.authn("wrong").await, org.authn(JO.1).await] {
        assert_eq!(failed(&reply, 401, "E0000004"), "");
        assert_eq!(reply.json()["errorSummary"], "Authentication failed");
    }
    org.server.advance(61);
    assert_eq!(org.authn(JO.1).await.ok()["status"], "SUCCESS");
    let reasons = ["unknown_user", "wrong_password", "wrong_password", "user_locked", "success"];
    assert_eq!(org.history().await, reasons.map(|reason| format!("password {reason}")));
}

#[tokio::test]
async fn an_address_that_guesses_is_told_when_to_come_back() {
    let org = Org::with("failures_per_address = 2").await;
    for _ in 0..2 {
        failed(&org.authn("wrong").await, 401, "E0000004");
    }
    let reply = org.authn(JO.1).await;
    failed(&reply, 429, "E0000047");
    assert_eq!((reply.header("x-rate-limit-limit"), reply.header("x-rate-limit-remaining")), (Some("2"), Some("0")));
    assert!(reply.header("x-rate-limit-reset").unwrap().parse::<i64>().unwrap() > org.server.now());
}

#[tokio::test]
async fn a_malformed_call_is_told_what_is_wrong() {
    let org = Org::start().await;
    let url = format!("{}/api/v1/authn", org.url);
    assert!(failed(&org.post("", json!({ "username": JO.0 })).await, 400, "E0000001").contains("password"));
    assert!(
        failed(&org.post("", json!({ "username": 7, "password": JO.1 })).await, 400, "E0000001").contains("username")
    );
    failed(&org.post("", json!([JO.0, JO.1])).await, 400, "E0000003");
    let as_text = http().post(&url).body(json!({ "username": JO.0, "password": JO.1 }).to_string());
    assert!(failed(&Reply::of(as_text).await, 400, "E0000003").contains("application/json"));
    failed(&org.post("", json!({ "username": JO.0, "password": "x".repeat(70_000) })).await, 413, "E0000001");
    failed(&org.post("", json!({ "stateToken": "made-up" })).await, 401, "E0000011");
    failed(&org.post("/recovery/password", json!({ "username": JO.0 })).await, 404, "E0000007");
    failed(&Reply::of(http().get(&url)).await, 405, "E0000022");
    assert!(org.history().await.is_empty());
}

#[tokio::test]
async fn a_person_with_an_app_must_give_its_code() {
    let org = Org::start().await;
    let (phone, before) = (org.give_jo_a_phone().await, org.history().await.len());
    let state = org.authn(JO.1).await.ok();
    assert_holds(&state, json!({ "status": "MFA_REQUIRED", "sessionToken": null }));
    assert_eq!(state["_embedded"]["factors"][0]["factorType"], "token:software:totp");
    assert_eq!(org.post("", json!({ "stateToken": state["stateToken"] })).await.ok(), state);
    let as_ticket = json!({ "sessionToken": state["stateToken"] });
    assert_eq!(org.callback_for(&mut Browser::default(), &as_ticket).await["error"], "login_required");

    failed(&verify(&state, "no code").await, 403, "E0000068");
    let code = phone.next_code(&org.server);
    let success = verify(&state, &code).await.ok();
    assert_eq!(org.id_token_for(&success).await["amr"], json!(["pwd", "otp", "mfa"]));
    failed(&verify(&state, &phone.recovery_codes[0]).await, 401, "E0000011");

    let again = org.authn(JO.1).await.ok();
    failed(&verify(&again, &code).await, 403, "E0000068");
    assert_eq!(verify(&again, &phone.recovery_codes[0]).await.ok()["status"], "SUCCESS");
    let rows = ["password success", "totp wrong_code", "totp success", "password success", "totp code_reused"];
    assert_eq!(org.history().await[before..], [&rows[..], &["recovery_code success"]].concat());
}

#[tokio::test]
async fn a_transaction_ends_when_it_is_cancelled_left_or_guessed_at() {
    let org = Org::with("passwords = { lockout_failures = 2 }").await;
    let phone = org.give_jo_a_phone().await;
    let cancelled = org.authn(JO.1).await.ok();
    follow(&cancelled, &cancelled["_links"]["cancel"], json!({})).await.ok();
    failed(&verify(&cancelled, &phone.next_code(&org.server)).await, 401, "E0000011");

    let left = org.authn(JO.1).await.ok();
    org.server.advance(301);
    failed(&verify(&left, &phone.next_code(&org.server)).await, 401, "E0000011");

    let guessed = org.authn(JO.1).await.ok();
    for code in ["no code", "no code", &phone.next_code(&org.server)] {
        failed(&verify(&guessed, code).await, 403, "E0000068");
    }
    assert_eq!(org.history().await.last().unwrap(), "totp user_locked");
    failed(&org.authn(JO.1).await, 401, "E0000004");
}

#[tokio::test]
async fn a_person_whose_factor_is_a_passkey_is_sent_to_the_pages() {
    let org = Org::start().await;
    let (runtime, jo) = (&org.server.runtime, org.admin("GET", &format!("/users/{}", JO.0), Value::Null).await);
    let (id, label, credential) = (text(&jo["id"]).parse().unwrap(), Some("Laptop".into()), Some(Secret::new("{}")));
    let added = UserEvent::PasskeyAdded { passkey_id: SecretId::new(runtime.now()), label, credential };
    let envelope = Envelope { realm: Some("okta".into()), user_id: Some(id), ..runtime.own_envelope() };
    runtime
        .journal
        .write(annalist::actors::onto(Stream::of::<UserEvent>(id), envelope, added, runtime.now()))
        .await
        .unwrap();
    assert!(failed(&org.authn(JO.1).await, 401, "E0000004").contains("passkey"));
    assert_eq!(org.server.events("type=LoginStepPassed").await.len(), 1);
    assert!(org.server.events("type=LoginSucceeded").await.is_empty());
}

#[tokio::test]
async fn an_expired_password_is_replaced_under_the_policy_and_only_after_the_factor() {
    let org = Org::start().await;
    let phone = org.give_jo_a_phone().await;
    org.change_jo(json!({ "password": TEMPORARY, "temporary_password": true })).await;
    let first = org.authn(TEMPORARY).await.ok();
    let early = json!({ "stateToken": first["stateToken"], "oldPassword": TEMPORARY, "newPassword": CHOSEN });
    failed(&org.post("/credentials/change_password", early).await, 403, "E0000079");

    let state = verify(&first, &phone.next_code(&org.server)).await.ok();
    assert_holds(&state, json!({ "status": "PASSWORD_EXPIRED", "sessionToken": null }));
    assert_eq!(state["_links"]["next"]["name"], "changePassword");
    assert_eq!(state["_embedded"]["policy"]["complexity"]["minLength"], 12);
    for (old, new, cause) in [
        (TEMPORARY, "short", "12 characters"),
        (TEMPORARY, "password123456", "easy to guess"),
        (TEMPORARY, TEMPORARY, "must differ"),
        ("not the old one", CHOSEN, "not correct"),
    ] {
        assert!(failed(&change_password(&state, old, new).await, 403, "E0000014").contains(cause), "{cause}");
    }
    assert_eq!(org.history().await.last().unwrap(), "password wrong_password");
    let success = change_password(&state, TEMPORARY, CHOSEN).await.ok();
    assert_eq!(org.id_token_for(&success).await["amr"], json!(["pwd", "otp", "mfa"]));
    failed(&org.authn(TEMPORARY).await, 401, "E0000004");
    assert_eq!(org.authn(CHOSEN).await.ok()["status"], "MFA_REQUIRED");
}

#[tokio::test]
async fn a_realm_that_requires_a_factor_has_the_person_enrol_an_app() {
    let org = Org::with("require_second_factor = true").await;
    let offer = org.authn(JO.1).await.ok();
    assert_holds(&offer, json!({ "status": "MFA_ENROLL", "sessionToken": null }));
    let factor = &offer["_embedded"]["factors"][0];
    let enrol = async |kind: &Value| follow(&offer, &factor["_links"]["enroll"], json!({ "factorType": kind })).await;
    failed(&enrol(&json!("sms")).await, 400, "E0000001");
    let abandoned = enrol(&factor["factorType"]).await.ok();
    assert_eq!(follow(&abandoned, &abandoned["_links"]["prev"], json!({})).await.ok(), offer);

    let state = enrol(&factor["factorType"]).await.ok();
    assert_eq!(state["status"], "MFA_ENROLL_ACTIVATE");
    let seed = text(&state["_embedded"]["factor"]["_embedded"]["activation"]["sharedSecret"]);
    let app = totp_rs::Builder::new().with_secret(totp_rs::Secret::try_from_base32(seed).unwrap()).build().unwrap();
    let activate = async |code: String| follow(&state, &state["_links"]["next"], json!({ "passCode": code })).await;
    failed(&activate("no code".into()).await, 403, "E0000068");
    let success = activate(app.generate(org.server.now() as u64).to_string()).await.ok();
    assert_eq!(org.id_token_for(&success).await["amr"], json!(["pwd", "otp", "mfa"]));

    // Whoever has only the password cannot put an app of their own in its place.
    let later = org.authn(JO.1).await.ok();
    let body = json!({ "stateToken": later["stateToken"], "factorType": factor["factorType"] });
    failed(&org.post("/factors", body).await, 403, "E0000079");
}

#[tokio::test]
async fn a_policy_holds_in_the_api_and_again_where_its_token_is_brought() {
    let org = Org::start().await;
    org.admin("POST", "/policies", json!({ "name": "all", "when": "true", "then": "deny" })).await;
    for then in ["deny", "passkey"] {
        org.admin("PATCH", "/policies/all", json!({ "then": then })).await;
        failed(&org.authn(JO.1).await, 403, "E0000006");
    }
    org.admin("PATCH", "/policies/all", json!({ "then": "second_factor" })).await;
    assert_eq!(org.authn(JO.1).await.ok()["status"], "MFA_ENROLL");
    org.admin("PATCH", "/policies/all", json!({ "then": "sign_in_again" })).await;
    assert_eq!(org.id_token_for(&org.authn(JO.1).await.ok()).await["sub"], JO_ID);
    org.admin("PATCH", "/policies/all", json!({ "when": "client.id != ''", "then": "deny" })).await;
    assert_eq!(org.callback_for(&mut Browser::default(), &org.authn(JO.1).await.ok()).await["error"], "access_denied");
}
