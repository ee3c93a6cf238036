//! Realms, definitions, users, sessions and grants through the admin API.

use serde_json::{Value, json};

use super::each;
use crate::harness::{ALICE, Server};

#[tokio::test]
async fn a_realm_is_created_with_keys_and_changed() {
    let server = Server::acme().await;
    assert_eq!(server.admin("POST", "/realms", json!({ "name": "bank" })).await.status, 201);
    server.admin("POST", "/realms", json!({ "name": "bank" })).await.problem(409);
    assert!(server.browser().get(&format!("{}/realms/bank/jwks", server.url)).await.ok()["keys"][0].is_object());
    assert_eq!(server.admin("PATCH", "/realms/bank", json!({ "code_ttl": 30 })).await.ok()["code_ttl"], 30);
    for patch in [json!({ "name": "acme" }), json!({ "code_ttl": 0 }), json!({ "url": server.issuer() })] {
        server.admin("PATCH", "/realms/bank", patch).await.problem(400);
    }
}

#[tokio::test]
async fn no_realm_takes_the_issuer_or_an_endpoint_of_another() {
    let server = Server::acme().await;
    let at = |path: &str| format!("{}{path}", server.url);
    let okta = json!({ "name": "org", "dialect": "okta", "issuer_path": "/oauth2/default" });
    server.admin("POST", "/realms", okta).await.ok();
    server.admin("POST", "/realms", json!({ "name": "bank" })).await.ok();
    for path in ["/realms/org/oauth2/default", "/realms/acme/token", "/realms/acme/account/", "/realms"] {
        server.admin("POST", "/realms", json!({ "name": "mine", "url": at(path) })).await.problem(400);
        server.admin("PATCH", "/realms/bank", json!({ "url": at(path) })).await.problem(400);
    }
    server.admin("POST", "/realms", json!({ "name": "beside", "url": at("/realms/acme2") })).await.ok();

    // A realm at the root leaves the others their usual addresses, and no more.
    server.admin("POST", "/realms", json!({ "name": "root", "url": at("") })).await.ok();
    server.admin("POST", "/realms", json!({ "name": "later" })).await.ok();
    server.admin("PATCH", "/realms/later", json!({ "url": at("/token") })).await.problem(400);
    server.admin("PATCH", "/realms/root", json!({ "issuer_path": "/realms/acme" })).await.problem(400);
}

#[tokio::test]
async fn each_definition_is_added_listed_changed_and_removed() {
    let server = Server::acme().await;
    let provider = json!({ "name": "new", "preset": "google", "client_id": "ours", "client_secret": "kept-from-view" });
    for (table, definition, label) in [
        ("claims", json!({ "name": "new" }), "display_name"),
        ("groups", json!({ "name": "new" }), "description"),
        ("organizations", json!({ "code": "new" }), "name"),
        ("scopes", json!({ "name": "new", "claims": ["email"] }), "display_name"),
        ("apis", json!({ "name": "new", "secret": "kept-from-view" }), "display_name"),
        ("rules", json!({ "name": "new", "when": "event.type == 'UserErased'" }), "description"),
        ("policies", json!({ "name": "new", "when": "false", "then": "deny" }), "description"),
        ("providers", provider, "display_name"),
    ] {
        let (list, one) = (format!("/realms/acme/{table}"), format!("/realms/acme/{table}/new"));
        let mut shown = server.admin("POST", &list, definition.clone()).await.ok();
        server.admin("POST", &list, definition).await.problem(409);
        shown[label] = "Label".into();
        server.admin("PATCH", &one, shown.clone()).await.ok();
        shown["revision"] = (shown["revision"].as_u64().unwrap() + 1).into();
        assert_eq!(server.get(&one).await.ok(), shown);
        let all = server.get(&list).await;
        assert!(all.ok()[table].as_array().unwrap().contains(&shown) && !all.text.contains("kept-from-view"));
        server.admin("DELETE", &one, Value::Null).await.ok();
        server.get(&one).await.problem(404);
    }
    let mistyped = json!({ "name": "new", "preset": "gogle", "client_id": "ours" });
    assert_eq!(server.admin("POST", "/realms/acme/providers", mistyped).await.json()["field"], "preset");
    let refusal = server.admin("DELETE", "/realms/acme/claims/policy_number", Value::Null).await.problem(400);
    assert!(refusal.contains("in the scope `policy`"), "{refusal}");
}

