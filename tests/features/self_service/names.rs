//! One name in all its spellings, and what a new phone number or address does to its flag.

use serde_json::json;

use super::{NEW_PASSWORD, ask_reset, mail, patch, user};
use crate::{
    harness::{ACME, ALICE, Server},
    passwords::is_let_in,
};

#[tokio::test]
async fn all_spellings_of_a_name_are_one_account() {
    let mut server = Server::acme().await;
    let udo = json!({"username": "Strauß", "password": NEW_PASSWORD, "claims": {"email": "udo@bäcker.example"}});
    server.admin("POST", "/realms/acme/users", udo).await.ok();
    for typed in ["STRAUSS", "stra\u{200b}uß", "Udo@xn--bcker-gra.example"] {
        assert!(is_let_in(&server, (typed, NEW_PASSWORD)).await, "{typed}");
        server.admin("POST", "/realms/acme/users", json!({"username": typed})).await.problem(409);
    }
    let row = json!({"username": "x", "claims": {"email": "udo@xn--bcker-gra.example"}});
    server.admin("POST", "/realms/acme/import", json!({"users": [row]})).await.problem(400);
    ask_reset(&server, server.browser(), "strauss").await;
    assert!(mail(&server, "reset_password", 0).await.contains("To: udo@xn--bcker-gra.example\r\n"));

    patch(&server, "strauss", json!({"username": "Maß"})).await;
    assert_eq!(user(&server, "MASS").await["username"], "Maß");
    server.admin("POST", "/realms/acme/users", json!({"username": "strauss"})).await.ok();
    server.stop();
    server.cli(&["rebuild", "--check"]).ok();
}

#[tokio::test]
async fn invisible_characters_disguise_no_username() {
    let server = Server::acme().await;
    for (username, words) in [
        ("\u{200b}\u{fe0f}", "must not be empty"),
        ("PNOEE-3800108\u{ad}5718", "personal code"),
        ("0b8f6c1e-7d0a-4f43-9a56-2f1d3c4b5a69\u{200d}", "UUID"),
    ] {
        let refusal = server.admin("POST", "/realms/acme/users", json!({"username": username})).await.problem(400);
        assert!(refusal.contains(words), "{refusal}");
    }
}

#[tokio::test]
async fn a_new_phone_number_is_unverified_unless_the_change_says_otherwise() {
    let with_number = |number: &str| format!("[[users]]\nusername = 'mari'\nclaims = {{ phone_number = '{number}' }}");
    let server = Server::acme_with(&with_number("+372 1")).await;
    let flag = async || user(&server, "mari").await["claims"]["phone_number_verified"].clone();
    for (claims, expected) in [
        (json!({"phone_number_verified": true}), json!(true)),
        (json!({"name": "Mari"}), json!(true)),
        (json!({"phone_number": "+372 2"}), json!(false)),
        (json!({"phone_number": "+372 3", "phone_number_verified": true}), json!(true)),
        (json!({"phone_number": null}), json!(null)),
        (json!({"phone_number": "+372 1", "phone_number_verified": true}), json!(true)),
    ] {
        patch(&server, "mari", json!({"claims": claims})).await;
        assert_eq!(flag().await, expected, "{claims}");
    }
    server.apply(&format!("{ACME}\n{}", with_number("+372 4"))).await.ok();
    assert_eq!(flag().await, false);

    let row = json!({"username": "mari", "claims": {"phone_number": "+372 5", "phone_number_verified": true}});
    server.admin("POST", "/realms/acme/import", json!({"users": [row]})).await.ok();
    assert_eq!(user(&server, "mari").await["claims"]["phone_number"], "+372 4");
}

#[tokio::test]
async fn a_number_that_a_person_gives_is_unverified() {
    let (server, uris) = (Server::acme().await, ["https://library.example/callback"]);
    patch(&server, "alice", json!({"claims": {"phone_number_verified": true}})).await;
    let library = json!({"client_id": "library", "redirect_uris": uris, "required_claims": ["phone_number"]});
    let (url, mut browser) = (server.add_client(library).await.authorize_url(&[]), server.browser());
    let page = browser.authorize(&url, ALICE).await;
    browser.submit(&page, &[("phone_number", "+372 6")]).await;
    let claims = &user(&server, "alice").await["claims"];
    assert_eq!([&claims["phone_number"], &claims["phone_number_verified"]], [&json!("+372 6"), &json!(false)]);
}
