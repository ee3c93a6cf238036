//! Where a trace can start, what it gathers, and where it stops.

use serde_json::json;

use super::{HOME, INTRUDER, OFFLINE, ask, each, text, trace_of};
use crate::harness::{ALICE, JURI, Server, claims_of};

#[tokio::test]
async fn a_chain_holds_its_own_grant_and_the_rest_of_the_session_is_related() {
    let server = Server::acme().await;
    let (mut browser, web) = (server.browser().at(HOME), server.client("web").at("192.0.2.1"));
    let tokens = web.sign_in(&mut browser, ALICE, OFFLINE).await;
    server.client("spa").at(HOME).sign_in(&mut browser, ALICE, "openid").await;
    server.client("spa").at(INTRUDER).sign_in(&mut server.browser().at(INTRUDER), JURI, "openid").await;
    web.refresh(&tokens["refresh_token"]).await.ok();

    let trace = trace_of(&server, &tokens["refresh_token"]).await;
    let chain = ["LoginSucceeded", "ConsentGiven", "CodeIssued", "CodeRedeemed", "RefreshTokenRotated"];
    assert_eq!(each(&trace["events"], "type"), chain);
    assert_eq!(each(&trace["events"], "ip"), [HOME, HOME, HOME, "192.0.2.1", "192.0.2.1"]);
    assert_eq!(each(&trace["addresses"], "events"), [3, 2]);
    assert!(each(&trace["related"], "client_id").contains(&&json!("spa")));
    assert_eq!(trace["usernames"], json!({ text(&trace["user_id"]): "alice" }));
    assert_eq!(trace["cut"], json!([]));
}

#[tokio::test]
async fn a_trace_starts_from_whatever_the_investigator_has() {
    let server = Server::acme().await;
    let settings =
        json!({ "client_id": "partner", "redirect_uris": ["https://partner.example/"], "subject_type": "pairwise" });
    let tokens = server.add_client(settings).await.sign_in(&mut server.browser().at(HOME), ALICE, "openid").await;
    let (known, claims) = (trace_of(&server, &tokens["access_token"]).await, claims_of(text(&tokens["id_token"])));
    assert!(claims["sub"] != known["user_id"] && claims["sid"] != known["session_id"]);

    for (field, clue, start) in [
        ("token", &tokens["access_token"], "token"),
        ("token", &tokens["id_token"], "session"),
        ("grant", &known["grant_id"], "grant"),
        ("session", &known["session_id"], "session"),
        ("session", &claims["sid"], "session"),
        ("user", &known["user_id"], "user"),
        ("user", &claims["sub"], "user"),
        ("user", &json!("Alice@acme.example"), "user"),
        ("ip", &json!(HOME), "address"),
        ("ip", &json!("198.51.100.0/24"), "address"),
    ] {
        for field in [field, "find"] {
            let trace = ask(&server, json!({ field: clue })).await.ok();
            assert_eq!(trace["start"], start, "{field} {clue}");
            assert!(each(&trace["events"], "id").contains(&&known["events"][0]["id"]), "{field} {clue}");
        }
    }
    let from_address = ask(&server, json!({ "ip": HOME })).await.ok();
    assert!(each(&from_address["related"], "type").contains(&&json!("CodeRedeemed")));
    assert!(ask(&server, json!({})).await.problem(400).contains("exactly one of"));
    assert!(ask(&server, json!({ "user": "alice", "limit": 1001 })).await.problem(400).contains("1 to 1000"));
    assert!(ask(&server, json!({ "user": "alice", "at": true })).await.problem(400).contains("a time or a position"));
}

#[tokio::test]
async fn a_long_story_keeps_both_ends_and_says_what_is_left_out() {
    let server = Server::acme().await;
    let web = server.client("web").at(HOME);
    let mut tokens = web.sign_in(&mut server.browser().at(HOME), ALICE, OFFLINE).await;
    for _ in 0..110 {
        tokens = web.refresh(&tokens["refresh_token"]).await.ok();
    }
    server.advance(60);
    web.revoke(&tokens["refresh_token"]).await.ok();

    let trace = ask(&server, json!({ "token": tokens["refresh_token"], "limit": 4 })).await.ok();
    assert_eq!(
        each(&trace["events"], "type"),
        ["LoginSucceeded", "ConsentGiven", "RefreshTokenRotated", "GrantRevoked"]
    );
    assert!(text(&trace["cut"][0]).contains("are left out"), "{}", trace["cut"]);
    assert_eq!(trace["cut"][1], format!("only the latest 100 other events of address {HOME} are listed"));
    assert_eq!(trace["related"].as_array().unwrap().len(), 100);

    let recent = ask(&server, json!({ "token": tokens["refresh_token"], "since": "50s" })).await.ok();
    assert_eq!((each(&recent["events"], "type"), &recent["cut"]), (vec![&json!("GrantRevoked")], &json!([])));
}
