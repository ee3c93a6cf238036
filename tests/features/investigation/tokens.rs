//! Was this token valid then, and for what? Was it used, and from where?

use annalist_events::clock;
use serde_json::{Value, json};

use super::{HOME, INTRUDER, OFFLINE, OTHER_REALM, ask, each, head, order, text, trace_of};
use crate::harness::{ALICE, Server, claims_of, eventually};

/// Why the token was not valid then; `null` if it was.
async fn reason_at(server: &Server, token: &Value, at: impl Into<Value>) -> Value {
    let mut trace = ask(server, json!({ "token": token, "at": at.into() })).await.ok();
    assert_eq!(trace["active"], trace["reason"].is_null());
    trace["reason"].take()
}

#[tokio::test]
async fn the_verdict_on_a_past_moment_outlasts_expiry_revocation_and_erasure() {
    let server = Server::acme().await;
    let (web, before) = (server.client("web"), head(&server));
    let code = json!(web.code(&mut server.browser(), ALICE, &[("scope", "openid offline_access ledger.read")]).await);
    let unredeemed = head(&server);
    let first = web.redeem(text(&code)).await.ok();
    let fresh = head(&server);
    server.advance(700);
    let idle = clock::format(server.runtime.now());
    let second = web.refresh(&first["refresh_token"]).await.ok();
    let rotated = head(&server);
    web.revoke(&second["access_token"]).await.ok();
    let revoked = head(&server);
    order(&server, "users/alice/contain").await.ok();
    let contained = head(&server);
    order(&server, "users/alice/erase").await.ok();

    for (token, at, reason) in [
        (&code, json!(before), json!("not_yet_issued")),
        (&code, json!(unredeemed), Value::Null),
        (&code, json!(fresh), json!("spent")),
        (&first["access_token"], json!(unredeemed), json!("not_yet_issued")),
        (&first["access_token"], json!(fresh), Value::Null),
        (&first["access_token"], json!(idle), json!("expired")),
        (&first["access_token"], json!(rotated), json!("expired")),
        (&first["refresh_token"], json!(idle), Value::Null),
        (&first["refresh_token"], json!(rotated), json!("spent")),
        (&second["access_token"], json!(rotated), Value::Null),
        (&second["access_token"], json!(revoked), json!("token_revoked")),
        (&second["refresh_token"], json!(revoked), Value::Null),
        (&second["refresh_token"], json!(contained), json!("user_contained")),
        (&second["refresh_token"], json!("now"), json!("user_erased")),
    ] {
        assert_eq!(reason_at(&server, token, at.clone()).await, reason, "at {at}");
    }
    let token = trace_of(&server, &first["access_token"]).await["token"].take();
    assert_eq!((&token["kind"], &token["apis"]), (&json!("access_token"), &json!(["ledger"])));
    assert!(token["scopes"].as_array().unwrap().contains(&json!("ledger.read")));
}

#[tokio::test]
async fn a_jwt_is_known_by_itself_or_its_jti_even_after_its_key_is_withdrawn() {
    let server = Server::acme().await;
    let jwt = server.client("batch-jwt").client_credentials().await.ok()["access_token"].take();
    let (jti, issued) = (claims_of(text(&jwt))["jti"].take(), head(&server));
    assert_eq!(trace_of(&server, &jti).await["token"], trace_of(&server, &jwt).await["token"]);
    server.admin("POST", "/realms/acme/keys/rotate", json!({ "emergency": true })).await.ok();
    assert_eq!(reason_at(&server, &jwt, issued).await, Value::Null);
    assert_eq!(reason_at(&server, &jwt, "now").await, "key_withdrawn");

    let (signed_part, signature) = text(&jwt).rsplit_once('.').unwrap();
    let altered = format!("{signed_part}.{}{}", if signature.starts_with('A') { 'B' } else { 'A' }, &signature[1..]);
    ask(&server, json!({ "token": altered })).await.problem(404);
}

#[tokio::test]
async fn a_leaked_token_shows_where_it_was_used_before_and_after_its_end() {
    let server = Server::acme().await;
    let web = server.client("web");
    let first = web.sign_in(&mut server.browser(), ALICE, OFFLINE).await;
    let (leaked, other) = (&first["access_token"], web.refresh(&first["refresh_token"]).await.ok());
    assert_eq!(trace_of(&server, leaked).await["token"]["uses"], json!([]));
    web.at(HOME).userinfo(&other["access_token"]).await.ok();
    web.at(INTRUDER).userinfo(leaked).await.ok();
    web.revoke(leaked).await.ok();
    assert_eq!(web.at("203.0.113.67").userinfo(leaked).await.status, 401);

    let both = async || Some(trace_of(&server, leaked).await["token"]["uses"].take()).filter(|uses| !uses[1].is_null());
    let uses = eventually("both uses are logged", both).await;
    assert_eq!(each(&uses, "ip"), [INTRUDER, "203.0.113.67"]);
    assert_eq!(each(&uses, "accepted"), [true, false]);
    assert_eq!(each(&uses, "endpoint"), ["userinfo"; 2]);
}

