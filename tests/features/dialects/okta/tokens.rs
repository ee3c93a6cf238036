//! The token, introspection, revocation and logout endpoints.

use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::{Value, json};
use url::Url;

use super::{JO, JO_ID, Org, names, text};
use crate::{
    dialects::{assert_holds, claims, lifetime},
    harness::{Browser, Client, Reply, VERIFIER, http},
};

const OFFLINE: &str = "openid email offline_access";
const DEAD_REFRESH_TOKEN: &str = "The refresh token is invalid or expired.";

fn inactive() -> Value {
    json!({ "active": false })
}

async fn by_password(client: &Client, password: &str, scope: &str) -> Reply {
    client
        .post("token", &[("grant_type", "password"), ("username", JO.0), ("password", password), ("scope", scope)])
        .await
}

async fn refresh_for(client: &Client, tokens: &Value, scope: &str) -> Reply {
    let form = [("grant_type", "refresh_token"), ("refresh_token", text(&tokens["refresh_token"])), ("scope", scope)];
    client.post("token", &form).await
}

#[tokio::test]
async fn each_grant_gives_its_tokens_and_a_refresh_token_only_with_offline_access() {
    let org = Org::start().await;
    let (web, all) = (org.client("webapp"), "access_token expires_in id_token refresh_token scope token_type");
    let tokens = org.tokens("webapp", OFFLINE).await;
    assert_holds(&tokens, json!({ "token_type": "Bearer", "expires_in": 3600, "scope": OFFLINE }));
    assert_eq!(names(&tokens), all);
    assert_eq!(names(&org.tokens("webapp", "openid").await), all.replace("refresh_token ", ""));
    assert_eq!(names(&org.tokens("webapp", "email offline_access").await), all.replace("id_token ", ""));

    let refreshed = refresh_for(&web, &tokens, OFFLINE).await.ok();
    assert_eq!(names(&refreshed), all);
    refresh_for(&web, &refreshed, "openid phone").await.refused(400, "invalid_scope");
    assert_eq!(claims(&refresh_for(&web, &refreshed, "email").await.ok(), "access_token")["scp"], json!(["email"]));

    assert_eq!(names(&by_password(&web, JO.1, "email offline_access").await.ok()), all.replace("id_token ", ""));
    assert_eq!(names(&by_password(&web, JO.1, "email").await.ok()), "access_token expires_in scope token_type");

    let own = org.client("service").client_credentials().await.ok();
    assert_eq!(names(&own), "access_token expires_in scope token_type");
    assert_holds(
        &claims(&own, "access_token"),
        json!({ "sub": "service", "cid": "service", "uid": null, "scp": ["orders.read"] }),
    );
}

#[tokio::test]
async fn the_token_endpoint_refuses_as_its_table_says() {
    let (org, mut browser) = (Org::start().await, Browser::default());
    let web = org.client("webapp");
    web.redeem("made-up").await.refused(400, "invalid_grant");
    for (uri, verifier) in
        [("https://webapp.example/other", VERIFIER), (&web.redirect_uri, &VERIFIER.replace('a', "b"))]
    {
        let code = web.code(&mut browser, JO, &[]).await;
        let form =
            [("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", uri), ("code_verifier", verifier)];
        web.post("token", &form).await.refused(400, "invalid_grant");
    }
    web.post("token", &[("grant_type", "handshake")]).await.refused(400, "unsupported_grant_type");
    by_password(&web, JO.1, "openid everything").await.refused(400, "invalid_scope");
    by_password(&web, "wrong", "openid").await.refused(400, "invalid_grant");

    let (revoked, expired) = (org.tokens("webapp", OFFLINE).await, org.tokens("webapp", OFFLINE).await);
    web.revoke(&revoked["refresh_token"]).await.ok();
    for dead in [&json!("made-up"), &revoked["refresh_token"]] {
        assert_eq!(web.refresh(dead).await.refused(400, "invalid_grant"), DEAD_REFRESH_TOKEN);
    }
    org.server.advance(400 * 86_400);
    assert_eq!(web.refresh(&expired["refresh_token"]).await.refused(400, "invalid_grant"), DEAD_REFRESH_TOKEN);
}

#[tokio::test]
async fn three_endpoints_share_the_errors_of_client_authentication() {
    let org = Org::start().await;
    let (web, form) = (org.client("webapp"), [("grant_type", "refresh_token"), ("refresh_token", "x"), ("token", "x")]);
    let with_secret = [&form[..], &[("client_id", "webapp"), ("client_secret", web.secret.as_ref().unwrap())]].concat();
    for endpoint in ["token", "introspect", "revoke"] {
        let bare = || http().post(format!("{}/{endpoint}", web.issuer)).form(&form);
        let anonymous = Reply::of(bare()).await;
        assert_eq!(anonymous.refused(401, "invalid_client"), "No client credentials found.");
        assert_eq!(anonymous.header("content-type"), Some("application/json;charset=UTF-8"));
        Client { id: "nobody".into(), ..web.clone() }.post(endpoint, &form).await.refused(401, "invalid_client");
        web.with_secret(Some("wrong")).post(endpoint, &form).await.refused(401, "invalid_client");
        Reply::of(bare().header("authorization", "Basic not*base64")).await.refused(400, "invalid_request");
        web.post(endpoint, &with_secret).await.refused(400, "invalid_request");
        let in_form = web.with_secret(None).post(endpoint, &with_secret).await;
        assert_eq!(in_form.status, if endpoint == "token" { 400 } else { 200 });
    }
    for endpoint in ["token", "introspect", "revoke"] {
        web.post(endpoint, &[]).await.refused(400, "invalid_request");
    }
}

