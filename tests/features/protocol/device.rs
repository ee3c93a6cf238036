//! The device authorization grant.

use serde_json::{Value, json};

use super::{DEVICE, text};
use crate::{
    conformance::{
        party::Party,
        stage::{self, BUFFY},
    },
    harness::Reply,
};

fn settings() -> Value {
    json!({ "grant_types": [DEVICE, "refresh_token"], "token_endpoint_auth_method": "none", "trusted": true })
}

async fn begin(rp: &Party) -> Value {
    rp.post("device_authorization", &[("scope", "openid email")]).await.ok()
}

async fn poll(rp: &Party, device: &Value) -> Reply {
    rp.grant(DEVICE, &[("device_code", text(&device["device_code"]))]).await
}

async fn enter(rp: &mut Party, typed: &str) -> Reply {
    let page = rp.browser.get(&rp.url("device")).await;
    rp.browser.submit(&page, &[("user_code", typed)]).await
}

#[tokio::test]
async fn a_device_polls_until_the_person_approves_and_its_code_works_once() {
    let server = stage::own().await;
    let (mut rp, other) = (Party::new(&server, settings()).await, Party::new(&server, settings()).await);
    let device = begin(&rp).await;
    let user_code = text(&device["user_code"]);
    assert_eq!(
        rp.browser.get(text(&device["verification_uri_complete"])).await.select("#user_code", Some("value")),
        [user_code]
    );
    other.grant(DEVICE, &[("device_code", "nonsense")]).await.refused(400, "invalid_grant");
    poll(&other, &device).await.refused(400, "invalid_grant");
    poll(&rp, &device).await.refused(400, "authorization_pending");
    // However slow this machine is, the next poll comes too soon.
    server.advance(-60);
    poll(&rp, &device).await.refused(400, "slow_down");
    server.advance(65);
    poll(&rp, &device).await.refused(400, "authorization_pending");

    let page = enter(&mut rp, &user_code.to_lowercase().replace('-', " ")).await;
    let question = rp.browser.log_in(&page, BUFFY).await;
    assert_eq!(question.select("p.code", None), [user_code], "even a trusted client's code is confirmed");
    assert!(rp.browser.submit(&question, &[("decision", "allow")]).await.has(".status.good"));
    assert!(enter(&mut rp, user_code).await.has("#notice"));
    poll(&other, &device).await.refused(400, "invalid_grant");
    let tokens = poll(&rp, &device).await.ok();
    let id = rp.verify(text(&tokens["id_token"])).await;
    assert_eq!(rp.userinfo(text(&tokens["access_token"])).await.ok()["sub"], id["sub"]);
    let tokens = rp.refresh(&tokens).await.ok();
    poll(&rp, &device).await.refused(400, "invalid_grant");
    rp.refresh(&tokens).await.refused(400, "invalid_grant");
    for event_type in ["RequestLodged", "DeviceApproved", "CodeRedeemed", "CodeReused"] {
        assert_eq!(rp.reasons(&server, event_type).await.len(), 1, "{event_type}");
    }

    let late = begin(&rp).await;
    server.advance(601);
    poll(&rp, &late).await.refused(400, "expired_token");
    assert!(enter(&mut rp, text(&late["user_code"])).await.has("#notice"));
}

#[tokio::test]
async fn a_refusal_is_final() {
    let mut rp = Party::staged(settings()).await;
    let device = begin(&rp).await;
    let page = enter(&mut rp, text(&device["user_code"])).await;
    let question = rp.browser.log_in(&page, BUFFY).await;
    for decision in ["deny", "allow"] {
        assert!(rp.browser.submit(&question, &[("decision", decision)]).await.has(".status:not(.good)"));
        poll(&rp, &device).await.refused(400, "access_denied");
    }
    assert_eq!(rp.reasons(rp.server(), "ConsentDenied").await.len(), 1);
}

#[tokio::test]
async fn the_grant_is_per_client_and_guesses_are_rationed() {
    Party::staged(json!({})).await.post("device_authorization", &[]).await.refused(400, "unauthorized_client");
    let mut rp = Party::staged(settings()).await;
    let (device, page) = (begin(&rp).await, rp.browser.get(&rp.url("device")).await);
    for _ in 0..200 {
        assert_eq!(rp.browser.submit(&page, &[("user_code", "AAAA-AAAA")]).await.status, 200);
    }
    assert_eq!(enter(&mut rp, text(&device["user_code"])).await.status, 429);
}
