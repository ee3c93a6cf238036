//! Keycloak's paths and token shapes.

use serde_json::{Value, json};

use super::{assert_holds, claims, lifetime};
use crate::{
    federation::partner::{self, Partner},
    harness::{ALICE, Browser, Client, Mock, Reply, Server, Setup, header_of, http},
};

const FILE: &str = r#"
roles = [
  { name = "staff" },
  { name = "edit", client = "portal" },
  { name = "read", client = "ledger" },
  { name = "write", client = "ledger", includes = ["ledger/read"] },
]

[realm]
name = "acme"
dialect = "keycloak"

[[clients]]
client_id = "portal"
client_secret = "portal-secret-0123456789abcdefghijklmnop"
redirect_uris = ["https://portal.example/callback"]
allowed_origins = ["https://portal.example"]
grant_types = ["authorization_code", "refresh_token", "password"]
trusted = true

[[clients]]
client_id = "ledger"
client_secret = "ledger-secret-0123456789abcdefghijklmnop"
grant_types = ["client_credentials"]

[[clients]]
client_id = "batch"
client_secret = "batch-secret-0123456789abcdefghijklmnopq"
grant_types = ["client_credentials"]
roles = ["ledger/write"]
service_sub = "5a1e0c52-7d3b-4f0e-9a53-0c1f6f1d2b77"

[[users]]
username = "alice"
password = "plum tree on the north wall"
roles = ["staff", "portal/edit", "ledger/read"]
claims = { name = "Alice Tamm", email = "alice@acme.example", email_verified = true }
"#;

async fn start() -> Server {
    Setup::new(&[FILE]).start().await
}

fn client(server: &Server, id: &str) -> Client {
    Client::of_file(&format!("apis = []\n{FILE}"), &format!("{}/protocol/openid-connect", server.issuer()), id)
}

fn auth_url(server: &Server, changes: &[(&str, &str)]) -> String {
    client(server, "portal").authorize_url(changes).replacen("/authorize?", "/auth?", 1)
}

async fn sign_in(server: &Server, browser: &mut Browser) -> Value {
    let code = browser.authorize(&auth_url(server, &[]), ALICE).await.callback().remove("code").unwrap();
    client(server, "portal").redeem(&code).await.ok()
}

async fn introspect(server: &Server, asker: &str, token: &Value) -> Value {
    client(server, asker).post("token/introspect", &[("token", token.as_str().unwrap())]).await.ok()
}

async fn change(server: &Server, path: &str, change: Value) {
    server.admin("PATCH", &format!("/realms/acme/{path}"), change).await.ok();
}

#[tokio::test]
async fn discovery_names_keycloaks_paths_below_the_same_issuer() {
    let server = start().await;
    let get = async |path: &str| Reply::of(http().get(format!("{}{path}", server.issuer()))).await;
    let metadata = get("/.well-known/openid-configuration").await.ok();
    assert_eq!(metadata["issuer"], server.issuer());
    for (name, path) in [
        ("authorization_endpoint", "auth"),
        ("token_endpoint", "token"),
        ("introspection_endpoint", "token/introspect"),
        ("userinfo_endpoint", "userinfo"),
        ("jwks_uri", "certs"),
        ("revocation_endpoint", "revoke"),
        ("end_session_endpoint", "logout"),
        ("device_authorization_endpoint", "auth/device"),
        ("pushed_authorization_request_endpoint", "ext/par/request"),
        ("check_session_iframe", "login-status-iframe.html"),
    ] {
        assert_eq!(metadata[name], format!("{}/protocol/openid-connect/{path}", server.issuer()));
    }
    assert!(get("/protocol/openid-connect/certs").await.ok()["keys"][0]["kid"].is_string());
    let frame = get("/protocol/openid-connect/3p-cookies/step1.html").await;
    assert!(frame.has("script[src]") && frame.header("x-frame-options").is_none());
    assert!(get("/account/").await.has("input[name=password]"));
}

