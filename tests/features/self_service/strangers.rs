//! A stranger signs up with somebody else's address.

use annalist_events::user::UserEvent;
use serde_json::{Value, json};

use super::{
    CONSENT, NEW, NEW_PASSWORD, ask_reset, assert_notice, begin, link, mails, open_realm, patch, settle, sign_up, user,
};
use crate::{
    account::Visitor,
    factors::{
        Phone,
        passkeys::{enrolled, without_password},
    },
    federation::partner::{Partner, person},
    harness::{ACME, ALICE, Browser, Client, Server},
    passwords::{append, is_let_in},
};

const ADDRESS: &str = "mari@post.example";
const STRANGER: (&str, &str) = (ADDRESS, "somebody else's long password");
const OWNER: (&str, &str) = (ADDRESS, NEW_PASSWORD);

struct Stranger {
    id: String,
    browser: Browser,
    tokens: Value,
}

impl Stranger {
    async fn signs_up(server: &Server, web: &Client) -> Self {
        let mut browser = server.browser();
        let page = begin(&mut browser, &web.authorize_url(&[]), "sign_up").await;
        let fields = [("email", ADDRESS), ("new_password", STRANGER.1), ("confirm_password", STRANGER.1)];
        assert!(browser.submit(&page, &fields).await.has(CONSENT));
        let tokens = web.sign_in(&mut browser, STRANGER, "openid offline_access").await;
        link(server, "verify_email", 0).await;
        Self { id: user(server, ADDRESS).await["id"].as_str().unwrap().to_owned(), browser, tokens }
    }

    async fn assert_shut_out(&mut self, server: &Server, web: &Client) {
        web.refresh(&self.tokens["refresh_token"]).await.refused(400, "invalid_grant");
        let silent = self.browser.get(&web.authorize_url(&[("prompt", "none")])).await;
        assert_eq!(silent.callback()["error"], "login_required");
        assert!(server.browser().authorize(&web.authorize_url(&[]), STRANGER).await.has("#password"));
    }

    /// Another account has the address now.
    async fn assert_displaced(&mut self, server: &Server) {
        self.assert_shut_out(server, &server.client("web")).await;
        assert_ne!(user(server, ADDRESS).await["id"], self.id);
        assert_eq!(user(server, &self.id).await["claims"], json!({}));
    }
}

async fn with_stranger() -> (Server, Stranger) {
    let server = open_realm("").await;
    let stranger = Stranger::signs_up(&server, &server.client("web")).await;
    (server, stranger)
}

#[tokio::test]
async fn a_reset_gives_the_owner_sole_control() {
    let server = Server::acme().await;
    let issuer = server.issuer().replace("127.0.0.1", "localhost");
    server.apply(&ACME.replace("[realm]\n", &format!("[realm]\nurl = '{issuer}'\nself_sign_up = true\n"))).await.ok();
    let web = Client::of_acme(&issuer, "web");
    let mut stranger = Stranger::signs_up(&server, &web).await;
    let key = enrolled(&server, &web, STRANGER).await;
    append(&server, ADDRESS, UserEvent::IdentityLinked { provider: "partner".into(), subject: Some("7".into()) }).await;

    let mut owner = server.browser();
    let page = begin(&mut owner, &web.authorize_url(&[]), "reset").await;
    owner.submit(&page, &[("username", ADDRESS)]).await;
    let page = owner.get(&link(&server, "reset_password", 0).await).await;
    assert!(page.has("#claim") && owner.submit(&page, &NEW).await.has("#reset_password"));

    stranger.assert_shut_out(&server, &web).await;
    assert_notice(&without_password(&server, &web, &key).await, "passkey");
    let account = user(&server, ADDRESS).await;
    assert_eq!([&account["factors"], &account["links"]], [&json!([]), &json!([])]);
    assert_eq!(account["recovery_codes_left"], 0);
    assert_eq!((&account["username"], &account["claims"]["email_verified"]), (&json!(ADDRESS), &json!(true)));
    let page = owner.get(&web.authorize_url(&[])).await;
    assert!(owner.log_in(&page, OWNER).await.has(CONSENT));
}

#[tokio::test]
async fn a_reset_leaves_the_factors_of_a_person_who_verified_their_own_address() {
    let (server, mut browser) = (open_realm("").await, Browser::default());
    sign_up(&server, &mut browser, &[("email", ADDRESS)]).await;
    let page = browser.get(&server.client("web").authorize_url(&[("acr_values", "2")])).await;
    Phone::enrol(&server, &mut browser, &page).await;
    let page = browser.get(&link(&server, "verify_email", 0).await).await;
    assert!(!page.has("#password") && browser.submit(&page, &[]).await.has("#verify_email"));

    ask_reset(&server, server.browser(), ADDRESS).await;
    let page = browser.get(&link(&server, "reset_password", 0).await).await;
    assert!(!page.has("#claim") && browser.submit(&page, &NEW).await.has("#reset_password"));
    assert_eq!(user(&server, ADDRESS).await["factors"], json!(["totp"]));
}

