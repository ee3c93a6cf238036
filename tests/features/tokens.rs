//! Refresh, client credentials, introspection and revocation, and what ends a token.

use futures_util::future::join_all;
use serde_json::{Value, json};

use crate::harness::{ALICE, Reply, Server, claims_of, header_of, http};

fn winners(replies: &[Reply]) -> usize {
    replies.iter().filter(|reply| reply.status != 200).for_each(|reply| drop(reply.refused(400, "invalid_grant")));
    replies.iter().filter(|reply| reply.status == 200).count()
}

#[tokio::test]
async fn of_fifty_racing_redemptions_one_wins() {
    let server = Server::acme().await;
    let (web, mut browser) = (server.client("web"), server.browser());
    // On PostgreSQL, half of them go to a second node.
    let second = match server.setup.database {
        Some(_) => {
            let mut options = server.setup.options(&server.setup.dir.path().join("second"), "127.0.0.1:0");
            options.public_url = server.url.parse().ok();
            Some(Server::launch(server.setup.clone(), options).await.unwrap())
        }
        None => None,
    };
    let nodes = [web.clone(), second.as_ref().unwrap_or(&server).client("web")];

    let code = web.code(&mut browser, ALICE, &[]).await;
    assert_eq!(winners(&join_all((0..50).map(|racer| nodes[racer % 2].redeem(&code))).await), 1);
    assert_eq!(server.events("type=CodeRedeemed").await.len(), 1);

    let tokens = web.sign_in(&mut browser, ALICE, "openid").await;
    let replies = join_all((0..50).map(|racer| nodes[racer % 2].refresh(&tokens["refresh_token"]))).await;
    assert_eq!(winners(&replies), 1);
    assert_eq!(server.events("type=RefreshTokenRotated").await.len(), 1);
    let branch = replies.iter().find(|reply| reply.status == 200).unwrap().json();
    for node in &nodes {
        assert!(!node.is_active(&branch["access_token"]).await && !node.is_active(&branch["refresh_token"]).await);
    }
}

#[tokio::test]
async fn a_spent_refresh_token_ends_its_family_and_a_guessed_one_changes_nothing() {
    let server = Server::acme().await;
    let spa = server.client("spa");
    let first = spa.sign_in(&mut server.browser(), ALICE, "openid").await;
    let guess = format!("{}AAAAAAAA", &first["refresh_token"].as_str().unwrap()[..40]);
    spa.refresh(&json!(guess)).await.refused(400, "invalid_grant");
    spa.refresh(&first["access_token"]).await.refused(400, "invalid_grant");

    let second = spa.refresh(&first["refresh_token"]).await.ok();
    let third = spa.refresh(&second["refresh_token"]).await.ok();
    spa.refresh(&first["refresh_token"]).await.refused(400, "invalid_grant");
    spa.refresh(&third["refresh_token"]).await.refused(400, "invalid_grant");
    spa.userinfo(&third["access_token"]).await.refused(401, "invalid_token");
    assert_eq!(server.events("type=RefreshTokenReused").await.len(), 1);
}

#[tokio::test]
async fn a_refresh_may_narrow_and_never_widen() {
    let server = Server::acme().await;
    let web = server.client("web");
    let tokens = web.sign_in(&mut server.browser(), ALICE, "openid email ledger.read").await;
    let refresh = async |tokens: &Value, scope| {
        web.post(
            "token",
            &[
                ("grant_type", "refresh_token"),
                ("refresh_token", tokens["refresh_token"].as_str().unwrap()),
                ("scope", scope),
            ],
        )
        .await
    };
    refresh(&tokens, "openid profile").await.refused(400, "invalid_scope");
    let narrow = refresh(&tokens, "openid").await.ok();
    assert_eq!(web.userinfo(&narrow["access_token"]).await.ok().get("email"), None);
    assert!(!server.client("ledger").is_active(&narrow["access_token"]).await);

    server.admin("PATCH", "/realms/acme/clients/web", json!({ "scope": "openid email" })).await.ok();
    assert_eq!(refresh(&narrow, "").await.ok()["scope"], "openid email");
}

#[tokio::test]
async fn only_an_offline_grant_outlives_its_session() {
    let server = Server::acme().await;
    let (web, mut browser) = (server.client("web"), server.browser());
    let mut online = web.sign_in(&mut browser, ALICE, "openid").await;
    let offline = web.sign_in(&mut browser, ALICE, "openid offline_access").await;
    for _ in 0..2 {
        server.advance(1700);
        assert!(!web.is_active(&online["access_token"]).await);
        online = web.refresh(&online["refresh_token"]).await.ok();
    }
    server.advance(1801);
    web.refresh(&online["refresh_token"]).await.refused(400, "invalid_grant");
    let offline = web.refresh(&offline["refresh_token"]).await.ok();
    server.advance(30 * 86_400);
    assert!(web.refresh(&offline["refresh_token"]).await.refused(400, "invalid_grant").contains("expired"));
}

#[tokio::test]
async fn one_change_ends_every_token_and_undoing_it_revives_none() {
    let mut server = Server::acme().await;
    let web = server.client("web");
    for (path, change, undo) in [
        ("users/alice", json!({ "disabled": true }), json!({ "disabled": false })),
        ("clients/web", json!({ "disabled": true }), json!({ "disabled": false })),
        ("users/alice", json!({ "password": "a wholly different passphrase" }), json!({ "password": ALICE.1 })),
    ] {
        let tokens = web.sign_in(&mut server.browser(), ALICE, "openid offline_access").await;
        server.restart().await;
        assert!(web.is_active(&tokens["access_token"]).await);
        for patch in [change, undo] {
            server.admin("PATCH", &format!("/realms/acme/{path}"), patch).await.ok();
            web.userinfo(&tokens["access_token"]).await.refused(401, "invalid_token");
        }
        web.refresh(&tokens["refresh_token"]).await.refused(400, "invalid_grant");
    }
}

