//! What discovery, the key set, ID tokens, access tokens and userinfo say.

use serde_json::{Value, json};

use super::{EVERY_SCOPE, JO, JO_ID, Org, names, text};
use crate::{
    dialects::{assert_holds, claims, lifetime},
    harness::{Browser, Client, Reply, claims_of, header_of, http},
};

const BRIEF: [&str; 3] = ["email", "name", "preferred_username"];

/// Jo's claims under every scope, but for `updated_at`.
fn person() -> Value {
    json!({
        "name": "Jo Park", "nickname": "Jojo", "preferred_username": JO.0, "given_name": "Jo", "middle_name": "Min",
        "family_name": "Park", "profile": "https://people.example/jo", "zoneinfo": "America/Los_Angeles",
        "locale": "en-US", "email": JO.0, "email_verified": true, "phone_number": "+15555550100",
        "address": {
            "street_address": "1 Pier Road", "locality": "Monterey", "region": "CA", "postal_code": "93940",
            "country": "US",
        },
        "groups": ["eng-core", "eng-web"],
    })
}

#[track_caller]
fn assert_full(claims: &Value) {
    assert_holds(claims, person());
    assert!(claims["updated_at"].is_i64());
}

#[track_caller]
fn assert_brief(claims: &Value) {
    let person = names(&person());
    assert_eq!(Vec::from_iter(person.split(' ').filter(|name| claims.get(name).is_some())), BRIEF);
}

async fn get(url: &str) -> Reply {
    Reply::of(http().get(url)).await
}

#[tokio::test]
async fn discovery_has_oktas_endpoints_and_lists() {
    let org = Org::start().await;
    let metadata = get(&format!("{}/.well-known/openid-configuration", org.url)).await.ok();
    assert_holds(&metadata, json!({ "issuer": org.url, "id_token_signing_alg_values_supported": ["RS256"] }));
    for (name, path) in [
        ("authorization_endpoint", "authorize"),
        ("token_endpoint", "token"),
        ("userinfo_endpoint", "userinfo"),
        ("jwks_uri", "keys"),
        ("introspection_endpoint", "introspect"),
        ("revocation_endpoint", "revoke"),
        ("end_session_endpoint", "logout"),
    ] {
        assert_eq!(metadata[name], format!("{}/oauth2/v1/{path}", org.url));
    }
    let methods = "client_secret_basic,client_secret_post,none";
    let claims = "iss,ver,sub,aud,iat,exp,jti,auth_time,amr,idp,nonce,name,nickname,preferred_username,given_name,\
        middle_name,family_name,email,email_verified,profile,zoneinfo,locale,address,phone_number,picture,website,\
        gender,birthdate,updated_at,at_hash,c_hash";
    for (list, members) in [
        ("response_types", "code,code id_token,code token,code id_token token,id_token,id_token token"),
        ("response_modes", "query,fragment,form_post,okta_post_message"),
        ("grant_types", "authorization_code,implicit,refresh_token,password"),
        ("subject_types", "public"),
        ("scopes", "openid,email,profile,address,phone,offline_access,groups"),
        ("token_endpoint_auth_methods", methods),
        ("introspection_endpoint_auth_methods", methods),
        ("revocation_endpoint_auth_methods", methods),
        ("code_challenge_methods", "S256"),
        ("claims", claims),
    ] {
        let listed = metadata[format!("{list}_supported")].as_array().unwrap();
        members.split(',').for_each(|member| assert!(listed.contains(&member.into()), "{list} lacks {member}"));
    }
}

#[tokio::test]
async fn the_response_type_decides_where_claims_go() {
    let (org, mut browser) = (Org::start().await, Browser::default());
    let web = org.client("webapp");
    for kind in ["code", "token", "id_token", "id_token code", "id_token token", "code id_token token"] {
        let has = |word: &str| kind.split(' ').any(|own| own == word);
        let url = web.authorize_url(&[("response_type", kind), ("scope", EVERY_SCOPE)]);
        let callback = browser.authorize(&url, JO).await.callback();
        let came = ["code", "access_token", "id_token"].map(|name| callback.contains_key(name));
        assert_eq!(came, ["code", "token", "id_token"].map(has), "{kind}: {callback:?}");
        if let Some(id) = callback.get("id_token").map(|token| claims_of(token)) {
            if has("token") {
                assert_brief(&id)
            } else {
                assert_full(&id)
            }
            assert_eq!((id["at_hash"].is_string(), id["c_hash"].is_string()), (has("token"), has("code")), "{kind}");
        }
        if let Some(token) = callback.get("access_token") {
            assert_full(&web.userinfo(&json!(token)).await.ok());
        }
        if let Some(code) = callback.get("code") {
            assert_brief(&claims(&web.redeem(code).await.ok(), "id_token"));
        }
    }
}

