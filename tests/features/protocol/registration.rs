//! Who may register a client, what it may give itself, and how it manages itself.

use serde_json::{Value, json};

use super::{EXCHANGE, JWT_BEARER, administer, set_realm, text};
use crate::{
    conformance::{
        party::{CALLBACK, Party, registration},
        stage,
    },
    harness::{ALICE, Client, JURI, Reply, Server, http},
};

pub async fn manage(rp: &Party, method: &str, body: &Value) -> Reply {
    let request = http().request(method.parse().unwrap(), text(&rp.settings["registration_client_uri"]));
    let request = request.bearer_auth(text(&rp.settings["registration_access_token"]));
    Reply::of(if body.is_null() { request } else { request.json(body) }).await
}

#[tokio::test]
async fn registration_is_open_to_a_quota_or_by_token_or_closed() {
    const TOKEN: &str = "initial-access-token-0123456789abcdefghi";
    let server = stage::own().await;
    let register = async |token: &str| Reply::of(registration(&server, &json!({})).bearer_auth(token)).await;
    set_realm(&server, "client_registration = 'open'\nregistration_quota = 2").await;
    let first = Party::registered(&server, json!({})).await;
    let mut statuses: Vec<u16> =
        futures_util::future::join_all([""; 4].map(&register)).await.iter().map(|reply| reply.status).collect();
    statuses.sort_unstable();
    assert_eq!(statuses, [201, 403, 403, 403]);
    manage(&first, "DELETE", &Value::Null).await.ok();
    register("").await.ok();

    set_realm(&server, &format!("client_registration = 'token'\ninitial_access_token = '{TOKEN}'")).await;
    Reply::of(registration(&server, &json!({}))).await.refused(401, "invalid_token");
    register("wrong").await.refused(401, "invalid_token");
    register(TOKEN).await.ok();
    assert_eq!(server.events("type=ClientAuthenticationFailed").await[0]["data"]["reason"], "wrong_registration_token");

    set_realm(&server, "client_registration = 'closed'").await;
    register(TOKEN).await.refused(403, "access_denied");
}

#[tokio::test]
async fn a_client_gives_itself_no_privilege_unless_the_realm_allows_it() {
    let server = stage::own().await;
    let wishes = json!({ "trusted": true, "client_id": "chosen", "client_secret": "chosen", "access_token_ttl": 86_400, "exchange_from": ["web"] });
    let mut rp = Party::registered(&server, wishes).await;
    let stored = administer(&server, "GET", &format!("clients/{}", rp.client.id), Value::Null).await;
    assert_eq!(
        (&stored["trusted"], &stored["exchange_from"], stored.get("access_token_ttl")),
        (&json!(false), &json!([]), None)
    );
    assert!(rp.client.id != "chosen" && rp.settings["client_secret"] != "chosen");
    let privileges = [
        json!({ "scope": "openid ledger.read" }),
        json!({ "grant_types": ["password"] }),
        json!({ "grant_types": [EXCHANGE] }),
        json!({ "grant_types": [JWT_BEARER] }),
        json!({ "scope": "ledger" }),
    ];
    for mut wish in privileges.clone() {
        wish["redirect_uris"] = json!([CALLBACK]);
        for reply in [Reply::of(registration(&server, &wish)).await, manage(&rp, "PUT", &wish).await] {
            assert!(reply.refused(400, "invalid_client_metadata").contains("does not let a client give itself"));
        }
    }

    let allowances = "registration_allows_trusted = true\nregistration_scopes = ['ledger.read']\nregistration_grant_types = ['password']";
    set_realm(&server, &format!("client_registration = 'open'\n{allowances}")).await;
    for (wish, status) in privileges.iter().zip([201, 201, 400, 400, 400]) {
        assert_eq!(Reply::of(registration(&server, wish)).await.status, status, "{wish}");
    }
    rp.sign_in(&[]).await;
    let mut trusted = Party::registered(&server, json!({ "trusted": true })).await;
    trusted.browser = rp.browser;
    trusted.silently(&[]).await;
}

