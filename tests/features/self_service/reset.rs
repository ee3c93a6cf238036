//! Password reset by mail.

use annalist_events::user::UserEvent;
use serde_json::json;

use super::{NEW, NEW_PASSWORD, ask_reset, assert_notice, link, mail, mails, open_realm, patch, set_address, settle};
use crate::{
    account::Visitor,
    harness::{ALICE, Server},
    passwords::{append, is_let_in},
};

#[tokio::test]
async fn a_reset_works_once_ends_all_sessions_and_signs_nobody_in() {
    let server = Server::acme().await;
    let (web, mut browser) = (server.client("web"), server.browser());
    let tokens = web.sign_in(&mut server.browser(), ALICE, "openid").await;
    ask_reset(&server, server.browser(), "ALICE@acme.example ").await;
    let page = browser.get(&link(&server, "reset_password", 0).await).await;
    assert!(is_let_in(&server, ALICE).await);

    let weak = [("new_password", "Alice Tamm 1990"), ("confirm_password", "Alice Tamm 1990")];
    assert_notice(&browser.submit(&page, &weak).await, "too easy");
    assert_notice(&browser.submit(&page, &[NEW[0], weak[1]]).await, "not the same");
    assert!(browser.submit(&page, &NEW).await.has("#reset_password"));
    assert!(browser.move_on().submit(&page, &NEW).await.has("#dead"));

    assert_eq!(Vec::from_iter(browser.cookies.keys()), ["annalist_acme_answer"]);
    web.refresh(&tokens["refresh_token"]).await.refused(400, "invalid_grant");
    assert!(!is_let_in(&server, ALICE).await && is_let_in(&server, ("alice", NEW_PASSWORD)).await);
    assert!(mail(&server, "password_changed", 0).await.contains("To: alice@acme.example"));
}

#[tokio::test]
async fn a_link_dies_with_time_the_address_the_password_and_the_account() {
    let server = Server::acme().await;
    for index in 0..4 {
        ask_reset(&server, server.browser(), "alice").await;
        let link = link(&server, "reset_password", index).await;
        assert!(server.browser().get(&link[..link.len() - 2]).await.has("#dead"));
        let page = server.browser().get(&link).await;
        match index {
            0 => server.advance(1801),
            1 => set_address(&server, "alice", "tamm@acme.example").await,
            2 => patch(&server, "alice", json!({"password": "set by the service desk"})).await,
            _ => patch(&server, "alice", json!({"disabled": true})).await,
        }
        assert!(server.browser().submit(&page, &NEW).await.has("#dead"), "{index}");
    }
}

#[tokio::test]
async fn the_answer_is_the_same_for_all_and_only_a_trusted_address_is_mailed() {
    let server = open_realm("").await;
    let mut alice = Visitor::signed_in(&server, ALICE).await;
    alice.change("profile", &[("email", "unverified@post.example")]).await;
    for name in ["federated", "staff"] {
        let user = json!({"username": name, "claims": {"email": format!("{name}@acme.example")}});
        server.admin("POST", "/realms/acme/users", user).await.ok();
    }
    let linked = UserEvent::IdentityLinked { provider: "partner".into(), subject: Some("7".into()) };
    append(&server, "federated", linked).await;

    let mut answers = Vec::new();
    for name in ["nobody", "unverified@post.example", "federated", "staff"] {
        let page = ask_reset(&server, server.browser(), name).await;
        answers.push((page.status, page.has("#sent"), page.select("main", None)));
    }
    assert!(answers.iter().all(|answer| answer.1 && *answer == answers[0]));
    settle(&server).await;
    let sent = mails(&server, "reset_password");
    assert!(sent.len() == 1 && sent[0].contains("To: staff@acme.example"), "{sent:?}");
}

#[tokio::test]
async fn requests_are_rationed_for_each_account_and_each_address() {
    let server = open_realm("passwords.requests_per_address = 5").await;
    for name in ["alice", "Alice", "alice@acme.example", "alice", "alice"] {
        assert!(ask_reset(&server, server.browser(), name).await.has("#sent"));
    }
    assert_eq!(ask_reset(&server, server.browser(), "jüri").await.status, 429);
    assert_eq!(server.events("type=MailRequested").await.len(), 3);
}

#[tokio::test]
async fn a_realm_can_turn_it_off() {
    let server = open_realm("passwords.reset_by_mail = false").await;
    let page = ask_reset(&server, server.browser(), "alice").await;
    assert!(page.has("#password") && !page.has("[value=reset]"));
    assert!(server.events("type=MailRequested").await.is_empty());
}
