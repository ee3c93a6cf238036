//! What one node has done holds on another from that moment.

use serde_json::json;

use super::second_node;
use crate::{
    factors::{Phone, acme_where, assert_says},
    harness::{ALICE, Browser, Reply, Server, http},
};

/// The page as it would be if the load balancer sent its form to this node.
fn towards(node: &Server, page: &Reply) -> Reply {
    let mut page = page.clone();
    page.url.set_port(node.url.parse::<url::Url>().unwrap().port()).unwrap();
    page.text = page.text.replace(node.runtime.config.public_url.as_str(), &format!("{}/", node.url));
    let action = page.url.join(&page.select("form", Some("action"))[0]).unwrap();
    assert!(action.as_str().starts_with(&node.url), "{action}");
    page
}

async fn password_at(node: &Server, login: (&str, &str)) -> (Browser, Reply) {
    let mut browser = node.browser();
    let page = browser.get(&node.client("web").authorize_url(&[])).await;
    let page = browser.log_in(&towards(node, &page), login).await;
    (browser, page)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sign_in_hops_at_each_step_and_its_codes_work_once() {
    let one = Server::acme().await;
    let second = second_node(&one).await;
    let two = second.as_ref().unwrap_or(&one);
    let otp = Phone::of_alice(&one).await.next_code(&one);

    let mut browser = one.browser();
    let page = browser.get(&one.client("web").authorize_url(&[])).await;
    let page = browser.log_in(&towards(two, &page), ALICE).await;
    let page = browser.submit(&towards(&one, &page), &[("otp", &otp)]).await;
    let code = &browser.submit(&towards(two, &page), &[("decision", "allow")]).await.callback()["code"];
    let tokens = one.client("web").redeem(code).await.ok();
    two.client("web").userinfo(&tokens["access_token"]).await.ok();

    let (mut thief, page) = password_at(two, ALICE).await;
    assert_says(&thief.submit(&towards(two, &page), &[("otp", &otp)]).await, "not accepted");
    two.client("web").redeem(code).await.refused(400, "invalid_grant");
    assert!(!one.client("web").is_active(&tokens["access_token"]).await);
}

#[tokio::test(flavor = "multi_thread")]
async fn each_kind_of_revocation_reaches_a_node_that_has_the_token_cached() {
    let one = Server::acme().await;
    let second = second_node(&one).await;
    let two = second.as_ref().unwrap_or(&one);
    let (web, there) = (one.client("web"), two.client("web"));
    let mut browser = one.browser();
    let mut cached = async || {
        let tokens = web.sign_in(&mut browser, ALICE, "openid").await;
        assert!(there.is_active(&tokens["access_token"]).await);
        tokens
    };

    for kind in ["access_token", "refresh_token"] {
        let tokens = cached().await;
        web.revoke(&tokens[kind]).await.ok();
        assert!(!there.is_active(&tokens["access_token"]).await, "{kind}");
    }
    let tokens = cached().await;
    one.admin("POST", "/realms/acme/users/alice/contain", json!({ "reason": "a stolen laptop" })).await.ok();
    assert!(!there.is_active(&tokens["access_token"]).await);
    there.refresh(&tokens["refresh_token"]).await.refused(400, "invalid_grant");

    two.client("batch").client_credentials().await.ok();
    one.admin("PATCH", "/realms/acme/clients/batch", json!({ "disabled": true })).await.ok();
    two.client("batch").client_credentials().await.refused(401, "invalid_client");
}

#[tokio::test(flavor = "multi_thread")]
async fn guesses_on_different_nodes_add_up_to_one_lock() {
    let one = acme_where("passwords.lockout_failures = 4").await;
    let second = second_node(&one).await;
    let two = second.as_ref().unwrap_or(&one);
    for node in [&one, two, &one, two] {
        assert!(one.events("type=UserLocked").await.is_empty());
        password_at(node, (ALICE.0, "a guess")).await;
    }
    for node in [&one, two] {
        assert!(password_at(node, ALICE).await.1.has("input[name=password]"));
    }
    assert_eq!(one.events("type=UserLocked").await.len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn origins_metadata_and_keys_follow_each_change_of_a_client_or_the_realm() {
    let one = Server::acme().await;
    let second = second_node(&one).await;
    let base = format!("{}/realms/acme", second.as_ref().unwrap_or(&one).url);
    let published = async || {
        let preflight = http().request(reqwest::Method::OPTIONS, format!("{base}/token"));
        let preflight = Reply::of(preflight.header("origin", "https://new.example")).await;
        let metadata = Reply::of(http().get(format!("{base}/.well-known/openid-configuration"))).await.ok();
        let lists = |field: &str, value: &str| metadata[field].as_array().unwrap().contains(&json!(value));
        [
            preflight.header("access-control-allow-origin").is_some(),
            lists("grant_types_supported", "password"),
            Reply::of(http().get(format!("{base}/jwks"))).await.text.contains("P-384"),
            lists("scopes_supported", "notes.read"),
        ]
    };
    assert_eq!(published().await, [false; 4]);
    let change = json!({
        "allowed_origins": ["https://new.example"],
        "grant_types": ["authorization_code", "password"],
        "id_token_signed_response_alg": "ES384",
    });
    one.admin("PATCH", "/realms/acme/clients/web", change).await.ok();
    assert_eq!(published().await, [true, true, true, false]);
    one.admin("POST", "/realms/acme/apis", json!({ "name": "notes", "scopes": ["notes.read"] })).await.ok();
    assert_eq!(published().await, [true; 4]);
    one.admin("DELETE", "/realms/acme/clients/web", json!({})).await.ok();
    assert_eq!(published().await, [false, false, false, true]);
}