#[tokio::test]
async fn a_client_reads_replaces_and_deletes_only_itself() {
    let server = stage::shared().await;
    let (mut rp, mut other) =
        (Party::registered(&server, json!({})).await, Party::registered(&server, json!({})).await);
    let (token, mut shown) = (rp.sign_in(&[]).await.access_token, manage(&rp, "GET", &Value::Null).await.ok());
    assert_eq!((text(&shown["client_name"]), shown.get("client_secret")), ("Relying party", None));
    assert_eq!(manage(&rp, "PUT", &shown).await.ok(), shown);

    other.settings["registration_client_uri"] = shown["registration_client_uri"].clone();
    for method in ["GET", "PUT", "DELETE"] {
        manage(&other, method, &shown).await.refused(401, "invalid_token");
    }
    other.settings["registration_client_uri"] = rp.url("register?client_id=web").into();
    manage(&other, "GET", &Value::Null).await.refused(401, "invalid_token");
    shown["client_secret"] = "chosen".into();
    manage(&rp, "PUT", &shown).await.refused(400, "invalid_client_metadata");

    let replaced =
        manage(&rp, "PUT", &json!({ "client_id": rp.client.id, "redirect_uris": ["https://rp.example/new"] }))
            .await
            .ok();
    assert_eq!(replaced.get("client_name"), None);
    rp.open(&[]).await.error_page("invalid_request");
    assert_eq!(manage(&rp, "DELETE", &Value::Null).await.status, 204);
    manage(&rp, "GET", &Value::Null).await.refused(401, "invalid_token");
    rp.userinfo(&token).await.refused(401, "invalid_token");
    for (event_type, count) in [("ClientCreated", 1), ("ClientChanged", 2), ("ClientDeleted", 1)] {
        assert_eq!(rp.reasons(&server, event_type).await.len(), count, "{event_type}");
    }
}

#[tokio::test]
async fn a_contained_client_cannot_manage_itself() {
    let server = stage::shared().await;
    let rp = Party::registered(&server, json!({})).await;
    administer(&server, "POST", &format!("clients/{}/contain", rp.client.id), json!({ "reason": "a leak" })).await;
    manage(&rp, "PUT", &json!({ "redirect_uris": [CALLBACK] })).await.refused(401, "invalid_token");
}

#[tokio::test]
async fn open_introspection_is_not_for_strangers_or_other_sectors() {
    let server = crate::harness::Server::acme().await;
    let open = json!({ "conventions": { "open_introspection": true } });
    server.admin("PATCH", "/realms/acme", open).await.ok();
    let token = &server.client("batch").client_credentials().await.ok()["access_token"];
    assert!(server.client("web").is_active(token).await);

    let metadata = json!({ "redirect_uris": ["https://stranger.example/callback"] });
    let registration = crate::harness::http().post(format!("{}/register", server.issuer())).json(&metadata);
    let stranger =
        crate::harness::Client::described(&server.issuer(), &crate::harness::Reply::of(registration).await.ok());
    server.admin("PATCH", "/realms/acme/clients/web", json!({ "subject_type": "pairwise" })).await.ok();
    for client in [stranger, server.client("web")] {
        assert!(!client.is_active(token).await);
    }
}

#[tokio::test]
async fn a_client_that_names_no_known_scope_gets_the_realms_and_an_unknown_one_is_dropped() {
    let server = stage::own().await;
    set_realm(&server, "client_registration = 'open'\nregistration_scopes = ['archive.read']").await;
    let chosen = Party::registered(&server, json!({ "scope": "openid mcp:tools email" })).await;
    assert_eq!(chosen.settings["scope"], "openid email");
    for metadata in [json!({}), json!({ "scope": "mcp:tools" })] {
        let Party { client, mut browser, settings, .. } = Party::registered(&server, metadata).await;
        assert!(text(&settings["scope"]).starts_with("openid ") && text(&settings["scope"]).ends_with(" archive.read"));
        let code =
            client.code(&mut browser, stage::BUFFY, &[("scope", ""), ("resource", "https://archive.example")]).await;
        let tokens = client.redeem(&code).await.ok();
        assert_eq!(tokens["scope"], "openid archive.read");
        assert_eq!(client.introspect(&tokens["access_token"]).await["aud"], "https://archive.example");
    }
}

