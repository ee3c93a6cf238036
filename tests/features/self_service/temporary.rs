//! A temporary password must be replaced before there is a session.

use annalist::domain::dialects::Endpoint;
use annalist_events::Secret;

use super::{CONSENT, NEW, NEW_PASSWORD, assert_notice};
use crate::{
    harness::{Browser, Reply, Server, Setup},
    passwords::{is_let_in, set_hash},
};

const TEMPORARY: &str = "handed out by support 1";

async fn forced(server: &Server) -> (Browser, Reply) {
    let mut browser = server.browser();
    let page = browser.get(&server.client("web").authorize_url(&[])).await;
    let page = browser.log_in(&page, ("alice", TEMPORARY)).await;
    (browser, page)
}

#[tokio::test]
async fn it_opens_no_session_until_it_is_replaced() {
    let server = Server::acme().await;
    set_hash(&server, "alice", server.runtime.hasher.hash(&Secret::new(TEMPORARY)).await.unwrap(), true).await;
    let ((mut browser, page), (mut rival, rivals_page)) = (forced(&server).await, forced(&server).await);
    let with = |current, new: [(&'static str, &'static str); 2]| [("current_password", current), new[0], new[1]];

    let same = [("new_password", TEMPORARY), ("confirm_password", TEMPORARY)];
    assert_notice(&browser.submit(&page, &with(TEMPORARY, same)).await, "other than the temporary");
    assert_notice(&browser.submit(&page, &with("a guess", NEW)).await, "is wrong");
    let silent = browser.get(&server.client("web").authorize_url(&[("prompt", "none")])).await;
    assert_eq!(silent.callback()["error"], "login_required");
    assert!(server.events("type=LoginSucceeded").await.is_empty());

    let consent = browser.submit(&page, &with(TEMPORARY, NEW)).await;
    assert!(consent.has(CONSENT));
    assert!(browser.submit(&consent, &[("decision", "allow")]).await.callback().contains_key("code"));
    assert!(rival.submit(&rivals_page, &with(TEMPORARY, NEW)).await.has("#password"));
    assert!(is_let_in(&server, ("alice", NEW_PASSWORD)).await);
}

#[tokio::test]
async fn the_anva_dialect_then_asks_for_the_new_one() {
    let file = format!(
        "[realm]\nname = 'acme'\ndialect = 'anva'\n\
         [[clients]]\nclient_id = 'web'\nclient_secret = 'web-secret-0123456789abcdefghijklmnopqrs'\n\
         redirect_uris = ['https://portal.example/callback']\n\
         [[users]]\nusername = 'alice'\npassword = '{TEMPORARY}'\ntemporary_password = true"
    );
    let (server, mut browser) = (Setup::new(&[&file]).start().await, Browser::default());
    let endpoint = server.runtime.realms.current().await.unwrap().all().next().unwrap().url_of(Endpoint::Authorization);
    let url = url::Url::parse_with_params(&endpoint, server.client("web").request(&[])).unwrap();
    let page = browser.authorize(url.as_str(), ("alice", TEMPORARY)).await;
    let page = browser.submit(&page, &[("current_password", TEMPORARY), NEW[0], NEW[1]]).await;
    assert_notice(&page, "Sign in with the new one");
    assert!(server.events("type=LoginSucceeded").await.is_empty());
    browser.log_in(&page, ("alice", NEW_PASSWORD)).await;
    assert_eq!(server.events("type=LoginSucceeded").await.len(), 1);
}
