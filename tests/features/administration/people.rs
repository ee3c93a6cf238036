//! People as administrators: which access tokens count, and who may touch their accounts.

use serde_json::{Value, json};

use super::Admin;
use crate::{
    factors::Phone,
    harness::{ACME, ALICE, Browser, Client, JURI, Server, claims_of},
};

pub(super) const TABLES: &str = r#"
[[apis]]
name = "annalist.admin"

[[clients]]
client_id = "desk"
client_secret = "desk-secret-0123456789abcdefghijklmnopqr"
redirect_uris = ["https://desk.example/callback"]
grant_types = ["authorization_code", "client_credentials", "refresh_token"]
scope = "openid offline_access annalist.admin ledger.read"
"#;
const ROLES: &str = "/realms/acme/users/alice/roles";
const FOR_ADMIN: &str = "openid annalist.admin";

fn desk(server: &Server) -> Client {
    let table: Value = toml::from_str(TABLES).unwrap();
    Client::described(&server.issuer(), &table["clients"][0])
}

/// A browser in which the person has signed in with a password and an authenticator app.
async fn with_second_factor(server: &Server, login: (&str, &str)) -> Browser {
    let mut browser = server.browser();
    let page = browser.authorize(&desk(server).authorize_url(&[("acr_values", "2")]), login).await;
    Phone::enrol(server, &mut browser, &page).await;
    browser
}

/// The person as a caller of the admin API. The realm must have `TABLES`.
pub(super) async fn signed_in(server: &Server, login: (&str, &str)) -> Admin {
    let tokens = desk(server).sign_in(&mut with_second_factor(server, login).await, login, FOR_ADMIN).await;
    Admin::with(server, &tokens["access_token"])
}

#[tokio::test]
async fn only_a_token_for_the_admin_api_with_a_second_factor_counts() {
    let server = Server::acme_with(TABLES).await;
    server.admin("PUT", &format!("{ROLES}/administrator"), Value::Null).await.ok();
    let (desk, holder) = (desk(&server), |tokens: &Value| Admin::with(&server, &tokens["access_token"]));
    let weak = desk.sign_in(&mut server.browser(), ALICE, FOR_ADMIN).await;
    assert!(holder(&weak).get("/me").await.problem(401).contains("second factor"));
    let own = desk.post("token", &[("grant_type", "client_credentials"), ("scope", "annalist.admin")]).await.ok();
    holder(&own).get("/me").await.problem(401);
    let juri = desk.sign_in(&mut with_second_factor(&server, JURI).await, JURI, FOR_ADMIN).await;
    holder(&juri).get("/realms/acme/users").await.problem(403);

    let mut browser = with_second_factor(&server, ALICE).await;
    for (client, scope, fault) in [
        (&server.client("web"), "openid", "for no other"),
        (&desk, "openid annalist.admin ledger.read", "for no other"),
        (&desk, "openid annalist.admin offline_access", "must not be offline"),
    ] {
        let refusal = holder(&client.sign_in(&mut browser, ALICE, scope).await).get("/me").await.problem(401);
        assert!(refusal.contains(fault), "{scope}: {refusal}");
    }
    server.admin("PATCH", "/realms/acme/clients/desk", json!({ "access_token_format": "jwt" })).await.ok();
    let tokens = desk.sign_in(&mut browser, ALICE, FOR_ADMIN).await;
    Admin::with(&server, &tokens["id_token"]).get("/me").await.problem(401);
    Admin::with(&server, &claims_of(tokens["access_token"].as_str().unwrap())["jti"]).get("/me").await.problem(401);

    let alice = holder(&tokens);
    alice.call("PUT", "/realms/acme/users/jüri/roles/helpdesk").await.ok();
    let id = server.get("/realms/acme/users/alice").await.ok()["id"].take();
    assert_eq!(server.events("type=RoleAssigned").await[1]["actor"], format!("user:{}", id.as_str().unwrap()));
    assert!(alice.call("PUT", &format!("{ROLES}/auditor")).await.problem(403).contains("themselves"));

    server.admin("DELETE", &format!("{ROLES}/administrator"), Value::Null).await.ok();
    alice.get("/realms/acme/users").await.problem(403);
    server.admin("PATCH", "/realms/acme/users/alice", json!({ "disabled": true })).await.ok();
    alice.get("/me").await.problem(401);
}

