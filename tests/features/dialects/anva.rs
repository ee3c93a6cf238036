//! ANVA.

use serde_json::{Value, json};

use super::{assert_holds, claims, lifetime};
use crate::harness::{Client, Reply, Server, Setup, eventually, http};

const FILE: &str = include_str!("../../realms/anva.toml");
const SANNE: (&str, &str) = ("sanne", "tulips by the old canal");
const NORTH: &str = "7c9e6679-7425-40de-944b-e07fc1f90ae7";

async fn start() -> (Server, Client, Client) {
    let server = Setup::new(&[FILE]).start().await;
    let [partner, internal] =
        ["partner", "internal"].map(|id| Client::of_file(FILE, &format!("{}/realms/anva/identity", server.url), id));
    (server, partner, internal)
}

async fn system_token(client: &Client, parameter: &str, scope: &str) -> Reply {
    client.post("token", &[("grant_type", "client_credentials"), (parameter, scope)]).await
}

#[tokio::test]
async fn discovery_and_keys_are_as_documented() {
    let (server, Client { issuer, .. }, _) = start().await;
    let metadata = server.browser().get(&format!("{issuer}/.well-known/openid-configuration")).await.ok();
    let documented = json!({
        "issuer": issuer,
        "authorization_endpoint": format!("{issuer}/authorize"),
        "token_endpoint": format!("{issuer}/token"),
        "userinfo_endpoint": format!("{issuer}/userinfo"),
        "jwks_uri": format!("{issuer}/.well-known/jwks"),
        "scopes_supported": ["openid", "Profile", "Email", "Basic", "Customer"],
        "response_types_supported": ["code", "token", "id_token", "id_token token"],
        "id_token_signing_alg_values_supported": ["RS256"],
    });
    assert_holds(&metadata, documented);
    for claim in "iss sub aud jti iat exp nonce auth_time at_hash".split(' ') {
        assert!(metadata["claims_supported"].as_array().unwrap().contains(&claim.into()), "{claim}");
    }
    let keys =
        server.browser().get(metadata["jwks_uri"].as_str().unwrap()).await.ok()["keys"].as_array().unwrap().clone();
    assert_eq!(keys.len(), 2, "the one in use, and the next");
    keys.iter().for_each(|key| assert_holds(key, json!({ "kty": "RSA", "use": "sig", "alg": "RS256" })));
}

#[tokio::test]
async fn codes_and_tokens_have_the_documented_lifetimes() {
    let (server, partner, _) = start().await;
    let mut browser = server.browser();
    let scope = ("scope", "openid Customer");
    let (code, late) =
        (partner.code(&mut browser, SANNE, &[scope]).await, partner.code(&mut browser, SANNE, &[scope]).await);
    server.advance(540);
    let answer = partner.redeem(&code).await;
    let headers = ["content-type", "cache-control", "pragma"].map(|name| answer.header(name).unwrap());
    assert_eq!(headers, ["application/json; charset=UTF-8", "no-store", "no-cache"]);
    let tokens = answer.ok();
    assert_eq!((&tokens["expires_in"], lifetime(&claims(&tokens, "access_token"))), (&json!(36_000), 36_000));
    server.advance(61);
    partner.redeem(&late).await.refused(400, "invalid_code");

    for (max_age, expected) in [("1200", 1200), ("0", 36_000)] {
        let capped =
            partner.redeem(&partner.code(&mut browser, SANNE, &[scope, ("max_age", max_age)]).await).await.ok();
        let refreshed = partner.refresh(&capped["refresh_token"]).await.ok();
        for tokens in [capped, refreshed] {
            assert_eq!(["access_token", "id_token"].map(|name| lifetime(&claims(&tokens, name))), [expected; 2]);
        }
    }
    assert_eq!(partner.sign_in(&mut browser, SANNE, "Customer").await.get("id_token"), None);

    server.advance(36_000);
    let refreshed = partner.refresh(&tokens["refresh_token"]).await.ok();
    server.advance(36_500);
    let refreshed = partner.refresh(&refreshed["refresh_token"]).await.ok();
    server.advance(36_600);
    partner.refresh(&refreshed["refresh_token"]).await.refused(400, "invalid_grant");
    for ttl in [
        json!({ "access_token_ttl": 899 }),
        json!({ "access_token_ttl": 36_001 }),
        json!({ "refresh_token_ttl": 31_536_001 }),
    ] {
        assert!(
            server.admin("PATCH", "/realms/anva/clients/partner", ttl).await.problem(400).contains("must be 900 to")
        );
    }
}

