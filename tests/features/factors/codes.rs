//! Codes from an app, and recovery codes.

use serde_json::json;

use super::{Phone, acme_where, assert_says, history, id_token};
use crate::harness::{ALICE, Browser, Reply, Server};

async fn after_password(server: &Server) -> (Browser, Reply) {
    let mut browser = server.browser();
    let page = browser.authorize(&server.client("web").authorize_url(&[]), ALICE).await;
    assert!(page.has("input[name=otp]") && !page.has("#key"), "{}", page.text);
    (browser, page)
}

#[tokio::test]
async fn a_person_with_an_app_is_asked_for_a_code_and_has_no_session_before() {
    let server = Server::acme().await;
    let (web, phone) = (server.client("web"), Phone::of_alice(&server).await);
    let (mut browser, page) = after_password(&server).await;
    assert_eq!(browser.get(&web.authorize_url(&[("prompt", "none")])).await.callback()["error"], "login_required");

    assert_says(&browser.submit(&page, &[]).await, "Enter a code");
    let page = browser.submit(&page, &[("otp", &phone.code_at(server.now() + 120))]).await;
    assert_says(&page, "not accepted");
    let spaced = phone.next_code(&server).chars().map(|digit| format!("{digit} ")).collect::<String>();
    let page = browser.submit(&page, &[("otp", &spaced)]).await;
    let id = id_token(&web, &mut browser, page).await;
    assert_eq!((&id["amr"], &id["acr"]), (&json!(["pwd", "otp", "mfa"]), &json!("2")));
    assert_eq!(
        history(&server).await,
        ["password success", "totp success", "password success", "totp wrong_code", "totp success"]
    );
}

#[tokio::test]
async fn a_code_works_once_even_after_a_restart() {
    let mut server = Server::acme().await;
    let code = Phone::of_alice(&server).await.next_code(&server);
    let (mut browser, page) = after_password(&server).await;
    assert!(browser.submit(&page, &[("otp", &code)]).await.has("button[name=decision]"));

    server.restart().await;
    let (mut browser, page) = after_password(&server).await;
    assert_says(&browser.submit(&page, &[("otp", &code)]).await, "not accepted");
    assert_eq!(history(&server).await.last().unwrap(), "totp code_reused");
}

#[tokio::test]
async fn a_finished_sign_in_cannot_be_gone_back_to() {
    let server = Server::acme().await;
    let phone = Phone::of_alice(&server).await;
    let (mut browser, page) = after_password(&server).await;
    assert!(browser.submit(&page, &[("otp", &phone.next_code(&server))]).await.has("button[name=decision]"));
    assert!(browser.submit(&page, &[("otp", &phone.next_code(&server))]).await.has("input[name=password]"));
}

#[tokio::test]
async fn the_password_is_held_for_ten_minutes_and_for_one_browser() {
    let server = Server::acme().await;
    let phone = Phone::of_alice(&server).await;
    let (mut browser, page) = after_password(&server).await;
    assert_eq!(server.browser().submit(&page, &[("otp", &phone.next_code(&server))]).await.status, 403);
    server.advance(600);
    assert_says(&browser.submit(&page, &[("otp", &phone.next_code(&server))]).await, "open for too long");
}

#[tokio::test]
async fn a_recovery_code_works_once_and_is_not_in_the_log() {
    let server = Server::acme().await;
    let phone = Phone::of_alice(&server).await;
    assert_eq!(phone.recovery_codes.len(), 10);
    let code = &phone.recovery_codes[3];
    let (mut browser, page) = after_password(&server).await;
    let page = browser.submit(&page, &[("recovery_code", &code.to_uppercase().replace('-', " "))]).await;
    assert_eq!(id_token(&server.client("web"), &mut browser, page).await["acr"], "2");

    let (mut browser, page) = after_password(&server).await;
    assert_says(&browser.submit(&page, &[("otp", code)]).await, "not accepted");
    assert_eq!(history(&server).await[3..], ["recovery_code success", "password success", "recovery_code wrong_code"]);
    let log = json!(server.events("").await).to_string();
    assert!(log.contains("RecoveryCodeUsed") && !log.contains(code) && !log.contains(&phone.key));
}

#[tokio::test]
async fn wrong_codes_lock_the_account_however_often_the_password_is_right() {
    let server = acme_where("passwords = { lockout_failures = 3 }").await;
    let phone = Phone::of_alice(&server).await;
    let (mut waiting, waiting_page) = after_password(&server).await;
    for _ in 0..3 {
        let (mut browser, page) = after_password(&server).await;
        assert_says(&browser.submit(&page, &[("otp", "12345")]).await, "not accepted");
    }
    assert_says(&waiting.submit(&waiting_page, &[("otp", &phone.next_code(&server))]).await, "not accepted");
    assert_eq!(history(&server).await.last().unwrap(), "totp user_locked");
}

#[tokio::test]
async fn an_address_that_sends_wrong_codes_is_throttled() {
    let mut server = acme_where("failures_per_address = 2").await;
    let phone = Phone::of_alice(&server).await;
    let (mut browser, page) = after_password(&server).await;
    for _ in 0..2 {
        assert_eq!(browser.submit(&page, &[("otp", "12345")]).await.status, 200);
    }
    server.restart().await;
    assert_eq!(browser.submit(&page, &[("otp", &phone.next_code(&server))]).await.status, 429);
}

#[tokio::test]
async fn enrolment_needs_a_right_code_and_cannot_replace_a_factor() {
    let server = acme_where("require_second_factor = true").await;
    let mut browser = server.browser();
    let page = browser.authorize(&server.client("web").authorize_url(&[]), ALICE).await;
    let late = Phone::reading(&page);
    let uri = format!("otpauth://totp/Acme%20Insurance:alice?secret={}&issuer=Acme%20Insurance", late.key);
    assert_eq!(page.select("#otpauth", Some("href")), [uri]);
    assert!(page.has("svg.qr path") && page.select("#no-passkeys", None).concat().contains("IP address"));

    let again = browser.submit(&page, &[("otp", "12345")]).await;
    assert_says(&again, "does not match");
    assert_eq!(Phone::reading(&again).key, late.key);

    Phone::of_alice(&server).await;
    let page = browser.submit(&again, &[("otp", &late.next_code(&server))]).await;
    assert!(page.has("input[name=otp]") && !page.has("#key"), "{}", page.text);
    assert_eq!(server.events("type=TotpAdded").await.len(), 1);
}

#[tokio::test]
async fn a_code_counts_in_wide_digits_and_beside_digits_left_in_the_other_field() {
    let server = Server::acme().await;
    let phone = Phone::of_alice(&server).await;
    let widen = |code: &str| code.chars().map(|it| char::from_u32(u32::from(it) + 0xFEE0).unwrap()).collect::<String>();
    let (digits, wide_recovery_code) = (widen(&phone.next_code(&server)), widen(&phone.recovery_codes[1]));
    for fields in [
        [("otp", digits.as_str()), ("recovery_code", "abc")],
        [("otp", "123"), ("recovery_code", &phone.recovery_codes[0])],
        [("otp", ""), ("recovery_code", &wide_recovery_code)],
    ] {
        let (mut browser, page) = after_password(&server).await;
        let page = browser.submit(&page, &fields).await;
        assert_eq!(id_token(&server.client("web"), &mut browser, page).await["acr"], "2");
    }
}