#[tokio::test]
async fn the_helpdesk_helps_anyone_but_an_administrator() {
    let server = Server::acme().await;
    let helpdesk = Admin::of(&server, "helpdesk", None).await;
    server.admin("PUT", &format!("{ROLES}/analyst"), Value::Null).await.ok();
    for action in ["unlock", "temporary-password", "reset-factors"] {
        let reason = json!({ "reason": "lost phone" });
        helpdesk.send("POST", &format!("/realms/acme/users/alice/{action}"), reason.clone()).await.problem(403);
        helpdesk.send("POST", &format!("/realms/acme/users/jüri/{action}"), reason).await.ok();
    }
    let events = json!(server.events("user=jüri&type=UserUnlocked,PasswordSet,FactorsReset").await);
    assert_eq!(super::each(&events, "actor")[1..], ["admin:helpdesk-global"; 3]);
}

#[tokio::test]
async fn a_realms_administrator_cannot_take_over_a_person_with_a_wider_role() {
    let server = Server::acme_with(TABLES).await;
    let admin = Admin::of(&server, "administrator", Some("acme")).await;
    server.admin("PUT", &format!("{ROLES}/auditor?global=true"), Value::Null).await.ok();
    let file = format!("{}{TABLES}", ACME.replace(ALICE.1, "a password of my choosing"));
    for (method, path, body) in [
        ("PATCH", "/realms/acme/users/alice", json!({ "password": "a password of my choosing" })),
        ("PATCH", "/realms/acme/users/alice@acme.example", json!({ "claims": { "email": "me@acme.example" } })),
        ("POST", "/realms/acme/users/alice/temporary-password", Value::Null),
        ("POST", "/realms/acme/users/alice/reset-factors", json!({ "reason": "none" })),
        ("POST", "/apply", json!({ "file": file })),
        (
            "POST",
            "/realms/acme/apis",
            json!({ "name": "other", "scopes": ["annalist.admin"], "assigned_groups": ["nobody"] }),
        ),
        ("PATCH", "/realms/acme/clients/desk", json!({ "redirect_uris": ["https://mine.example/"] })),
        ("PATCH", "/realms/acme/clients/web", json!({ "scope": "openid annalist.admin" })),
        ("POST", "/realms/acme/providers", json!({ "name": "mine" })),
        ("PATCH", "/realms/acme", json!({ "registration_scopes": ["annalist.admin"] })),
    ] {
        assert_eq!(admin.send(method, path, body).await.status, 403, "{method} {path}");
    }
    admin.call("POST", "/realms/acme/users/jüri/temporary-password").await.ok();
    admin.send("PATCH", "/realms/acme/clients/web", json!({ "client_name": "Portal" })).await.ok();
}

#[tokio::test]
async fn a_reset_removes_the_factors_that_a_review_of_the_past_still_shows() {
    let server = Server::acme().await;
    let (phone, alice) = (Phone::of_alice(&server).await, "/realms/acme/users/alice");
    let (shown, position) = (server.get(alice).await.ok(), server.runtime.log.head().size());
    assert_eq!(
        [&shown["factors"], &shown["recovery_codes_left"]],
        [&json!(["totp"]), &json!(phone.recovery_codes.len())]
    );
    server.admin("POST", &format!("{alice}/reset-factors"), json!({ "reason": "lost phone" })).await.ok();
    assert_eq!(server.get(alice).await.ok()["factors"], json!([]));
    let review = server.get(&format!("/realms/acme/access-review?at={position}")).await.ok();
    assert_eq!(super::review::row(&review, "alice", "acme")["factors"], json!(["totp"]));
}