#[tokio::test]
async fn each_scope_gives_its_own_claims_by_get_or_post() {
    let org = Org::start().await;
    let profile =
        "family_name given_name locale middle_name name nickname preferred_username profile sub updated_at zoneinfo";
    for (scope, expected) in [
        ("profile", profile),
        ("email", "email email_verified sub"),
        ("address", "address sub"),
        ("phone", "phone_number phone_number_verified sub"),
        ("groups", "groups sub"),
    ] {
        let token = org.tokens("webapp", &format!("openid {scope}")).await["access_token"].take();
        let userinfo = org.client("webapp").userinfo(&token).await.ok();
        assert_eq!((names(&userinfo).as_str(), text(&userinfo["sub"])), (expected, JO_ID));
        let posted = http().post(format!("{}/oauth2/v1/userinfo", org.url)).bearer_auth(text(&token));
        assert_eq!(Reply::of(posted).await.ok(), userinfo);
    }
}

#[tokio::test]
async fn both_tokens_have_the_base_claims() {
    let org = Org::start().await;
    let tokens = org.tokens("webapp", "openid email").await;
    let (id, access) = (claims(&tokens, "id_token"), claims(&tokens, "access_token"));
    assert_holds(
        &id,
        json!({ "ver": 1, "iss": org.url, "sub": JO_ID, "aud": "webapp", "amr": ["pwd"], "nonce": "the-nonce" }),
    );
    assert!(id["jti"].is_string() && id["auth_time"].is_i64() && id["at_hash"].is_string(), "{id}");
    assert_holds(
        &access,
        json!({ "ver": 1, "iss": org.url, "aud": org.url, "sub": JO.0, "cid": "webapp", "uid": JO_ID }),
    );
    assert_holds(&access, json!({ "scp": ["openid", "email"] }));
    assert_eq!((lifetime(&id), lifetime(&access), text(&id["idp"])), (3600, 3600, "okta"));

    let keys = get(&format!("{}/oauth2/v1/keys", org.url)).await.ok()["keys"].take();
    for key in keys.as_array().unwrap() {
        assert_holds(key, json!({ "alg": "RS256", "e": "AQAB", "kty": "RSA", "use": "sig" }));
        assert_eq!(names(key), "alg e kid kty n use");
    }
    for header in ["id_token", "access_token"].map(|name| header_of(text(&tokens[name]))) {
        assert!(header["alg"] == "RS256" && keys.as_array().unwrap().iter().any(|key| key["kid"] == header["kid"]));
    }
}

#[tokio::test]
async fn more_than_a_hundred_matching_groups_fail_the_request() {
    let org = Org::start().await;
    let (web, groups) = (org.client("webapp"), |count| (0..count).map(|n| format!("eng-{n}")).chain(["choir".into()]));
    org.change_jo(json!({ "groups": Vec::from_iter(groups(100)) })).await;
    let tokens = org.tokens("webapp", "openid groups").await;
    assert_eq!(web.userinfo(&tokens["access_token"]).await.ok()["groups"].as_array().unwrap().len(), 100);

    org.change_jo(json!({ "groups": Vec::from_iter(groups(101)) })).await;
    let url = web.authorize_url(&[("response_type", "id_token"), ("scope", "openid groups")]);
    let callback = Browser::default().authorize(&url, JO).await.callback();
    assert!(callback["error_description"].contains("100") && !callback.contains_key("id_token"), "{callback:?}");
    assert!(web.userinfo(&tokens["access_token"]).await.refused(400, "invalid_request").contains("100"));
    assert!(org.tokens("webapp", "openid email").await["id_token"].is_string());
}