#[tokio::test]
async fn introspection_describes_each_kind_of_token_as_the_examples_do() {
    let (org, mut browser) = (Org::start().await, Browser::default());
    let web = org.client("webapp");
    let tokens = web.sign_in(&mut browser, JO, OFFLINE).await;
    let common = json!({ "active": true, "token_type": "Bearer", "client_id": "webapp", "username": JO.0 });
    let (access, refresh) =
        (web.introspect(&tokens["access_token"]).await, web.introspect(&tokens["refresh_token"]).await);
    for seen in [&access, &refresh] {
        assert_holds(seen, common.clone());
        assert_holds(seen, json!({ "scope": OFFLINE, "sub": JO.0 }));
    }
    let jti = claims(&tokens, "access_token")["jti"].take();
    assert_holds(&access, json!({ "iss": org.url, "aud": org.url, "uid": JO_ID, "jti": jti }));
    assert!(lifetime(&access) == 3600 && refresh["exp"].is_i64() && refresh["uid"].is_null(), "{refresh}");

    let id =
        web.post("introspect", &[("token", text(&tokens["id_token"])), ("token_type_hint", "id_token")]).await.ok();
    assert_holds(&id, common);
    assert_holds(&id, claims(&tokens, "id_token"));

    let device_of = async |browser: &mut Browser| {
        web.introspect(&web.sign_in(browser, JO, OFFLINE).await["refresh_token"]).await["device_id"].take()
    };
    assert!(refresh["device_id"].is_string() && device_of(&mut browser).await == refresh["device_id"]);
    assert_ne!(device_of(&mut Browser::default()).await, refresh["device_id"]);

    assert_eq!(web.introspect(&json!("made-up")).await, inactive());
    org.server.advance(3601);
    for name in ["access_token", "id_token"] {
        assert_eq!(web.introspect(&tokens[name]).await, inactive());
    }
}

#[tokio::test]
async fn a_confidential_client_inspects_all_access_tokens_and_a_public_one_its_own() {
    let org = Org::start().await;
    let (web, spa) = (org.client("webapp"), org.client("spa"));
    let (of_web, of_spa) = (org.tokens("webapp", OFFLINE).await, org.tokens("spa", OFFLINE).await);
    assert_holds(
        &web.introspect(&of_spa["access_token"]).await,
        json!({ "active": true, "client_id": "spa", "uid": JO_ID }),
    );
    assert!(spa.is_active(&of_spa["access_token"]).await);
    assert_eq!(spa.introspect(&of_web["access_token"]).await, inactive());
    for name in ["refresh_token", "id_token"] {
        assert_eq!(web.introspect(&of_spa[name]).await, inactive());
    }
}

#[tokio::test]
async fn revocation_answers_200_and_ends_only_the_callers_own_tokens() {
    let org = Org::start().await;
    let (web, spa, tokens) = (org.client("webapp"), org.client("spa"), org.tokens("spa", OFFLINE).await);
    // Okta's library sends a public client's id alone, with no colon.
    let revoke = async |token: &Value| {
        let request = http().post(format!("{}/revoke", spa.issuer)).form(&[("token", text(token))]);
        Reply::of(request.header("authorization", format!("Basic {}", STANDARD.encode("spa")))).await
    };
    for name in ["access_token", "refresh_token"] {
        assert!(web.revoke(&tokens[name]).await.status == 200 && spa.is_active(&tokens[name]).await);
        for token in [&tokens[name], &tokens[name], &json!("made-up")] {
            let reply = revoke(token).await;
            assert_eq!((reply.status, reply.text.as_str(), reply.header("content-type")), (200, "", None));
        }
        assert_eq!(spa.introspect(&tokens[name]).await, inactive());
    }
    assert_eq!(spa.introspect(&tokens["id_token"]).await, inactive());
}

#[tokio::test]
async fn logout_ends_the_session_and_redirects_even_without_one() {
    let (org, mut browser) = (Org::start().await, Browser::default());
    let spa = org.client("spa");
    let tokens = spa.sign_in(&mut browser, JO, "openid").await;
    let url = |next| {
        let pairs = [("id_token_hint", text(&tokens["id_token"])), ("post_logout_redirect_uri", next), ("state", "s")];
        Url::parse_with_params(&format!("{}/logout", spa.issuer), pairs).unwrap().to_string()
    };
    browser.get(&url("https://other.example")).await.error_page("invalid_request");
    for _ in 0..2 {
        assert_eq!(
            browser.get(&url("https://spa.example")).await.header("location"),
            Some("https://spa.example?state=s")
        );
    }
    assert_eq!(browser.get(&spa.authorize_url(&[("prompt", "none")])).await.callback()["error"], "login_required");
}

#[tokio::test]
async fn a_confidential_client_keeps_its_refresh_token_unless_it_asks_for_rotation() {
    let org = Org::start().await;
    let web = org.client("webapp");
    let kept = org.tokens("webapp", OFFLINE).await["refresh_token"].take();
    for _ in 0..2 {
        assert_eq!(web.refresh(&kept).await.ok()["refresh_token"], kept);
    }
    let set = async |client: &str, rotates: bool| {
        let patch = json!({ "rotate_refresh_tokens": rotates });
        org.server.admin("PATCH", &format!("/realms/okta/clients/{client}"), patch).await
    };
    set("webapp", true).await.ok();
    assert_ne!(web.refresh(&kept).await.ok()["refresh_token"], kept);
    web.refresh(&kept).await.refused(400, "invalid_grant");
    assert!(set("spa", false).await.problem(400).contains("must stay on for a public client"));
}
