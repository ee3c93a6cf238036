//! An employer's provider: current claims and groups, provisioned accounts, domains, and its second factor.

use serde_json::{Value, json};

use super::partner::{Partner, person};
use crate::harness::{Reply, http};

async fn enter(partner: &Partner, claims: Value) -> Value {
    let mut browser = partner.server.browser();
    let page = partner.visit(&mut browser, claims).await;
    person(&partner.server, &mut browser, page).await
}

#[tokio::test]
async fn claims_and_mapped_groups_follow_the_provider() {
    let partner = Partner::with("group_map = { g1 = 'finance', g2 = 'ops' }").await;
    let id = enter(&partner, json!({ "groups": ["g1", "staff"] })).await["sub"].as_str().unwrap().to_owned();
    let path = format!("/realms/acme/users/{id}");
    let groups = async || partner.server.get(&path).await.ok()["groups"].clone();
    assert_eq!(groups().await, json!(["finance"]));
    partner.server.admin("PATCH", &path, json!({ "groups": ["finance", "local"] })).await.ok();

    let moved = enter(&partner, json!({ "groups": "g2", "name": "Kati Kask", "email": "kask@partner.example" })).await;
    assert_eq!([&moved["sub"], &moved["name"], &moved["email"]], [&id, "Kati Kask", "kask@partner.example"]);
    assert_eq!(groups().await, json!(["local", "ops"]));

    // Neither another account's address nor an unverified one comes, and the groups do all the same.
    let taken = partner.server.get("/realms/acme/users/alice").await.ok()["claims"]["email"].clone();
    for claims in [json!({ "email": taken }), json!({ "email": "new@partner.example", "email_verified": false })] {
        let kept = enter(&partner, claims).await;
        assert_eq!((&kept["email"], &kept["email_verified"]), (&json!("kask@partner.example"), &json!(true)));
        assert_eq!(groups().await, json!(["local"]));
    }
}

#[tokio::test]
async fn a_claim_links_a_provisioned_account_once_and_no_other() {
    let partner = Partner::with("link_by = { claim = 'upn', to = 'username' }\ncreate_accounts = false").await;
    let server = &partner.server;
    let issued = json!({ "name": "entra", "owner": "IT", "role": "provisioner", "realm": "acme", "expires_at": server.runtime.now() + chrono::TimeDelta::days(1) });
    let token = server.admin("POST", "/tokens", issued).await.ok()["token"].as_str().unwrap().to_owned();
    let create = http().post(format!("{}/scim/v2/Users", server.issuer())).bearer_auth(token);
    let id = Reply::of(create.json(&json!({ "userName": "kati@corp.example" }))).await.ok()["id"].clone();

    assert_eq!(enter(&partner, json!({ "upn": "Kati@corp.example" })).await["sub"], id);
    for (sub, upn) in [("p-2", "kati@corp.example"), ("p-3", "alice")] {
        let page = partner.visit(&mut server.browser(), json!({ "sub": sub, "upn": upn })).await;
        assert!(page.has("#notice"), "{upn}: {page:?}");
    }
}

#[tokio::test]
async fn an_address_of_its_domain_is_sent_to_it() {
    let partner = Partner::with("domains = ['Partner.example']").await;
    let goes_there = |reply: &Reply| reply.header("location").is_some_and(|url| url.starts_with(&partner.mock.url));
    let mut browser = partner.server.browser();
    assert!(goes_there(&browser.get(&partner.authorize_url(&[("login_hint", "kati@partner.example")])).await));
    for (typed, password, is_sent) in
        [("a@PARTNER.example", "", true), ("a@partner.example", "x", true), ("a@notpartner.example", "", false)]
    {
        let page = browser.get(&partner.authorize_url(&[])).await;
        assert!(!page.has("#password[required]"));
        assert_eq!(goes_there(&browser.log_in(&page, (typed, password)).await), is_sent, "{typed}");
    }
}

#[tokio::test]
async fn its_second_factor_counts_only_if_it_is_trusted_and_says_so() {
    for (is_trusted, amr, counts) in
        [(true, ["pwd", "mfa"], true), (true, ["pwd", "x"], false), (false, ["pwd", "mfa"], false)]
    {
        let partner = Partner::with(&format!("trust_second_factor = {is_trusted}")).await;
        partner.server.admin("PATCH", "/realms/acme", json!({ "require_second_factor": true })).await.ok();
        let page = partner.visit(&mut partner.server.browser(), json!({ "amr": amr })).await;
        assert_eq!(page.has("#key"), !counts, "{page:?}");
    }
}

#[tokio::test]
async fn the_connection_test_says_what_is_wrong() {
    let partner = Partner::start().await;
    let test = async || partner.server.admin("POST", "/realms/acme/providers/partner/test", json!({})).await.ok();
    assert_eq!(test().await["ok"], true);
    partner.mock.serve("/jwks", 500, "");
    assert_eq!(test().await["checks"][0]["detail"], "its key set answered with the status 500");
}