#[tokio::test]
async fn a_new_secret_of_an_api_replaces_the_old_one() {
    let server = Server::acme().await;
    let (ledger, tokens) = (server.client("ledger"), server.client("batch").client_credentials().await.ok());
    let renewed = server.admin("POST", "/realms/acme/apis/ledger/secret", Value::Null).await.ok();
    assert!(ledger.with_secret(renewed["secret"].as_str()).is_active(&tokens["access_token"]).await);
    ledger.post("introspect", &[("token", "any")]).await.refused(401, "invalid_client");
}

#[tokio::test]
async fn users_come_in_pages_and_can_be_sent_back_as_they_were_read() {
    let server = Server::acme().await;
    let first = server.get("/realms/acme/users?limit=1").await.ok();
    let second =
        server.get(&format!("/realms/acme/users?limit=1&after={}", first["next"].as_str().unwrap())).await.ok();
    let mut names = [each(&first["users"], "username"), each(&second["users"], "username")].concat();
    names.sort_unstable();
    assert_eq!((names, &second["next"]), (vec!["alice", "jüri"], &Value::Null));
    assert!(first["users"][0]["password_set_at"].is_string() && !first.to_string().contains("argon2"));
    for path in ["/realms/acme/users/alice", "/realms/acme/clients/web"] {
        let shown = server.get(path).await.ok();
        assert_eq!(server.admin("PATCH", path, shown.clone()).await.ok(), shown);
        server.admin("PATCH", path, json!({ "contained": true })).await.problem(400);
    }
}

#[tokio::test]
async fn a_diagnosis_says_why_and_the_remedies_work() {
    let server = Server::acme().await;
    let (alice, url) = ("/realms/acme/users/alice", server.client("web").authorize_url(&[]));
    server.admin("PATCH", "/realms/acme", json!({ "passwords": { "lockout_failures": 3 } })).await.ok();
    server.admin("PATCH", "/realms/acme/clients/spa", json!({ "assigned_groups": ["staff"] })).await.ok();
    for _ in 0..3 {
        server.browser().authorize(&url, (ALICE.0, "not the password")).await;
    }
    let diagnosis = server.get(&format!("{alice}/diagnosis?client=spa")).await.ok();
    assert_eq!(diagnosis["obstacles"], json!(["user_locked", "not_assigned"]));
    assert_eq!(each(&diagnosis["attempts"], "outcome"), ["failure"; 3]);

    server.admin("POST", &format!("{alice}/unlock"), Value::Null).await.ok();
    let tokens = server.client("web").sign_in(&mut server.browser(), ALICE, "openid").await;
    let issued = server.admin("POST", &format!("{alice}/temporary-password"), Value::Null).await.ok();
    assert_eq!(server.client("web").userinfo(&tokens["access_token"]).await.status, 401);
    let page = server.browser().authorize(&url, (ALICE.0, issued["password"].as_str().unwrap())).await;
    assert!(!page.has("input[name=password]"), "{}", page.text);
    assert_eq!(server.get(alice).await.ok()["temporary_password"], true);
}

#[tokio::test]
async fn a_persons_sessions_and_grants_are_listed_and_ended() {
    let server = super::two_realms().await;
    let web = server.client("web");
    for kind in ["sessions", "grants"] {
        let tokens = web.sign_in(&mut server.browser(), ALICE, "openid").await;
        let newest =
            async || server.get(&format!("/realms/acme/users/alice/{kind}?limit=1")).await.ok()[kind][0].take();
        let listed = newest().await;
        let id = listed["id"].as_str().unwrap();
        server.admin("DELETE", &format!("/realms/other/{kind}/{id}"), Value::Null).await.problem(404);
        server.admin("DELETE", &format!("/realms/acme/{kind}/{id}"), Value::Null).await.ok();
        assert_eq!((&listed["active"], &newest().await["active"]), (&json!(true), &json!(false)));
        assert_eq!(web.userinfo(&tokens["access_token"]).await.status, 401);
    }
}
