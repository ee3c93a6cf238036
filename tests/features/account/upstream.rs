//! An account that was made by signing in through an upstream provider.

use serde_json::json;

use super::Visitor;
use crate::{
    factors::{Phone, assert_says, history, id_token},
    harness::{Browser, Mock, Reply, Server},
};

async fn with_provider() -> (Mock, Server) {
    let mock = Mock::start();
    mock.serve("/token", 200, json!({ "access_token": "at", "token_type": "Bearer" }));
    mock.serve("/me", 200, json!({ "sub": "p-1", "name": "Kati Karu", "amr": ["pwd", "otp", "mfa"] }));
    let table = format!(
        "[[providers]]\nname = 'partner'\nclient_id = 'acme'\nclient_secret = 'partner-secret-0123456789'\n\
         authorization_endpoint = '{url}/authorize'\ntoken_endpoint = '{url}/token'\nuserinfo_endpoint = '{url}/me'",
        url = mock.url
    );
    (mock, Server::acme_with(&table).await)
}

async fn through_provider(browser: &mut Browser, url: &str) -> Reply {
    let page = browser.get(url).await;
    let sent = browser.submit(&page, &[("idp", "partner")]).await.callback();
    let back = url::Url::parse_with_params(&sent["redirect_uri"], [("state", sent["state"].as_str()), ("code", "c")]);
    browser.get(back.unwrap().as_str()).await
}

#[tokio::test]
async fn a_provider_does_not_go_round_a_second_factor() {
    let (_provider, server) = with_provider().await;
    let (web, mut browser) = (server.client("web"), server.browser());
    let page = through_provider(&mut browser, &web.authorize_url(&[("acr_values", "2")])).await;
    let (phone, _) = Phone::enrol(&server, &mut browser, &page).await;

    let mut browser = server.browser();
    let page = through_provider(&mut browser, &web.authorize_url(&[])).await;
    let page = browser.submit(&page, &[("otp", &phone.next_code(&server))]).await;
    assert_eq!(id_token(&web, &mut browser, page).await["amr"], json!(["fed", "otp", "mfa"]));
    assert_eq!(history(&server).await[2..], ["upstream:partner success", "totp success"]);
}

#[tokio::test]
async fn the_only_link_stays_until_there_is_a_password() {
    let (_provider, server) = with_provider().await;
    server.admin("PATCH", "/realms/acme/providers/partner", json!({ "allow_local_sign_in": true })).await.ok();
    let mut kati = Visitor::new(&server, server.browser());
    through_provider(&mut kati.browser, &server.client("web").authorize_url(&[])).await;
    assert_says(&kati.send("links", &[("provider", "partner")]).await, "only way to sign in");
    assert_says(&kati.send("links", &[("provider", "another")]).await, "nothing was changed");

    let password = "rowan by the old mill pond";
    kati.change("password", &[("new_password", password), ("confirm_password", password)]).await;
    assert!(!kati.change("links", &[("provider", "partner")]).await.has("#links"));
}
