//! The Sessions API, and which sites may call it with the person's cookies.

use reqwest::Method;
use serde_json::{Value, json};
use url::Url;

use super::{JO, JO_ID, Org, failed, text};
use crate::{
    dialects::assert_holds,
    harness::{Browser, Reply, http},
};

const ME: &str = "/sessions/me";
const REFRESH: &str = "/sessions/me/lifecycle/refresh";

impl Org {
    async fn call(&self, browser: &mut Browser, method: Method, path: &str) -> Reply {
        browser.send(http().request(method, format!("{}/api/v1{path}", self.url))).await
    }

    async fn signed_in_browser(&self) -> (Browser, Value) {
        let mut browser = Browser::default();
        let tokens = self.client("spa").sign_in(&mut browser, JO, "openid profile").await;
        (browser, tokens)
    }
}

#[tokio::test]
async fn a_browser_reads_refreshes_and_closes_its_session() {
    let org = Org::with("session_idle_ttl = 600").await;
    let (mut browser, tokens) = org.signed_in_browser().await;
    let session = org.call(&mut browser, Method::GET, ME).await.ok();
    assert_holds(&session, json!({ "status": "ACTIVE", "userId": JO_ID, "login": JO.0, "amr": ["pwd"] }));
    assert_holds(&session, json!({ "mfaActive": false, "lastFactorVerification": null }));
    assert_eq!((&session["lastPasswordVerification"], text(&session["idp"]["type"])), (&session["createdAt"], "OKTA"));
    assert_eq!(browser.get(text(&session["_links"]["user"]["href"])).await.ok()["profile"]["login"], JO.0);

    org.server.advance(400);
    let refreshed = browser.send(http().post(text(&session["_links"]["refresh"]["href"])).json(&json!({}))).await.ok();
    assert!(refreshed["id"] == session["id"] && text(&refreshed["expiresAt"]) > text(&session["expiresAt"]));
    org.server.advance(400);
    assert!(org.client("spa").is_active(&tokens["access_token"]).await);

    let mut copy = browser.clone();
    let closed = org.call(&mut browser, Method::DELETE, ME).await;
    assert_eq!((closed.status, closed.header("content-type")), (204, None));
    assert!(!browser.cookies.contains_key("annalist_okta_session"));
    assert!(!org.client("spa").is_active(&tokens["access_token"]).await);
    for (method, path) in [(Method::GET, ME), (Method::DELETE, ME), (Method::POST, REFRESH), (Method::GET, "/users/me")]
    {
        failed(&org.call(&mut copy, method, path).await, 404, "E0000007");
    }
    assert_eq!(org.server.events("type=SessionEnded").await[0]["session_id"], session["id"]);
}

#[tokio::test]
async fn reading_a_session_does_not_keep_it_alive() {
    let org = Org::with("session_idle_ttl = 600").await;
    let mut browser = org.signed_in_browser().await.0;
    org.server.advance(400);
    org.call(&mut browser, Method::GET, ME).await.ok();
    org.server.advance(400);
    failed(&org.call(&mut browser, Method::POST, REFRESH).await, 404, "E0000007");
}

#[tokio::test]
async fn signing_in_again_through_the_api_keeps_the_one_session() {
    let org = Org::start().await;
    let mut browser = org.signed_in_browser().await.0;
    let before = org.call(&mut browser, Method::GET, ME).await.ok();
    let credentials = json!({ "username": JO.0, "password": JO.1 });
    let success = browser.send(http().post(format!("{}/api/v1/authn", org.url)).json(&credentials)).await.ok();
    assert_eq!(org.call(&mut browser, Method::GET, ME).await.ok()["id"], before["id"]);
    let url = org.client("spa").authorize_url(&[("sessionToken", text(&success["sessionToken"])), ("prompt", "none")]);
    assert!(browser.get(&url).await.callback().contains_key("code"));
    assert_eq!(org.call(&mut browser, Method::GET, ME).await.ok()["id"], before["id"]);
}

