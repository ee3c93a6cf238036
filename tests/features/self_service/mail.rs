//! Notices, their language, the mail folder and the mail server's settings.

use std::sync::Arc;

use annalist_events::user::UserEvent;
use serde_json::json;

use super::{NEW, NEW_PASSWORD, ask_reset, assert_notice, begin, mail, mails, patch, set_address, settle};
use crate::{
    account::Visitor,
    harness::{ALICE, Server, Setup, eventually},
    passwords::{acme, append},
};

// `settle` borrows a connection of the server's, which another thread must give back while this one stops the server.
#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn changes_are_told_of_and_new_accounts_are_not() {
    let server = Server::acme().await;
    let new =
        json!({"username": "mari", "password": "lantern over quiet fjord", "claims": {"email": "m@acme.example"}});
    server.admin("POST", "/realms/acme/users", new).await.ok();
    patch(&server, "alice", json!({"claims": {"nickname": "Al"}})).await;
    append(&server, "alice", UserEvent::TotpRemoved {}).await;
    append(&server, "alice", UserEvent::IdentityUnlinked { provider: "partner".into() }).await;
    set_address(&server, "alice", "thief@post.example").await;
    settle(&server).await;

    assert_eq!(mails(&server, "").len(), 4);
    for topic in ["factor_removed", "identity_unlinked", "address_replaced"] {
        assert!(mail(&server, topic, 0).await.contains("To: alice@acme.example\r\n"), "{topic}");
    }
    assert!(mail(&server, "address_set", 0).await.contains("To: thief@post.example\r\n"));
}

#[tokio::test]
async fn mail_is_in_the_persons_language() {
    let server = Server::acme().await;
    ask_reset(&server, server.browser().with("accept-language", "et-EE, en;q=0.5"), "jüri").await;
    assert!(mail(&server, "reset_password", 0).await.contains("et valida kontole jüri uus parool"));
    patch(&server, "alice", json!({"password": "set by the service desk", "claims": {"locale": "de-AT"}})).await;
    assert!(mail(&server, "password_changed", 0).await.contains("das Passwort Ihres Kontos wurde geändert"));
}

#[tokio::test]
async fn erasure_takes_a_persons_mail_out_of_the_folder() {
    let server = Server::acme().await;
    for name in ["alice", "jüri"] {
        ask_reset(&server, server.browser(), name).await;
    }
    mail(&server, "reset_password", 1).await;
    server.admin("POST", "/realms/acme/users/alice/erase", json!({"reason": "asked for it"})).await.ok();
    let left = eventually("one mail is left", async || Some(mails(&server, "")).filter(|left| left.len() == 1)).await;
    assert!(left[0].contains("To: juri@acme.example"));
}

#[tokio::test]
async fn unsafe_or_incomplete_settings_keep_the_server_from_starting() {
    for (flags, complaint) in [
        (&["--smtp-url", "smtp://127.0.0.1:1", "--smtp-plaintext"][..], "needs --mail-from"),
        (&["--smtp-url", "smtp://mail.invalid", "--smtp-plaintext"], "on loopback only"),
        (&["--smtp-url", "smtps://me:hunter2@127.0.0.1:1"], "must not hold credentials"),
        (&["--smtp-url", "https://127.0.0.1:1"], "must be like smtps://"),
        (&["--mail-from", "nobody"], "must be like login@"),
    ] {
        let setup = Setup::new(&[]).flags(flags);
        let options = setup.options(&setup.data(), "127.0.0.1:0");
        let error = Server::launch(Arc::new(setup), options).await.err().unwrap();
        assert!(error.contains(complaint) && !error.contains("hunter2"), "{error}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_public_server_with_no_mail_server_writes_no_mail_and_promises_none() {
    let server = acme("self_sign_up = true", "").flags(&["--public-url", "https://id.example"]).start().await;
    let url = server.client("web").authorize_url(&[]);
    let page = ask_reset(&server, server.browser(), "alice").await;
    assert!(page.has("#password") && !page.has("[value=reset]"));

    let mut browser = server.browser();
    let page = begin(&mut browser, &url, "sign_up").await;
    assert!(page.has("[name=email]") && !page.text.contains("send you a link"));
    browser.submit(&page, &[("email", "mari@post.example"), NEW[0], NEW[1]]).await;
    let uris = ["https://library.example/callback"];
    let library = json!({"client_id": "library", "redirect_uris": uris, "required_claims": ["email_verified"]});
    let url = server.add_client(library).await.authorize_url(&[]);
    let refusal = server.browser().authorize(&url, ("mari@post.example", NEW_PASSWORD)).await;
    assert_eq!(refusal.callback()["error"], "access_denied");

    let mut alice = Visitor::signed_in(&server, ALICE).await;
    assert_notice(&alice.send("profile", &[("email", "alice@tamm.example")]).await, "cannot send mail");
    let mut mari = Visitor::signed_in(&server, ("mari@post.example", NEW_PASSWORD)).await;
    let page = mari.change("profile", &[("email", "mari@tamm.example")]).await;
    assert!(!page.has("#address"));
    assert_eq!(page.select("#done", None), ["Your details are saved."]);
    settle(&server).await;
    assert!(!server.setup.data().join("mail").exists());
}