const NOTES: &str = r#"
[[apis]]
name = "notes"
audience = "https://notes.example"
scopes = ["notes.read", "notes.admin"]
restricted_scopes = { "notes.admin" = { assigned_groups = ["customers"] } }
"#;

#[tokio::test]
async fn a_stranger_gets_no_api_scope_without_a_person_unless_the_realm_says_so_and_never_a_restricted_one() {
    let server = Server::acme_with(NOTES).await;
    let set = async |settings: Value| server.admin("PATCH", "/realms/acme", settings).await.ok();
    let alone = |scope: Value| json!({ "grant_types": ["authorization_code", "client_credentials"], "scope": scope });
    let status = async |scope: &str| Reply::of(registration(&server, &alone(scope.into()))).await.status;
    set(json!({ "registration_scopes": ["notes.read", "notes.admin"] })).await;
    assert_eq!((status("notes.read").await, status("notes.admin").await), (400, 400));
    assert!(!text(&Party::registered(&server, alone(Value::Null)).await.settings["scope"]).contains("notes"));
    let later = Party::registered(&server, json!({ "scope": "notes.read" })).await;
    let mut replacement = alone("notes.read".into());
    replacement["redirect_uris"] = json!([CALLBACK]);
    let refusal = manage(&later, "PUT", &replacement).await.refused(400, "invalid_client_metadata");
    assert!(refusal.contains("together with client_credentials"));

    set(json!({ "registration_grant_types": ["client_credentials"] })).await;
    assert_eq!((status("notes.read").await, status("notes.admin").await), (201, 400));
    let service = Party::registered(&server, alone(Value::Null)).await;
    assert_eq!(service.client.client_credentials().await.ok()["scope"], "notes.read");
}

#[tokio::test]
async fn a_client_can_step_up_within_its_api_and_a_person_who_may_not_use_it_is_refused() {
    let server = Server::acme_with(NOTES).await;
    let open = json!({ "registration_scopes": ["notes.read", "notes.admin", "ledger.read"] });
    server.admin("PATCH", "/realms/acme", open).await.ok();
    let Party { client, settings, .. } = Party::registered(&server, json!({ "scope": "notes.read" })).await;
    assert_eq!(settings["scope"], "notes.read notes.admin");
    let url = client.authorize_url(&[("scope", "notes.admin"), ("resource", "https://notes.example")]);
    assert!(server.browser().authorize(&url, ALICE).await.callback().contains_key("code"));
    assert_eq!(server.browser().authorize(&url, JURI).await.callback()["error"], "access_denied");
    assert_eq!(server.events("type=AccessRefused").await[0]["data"]["reason"], "not_assigned");
}

#[tokio::test]
async fn a_local_client_that_names_only_an_api_can_go_offline_and_is_warned_of() {
    let server = Server::acme_with(NOTES).await;
    server.admin("PATCH", "/realms/acme", json!({ "registration_scopes": ["notes.read"] })).await.ok();
    let metadata = json!({
        "scope": "notes.read", "grant_types": ["authorization_code", "refresh_token"],
        "token_endpoint_auth_method": "none", "redirect_uris": ["http://127.0.0.1:49152/cb"],
    });
    let settings = Reply::of(registration(&server, &metadata)).await.ok();
    assert_eq!(settings["scope"], "notes.read offline_access");
    let url = Client::described(&server.issuer(), &settings).authorize_url(&[("scope", "notes.read offline_access")]);
    let mut browser = server.browser();
    let page = browser.get(&url).await;
    assert!(browser.log_in(&page, ALICE).await.has("#local-warning"));
}
