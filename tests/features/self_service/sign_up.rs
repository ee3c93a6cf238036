//! Sign-up, and the verification of the address.

use serde_json::json;

use super::{CONSENT, NEW, NEW_PASSWORD, assert_notice, begin, link, open_realm, set_address, sign_up, user};
use crate::{harness::Server, passwords::is_let_in};

const MARI: [(&str, &str); 2] = [("email", "Mari@post.example "), ("username", "Mari")];

#[tokio::test]
async fn a_person_signs_up_and_verifies_their_address_in_another_browser() {
    let server = open_realm("").await;
    let smuggled = [("email_verified", "true"), ("policy_number", "P-1")];
    assert!(sign_up(&server, &mut server.browser(), &[MARI, smuggled].concat()).await.has(CONSENT));
    assert_eq!(server.events("type=LoginSucceeded").await[0]["data"]["method"], "sign_up");
    assert!(is_let_in(&server, ("mari@POST.example", NEW_PASSWORD)).await);

    let (link, mut other) = (link(&server, "verify_email", 0).await, server.browser());
    let page = other.get(&link).await;
    assert_eq!(user(&server, "mari").await["claims"], json!({"email": "Mari@post.example", "email_verified": false}));
    assert!(other.submit(&page, &[("password", NEW_PASSWORD)]).await.has("#verify_email"));
    assert_eq!(user(&server, "mari").await["claims"]["email_verified"], true);
    assert_eq!(Vec::from_iter(other.cookies.keys()), ["annalist_acme_answer"]);
    assert!(other.submit(&page, &[]).await.has("#dead"));
    assert!(!json!(server.events("").await).to_string().contains(link.split_once('=').unwrap().1));
}

#[tokio::test]
async fn a_verification_link_stays_dead_once_the_address_has_changed() {
    let server = open_realm("").await;
    sign_up(&server, &mut server.browser(), &MARI).await;
    let link = link(&server, "verify_email", 0).await;
    for address in ["boss@post.example", "Mari@post.example"] {
        set_address(&server, "mari", address).await;
        assert!(server.browser().get(&link).await.has("#dead"));
    }
}

#[tokio::test]
async fn bad_and_taken_names_are_refused_and_an_address_is_rationed() {
    let server = open_realm("passwords.requests_per_address = 2").await;
    for (email, username, words) in [
        ("no address", "", "not valid"),
        ("a@post.example\r\nBcc: b@post.example", "", "not valid"),
        ("a@post.example", "boss@post.example", "A username"),
        ("a@post.example", "\"><b>x", "A username"),
        ("a@post.example", "ali\u{200b}ce", "A username"),
        ("ALICE@acme.example", "", "is taken"),
        ("a@post.example", "JU\u{308}RI ", "is taken"),
        ("a@post.example", "", "too many attempts"),
    ] {
        let page = sign_up(&server, &mut server.browser(), &[("email", email), ("username", username)]).await;
        assert_notice(&page, words);
        assert_eq!(page.select("#username", Some("value")), [username]);
    }
    assert!(sign_up(&server, &mut server.browser().at("192.0.2.9"), &MARI).await.has(CONSENT));
}

#[tokio::test]
async fn a_form_makes_one_account_and_then_needs_its_password() {
    let (server, mut browser) = (open_realm("").await, crate::harness::Browser::default());
    let page = begin(&mut browser, &server.client("web").authorize_url(&[]), "sign_up").await;
    for _ in 0..2 {
        assert!(browser.submit(&page, &[MARI, NEW].concat()).await.has(CONSENT));
    }
    let other = [("new_password", "not the one chosen before"), ("confirm_password", "not the one chosen before")];
    assert!(browser.submit(&page, &[MARI, other].concat()).await.has("#new_password"));
    assert_eq!(server.events("type=UserCreated").await.len(), 3);
}

#[tokio::test]
async fn a_realm_has_no_sign_up_unless_it_says_so() {
    let server = Server::acme().await;
    let page = begin(&mut server.browser(), &server.client("web").authorize_url(&[]), "sign_up").await;
    assert!(page.has("#password") && !page.has("[value=sign_up]") && page.has("[value=reset]"));
}

#[tokio::test]
async fn nobody_signs_up_under_a_name_that_tokens_give_to_another() {
    let server = open_realm("").await;
    server.admin("POST", "/realms/acme/import", json!({ "users": [{ "username": "jo", "sub": "00u1jo" }] })).await.ok();
    for username in ["batch", "00u1jo"] {
        let fields = [("email", "mari@post.example"), ("username", username)];
        assert_notice(&sign_up(&server, &mut server.browser(), &fields).await, "is taken");
    }
}