#[tokio::test]
async fn each_row_of_the_error_tables() {
    let (server, partner, internal) = start().await;
    let mut browser = server.browser();
    assert_eq!(
        browser.get(&partner.authorize_url(&[("scope", "openid Basic")])).await.callback()["error"],
        "invalid_scope"
    );
    browser.get(&partner.authorize_url(&[("client_id", "nobody")])).await.error_page("invalid_client");
    browser
        .get(&partner.authorize_url(&[("redirect_uri", "https://other.example/")]))
        .await
        .error_page("request_uri_not_supported");
    let url = partner.authorize_url(&[("scope", "openid Customer")]);
    let callback = server.browser().authorize(&url, ("staff", "no customer scope here 2")).await.callback();
    assert_eq!(callback["error"], "client_scopes_does_not_match_with_the_user_scopes");

    let code = partner.code(&mut browser, SANNE, &[]).await;
    internal.redeem(&code).await.refused(400, "invalid_grant");
    partner.redeem(&code).await.ok();
    for code in [&code, "nonsense"] {
        partner.redeem(code).await.refused(400, "invalid_code");
    }

    system_token(&partner, "scope", "Basic orgCode:10001").await.refused(400, "invalid_grant");
    system_token(&internal, "scope", "Customer orgCode:10001").await.refused(400, "invalid_scopes");
    for scope in ["Basic", "Basic orgCode:10002", "Basic orgCode:9", &format!("Basic orgCode:10001 orgId:{NORTH}")] {
        system_token(&internal, "scope", scope).await.refused(400, "invalid_organization");
    }
    system_token(&Client { id: "nobody".into(), ..internal }, "scope", "Basic").await.refused(401, "invalid_client");
}

#[tokio::test]
async fn a_system_token_names_its_organization_and_the_log_says_on_whose_behalf() {
    let (server, _, internal) = start().await;
    let organization =
        json!({ "type": "System", "org_code": "10001", "org_id": NORTH, "scope": "Basic", "sub": "internal" });
    let plain = system_token(&internal, "scopes", &format!("Basic orgId:{NORTH}")).await.ok();
    assert_holds(&claims(&plain, "access_token"), organization.clone());
    assert_eq!((&plain["expires_in"], claims(&plain, "access_token").get("username")), (&json!(1200), None));

    let scope = "Basic orgCode:10001 onBehalfOfUsername:sanne";
    let tokens = system_token(&internal, "scope", scope).await.ok();
    assert_holds(&claims(&tokens, "access_token"), organization);
    assert_eq!(claims(&tokens, "access_token")["username"], "sanne");
    assert_eq!(server.events("realm=anva&type=TokensIssued&user=sanne").await[0]["actor"], "client:internal");

    server.admin("PATCH", "/realms/anva/users/sanne", json!({ "disabled": true })).await.ok();
    assert!(!internal.is_active(&tokens["access_token"]).await);
    system_token(&internal, "scope", scope).await.refused(400, "invalid_request");
}

#[tokio::test]
async fn userinfo_takes_either_token_while_the_grant_is_live() {
    let (server, partner, _) = start().await;
    let mut browser = server.browser();
    let names = |claims: Value| claims.as_object().unwrap().keys().cloned().collect::<Vec<_>>().join(" ");
    for (scope, expected) in [
        ("openid Email", "email email_verified sub updated_at"),
        ("openid Profile", "family_name given_name middle_name name preferred_username sub updated_at"),
        (
            "openid Profile Email",
            "email email_verified family_name given_name middle_name name preferred_username sub updated_at",
        ),
    ] {
        let tokens = partner.sign_in(&mut browser, SANNE, scope).await;
        for name in ["access_token", "id_token"] {
            assert_eq!(names(partner.userinfo(&tokens[name]).await.ok()), expected);
        }
        assert!(!partner.is_active(&tokens["id_token"]).await);
        partner.userinfo(&claims(&tokens, "id_token")["jti"]).await.refused(401, "invalid_token");
        partner.revoke(&tokens["refresh_token"]).await.ok();
        let refusal = partner.userinfo(&tokens["id_token"]).await;
        assert!(
            refusal.status == 401 && refusal.header("www-authenticate").unwrap().contains("error=\"invalid_token\"")
        );
    }
    let tokens = partner.sign_in(&mut browser, SANNE, "Customer").await;
    partner.userinfo(&tokens["access_token"]).await.refused(403, "insufficient_scope");
    let are_logged = async || (server.events("type=RevokedTokenUsed").await.len() == 3).then_some(());
    eventually("each ID token's use after its revocation is logged", are_logged).await;
    let twice = http().post(format!("{}/userinfo", partner.issuer)).bearer_auth("x").form(&[("access_token", "x")]);
    Reply::of(twice).await.refused(400, "invalid_request");
    Reply::of(http().get(format!("{}/userinfo", partner.issuer))).await.refused(400, "invalid_request");
}

