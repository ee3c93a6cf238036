//! GrantID.

use serde_json::json;

use super::{assert_holds, claims, lifetime};
use crate::harness::{ACME, ALICE, Client, Server, Setup, claims_of};

const FILE: &str = include_str!("../../realms/grantid.toml");
const RUI: (&str, &str) = ("rui", "jacarandas in november");

async fn start(changes: serde_json::Value) -> (Server, String, impl Fn(&str) -> Client) {
    let server = Setup::new(&[FILE]).start().await;
    server.admin("PATCH", "/realms/mysub/clients/my-app", changes).await.ok();
    let issuer = format!("{}/realms/mysub", server.url);
    let base = format!("{issuer}/connect");
    (server, issuer, move |id: &str| Client::of_file(FILE, &base, id))
}

#[tokio::test]
async fn the_identity_token_the_jwt_and_userinfo_have_the_documented_shapes() {
    let hybrid = json!({
        "required_claims": null, "access_token_format": "jwt",
        "grant_types": ["authorization_code", "implicit"], "response_types": ["code id_token"],
    });
    let (server, issuer, client) = start(hybrid).await;
    let (app, mut browser) = (client("my-app"), server.browser());
    let metadata = browser.get(&format!("{issuer}/.well-known/openid-configuration")).await.ok();
    assert_holds(&metadata, json!({ "issuer": issuer, "userinfo_endpoint": format!("{issuer}/connect/userinfo") }));

    let url = app.authorize_url(&[("response_type", "code id_token"), ("scope", "openid profile")]);
    let callback = browser.authorize(&url, RUI).await.callback();
    let (id, tokens) = (claims_of(&callback["id_token"]), app.redeem(&callback["code"]).await.ok());
    let person =
        json!({ "sub": id["sub"], "name": "Rui Costa", "email": "rui@grantid.example", "phone": "+5500000000000" });
    for token in [&id, &claims(&tokens, "id_token")] {
        assert_holds(token, person.clone());
        assert_holds(
            token,
            json!({ "iss": issuer, "aud": "my-app", "nonce": "the-nonce", "amr": ["pwd"], "nbf": token["iat"] }),
        );
        assert!(token["sid"].is_string() && token["auth_time"].is_i64() && lifetime(token) == 300);
    }
    assert!(id["c_hash"].is_string());
    let access = claims(&tokens, "access_token");
    assert_holds(
        &access,
        json!({ "iss": issuer, "aud": issuer, "client_id": "my-app", "sub": id["sub"], "nbf": access["iat"] }),
    );
    assert_holds(&access, json!({ "scope": ["openid", "profile"], "amr": ["pwd"], "auth_time": id["auth_time"] }));
    assert_eq!(lifetime(&access), 3000);
    assert_eq!(app.userinfo(&tokens["access_token"]).await.ok(), person);
}

#[tokio::test]
async fn an_api_connection_sees_only_its_own_scopes_in_either_format() {
    for format in ["reference", "jwt"] {
        let (server, issuer, client) = start(json!({ "required_claims": null, "access_token_format": format })).await;
        let scope = "openid profile library-api library-api-checked-books billing-api-invoices";
        let tokens = client("my-app").sign_in(&mut server.browser(), RUI, scope).await;
        let token = tokens["access_token"].as_str().unwrap();
        assert_eq!(token.len() == 64 && token.bytes().all(|byte| byte.is_ascii_hexdigit()), format == "reference");
        for (api, own) in
            [("library-api", "library-api library-api-checked-books"), ("billing-api", "billing-api-invoices")]
        {
            let secret = client(api).secret.unwrap();
            let form =
                [("token", token), ("token_type_hint", "access_token"), ("client_id", api), ("client_secret", &secret)];
            let seen = client(api).with_secret(None).post("introspect", &form).await.ok();
            assert_holds(
                &seen,
                json!({ "active": true, "aud": [issuer, api], "scope": own, "amr": "pwd", "client_id": "my-app", "nbf": seen["iat"] }),
            );
        }
        server.advance(3000);
        assert_eq!(client("library-api").introspect(&tokens["access_token"]).await, json!({ "active": false }));
    }
}