#[tokio::test]
async fn the_owner_takes_the_address_by_signing_up_and_verifying_it() {
    let ((mut server, mut stranger), mut owner) = (with_stranger().await, Browser::default());
    assert!(sign_up(&server, &mut owner, &[("email", ADDRESS)]).await.has(CONSENT));
    assert!(is_let_in(&server, STRANGER).await, "a second claim alone shuts nobody out");

    let page = owner.get(&link(&server, "verify_email", 1).await).await;
    assert!(owner.submit(&page, &[]).await.has("#verify_email"));
    stranger.assert_displaced(&server).await;
    assert!(is_let_in(&server, OWNER).await);
    assert_eq!(user(&server, ADDRESS).await["username"], ADDRESS);
    assert_notice(&sign_up(&server, &mut server.browser(), &[("email", ADDRESS)]).await, "is taken");
    patch(&server, "alice", json!({"password": "set by the service desk"})).await;
    settle(&server).await;
    assert_eq!(mails(&server, "address_replaced"), [""; 0]);
    server.stop();
    server.cli(&["rebuild", "--check"]).ok();
}

#[tokio::test]
async fn a_stranger_who_comes_second_gets_nothing() {
    let (server, mut owner, mut stranger) = (open_realm("").await, Browser::default(), Browser::default());
    sign_up(&server, &mut owner, &[("email", ADDRESS), ("username", "mari")]).await;
    let owners = link(&server, "verify_email", 0).await;
    sign_up(&server, &mut stranger, &[("email", ADDRESS), ("username", "eve")]).await;
    let page = owner.get(&owners).await;
    owner.submit(&page, &[]).await;

    let page = stranger.get(&link(&server, "verify_email", 1).await).await;
    assert_notice(&stranger.submit(&page, &[]).await, "belongs to another account");
    assert_eq!(user(&server, ADDRESS).await["username"], "mari");
}

#[tokio::test]
async fn the_owner_takes_the_address_through_a_provider_that_vouches_for_it() {
    let partner = Partner::start().await;
    let server = &partner.server;
    server.admin("PATCH", "/realms/acme", json!({"self_sign_up": true})).await.ok();
    let (mut stranger, mut owner) = (Stranger::signs_up(server, &server.client("web")).await, server.browser());
    let unverified = partner.visit(&mut owner, json!({"email": ADDRESS, "email_verified": false})).await;
    assert_notice(&unverified, "Sign in to it to link");

    let page = partner.visit(&mut owner, json!({"email": ADDRESS})).await;
    assert_eq!(person(server, &mut owner, page).await["email_verified"], true);
    stranger.assert_displaced(server).await;
}

#[tokio::test]
async fn the_owner_takes_the_address_by_changing_to_it() {
    let (server, mut stranger) = with_stranger().await;
    let mut alice = Visitor::signed_in(&server, ALICE).await;
    alice.change("profile", &[("email", ADDRESS)]).await;
    let page = alice.browser.get(&link(&server, "change_email", 0).await).await;
    assert!(alice.browser.submit(&page, &[]).await.has("#verify_email"));
    stranger.assert_displaced(&server).await;
    assert!(is_let_in(&server, (ADDRESS, ALICE.1)).await);
}

#[tokio::test]
async fn an_administrator_gives_the_address_to_its_owner() {
    for way in ["create", "change", "import", "file"] {
        let (server, mut stranger) = with_stranger().await;
        let mari = json!({"username": ADDRESS, "claims": {"email": ADDRESS}});
        match way {
            "create" => server.admin("POST", "/realms/acme/users", mari).await,
            "change" => server.admin("PATCH", "/realms/acme/users/alice", json!({"claims": {"email": ADDRESS}})).await,
            "import" => server.admin("POST", "/realms/acme/import", json!({"users": [mari]})).await,
            _ => server.apply(&format!("{ACME}\n[[users]]\nusername = '{ADDRESS}'")).await,
        }
        .ok();
        stranger.assert_displaced(&server).await;
    }
}

#[tokio::test]
async fn a_verification_link_needs_the_same_browser_or_the_password() {
    let (server, _) = with_stranger().await;
    let mut owner = Visitor::signed_in(&server, ALICE).await.browser;
    let page = owner.get(&link(&server, "verify_email", 0).await).await;
    for fields in [&[][..], &[("password", ALICE.1)]] {
        assert_notice(&owner.submit(&page, fields).await, "this account's password");
    }
    assert_eq!(user(&server, ADDRESS).await["claims"]["email_verified"], false);
    assert_eq!(server.events("type=LoginFailed").await[0]["data"]["reason"], "wrong_password");
}

#[tokio::test]
async fn an_unverified_address_is_no_username_and_is_free_once_it_is_changed() {
    let (server, stranger) = with_stranger().await;
    let username = user(&server, ADDRESS).await["username"].as_str().unwrap().to_owned();
    assert!(username.starts_with("user-"), "{username}");
    let lookalike = [("email", "eve@post.example"), ("username", "User-0123456789ab")];
    assert_notice(&sign_up(&server, &mut server.browser(), &lookalike).await, "A username");

    Visitor::new(&server, stranger.browser).change("profile", &[("email", "eve@post.example")]).await;
    server.get(&format!("/realms/acme/users/{ADDRESS}")).await.problem(404);
    ask_reset(&server, server.browser(), ADDRESS).await;
    patch(&server, "alice", json!({"password": "set by the service desk"})).await;
    settle(&server).await;
    assert_eq!(mails(&server, "reset_password"), [""; 0]);
}