#[tokio::test]
async fn tokens_have_keycloaks_shape() {
    let server = start().await;
    let tokens = sign_in(&server, &mut server.browser()).await;
    let (access, id) = (claims(&tokens, "access_token"), claims(&tokens, "id_token"));
    assert_holds(&tokens, json!({"scope": "openid profile email", "expires_in": 300, "refresh_expires_in": 1800}));
    assert_eq!(header_of(tokens["access_token"].as_str().unwrap())["typ"], "JWT");
    let shared = json!({
        "azp": "portal", "acr": "1", "sid": tokens["session_state"].as_str().unwrap(), "amr": null, "client_id": null,
        "preferred_username": "alice", "name": "Alice Tamm", "email": "alice@acme.example", "email_verified": true,
    });
    assert_holds(&access, shared.clone());
    assert_holds(&id, shared);
    assert_holds(
        &access,
        json!({
            "typ": "Bearer", "aud": "ledger", "allowed-origins": ["https://portal.example"],
            "realm_access": {"roles": ["staff"]},
            "resource_access": {"portal": {"roles": ["edit"]}, "ledger": {"roles": ["read"]}},
        }),
    );
    assert_holds(&id, json!({"typ": "ID", "aud": "portal", "realm_access": null, "sub": access["sub"]}));
    assert_eq!([lifetime(&access), lifetime(&id)], [300, 300]);
    assert_eq!(client(&server, "portal").userinfo(&tokens["access_token"]).await.ok()["name"], "Alice Tamm");
}

#[tokio::test]
async fn a_refresh_has_the_roles_of_the_moment_and_omits_what_is_empty() {
    let server = start().await;
    let token = sign_in(&server, &mut server.browser()).await["refresh_token"].take();
    let refreshed = async || claims(&client(&server, "portal").refresh(&token).await.ok(), "access_token");
    change(&server, "clients/portal", json!({"token_roles": []})).await;
    let own_only = json!({"aud": null, "realm_access": null, "resource_access": {"portal": {"roles": ["edit"]}}});
    assert_holds(&refreshed().await, own_only);
    change(&server, "users/alice", json!({"roles": []})).await;
    assert!(refreshed().await.get("resource_access").is_none());
}

#[tokio::test]
async fn only_a_client_in_the_audience_may_introspect_anothers_token() {
    let server = start().await;
    let token = sign_in(&server, &mut server.browser()).await["access_token"].take();
    let seen =
        json!({"active": true, "client_id": "portal", "username": "alice", "realm_access": {"roles": ["staff"]}});
    assert_holds(&introspect(&server, "ledger", &token).await, seen);
    assert_eq!(introspect(&server, "batch", &token).await, json!({"active": false}));
}

#[tokio::test]
async fn an_id_token_and_an_access_token_do_not_pass_for_each_other() {
    let server = start().await;
    change(&server, "clients/portal", json!({"audiences": ["portal"], "mappers": [{"value": "{'typ': 'Bearer'}"}]}))
        .await;
    let (mut browser, portal) = (server.browser(), client(&server, "portal"));
    let tokens = sign_in(&server, &mut browser).await;
    assert_eq!(claims(&tokens, "id_token")["typ"], "ID");
    assert_eq!(portal.userinfo(&tokens["id_token"]).await.status, 401);
    assert_eq!(introspect(&server, "portal", &tokens["id_token"]).await["active"], false);
    for (hint, ends_it) in [("access_token", false), ("id_token", true)] {
        browser.get(&format!("{}/logout?id_token_hint={}", portal.issuer, tokens[hint].as_str().unwrap())).await;
        assert_eq!(portal.userinfo(&tokens["access_token"]).await.status == 401, ends_it, "{hint}");
    }
}

#[tokio::test]
async fn a_client_has_a_service_account() {
    let server = start().await;
    let form = [("grant_type", "client_credentials"), ("scope", "openid")];
    let tokens = client(&server, "batch").post("token", &form).await.ok();
    assert_holds(
        &tokens,
        json!({"scope": "profile email", "id_token": null, "refresh_token": null, "refresh_expires_in": 0}),
    );
    assert_holds(
        &claims(&tokens, "access_token"),
        json!({
            "sub": "5a1e0c52-7d3b-4f0e-9a53-0c1f6f1d2b77", "azp": "batch", "client_id": "batch", "aud": "ledger",
            "preferred_username": "service-account-batch", "email_verified": false, "sid": null,
            "resource_access": {"ledger": {"roles": ["read", "write"]}},
        }),
    );
    assert_eq!(introspect(&server, "ledger", &tokens["access_token"]).await["active"], true);
}