#[tokio::test]
async fn a_persons_scopes_are_intersected() {
    let (server, partner, _) = start().await;
    server.admin("PATCH", "/realms/anva/users/sanne", json!({ "scopes": ["Customer"] })).await.ok();
    assert_eq!(
        partner.sign_in(&mut server.browser(), SANNE, "openid Customer Email").await["scope"],
        "openid Customer"
    );
}

#[tokio::test]
async fn each_implicit_response_type_of_the_discovery_document_works() {
    let (server, partner, _) = start().await;
    let implicit = json!({ "grant_types": ["authorization_code", "implicit"], "response_types": ["code", "token", "id_token", "id_token token"] });
    server.admin("PATCH", "/realms/anva/clients/partner", implicit).await.ok();
    let mut browser = server.browser();
    for (kind, names) in [
        ("token", &["access_token"][..]),
        ("id_token", &["id_token"]),
        ("id_token token", &["access_token", "id_token"]),
    ] {
        let url = partner.authorize_url(&[("response_type", kind), ("scope", "openid Email"), ("max_age", "900")]);
        let tokens = json!(browser.authorize(&url, SANNE).await.callback());
        for name in ["access_token", "id_token"] {
            assert_eq!(tokens.get(name).is_some(), names.contains(&name), "{kind}");
        }
        for name in names {
            assert_eq!(lifetime(&claims(&tokens, name)), 900);
            assert_eq!(partner.userinfo(&tokens[name]).await.ok()["email"], "sanne@anva.example");
        }
    }
}

#[tokio::test]
async fn the_example_request_with_each_mode_and_prompt() {
    let (server, partner, _) = start().await;
    let mut browser = server.browser();
    let url = |mode, prompt| {
        partner.authorize_url(&[("scope", "openid Customer"), ("response_mode", mode), ("prompt", prompt)])
    };
    assert_eq!(browser.get(&url("", "none")).await.callback()["error"], "login_required");
    for (mode, separator) in [("", '?'), ("query", '?'), ("fragment", '#')] {
        let reply = browser.authorize(&url(mode, ""), SANNE).await;
        assert!(reply.header("location").unwrap().starts_with(&format!("{}{separator}code=", partner.redirect_uri)));
        assert_eq!(reply.callback()["state"], "the-state");
    }
    let page = browser.get(&url("", "login consent")).await;
    assert!(browser.log_in(&page, SANNE).await.has("button[name=decision]"));
    assert_eq!(browser.get(&url("", "none login")).await.callback()["error"], "invalid_request");
    for path in ["openid-configuration", "jwks"] {
        assert_eq!(browser.get(&format!("{}/realms/other/identity/.well-known/{path}", server.url)).await.status, 404);
    }
}

#[tokio::test]
async fn an_id_token_gives_no_more_and_lives_no_longer_than_its_access_token() {
    let (server, partner, _) = start().await;
    let tokens = partner.sign_in(&mut server.browser(), SANNE, "openid Customer Email").await;
    let less = json!({ "scope": "openid Customer", "access_token_ttl": 900 });
    server.admin("PATCH", "/realms/anva/clients/partner", less).await.ok();
    let tokens = partner.refresh(&tokens["refresh_token"]).await.ok();
    assert_eq!(lifetime(&claims(&tokens, "id_token")), 900);
    assert_eq!(partner.userinfo(&tokens["id_token"]).await.ok(), json!({ "sub": claims(&tokens, "id_token")["sub"] }));
}

#[tokio::test]
async fn imported_people_keep_their_scopes_and_organizations() {
    let (server, partner, internal) = start().await;
    let hash = bcrypt::hash(SANNE.1, 4).unwrap();
    let table = format!("username,password_hash,scopes,organizations\nbram,{hash},Basic Email,10002\n");
    server.cli(&["users", "import", &server.setup.file("users.csv", table), "--realm", "anva"]).ok();
    let bram = server.get("/realms/anva/users/bram").await.ok();
    assert_holds(&bram, json!({ "scopes": ["Basic", "Email"], "organizations": ["10002"] }));
    let url = partner.authorize_url(&[("scope", "openid Customer")]);
    let callback = server.browser().authorize(&url, ("bram", SANNE.1)).await.callback();
    assert_eq!(callback["error"], "client_scopes_does_not_match_with_the_user_scopes");
    assert_eq!(system_token(&internal, "scope", "Basic orgCode:10001 onBehalfOfUsername:bram").await.status, 400);
}
