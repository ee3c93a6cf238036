//! Policies that ask about a new device or an open finding.

use serde_json::json;

use super::{add, change, enter, silently};
use crate::{
    factors::Phone,
    harness::{ALICE, JURI, Server},
};

#[tokio::test]
async fn a_new_device_is_challenged_once_and_cannot_bring_a_factor_of_its_own() {
    let server = Server::acme().await;
    let (mut known, web) = (server.browser(), server.client("web"));
    let tokens = web.sign_in(&mut known, JURI, "openid offline_access").await;
    Phone::of_alice(&server).await;
    add(&server, "devices", "risk.new_device", "second_factor").await;

    assert_eq!(enter(&server, &mut known, JURI).await, "code");
    web.refresh(&tokens["refresh_token"]).await.ok();
    let mut stranger = server.browser();
    for _ in 0..2 {
        assert_eq!(enter(&server, &mut stranger, JURI).await, "access_denied", "trying makes no device known");
    }
    assert_eq!(enter(&server, &mut server.browser(), ALICE).await, "asks for a code");
    change(&server, "devices", json!({ "allow_enrolment": true })).await;
    assert_eq!(enter(&server, &mut stranger, JURI).await, "asks to enrol");
}

/// Gives the finding's path.
pub async fn steal_a_token(server: &Server) -> String {
    let web = server.client("web");
    let token = web.sign_in(&mut server.browser(), ALICE, "openid offline_access").await["refresh_token"].take();
    web.refresh(&token).await.ok();
    web.refresh(&token).await.refused(400, "invalid_grant");
    let found = server.get("/realms/acme/findings?rule=refresh_token_reuse").await.ok();
    format!("/realms/acme/findings/{}", found["findings"][0]["id"].as_str().unwrap())
}

#[tokio::test]
async fn a_finding_blocks_its_person_until_it_is_settled() {
    let mut server = Server::acme().await;
    add(&server, "theft", "'refresh_token_reuse' in risk.findings && risk.severity == 'high'", "deny").await;
    let mut browser = server.browser();
    let tokens = server.client("web").sign_in(&mut browser, ALICE, "openid profile email offline_access").await;
    let finding = steal_a_token(&server).await;
    assert_eq!(enter(&server, &mut server.browser(), JURI).await, "code");
    server.client("web").refresh(&tokens["refresh_token"]).await.refused(400, "invalid_grant");
    assert_eq!(silently(&server, &mut browser).await, "access_denied");
    server.restart().await;
    for (status, expected) in [("acknowledged", "access_denied"), ("resolved", "code"), ("open", "access_denied")] {
        server.admin("POST", &format!("{finding}/status"), json!({ "status": status, "reason": "looked" })).await.ok();
        assert_eq!(silently(&server, &mut browser).await, expected, "{status}");
    }
}

#[tokio::test]
async fn refusals_by_a_policy_are_no_guesses_of_a_password() {
    let server = Server::acme().await;
    add(&server, "nobody", "true", "deny").await;
    for _ in 0..12 {
        assert_eq!(enter(&server, &mut server.browser(), ALICE).await, "access_denied");
    }
    assert_eq!(server.get("/realms/acme/findings").await.ok()["findings"], json!([]));
    server.admin("DELETE", "/realms/acme/policies/nobody", json!({})).await.ok();
    assert_eq!(enter(&server, &mut server.browser(), ALICE).await, "code");
    let findings = server.get("/realms/acme/findings").await.ok()["findings"].take();
    assert_eq!(Vec::from_iter(findings.as_array().unwrap().iter().map(|it| &it["rule"])), ["safeguard_off"]);
}

#[tokio::test]
async fn a_request_that_itself_asks_for_a_factor_enrols_none_where_a_policy_forbids_it() {
    let server = Server::acme().await;
    add(&server, "theft", "risk.severity == 'high'", "second_factor").await;
    let mut browser = server.browser();
    assert_eq!(enter(&server, &mut browser, ALICE).await, "code");
    steal_a_token(&server).await;
    let page = browser.get(&server.client("web").authorize_url(&[("amr_values", "otp")])).await;
    let answer = browser.submit(&page, &[("otp", &Phone::reading(&page).next_code(&server))]).await;
    assert_eq!(answer.callback()["error"], "access_denied");
    assert!(server.events("type=TotpAdded").await.is_empty());
}