#[tokio::test]
async fn a_token_names_the_client_secret_that_got_it() {
    let server = Server::acme().await;
    let renewed =
        server.admin("POST", "/realms/acme/clients/batch/secret", json!({ "overlap_seconds": 600 })).await.ok();
    let (old, secrets) =
        (server.client("batch"), server.get("/realms/acme/clients/batch").await.ok()["secrets"].take());
    for (client, secret_id) in
        [&old, &old.with_secret(renewed["client_secret"].as_str())].iter().zip(each(&secrets, "id"))
    {
        let trace = trace_of(&server, &client.client_credentials().await.ok()["access_token"]).await;
        assert_eq!(trace["token"]["client_proof"], json!({ "method": "client_secret_basic", "secret_id": secret_id }));
    }
}

#[tokio::test]
async fn a_token_reaches_neither_the_log_nor_an_error_nor_another_realm() {
    let server = Server::acme().await;
    server.apply(OTHER_REALM).await.ok();
    let token = server.client("batch").client_credentials().await.ok()["access_token"].take();
    let (stem, token) = (&text(&token)[..40], text(&token));
    let refusals = [
        (ask(&server, json!({ "token": format!("{stem}AAAAAAAA") })).await, 404),
        (ask(&server, json!({ "user": token })).await, 404),
        (ask(&server, json!({ "ip": token })).await, 400),
        (ask(&server, json!({ "token": token, "user": "alice" })).await, 400),
        (ask(&server, json!({ "token": token.repeat(2000) })).await, 400),
        (server.admin("POST", "/realms/other/trace", json!({ "token": token })).await, 404),
    ];
    for (reply, status) in refusals {
        assert!(!reply.problem(status).contains(stem));
    }
    let trace = ask(&server, json!({ "find": format!(" {token}\n") })).await.ok();
    assert!(!trace.to_string().contains(stem));
    let reads = server.events("type=AuditRead").await;
    assert!(
        reads
            .iter()
            .any(|read| read["data"]["action"] == "trace" && read["data"]["query"]["grant"] == trace["grant_id"])
    );
    assert!(!json!(server.events("").await).to_string().contains(stem));
}

#[tokio::test]
async fn an_exchanged_token_leads_back_to_the_sign_in_and_ends_with_its_source() {
    const EXCHANGE: &str = "urn:ietf:params:oauth:grant-type:token-exchange";
    let server = Server::acme().await;
    let settings =
        json!({ "client_id": "gateway", "grant_types": [EXCHANGE], "exchange_from": ["web"], "scope": "ledger.read" });
    let (web, gateway) = (server.client("web"), server.add_client(settings).await);
    let source = web.sign_in(&mut server.browser(), ALICE, "openid ledger.read").await["access_token"].take();
    let form = [
        ("grant_type", EXCHANGE),
        ("subject_token", text(&source)),
        ("subject_token_type", "urn:ietf:params:oauth:token-type:access_token"),
    ];
    let (token, exchanged) = (gateway.post("token", &form).await.ok()["access_token"].take(), head(&server));
    web.revoke(&source).await.ok();

    assert_eq!(reason_at(&server, &token, exchanged).await, Value::Null);
    assert_eq!(reason_at(&server, &token, "now").await, "parent_ended");
    let trace = trace_of(&server, &token).await;
    for kind in ["LoginSucceeded", "ConsentGiven", "CodeRedeemed", "TokensIssued", "AccessTokenRevoked"] {
        assert!(each(&trace["events"], "type").contains(&&json!(kind)), "{kind}");
    }
}

#[tokio::test]
async fn a_refused_use_is_told_from_an_accepted_one_and_ipv6_counts_by_network() {
    let server = Server::acme().await;
    let web = server.client("web");
    let tokens = web.sign_in(&mut server.browser(), ALICE, "openid").await;
    let uses = async |name: &str, count: usize| {
        let logged = async || {
            Some(trace_of(&server, &tokens[name]).await["token"]["uses"].take())
                .filter(|uses| !uses[count - 1].is_null())
        };
        each(&eventually("the uses are logged", logged).await, "accepted")
            .into_iter()
            .map(|accepted| accepted == true)
            .collect::<Vec<_>>()
    };
    assert!(!server.client("ledger").is_active(&tokens["access_token"]).await);
    assert_eq!(uses("access_token", 1).await, [false]);
    for host in 1..=5 {
        web.at(&format!("2001:db8::{host}")).userinfo(&tokens["access_token"]).await.ok();
    }
    assert_eq!(uses("access_token", 2).await, [false, true]);

    server.client("spa").refresh(&tokens["refresh_token"]).await.refused(400, "invalid_grant");
    web.revoke(&tokens["refresh_token"]).await.ok();
    web.refresh(&tokens["refresh_token"]).await.refused(400, "invalid_grant");
    assert_eq!(uses("refresh_token", 2).await, [false, false]);
    server.advance(601);
    web.userinfo(&tokens["access_token"]).await.refused(401, "invalid_token");
    assert_eq!(uses("access_token", 3).await, [false, true, false]);

    let id_token = trace_of(&server, &tokens["id_token"]).await;
    assert_eq!(
        (&id_token["active"], &id_token["reason"], &id_token["client_id"]),
        (&json!(false), &json!("expired"), &json!("web"))
    );
}
