//! What a stranger's claims and a client's other grants must not achieve.

use serde_json::json;

use crate::harness::{ACME, ALICE, Server, Setup};

#[tokio::test]
async fn an_account_that_a_stranger_made_gains_nothing_by_its_name() {
    let file = ACME.replace("[realm]", "[realm]\nself_sign_up = true");
    let server = Setup::new(&[&file]).start().await;
    let mut browser = server.browser();
    let page = browser.get(&server.client("web").authorize_url(&[])).await;
    let page = browser.submit(&page, &[("self_service", "sign_up")]).await;
    let password = "quiet harbour at dawn";
    browser
        .submit(&page, &[("email", "mari@acme.example"), ("new_password", password), ("confirm_password", password)])
        .await;

    let id = server.get("/realms/acme/users/mari@acme.example").await.ok()["id"].take();
    let promote = json!({ "groups": ["treasury"] });
    let refusal = server.admin("PATCH", "/realms/acme/users/mari@acme.example", promote.clone()).await.problem(409);
    assert!(refusal.contains("not verified"), "{refusal}");
    let stranger = format!("/realms/acme/users/{}", id.as_str().unwrap());
    let promoting = |username: &str| format!("{file}\n[[users]]\nusername = '{username}'\ngroups = ['treasury']");
    server.apply(&promoting(server.get(&stranger).await.ok()["username"].as_str().unwrap())).await.problem(400);
    server.apply(&promoting("mari@acme.example")).await.ok();
    assert_eq!(server.get(&stranger).await.ok()["groups"], json!([]));
    server.admin("PATCH", &stranger, promote).await.ok();
}

#[tokio::test]
async fn no_grant_goes_round_a_required_factor_or_claim() {
    let server = Server::acme().await;
    let exchange = "urn:ietf:params:oauth:grant-type:token-exchange";
    let strict = json!({ "client_id": "pay", "grant_types": [exchange], "exchange_from": ["web"], "require_second_factor": true });
    let tokens = server.client("web").sign_in(&mut server.browser(), ALICE, "openid").await;
    let form = [
        ("grant_type", exchange),
        ("subject_token", tokens["access_token"].as_str().unwrap()),
        ("subject_token_type", "urn:ietf:params:oauth:token-type:access_token"),
    ];
    assert!(
        server
            .add_client(strict)
            .await
            .post("token", &form)
            .await
            .refused(400, "invalid_grant")
            .contains("second factor")
    );

    let legacy = json!({ "client_id": "legacy", "grant_types": ["password"], "required_claims": ["phone_number"] });
    let form = [("grant_type", "password"), ("username", ALICE.0), ("password", ALICE.1)];
    server.add_client(legacy).await.post("token", &form).await.refused(400, "invalid_grant");
    assert_eq!(server.get("/realms/acme/logins?outcome=failure").await.ok()["logins"][0]["reason"], "missing_claim");
}