#[tokio::test]
async fn only_an_origin_that_an_administrator_trusts_may_send_cookies() {
    let org = Org::with("client_registration = 'open'").await;
    let browser = org.signed_in_browser().await.0;
    let from = |origin: &str| browser.clone().with("origin", origin);
    for (method, path, status) in [
        (Method::OPTIONS, "/authn", 204),
        (Method::OPTIONS, ME, 204),
        (Method::GET, ME, 200),
        (Method::POST, "/authn", 400),
    ] {
        let reply = org.call(&mut from("https://spa.example"), method, path).await;
        assert_eq!((reply.status, reply.header("access-control-allow-origin")), (status, Some("https://spa.example")));
        assert_eq!(
            (reply.header("access-control-allow-credentials"), reply.header("vary")),
            (Some("true"), Some("Origin"))
        );
        assert!(reply.header("access-control-allow-headers").unwrap().contains("X-Okta-User-Agent-Extended"));
    }

    let metadata = Reply::of(http().get(format!("{}/.well-known/openid-configuration", org.url))).await.ok();
    let own_word = json!({ "redirect_uris": ["https://self-made.example/callback"] });
    Reply::of(http().post(text(&metadata["registration_endpoint"])).json(&own_word)).await.ok();
    org.admin("PATCH", "/clients/webapp", json!({ "subject_type": "pairwise" })).await;
    for origin in
        ["https://other.example", "http://spa.example", "null", "https://self-made.example", "https://webapp.example"]
    {
        for (method, path) in [(Method::OPTIONS, ME), (Method::DELETE, ME), (Method::POST, REFRESH)] {
            let reply = org.call(&mut from(origin), method, path).await;
            failed(&reply, 403, "E0000006");
            assert_eq!(reply.header("access-control-allow-origin"), None, "{origin}");
        }
    }
    org.call(&mut from(&org.server.url), Method::GET, ME).await.ok();

    org.admin("PATCH", "/clients/spa", json!({ "trusted": false })).await;
    failed(&org.call(&mut from("https://spa.example"), Method::GET, ME).await, 403, "E0000006");
    org.admin("PATCH", "/clients/spa", json!({ "allowed_origins": ["https://spa.example"] })).await;
    org.call(&mut from("https://spa.example"), Method::GET, ME).await.ok();
}

#[tokio::test]
async fn a_session_token_becomes_a_cookie_on_the_way_to_a_registered_uri() {
    let (org, mut browser) = (Org::start().await, Browser::default());
    let url = |success: &Value, next: &str| {
        let pairs = [("token", text(&success["sessionToken"])), ("redirectUrl", next)];
        Url::parse_with_params(&format!("{}/login/sessionCookieRedirect", org.url), pairs).unwrap().to_string()
    };
    let (success, callback) = (org.authn(JO.1).await.ok(), "https://spa.example/callback");
    for unregistered in ["https://other.example/", "https://spa.example/elsewhere", "/callback"] {
        assert!(browser.get(&url(&success, unregistered)).await.error_page("invalid_request").contains("redirectUrl"));
    }
    assert_eq!(browser.get(&url(&success, callback)).await.header("location"), Some(callback));
    assert_eq!(org.call(&mut browser, Method::GET, ME).await.ok()["login"], JO.0);
    Browser::default().get(&url(&success, callback)).await.error_page("login_required");

    let (mut other, authorize) = (Browser::default(), org.client("spa").authorize_url(&[]));
    assert_eq!(other.get(&url(&org.authn(JO.1).await.ok(), &authorize)).await.header("location"), Some(&*authorize));
    assert!(other.get(&authorize).await.callback().contains_key("code"));
}

#[tokio::test]
async fn a_session_that_a_token_displaces_ends() {
    let org = Org::start().await;
    let (mut browser, earlier) = org.signed_in_browser().await;
    let success = org.authn(JO.1).await.ok();
    let url = org.client("spa").authorize_url(&[("sessionToken", text(&success["sessionToken"])), ("prompt", "none")]);
    assert!(browser.get(&url).await.callback().contains_key("code"));
    assert!(!org.client("spa").is_active(&earlier["access_token"]).await);
    assert_eq!(org.server.events("type=SessionEnded").await[0]["data"]["cause"], "replaced");
}

#[tokio::test]
async fn a_session_with_one_factor_is_not_active_once_two_are_required() {
    let org = Org::with("").await;
    let (mut browser, _) = org.signed_in_browser().await;
    org.call(&mut browser, Method::GET, ME).await.ok();
    org.server.admin("PATCH", "/realms/okta", json!({ "require_second_factor": true })).await.ok();
    for path in [ME, "/users/me"] {
        assert_eq!(org.call(&mut browser, Method::GET, path).await.status, 404);
    }
}