#[tokio::test]
async fn a_token_is_known_only_to_its_client_and_its_apis() {
    let server = Server::acme_with("[[apis]]\nname = \"billing\"\nsecret = \"billing-secret\"").await;
    let (web, ledger) = (server.client("web"), server.client("ledger"));
    let billing = crate::harness::Client { id: "billing".into(), ..ledger.with_secret(Some("billing-secret")) };
    for id in ["batch", "batch-jwt"] {
        let client = server.client(id);
        let answer = client.post("token", &[("grant_type", "client_credentials"), ("scope", "ledger.read")]).await;
        assert_eq!(answer.header("cache-control"), Some("no-store"));
        let (answer, token) = (answer.ok(), &answer.ok()["access_token"]);
        assert_eq!((answer.get("refresh_token"), answer.get("id_token")), (None, None));
        let seen = ledger.introspect(token).await;
        assert_eq!(
            (&seen["active"], &seen["client_id"], &seen["scope"]),
            (&json!(true), &json!(id), &json!("ledger.read"))
        );
        assert_eq!(
            (web.introspect(token).await, billing.introspect(token).await),
            (json!({ "active": false }), json!({ "active": false }))
        );
        client.userinfo(token).await.refused(403, "insufficient_scope");

        web.revoke(token).await.refused(400, "unauthorized_client");
        assert!(client.is_active(token).await);
        client.revoke(token).await.ok();
        client.revoke(&json!("not a token")).await.ok();
        assert!(!ledger.is_active(token).await);
    }
    ledger.with_secret(Some("wrong")).post("introspect", &[("token", "x")]).await.refused(401, "invalid_client");
    web.client_credentials().await.refused(400, "unauthorized_client");
    server
        .client("batch")
        .post("token", &[("grant_type", "client_credentials"), ("scope", "openid")])
        .await
        .refused(400, "invalid_scope");
}

#[tokio::test]
async fn a_jwt_access_token_follows_rfc_9068_and_its_jti_is_no_token() {
    let server = Server::acme().await;
    let client = server.client("batch-jwt");
    let token = client.client_credentials().await.ok()["access_token"].as_str().unwrap().to_owned();
    let (header, claims) = (header_of(&token), claims_of(&token));
    assert_eq!((&header["typ"], &header["alg"]), (&json!("at+jwt"), &json!("RS256")));
    assert_eq!(
        [&claims["sub"], &claims["client_id"], &claims["aud"], &claims["scope"]],
        ["batch-jwt", "batch-jwt", "ledger", "ledger.read"]
    );
    assert_eq!(claims["exp"].as_i64().unwrap() - claims["iat"].as_i64().unwrap(), 600);
    assert!(!client.is_active(&claims["jti"]).await);
    let (signed, signature) = token.rsplit_once('.').unwrap();
    let flipped = if signature.starts_with('A') { 'B' } else { 'A' };
    assert!(!client.is_active(&json!(format!("{signed}.{flipped}{}", &signature[1..]))).await);
}

#[tokio::test]
async fn only_the_realms_own_browser_clients_may_read_answers() {
    let server = Server::acme().await;
    let shared_with = async |method: &str, path: &str, origin: &str| {
        let request =
            http().request(method.parse().unwrap(), format!("{}/{path}", server.issuer())).header("origin", origin);
        let reply = Reply::of(request).await;
        let is_shared_by_name = reply.header("access-control-allow-origin") == Some(origin);
        assert_eq!(reply.header("access-control-allow-credentials"), is_shared_by_name.then_some("true"));
        reply.header("access-control-allow-origin").map(str::to_owned)
    };
    assert_eq!(shared_with("OPTIONS", "register", "https://new.example").await.as_deref(), Some("*"));
    assert_eq!(shared_with("POST", "token", "ionic://localhost").await, None);
    let origins = json!({ "allowed_origins": ["ionic://localhost"] });
    server.admin("PATCH", "/realms/acme/clients/web", origins).await.ok();
    assert_eq!(shared_with("POST", "token", "ionic://localhost").await.as_deref(), Some("ionic://localhost"));
    for (method, path) in [("OPTIONS", "token"), ("POST", "token"), ("GET", "userinfo"), ("POST", "revoke")] {
        assert_eq!(
            shared_with(method, path, "https://claims.example").await.as_deref(),
            Some("https://claims.example")
        );
        for stranger in ["https://claims.example.net", "https://claims.exam", "null"] {
            assert_eq!(shared_with(method, path, stranger).await, None);
        }
    }
    assert_eq!(shared_with("GET", "jwks", "https://anyone.example").await.as_deref(), Some("*"));
    assert_eq!(shared_with("GET", "authorize", "https://claims.example").await, None);
}

#[tokio::test]
async fn a_resource_is_compared_in_its_normal_form() {
    let server =
        Server::acme_with("[[apis]]\nname = 'notes'\naudience = 'https://notes.example'\nscopes = ['notes.read']")
            .await;
    let settings =
        json!({ "client_id": "agent", "grant_types": ["client_credentials"], "scope": "notes.read ledger.read" });
    let agent = server.add_client(settings).await;
    let ask =
        async |resource| agent.post("token", &[("grant_type", "client_credentials"), ("resource", resource)]).await;
    for resource in ["HTTPS://Notes.example", "https://notes.example:443/"] {
        let tokens = ask(resource).await.ok();
        assert_eq!(tokens["scope"], "notes.read");
        assert_eq!(agent.introspect(&tokens["access_token"]).await["aud"], "https://notes.example");
    }
    ask("https://notes.example/other").await.refused(400, "invalid_target");
}
