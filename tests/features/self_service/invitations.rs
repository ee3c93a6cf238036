//! An invitation by mail, with which a person chooses their first password.

use serde_json::{Value, json};

use super::{NEW, NEW_PASSWORD, link, mail, mails, patch, set_address, settle, user};
use crate::{
    federation::partner::Partner,
    harness::{Reply, Server},
    passwords::{acme, is_let_in},
};

const MARI: (&str, &str) = ("mari", NEW_PASSWORD);

async fn invite(server: &Server, name: &str) -> Reply {
    server.admin("POST", &format!("/realms/acme/users/{name}/invite"), Value::Null).await
}

async fn add_mari(server: &Server, claims: Value) {
    server.admin("POST", "/realms/acme/users", json!({"username": "mari", "claims": claims})).await.ok();
}

/// Makes the account, and gives the link that it is mailed.
async fn invited(server: &Server) -> String {
    add_mari(server, json!({"email": "mari@post.example"})).await;
    invite(server, "mari").await.ok();
    link(server, "invitation", 0).await
}

async fn is_dead(server: &Server, link: &str) -> bool {
    server.browser().get(link).await.has("#dead")
}

#[tokio::test]
async fn the_link_sets_a_first_password_once_and_proves_the_address() {
    let server = acme("passwords = { reset_by_mail = false }", "").start().await;
    let (first, mut browser) = (invited(&server).await, server.browser());
    invite(&server, "mari").await.ok();
    let second = link(&server, "invitation", 1).await;
    assert!(mail(&server, "invitation", 0).await.contains("Subject: You are invited to Acme Insurance\r\n"));

    let page = browser.get(&first).await;
    let weak = browser.submit(&page, &[("new_password", "password"), ("confirm_password", "password")]).await;
    assert!(weak.has("input[name=new_password]") && !is_let_in(&server, ("mari", "password")).await);
    assert!(browser.submit(&page, &NEW).await.has(".status.good"));
    assert!(browser.get(&server.client("web").authorize_url(&[])).await.has("input[name=password]"));
    assert!(is_let_in(&server, MARI).await);
    assert_eq!(user(&server, "mari").await["claims"]["email_verified"], true);
    assert!(is_dead(&server, &first).await && is_dead(&server, &second).await);
    assert_eq!(server.events("type=MailRequested").await[0]["actor"], "admin:bootstrap");
}

#[tokio::test]
async fn it_lasts_seven_days_and_is_in_the_persons_language() {
    let server = Server::acme().await;
    add_mari(&server, json!({"email": "mari@post.example", "locale": "de"})).await;
    invite(&server, "mari").await.ok();
    assert!(mail(&server, "invitation", 0).await.contains("Subject: Ihre Einladung"));
    let link = link(&server, "invitation", 0).await;
    server.advance(7 * 86_400 - 600);
    assert!(!is_dead(&server, &link).await);
    server.advance(601);
    assert!(is_dead(&server, &link).await);
}

#[tokio::test]
async fn it_dies_with_another_address_a_password_or_a_disabled_account() {
    for change in [
        json!({"claims": {"email": "mari@work.example"}}),
        json!({"password": "set by the service desk"}),
        json!({"disabled": true}),
    ] {
        let server = Server::acme().await;
        let mut browser = server.browser();
        let page = browser.get(&invited(&server).await).await;
        patch(&server, "mari", change.clone()).await;
        assert!(browser.submit(&page, &NEW).await.has("#dead"), "{change}");
        assert!(!is_let_in(&server, MARI).await);
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn nobody_is_invited_who_has_a_way_in_or_no_address() {
    let partner = Partner::start().await;
    let server = &partner.server;
    assert!(invite(server, "alice").await.problem(409).contains("can sign in already"));
    partner.visit(&mut server.browser(), json!({})).await;
    invite(server, "kati@partner.example").await.problem(409);
    add_mari(server, json!({})).await;
    assert!(invite(server, "mari").await.problem(409).contains("no e-mail address"));
    set_address(server, "mari", "mari@post.example").await;
    patch(server, "mari", json!({"disabled": true})).await;
    assert!(invite(server, "mari").await.problem(409).contains("disabled"));
    settle(server).await;
    assert_eq!(mails(server, "invitation").len(), 0);
}

#[tokio::test]
async fn a_server_that_sends_no_mail_says_so() {
    let server = acme("", "").flags(&["--public-url", "https://id.example"]).start().await;
    add_mari(&server, json!({"email": "mari@post.example"})).await;
    assert!(invite(&server, "mari").await.problem(409).contains("--smtp-url"));
}