#[tokio::test]
async fn userinfo_refuses_with_the_documented_headers() {
    let org = Org::start().await;
    let bare = org.tokens("webapp", "openid").await["access_token"].take();
    let no_claims =
        "The access token must provide access to at least one of these scopes - profile, email, address or phone";
    for (token, status, error, description) in [
        (json!("made-up"), 401, "invalid_token", "The access token is invalid"),
        (bare, 403, "insufficient_scope", no_claims),
    ] {
        let reply = org.client("webapp").userinfo(&token).await;
        let challenge = format!("Bearer error=\"{error}\", error_description=\"{description}\"");
        assert_eq!((reply.status, reply.header("www-authenticate")), (status, Some(&*challenge)));
        let caching = ["cache-control", "pragma", "expires"].map(|name| reply.header(name).unwrap());
        assert_eq!(caching, ["no-cache, no-store", "no-cache", "0"]);
    }
}

#[tokio::test]
async fn a_client_that_is_pinned_to_a_key_gets_that_key_by_its_id() {
    let org = Org::with("key_rotation_days = 0").await;
    let kid_in_use = async |client| header_of(text(&org.tokens(client, "openid").await["id_token"]))["kid"].take();
    let kids = async |query: &str| {
        let set = get(&format!("{}/oauth2/v1/keys{query}", org.url)).await.ok();
        Vec::from_iter(set["keys"].as_array().unwrap().iter().map(|key| key["kid"].clone()))
    };
    let pinned = kid_in_use("webapp").await;
    org.admin("PATCH", "/clients/webapp", json!({ "signing_kid": pinned })).await;
    org.admin("POST", "/keys/rotate", json!({})).await;
    let rotated = kid_in_use("spa").await;
    assert!(kid_in_use("webapp").await == pinned && rotated != pinned);
    assert_eq!(kids("?client_id=webapp").await, [pinned]);
    assert!(kids("").await.contains(&rotated) && kids("?client_id=spa").await == kids("").await);
    get(&format!("{}/oauth2/v1/keys?client_id=nobody", org.url)).await.refused(400, "invalid_client");
}

#[tokio::test]
async fn a_custom_server_moves_the_protocol_and_leaves_the_apis() {
    let org = Org::with("issuer_path = '/oauth2/default'\ndefault_audience = 'api://default'").await;
    let issuer = format!("{}/oauth2/default", org.url);
    let metadata = get(&format!("{issuer}/.well-known/openid-configuration")).await.ok();
    assert_holds(&metadata, json!({ "issuer": issuer, "jwks_uri": format!("{issuer}/v1/keys") }));
    let web = Client { issuer: format!("{issuer}/v1"), ..org.client("webapp") };
    let url = web.authorize_url(&[("sessionToken", text(&org.authn(JO.1).await.ok()["sessionToken"]))]);
    let tokens = web.redeem(&Browser::default().get(&url).await.callback()["code"]).await.ok();
    assert_holds(&claims(&tokens, "access_token"), json!({ "iss": issuer, "aud": "api://default" }));
    let logged = org.logs(&[("filter", r#"eventType eq "app.oauth2.as.authorize.code""#)]).await.ok();
    assert_eq!(logged.as_array().unwrap().len(), 1);
}

#[tokio::test]
async fn an_address_that_nobody_verified_is_no_subject() {
    let (org, mut browser) = (Org::with("self_sign_up = true").await, Browser::default());
    let (spa, password) = (org.client("spa"), "a stranger's long password");
    let page = browser.get(&spa.authorize_url(&[])).await;
    let page = browser.submit(&page, &[("self_service", "sign_up")]).await;
    let names = [("username", "ceo@okta.example"), ("email", "ceo@okta.example")];
    let page = browser
        .submit(&page, &[&names[..], &[("new_password", password), ("confirm_password", password)]].concat())
        .await;
    let tokens = spa.redeem(&browser.finish(page, JO).await.callback()["code"]).await.ok();
    assert_eq!(claims(&tokens, "access_token")["sub"], claims(&tokens, "id_token")["sub"]);
    assert_eq!(spa.introspect(&tokens["access_token"]).await.get("username"), None);
}
