//! A form that is sent twice, because the browser dropped its first answer, and a page that is reloaded.

use crate::{
    account::Visitor,
    factors::{Phone, assert_says, id_token},
    harness::{ALICE, Browser, Reply, Server},
    self_service::{NEW, ask_reset, link},
};

/// The second click's answer, which is all that the browser keeps. With `overlap`, both are under way at once.
async fn double_click(browser: &mut Browser, page: &Reply, fields: &[(&str, &str)], overlap: bool) -> Reply {
    let mut dropped = browser.clone();
    let (first, second) = match overlap {
        true => tokio::join!(dropped.submit(page, fields), browser.submit(page, fields)),
        false => (dropped.submit(page, fields).await, browser.submit(page, fields).await),
    };
    assert_eq!(
        (first.status, first.header("location"), &first.text),
        (second.status, second.header("location"), &second.text)
    );
    assert_eq!(Vec::from_iter(dropped.cookies.keys()), Vec::from_iter(browser.cookies.keys()));
    second
}

async fn at_the_code(server: &Server) -> (Browser, Reply) {
    let mut browser = server.browser();
    let page = browser.authorize(&server.client("web").authorize_url(&[]), ALICE).await;
    (browser, page)
}

#[tokio::test]
async fn enrolling_shows_the_recovery_codes_and_each_code_signs_in() {
    for overlap in [false, true] {
        let server = Server::acme().await;
        let (web, mut browser) = (server.client("web"), server.browser());
        let page = browser.authorize(&web.authorize_url(&[("acr_values", "2")]), ALICE).await;
        let phone = Phone::reading(&page);
        let page = double_click(&mut browser, &page, &[("otp", &phone.next_code(&server))], overlap).await;
        let codes = page.select("#recovery-codes li", None);
        let page = double_click(&mut browser, &page, &[], overlap).await;
        assert_eq!(id_token(&web, &mut browser, page).await["acr"], "2");

        for (field, code) in [("recovery_code", codes[0].clone()), ("otp", phone.next_code(&server))] {
            let (mut browser, page) = at_the_code(&server).await;
            let page = double_click(&mut browser, &page, &[(field, &code)], overlap).await;
            assert_eq!(id_token(&web, &mut browser, page).await["acr"], "2");
            assert!(browser.get(&web.authorize_url(&[("prompt", "none")])).await.callback().contains_key("code"));
        }
        for (kind, count) in [("RecoveryCodeUsed", 1), ("LoginSucceeded", 3), ("LoginFailed", 0)] {
            assert_eq!(server.events(&format!("type={kind}")).await.len(), count, "{kind}");
        }
    }
}

#[tokio::test]
async fn an_answer_is_given_again_only_to_a_browser_that_missed_it_and_only_for_a_moment() {
    let server = Server::acme().await;
    let phone = Phone::of_alice(&server).await;
    let (mut browser, page) = at_the_code(&server).await;
    let (mut late, code) = (browser.clone(), [("recovery_code", phone.recovery_codes[0].as_str())]);
    let consent = browser.submit(&page, &code).await;
    let reloaded = browser.submit(&page, &code).await;
    assert!(consent.has("button[name=decision]") && reloaded.text == consent.text);
    assert_eq!(reloaded.header("set-cookie"), None);
    assert_eq!(server.browser().submit(&page, &code).await.status, 403);
    server.advance(11);
    let refused = late.submit(&page, &code).await;
    assert_says(&refused, "not accepted");
    assert!(refused.has("details[open] #recovery_code[autofocus]"));
    server.advance(600);
    assert_says(&browser.submit(&page, &code).await, "open for too long");
}

#[tokio::test]
async fn a_reset_says_that_it_is_done() {
    let server = Server::acme().await;
    ask_reset(&server, server.browser(), "alice").await;
    let mut browser = server.browser();
    let page = browser.get(&link(&server, "reset_password", 0).await).await;
    assert!(double_click(&mut browser, &page, &NEW, true).await.has("#reset_password"));
}

#[tokio::test]
async fn a_new_password_on_the_account_page_is_no_wrong_guess() {
    let server = Server::acme().await;
    let mut alice = Visitor::signed_in(&server, ALICE).await;
    let page = alice.page().await;
    let fields = [("current_password", ALICE.1), NEW[0], NEW[1]];
    Visitor::new(&server, alice.browser.clone()).send_from(&page, "password", &fields).await;
    let second = alice.send_from(&page, "password", &fields).await;
    assert_eq!(second.header("location"), Some("/realms/acme/account?done=password"));
    assert!(server.events("type=LoginFailed").await.is_empty());
}

#[tokio::test]
async fn reloading_a_page_of_recovery_codes_leaves_them_as_they_are() {
    let server = Server::acme().await;
    let mut alice = Visitor::signed_in(&server, ALICE).await;
    let page = alice.send("factors", &[("add", "app")]).await;
    let code = Phone::reading(&page).next_code(&server);
    assert!(alice.browser.submit(&page, &[("otp", &code)]).await.has("#recovery-codes"));
    let location = "/realms/acme/account?done=codes_shown";
    let reloaded = alice.browser.submit(&page, &[("otp", &code)]).await;
    assert_eq!(reloaded.header("location"), Some(location));
    let told = alice.browser.get(reloaded.url.join(location).unwrap().as_str()).await;
    assert!(told.select("#done", None).concat().contains("shown only once"));
    let (page, renew) = (alice.page().await, [("add", "recovery_codes")]);
    let shown = alice.send_from(&page, "factors", &renew).await.select("#recovery-codes li", None);
    assert_eq!(alice.send_from(&page, "factors", &renew).await.header("location"), Some(location));

    let (mut browser, page) = at_the_code(&server).await;
    let page = browser.submit(&page, &[("recovery_code", &shown[0])]).await;
    assert_eq!(id_token(&server.client("web"), &mut browser, page).await["acr"], "2");
}
