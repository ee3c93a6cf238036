//! What people do to their own accounts, and the mail that goes with it.

mod claims;
mod earlier_store;
mod invitations;
mod mail;
mod names;
mod reset;
mod sign_up;
mod strangers;
mod temporary;
mod terms;

use annalist::{authn::mail::Mailer, outbound::Effect};
use annalist_events::{EventKind, store::Outbox};
use serde_json::{Value, json};

use crate::{
    harness::{Browser, Reply, Server, eventually},
    passwords::acme,
};

const NEW_PASSWORD: &str = "lantern over quiet fjord";
pub const NEW: [(&str, &str); 2] = [("new_password", NEW_PASSWORD), ("confirm_password", NEW_PASSWORD)];
const CONSENT: &str = "button[name=decision]";

pub async fn open_realm(settings: &str) -> Server {
    let card = "[[claims]]\nname = 'card'\ndisplay_name = 'Card <number>'\nuser_editable = true";
    acme(&format!("self_sign_up = true\n{settings}"), card).start().await
}

/// The page behind a `self_service` button of the sign-in page.
async fn begin(browser: &mut Browser, url: &str, what: &str) -> Reply {
    let page = browser.get(url).await;
    browser.submit(&page, &[("self_service", what)]).await
}

pub async fn sign_up(server: &Server, browser: &mut Browser, fields: &[(&str, &str)]) -> Reply {
    let page = begin(browser, &server.client("web").authorize_url(&[]), "sign_up").await;
    browser.submit(&page, &[fields, &NEW].concat()).await
}

pub async fn ask_reset(server: &Server, mut browser: Browser, username: &str) -> Reply {
    let page = begin(&mut browser, &server.client("web").authorize_url(&[]), "reset").await;
    browser.submit(&page, &[("username", username)]).await
}

/// The mails in the folder whose file names have this part, oldest first.
pub fn mails(server: &Server, part: &str) -> Vec<String> {
    let files = std::fs::read_dir(server.setup.data().join("mail")).into_iter().flatten();
    let mut paths: Vec<String> = files.map(|file| file.unwrap().path().display().to_string()).collect();
    paths.sort();
    let wanted = paths.iter().filter(|path| path.ends_with(".eml") && path.rsplit('/').next().unwrap().contains(part));
    wanted.filter_map(|path| std::fs::read_to_string(path).ok()).collect()
}

async fn mail(server: &Server, part: &str, index: usize) -> String {
    eventually(part, async || mails(server, part).into_iter().nth(index)).await
}

pub async fn link(server: &Server, purpose: &str, index: usize) -> String {
    mail(server, purpose, index).await.lines().find(|line| line.starts_with("http")).unwrap().to_owned()
}

async fn user(server: &Server, name: &str) -> Value {
    server.get(&format!("/realms/acme/users/{name}")).await.ok()
}

async fn patch(server: &Server, name: &str, change: Value) {
    server.admin("PATCH", &format!("/realms/acme/users/{name}"), change).await.ok();
}

async fn set_address(server: &Server, name: &str, email: &str) {
    patch(server, name, json!({"claims": {"email": email}})).await;
}

#[track_caller]
fn assert_notice(page: &Reply, words: &str) {
    assert!(page.select("#notice", None).concat().contains(words), "{}", page.text);
}

/// Waits until every event so far has had its mail. The cursor is not written for events of other kinds.
pub async fn settle(server: &Server) {
    let (log, kinds) = (&server.runtime.log, Vec::from_iter(Mailer::kinds().into_iter().map(EventKind::name)));
    let (outbox, head) = (Outbox::new(log, Mailer::NAME).unwrap(), log.head().size());
    let is_done = async || {
        let unseen = log.read_types(&kinds, outbox.cursor(0).await.unwrap(), head, 1).await.unwrap();
        unseen.is_empty() && outbox.waiting().await.unwrap() == 0
    };
    eventually("the outbox is empty", async || is_done().await.then_some(())).await;
}