#[tokio::test]
async fn a_standard_realm_can_switch_a_convention_on() {
    let server =
        Setup::new(&[&ACME.replace("[[claims]]", "[realm.conventions]\nclaims_in_id_token = true\n[[claims]]")])
            .start()
            .await;
    let id = claims(&server.client("web").sign_in(&mut server.browser(), ALICE, "openid email").await, "id_token");
    assert_eq!((&id["email"], id.get("nbf")), (&json!("alice@acme.example"), None));
}

#[tokio::test]
async fn a_required_claim_is_asked_for_and_comes_with_its_custom_scope() {
    let (server, _, client) = start(json!({ "trusted": true })).await;
    let (app, mut browser) = (client("my-app"), server.browser());
    let scope = ("scope", "openid library");
    let page = browser.authorize(&app.authorize_url(&[scope]), RUI).await;
    let silent = app.authorize_url(&[scope, ("prompt", "none")]);
    assert_eq!(browser.get(&silent).await.callback()["error"], "interaction_required");
    let code = &browser.submit(&page, &[("library_card", "0042")]).await.callback()["code"];
    assert_eq!(claims(&app.redeem(code).await.ok(), "id_token")["library_card"], "0042");
    assert!(browser.get(&silent).await.callback().contains_key("code"));
}

#[tokio::test]
async fn implicit_and_client_credentials_applications_and_endsession() {
    let settings = json!({
        "required_claims": null, "grant_types": ["implicit", "client_credentials"], "response_types": ["id_token token"],
        "scope": "openid name email phone library-api", "post_logout_redirect_uris": ["https://library.example/"],
    });
    let (server, issuer, client) = start(settings).await;
    let (app, api, mut browser) = (client("my-app"), client("library-api"), server.browser());
    let own = app.client_credentials().await.ok();
    assert_holds(
        &api.introspect(&own["access_token"]).await,
        json!({ "scope": "library-api", "aud": [issuer, "library-api"] }),
    );

    let mut tokens = json!(null);
    for scope in ["name", "email", "phone"] {
        let url = app
            .authorize_url(&[("response_type", "id_token token"), ("scope", &format!("openid library-api {scope}"))]);
        tokens = json!(browser.authorize(&url, RUI).await.callback());
        let has = |claim| claims(&tokens, "id_token").get(claim).is_some();
        assert_eq!(["name", "email", "phone"].map(has), ["name", "email", "phone"].map(|claim| claim == scope));
    }
    assert!(api.is_active(&tokens["access_token"]).await);
    let query = format!(
        "id_token_hint={}&post_logout_redirect_uri=https://library.example/",
        tokens["id_token"].as_str().unwrap()
    );
    assert_eq!(
        browser.get(&format!("{}/endsession?{query}", app.issuer)).await.header("location"),
        Some("https://library.example/")
    );
    assert!(!api.is_active(&tokens["access_token"]).await);
}

#[tokio::test]
async fn a_subscription_can_have_a_host_of_its_own() {
    let server =
        Setup::new(&[&FILE.replace("[realm]\n", "[realm]\nurl = \"https://mysub.grantid.example\"\n")]).start().await;
    let grants = json!({ "grant_types": ["client_credentials"] });
    server.admin("PATCH", "/realms/mysub/clients/my-app", grants).await.ok();
    let client =
        |id| Client::of_file(FILE, &format!("{}/connect", server.url), id).with("host", "mysub.grantid.example");
    let token = &client("my-app").client_credentials().await.ok()["access_token"];
    assert_eq!(
        client("library-api").introspect(token).await["aud"],
        json!(["https://mysub.grantid.example", "library-api"])
    );
}

#[tokio::test]
async fn a_refreshed_id_token_lacks_the_claims_of_a_scope_that_was_taken_away() {
    let refreshing = json!({ "required_claims": null, "grant_types": ["authorization_code", "refresh_token"] });
    let (server, _, client) = start(refreshing).await;
    let tokens = client("my-app").sign_in(&mut server.browser(), RUI, "openid profile").await;
    assert_eq!(claims(&tokens, "id_token")["name"], "Rui Costa");
    server.admin("PATCH", "/realms/mysub/clients/my-app", json!({ "scope": "openid" })).await.ok();
    let tokens = client("my-app").refresh(&tokens["refresh_token"]).await.ok();
    assert_holds(&claims(&tokens, "id_token"), json!({ "name": null, "phone": null, "aud": "my-app" }));
}