#[tokio::test]
async fn a_client_ends_a_session_with_its_own_refresh_token() {
    let server = start().await;
    let (mut browser, portal) = (server.browser(), client(&server, "portal"));
    let tokens = sign_in(&server, &mut browser).await;
    let form = [("refresh_token", tokens["refresh_token"].as_str().unwrap())];
    let silent = auth_url(&server, &[("prompt", "none")]);
    assert_eq!(client(&server, "batch").post("logout", &form).await.status, 400);
    assert_eq!(portal.with_secret(Some("wrong")).post("logout", &form).await.status, 401);
    assert_eq!(portal.post("logout", &[("refresh_token", tokens["access_token"].as_str().unwrap())]).await.status, 400);
    assert!(browser.get(&silent).await.callback().contains_key("code"));

    assert_eq!(portal.post("logout", &form).await.status, 204);
    portal.refresh(&tokens["refresh_token"]).await.refused(400, "invalid_grant");
    assert_eq!(browser.get(&silent).await.callback()["error"], "login_required");
}

#[tokio::test]
async fn the_session_frame_confirms_a_sid_only_to_its_browser_and_its_clients_origin() {
    let server = start().await;
    let mut browser = server.browser();
    let sid = sign_in(&server, &mut browser).await["session_state"].take();
    let (frame, sid) = (client(&server, "portal").issuer + "/login-status-iframe.html", sid.as_str().unwrap());
    let url = |origin: &str, sid: &str| format!("{frame}?client_id=portal&origin={origin}&sid={sid}");
    assert_eq!(browser.get(&url("https://portal.example", sid)).await.ok(), true);
    assert_eq!(browser.get(&url("https://other.example", sid)).await.ok(), false);
    assert_eq!(browser.get(&url("https://portal.example", "another")).await.ok(), false);
    assert_eq!(server.browser().get(&url("https://portal.example", sid)).await.ok(), false);
}

#[tokio::test]
async fn kc_idp_hint_goes_to_the_provider_and_comes_back_at_the_brokers_path() {
    let (mock, (signer, jwks)) = (Mock::start(), partner::new_key("first"));
    mock.serve("/.well-known/openid-configuration", 200, partner::metadata(&mock));
    mock.serve("/jwks", 200, jwks);
    let file = format!("{FILE}\n{}", Partner::table(&mock.url, "own_redirect_uri = true"));
    let partner = Partner { server: Setup::new(&[&file]).start().await, mock, signer };
    let (server, mut browser) = (&partner.server, Browser::default());
    let sent = browser.get(&auth_url(server, &[("kc_idp_hint", "partner")])).await.callback();
    assert_eq!(sent["redirect_uri"], format!("{}/broker/partner/endpoint", server.issuer()));
    let code = browser.get(&partner.vouch(&sent, &json!({}))).await.callback().remove("code").unwrap();
    assert_eq!(claims(&client(server, "portal").redeem(&code).await.ok(), "id_token")["name"], "Kati Karu");

    let page = server.browser().get(&auth_url(server, &[("kc_locale", "de")])).await;
    assert_eq!(page.select("html", Some("lang")), ["de"]);
}

#[tokio::test]
async fn a_realm_can_redefine_a_built_in_scope_but_not_openid() {
    let server = start().await;
    let define = async |scope| server.admin("POST", "/realms/acme/scopes", scope).await;
    define(json!({"name": "openid"})).await.problem(400);
    define(json!({"name": "profile", "claims": ["preferred_username"]})).await.ok();
    let flat = json!([{"claim": "roles", "value": "token.realm_roles"}]);
    define(json!({"name": "roles", "hidden": true, "mappers": flat})).await.ok();
    let tokens = sign_in(&server, &mut server.browser()).await;
    assert_holds(
        &claims(&tokens, "access_token"),
        json!({"preferred_username": "alice", "name": null, "roles": ["staff"], "realm_access": null}),
    );
}
