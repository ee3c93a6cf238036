//! The pages use a person's own words, and each leads somewhere.

use super::Visitor;
use crate::{
    harness::{ALICE, Reply, Server},
    self_service::{NEW, ask_reset, link, open_realm, sign_up},
};

#[tokio::test]
async fn a_new_account_is_shown_by_its_address_and_its_sign_up_in_words() {
    let server = open_realm("").await;
    let mut mari = Visitor::new(&server, server.browser());
    let consent = sign_up(&server, &mut mari.browser, &[("email", "mari@post.example")]).await;
    let (page, logout) = (mari.page().await, mari.browser.get(&format!("{}/logout", server.issuer())).await);
    assert_eq!(page.select("#logins .strong", None), ["Account created"]);
    for page in [consent, page, logout] {
        assert_eq!(page.select("main bdi.strong", None)[0], "mari@post.example");
    }
}

#[tokio::test]
async fn a_scope_without_a_display_name_is_put_into_words() {
    let server = Server::acme().await;
    let mut browser = server.browser();
    let page = browser.get(&server.client("web").authorize_url(&[("scope", "ledger.read")])).await;
    assert_eq!(browser.log_in(&page, ALICE).await.select("[data-scope] .strong", None), ["Ledger read"]);
}

#[tokio::test]
async fn sign_up_marks_the_field_that_is_taken() {
    let server = open_realm("").await;
    for (email, username, field) in [("new@post.example", "Alice", "username"), ("alice@acme.example", "new", "email")]
    {
        let page = sign_up(&server, &mut server.browser(), &[("email", email), ("username", username)]).await;
        assert_eq!(page.select("[aria-invalid=true]", Some("name")), [field]);
    }
}

#[tokio::test]
async fn the_last_page_of_a_logout_or_a_link_leads_to_signing_in() {
    let server = Server::acme().await;
    let mut browser = server.browser();
    ask_reset(&server, server.browser(), "alice").await;
    let url = link(&server, "reset_password", 0).await;
    let form = browser.get(&url).await;
    let ends: [Reply; 3] = [
        browser.submit(&form, &NEW).await,
        browser.get(&url).await,
        browser.get(&format!("{}/logout", server.issuer())).await,
    ];
    for page in ends {
        let onward = page.url.join(&page.select("#onward", Some("href"))[0]).unwrap();
        assert!(browser.get(onward.as_str()).await.has("input[name=password]"));
    }
}
