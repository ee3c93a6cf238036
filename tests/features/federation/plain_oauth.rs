//! A provider that has named endpoints and no ID token.

use serde_json::{Value, json};

use super::partner::{last_login, person};
use crate::harness::{Browser, Mock, Reply, Server};

async fn start() -> (Mock, Server) {
    let mock = Mock::start();
    let token = mock.serve("/token", 200, json!({ "access_token": "the-token", "token_type": "bearer" }));
    let table = format!(
        "[[providers]]\nname = 'forge'\nclient_id = 'acme'\nclient_secret = 'forge-secret-0123456789'\n\
         authorization_endpoint = '{url}/authorize?display=page'\ntoken_endpoint = '{token}'\n\
         userinfo_endpoint = '{url}/me'\ntoken_endpoint_auth_method = 'client_secret_post'\nscope = 'user'\n\
         claim_map = {{ sub = 'data.id', name = 'data.title', email = 'data.emails.0' }}",
        url = mock.url
    );
    (mock, Server::acme_with(&table).await)
}

async fn visit(mock: &Mock, server: &Server, browser: &mut Browser, data: Value) -> Reply {
    let url = server.client("web").authorize_url(&[("idp", "forge"), ("scope", "openid profile email")]);
    let sent = browser.get(&url).await.callback();
    assert_eq!([&sent["display"], &sent["scope"], &sent["code_challenge_method"]], ["page", "user", "S256"]);
    mock.serve("/me", 200, json!({ "data": data }));
    browser.get(&format!("{}?code=c&state={}", sent["redirect_uri"], sent["state"])).await
}

#[tokio::test]
async fn userinfo_is_mapped_to_claims() {
    let (mock, server) = start().await;
    let (data, mut browser) =
        (json!({ "id": 42, "title": "Mari", "emails": ["mari@forge.example"] }), server.browser());
    let page = visit(&mock, &server, &mut browser, data).await;
    let claims = person(&server, &mut browser, page).await;
    assert_eq!([&claims["name"], &claims["email"]], ["Mari", "mari@forge.example"]);
    assert_eq!(claims["email_verified"], false);
    assert!(mock.received("/token")[0].body.ends_with("client_id=acme&client_secret=forge-secret-0123456789"));
    assert_eq!(mock.received("/me")[0].headers["authorization"], "Bearer the-token");
    assert_eq!(last_login(&server).await, "upstream:forge success");
}

#[tokio::test]
async fn an_answer_with_no_id_lets_nobody_in() {
    let (mock, server) = start().await;
    assert!(visit(&mock, &server, &mut server.browser(), json!({ "title": "Mari" })).await.has("#notice"));
    assert_eq!(last_login(&server).await, "upstream:forge upstream_invalid");
}
