//! Erasure at once, and the holds that block it.

use std::net::Ipv4Addr;

use annalist_events::store::sql::Sql;
use serde_json::{Value, json};

use super::{hold, places_with};
use crate::{
    harness::{ALICE, JURI, Server},
    investigation::{HOME, OFFLINE, ask, each, order, text},
};

const BROWSER: &str = "Navigator/7.1 on a green laptop";
const PERSONAL: [&str; 6] = ["alice", "Alice", "Tamm", "P-1001", HOME, BROWSER];

/// Her name, e-mail and address in the forms in which they could be stored, and her keys as they are.
async fn traces_of_alice(server: &Server, id: &str) -> Vec<Vec<u8>> {
    let keys = Sql::new("SELECT wrapped FROM keys WHERE id LIKE ?").bind(format!("user/{id}/%"));
    let keys = server.runtime.log.database().fetch(keys).await.unwrap();
    assert_eq!(keys.len(), 3);
    let address = HOME.parse::<Ipv4Addr>().unwrap().to_ipv6_mapped().octets().to_vec();
    let texts = ["alice", "Alice Tamm", "P-1001", HOME, BROWSER].map(|text| text.as_bytes().to_vec());
    keys.iter().map(|row| row.get(0).unwrap()).chain(texts).chain([address]).collect()
}

#[tokio::test]
async fn an_erased_person_is_in_no_answer_and_no_byte_and_the_log_still_verifies() {
    let mut server = Server::acme().await;
    let (web, spa) = (server.client("web"), server.client("spa").at(HOME));
    let mut browser = server.browser().at(HOME).with("user-agent", BROWSER);
    browser.authorize(&web.authorize_url(&[]), ("alice@acme.example", "a slip of the finger")).await;
    let tokens = web.sign_in(&mut browser, ALICE, "openid email ledger.read offline_access").await;
    spa.sign_in(&mut browser, ALICE, "openid profile").await;
    web.sign_in(&mut server.browser().at("192.0.2.9"), JURI, OFFLINE).await;
    server.get("/realms/acme/logins?user=alice").await.ok();
    let id = ask(&server, json!({ "user": "alice" })).await.ok()["user_id"].take();
    let traces = traces_of_alice(&server, text(&id)).await;
    for trace in [&traces[0], &traces[3], &traces[6], &traces[8]] {
        assert_ne!(places_with(&server, std::slice::from_ref(trace)).await, [""; 0]);
    }

    let receipt = order(&server, "users/alice/erase").await.ok();
    assert_eq!(places_with(&server, &traces).await, [""; 0]);
    assert_eq!([&receipt["status"], &receipt["event"]["type"]], ["erased", "UserErased"]);
    assert_eq!(each(&receipt["clients"], "client_id"), ["spa", "web"]);
    assert_eq!(
        [&receipt["clients"][0]["scopes"], &receipt["clients"][1]["apis"]],
        [&json!(["openid", "profile"]), &json!(["ledger"])]
    );
    assert_eq!(order(&server, &format!("users/{}/erase", text(&id))).await.ok(), receipt);
    assert!(!web.is_active(&tokens["refresh_token"]).await);

    let user = format!("/realms/acme/users/{}", text(&id));
    let rests = ["", "?at=now", "/diff?from=0", "/export"].map(|rest| format!("{user}{rest}"));
    for path in
        rests.iter().map(String::as_str).chain(["/events?limit=1000", "/realms/acme/logins", "/realms/acme/findings"])
    {
        let answer = server.get(path).await.ok().to_string();
        assert_eq!(PERSONAL.iter().find(|personal| answer.contains(**personal)), None, "{path}");
    }
    assert_eq!(server.get("/realms/acme/logins?user=jüri").await.ok()["logins"][0]["ip"], "192.0.2.9");

    server.restart().await;
    server.get("/realms/acme/users/alice").await.problem(404);
    let same_names = json!({ "username": "alice", "claims": { "email": "alice@acme.example" } });
    assert_ne!(server.admin("POST", "/realms/acme/users", same_names).await.ok()["id"], id);
    order(&server, "users/alice/erase").await.ok();
    server.stop();
    server.cli(&["verify"]).ok();
    server.cli(&["rebuild", "--check"]).ok();
    assert_eq!(places_with(&server, &traces).await, [""; 0]);
}

#[tokio::test]
async fn a_legal_hold_blocks_erasure_until_it_is_lifted() {
    let server = Server::acme().await;
    let run = |line: &str| server.cli(&format!("{line} --realm acme").split(' ').collect::<Vec<_>>());
    server.client("web").sign_in(&mut server.browser(), ALICE, "openid email").await;
    assert!(server.admin("PUT", "/realms/acme/users/alice/hold", json!({})).await.problem(400).contains("reason"));
    run("hold alice --reason order-17").ok();
    assert!(order(&server, "users/alice/erase").await.problem(409).contains("legal hold"));
    assert!(run("erase alice --dry-run").failed().contains("legal hold"));
    server.client("web").sign_in(&mut server.browser(), ALICE, "openid").await;

    run("hold alice --lift").ok();
    assert!(run("erase alice --dry-run").ok().contains("would be erased now"));
    assert_eq!(server.get("/realms/acme/users/alice").await.ok()["erased"], false);
    let receipt = run("erase alice --reason request-9").ok();
    assert!(receipt.contains("was erased at") && receipt.contains("email openid"), "{receipt}");
    let events = json!(server.events("type=HoldPlaced,HoldLifted,UserErased").await);
    let hold_id = text(&events[0]["data"]["hold_id"]);
    let expected =
        json!([{ "hold_id": hold_id, "reason": "order-17" }, { "hold_id": hold_id }, { "reason": "request-9" }]);
    assert_eq!(json!(each(&events, "data")), expected);
    hold(&server, "PUT", text(&events[0]["user_id"])).await.problem(409);
}

#[tokio::test]
async fn a_removed_account_can_still_be_held_and_erased_by_its_id() {
    let server = Server::acme().await;
    let id = server.get("/realms/acme/users/alice").await.ok()["id"].take();
    server.admin("DELETE", "/realms/acme/users/alice", Value::Null).await.ok();
    let (id, erase) = (text(&id), format!("users/{}/erase", text(&id)));
    hold(&server, "PUT", id).await.ok();
    order(&server, &erase).await.problem(409);
    hold(&server, "DELETE", id).await.ok();
    assert_eq!(order(&server, &erase).await.ok()["clients"], json!([]));
    assert_eq!(server.get(&format!("/realms/acme/users/{id}")).await.ok()["claims"], json!({}));
}
