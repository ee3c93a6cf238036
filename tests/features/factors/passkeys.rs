//! Passkeys, as a second factor and in place of the password.

use serde_json::{Value, json};

use super::{assert_says, authenticator::Authenticator, history, id_token};
use crate::harness::{ACME, ALICE, Client, JURI, Reply, Server};

/// Moves the realm to `localhost`, since an IP address cannot be a relying party.
pub async fn on_localhost() -> (Server, Client) {
    let server = Server::acme().await;
    let issuer = server.issuer().replace("127.0.0.1", "localhost");
    server.apply(&ACME.replace("[realm]\n", &format!("[realm]\nurl = \"{issuer}\"\n"))).await.ok();
    (server, Client::of_acme(&issuer, "web"))
}

pub async fn enrolled(server: &Server, web: &Client, login: (&str, &str)) -> Authenticator {
    let (mut browser, mut key) = (server.browser(), Authenticator::generate());
    let page = browser.authorize(&web.authorize_url(&[("acr_values", "2")]), login).await;
    let codes = browser.submit(&page, &[("passkey", &key.create(&page))]).await;
    assert_eq!(codes.select("#recovery-codes li", None).len(), 10, "{}", codes.text);
    key
}

pub async fn without_password(server: &Server, web: &Client, key: &Authenticator) -> Reply {
    let mut browser = server.browser();
    let page = browser.get(&web.authorize_url(&[])).await;
    browser.submit(&page, &[("passkey", &key.get(&page))]).await
}

#[tokio::test]
async fn a_passkey_follows_the_password_or_takes_its_place() {
    let (server, web) = on_localhost().await;
    let (key, mut browser) = (enrolled(&server, &web, ALICE).await, server.browser());
    let page = browser.authorize(&web.authorize_url(&[]), ALICE).await;
    let page = browser.submit(&page, &[("passkey", &key.get(&page))]).await;
    assert_eq!(id_token(&web, &mut browser, page).await["amr"], json!(["pwd", "pop", "mfa"]));

    let mut browser = server.browser();
    let page = browser.get(&web.authorize_url(&[])).await;
    let page = browser.submit(&page, &[("passkey", &key.get(&page))]).await;
    let id = id_token(&web, &mut browser, page).await;
    assert_eq!((&id["amr"], &id["acr"]), (&json!(["pop", "mfa"]), &json!("2")));
    assert_eq!(history(&server).await[1..], ["password success", "passkey success", "passkey success"]);
}

#[tokio::test]
async fn a_challenge_is_good_once_for_one_sign_in_and_for_ten_minutes() {
    let (server, web) = on_localhost().await;
    let (key, mut browser) = (enrolled(&server, &web, ALICE).await, server.browser());
    let url = web.authorize_url(&[]);
    let (page, other) = (browser.get(&url).await, browser.get(&url).await);
    let (answer, challenge) = (key.get(&page), |page: &Reply| page.select("[name=challenge]", Some("value")).concat());

    let mixed = Reply { text: other.text.replace(&challenge(&other), &challenge(&page)), ..other.clone() };
    assert_says(&browser.submit(&mixed, &[("passkey", &answer)]).await, "not accepted");
    assert!(browser.submit(&page, &[("passkey", &answer)]).await.has("button[name=decision]"));
    assert_says(&browser.move_on().submit(&page, &[("passkey", &answer)]).await, "not accepted");
    server.advance(600);
    assert_says(&browser.submit(&other, &[("passkey", &key.get(&other))]).await, "not accepted");
    assert_eq!(
        history(&server).await[1..],
        ["passkey challenge_expired", "passkey success", "passkey reused", "passkey challenge_expired"]
    );
}

#[tokio::test]
async fn a_passkey_is_refused_unless_all_is_as_it_should_be() {
    let (server, web) = on_localhost().await;
    let mut key = enrolled(&server, &web, ALICE).await;
    key.verifies_user = false;
    assert_says(&without_password(&server, &web, &key).await, "not accepted");
    (key.verifies_user, key.origin) = (true, Some("https://acme.example"));
    assert_says(&without_password(&server, &web, &key).await, "not accepted");
    (key.origin, key.counter) = (None, 7);
    assert!(without_password(&server, &web, &key).await.has("button[name=decision]"));
    assert_says(&without_password(&server, &web, &key).await, "not accepted");
    key.counter = 8;
    server.admin("PATCH", "/realms/acme/users/alice", json!({ "disabled": true })).await.ok();
    assert_says(&without_password(&server, &web, &key).await, "not accepted");
    assert_says(&without_password(&server, &web, &Authenticator::generate()).await, "not accepted");

    let reasons =
        ["user_not_verified", "wrong_passkey", "success", "passkey_counter", "user_disabled", "unknown_passkey"];
    assert_eq!(history(&server).await[1..], reasons.map(|reason| format!("passkey {reason}")));
}

#[tokio::test]
async fn neither_another_persons_passkey_nor_nonsense_is_a_second_factor() {
    let (server, web) = on_localhost().await;
    let (_, juris) = (enrolled(&server, &web, ALICE).await, enrolled(&server, &web, JURI).await);
    let mut browser = server.browser();
    let page = browser.authorize(&web.authorize_url(&[]), ALICE).await;
    for answer in [juris.get(&page), "{".to_owned(), Value::Null.to_string()] {
        assert_says(&browser.submit(&page, &[("passkey", &answer)]).await, "not accepted");
    }
}

#[tokio::test]
async fn a_passkey_that_does_not_verify_its_user_cannot_be_enrolled() {
    let (server, web) = on_localhost().await;
    let (mut browser, mut key) = (server.browser(), Authenticator::generate());
    key.verifies_user = false;
    let page = browser.authorize(&web.authorize_url(&[("acr_values", "2")]), ALICE).await;
    assert_says(&browser.submit(&page, &[("passkey", &key.create(&page))]).await, "could not be added");
    assert!(server.events("type=PasskeyAdded").await.is_empty());
}

#[tokio::test]
async fn a_passkey_may_start_to_be_backed_up_but_not_stop() {
    let (server, web) = on_localhost().await;
    let mut key = enrolled(&server, &web, ALICE).await;
    for (is_backed_up, is_accepted) in [(true, true), (true, true), (false, false)] {
        key.is_backed_up = is_backed_up;
        assert_eq!(without_password(&server, &web, &key).await.has("#notice"), !is_accepted);
    }
}
