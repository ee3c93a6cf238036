//! Back-channel logout follows whatever ends a session, and keeps trying.

use serde_json::{Value, json};

use super::{administer, text};
use crate::{
    conformance::{
        party::Party,
        stage::{self, BUFFY},
    },
    harness::{Mock, Server, claims_of, eventually},
};

async fn listener(server: &Server, mock: &Mock, path: &str, status: u16) -> Party {
    Party::new(server, json!({ "backchannel_logout_uri": mock.serve(path, status, "") })).await
}

async fn told(mock: &Mock, path: &str, sid: &Value) -> String {
    let tokens = || mock.received(path).into_iter().map(|call| call.body.replace("logout_token=", ""));
    eventually("a logout token", async || tokens().find(|token| claims_of(token)["sid"] == *sid)).await
}

#[tokio::test]
async fn every_client_of_a_session_is_told_when_an_administrator_ends_it() {
    let (server, mock) = (stage::own().await, Mock::start());
    let (mut first, mut second) =
        (listener(&server, &mock, "/first", 200).await, listener(&server, &mock, "/second", 204).await);
    listener(&server, &mock, "/unused", 200).await;
    let reason = json!({ "reason": "a stolen laptop" });
    administer(&server, "PATCH", "users/buffy", json!({ "personal_code": "PNOEE-38001085718" })).await;
    for (method, path, body, undo) in [
        ("PATCH", "users/buffy", json!({ "personal_code": "PNOEE-61101012257" }), None),
        ("POST", "users/buffy/contain", reason.clone(), Some(("users/buffy/release", reason.clone()))),
        ("PATCH", "users/buffy", json!({ "disabled": true }), Some(("users/buffy", json!({ "disabled": false })))),
        ("POST", "sessions/{sid}/contain", reason.clone(), None),
        (
            "PATCH",
            "users/buffy",
            json!({ "password": "another long passphrase" }),
            Some(("users/buffy", json!({ "password": BUFFY.1 }))),
        ),
        ("DELETE", "users/buffy", Value::Null, None),
    ] {
        let id = first.afresh(&[]).await.id;
        second.browser = first.browser.clone();
        second.sign_in(&[]).await;
        administer(&server, method, &path.replace("{sid}", text(&id["sid"])), body).await;
        for (rp, path) in [(&first, "/first"), (&second, "/second")] {
            assert_eq!(rp.verify(&told(&mock, path, &id["sid"]).await).await["sub"], id["sub"]);
        }
        if let Some((path, body)) = undo {
            administer(&server, method, path, body).await;
        }
    }
    assert!(mock.received("/unused").is_empty());
}

#[tokio::test]
async fn a_failed_delivery_is_retried_even_after_a_restart_and_then_logged() {
    let (mut server, mock) = (stage::own().await, Mock::start());
    let mut rp = listener(&server, &mock, "/out", 503).await;
    let outcome = rp.sign_in(&[]).await;
    rp.log_out(&[("id_token_hint", &outcome.id_token)]).await;
    eventually("a second try", async || (mock.received("/out").len() >= 2).then_some(())).await;
    assert!(server.events("type=LogoutDelivered").await.is_empty());
    server.stop();
    mock.serve("/out", 200, "");
    server.advance(600);
    server.restart().await;
    let delivered = eventually("the delivery", async || server.events("type=LogoutDelivered").await.pop()).await;
    assert_eq!((&delivered["session_id"], text(&delivered["client_id"])), (&outcome.id["sid"], rp.client.id.as_str()));
    assert!(claims_of(&mock.received("/out").pop().unwrap().body)["exp"].as_i64().unwrap() > rp.now());
}
