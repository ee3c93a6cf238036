//! The account page.

mod access;
mod credentials;
mod profile;
mod upstream;
mod words;

use crate::{
    factors::assert_says,
    harness::{ALICE, Browser, Reply, Server, http},
};

/// A browser at the account page.
pub struct Visitor {
    pub browser: Browser,
    url: String,
}

impl Visitor {
    pub fn new(server: &Server, browser: Browser) -> Self {
        Self { browser, url: format!("{}/account", server.issuer()) }
    }

    pub async fn signed_in(server: &Server, login: (&str, &str)) -> Self {
        let mut visitor = Self::new(server, server.browser());
        let back = visitor.browser.authorize(&visitor.url, login).await;
        assert_eq!(back.header("location"), Some("/realms/acme/account"), "{}", back.text);
        visitor
    }

    pub async fn page(&mut self) -> Reply {
        self.browser.get(&self.url).await
    }

    /// Sends one of a page's forms, with what its fields hold except for `changes`.
    pub async fn send_from(&mut self, page: &Reply, form: &str, changes: &[(&str, &str)]) -> Reply {
        let [names, values] = ["name", "value"].map(|part| page.select(&format!("#{form} input[name]"), Some(part)));
        assert!(!names.is_empty(), "no form {form}: {}", page.text);
        let held = names.iter().map(String::as_str).zip(values.iter().map(String::as_str));
        let kept = held.filter(|(name, _)| changes.iter().all(|(changed, _)| changed != name));
        let fields: Vec<(&str, &str)> = kept.chain(changes.iter().copied()).collect();
        self.browser.send(http().post(&self.url).form(&fields)).await
    }

    pub async fn send(&mut self, form: &str, changes: &[(&str, &str)]) -> Reply {
        let page = self.page().await;
        self.send_from(&page, form, changes).await
    }

    /// Sends a form that must be accepted, and gives the page that says so.
    pub async fn change(&mut self, form: &str, changes: &[(&str, &str)]) -> Reply {
        let reply = self.send(form, changes).await;
        let next = reply.header("location").unwrap_or_else(|| panic!("refused: {}", reply.text));
        let page = self.browser.get(reply.url.join(next).unwrap().as_str()).await;
        assert!(page.has("#done"), "{}", page.text);
        page
    }
}

#[tokio::test]
async fn signing_in_to_the_page_is_single_sign_on_and_starts_no_grant() {
    let server = Server::acme().await;
    let mut alice = Visitor::signed_in(&server, ALICE).await;
    assert_eq!(alice.page().await.select("#username", None), ["alice"]);
    assert!(server.events("type=CodeIssued").await.is_empty());
    assert!(server.events("type=LoginSucceeded").await[0]["client_id"].is_null());
    assert!(alice.browser.get(&server.client("web").authorize_url(&[])).await.has("button[name=decision]"));
}

#[tokio::test]
async fn a_cancelled_sign_in_starts_again() {
    let server = Server::acme().await;
    let mut visitor = Visitor::new(&server, server.browser());
    let page = visitor.page().await;
    let back = visitor.browser.submit(&page, &[("cancel", "yes")]).await;
    let page = visitor.browser.get(back.header("location").unwrap()).await;
    assert!(page.has("input[name=password]"));
    assert_says(&page, "was cancelled");
}

#[tokio::test]
async fn a_form_works_only_in_its_own_browser_and_from_our_own_page() {
    let server = Server::acme().await;
    let (mut one, mut other) = (Visitor::signed_in(&server, ALICE).await, Visitor::signed_in(&server, ALICE).await);
    let page = one.page().await;
    assert_eq!(other.send_from(&page, "profile", &[("name", "Mallory")]).await.status, 403);
    assert_says(&one.send_from(&page, "profile", &[("name", "Mallory"), ("request", "x")]).await, "try again");
    one.browser = one.browser.with("sec-fetch-site", "cross-site");
    assert_eq!(one.send_from(&page, "profile", &[("name", "Mallory")]).await.status, 403);
    assert!(server.events("type=UserChanged").await.is_empty());
}
