//! Trying policies on the past. The model compares simulating with enforcing.

use serde_json::{Value, json};

use super::{PATH, add, enter, risk::steal_a_token, silently};
use crate::{
    harness::{ACME, ALICE, JURI, Server},
    history::{SYDNEY, TALLINN, located},
};

async fn simulate(server: &Server, when: &str, then: &str, mut more: Value) -> Value {
    more["policies"] = json!([{ "name": "draft", "when": when, "then": then }]);
    server.admin("POST", &format!("{PATH}/simulate"), more).await.ok()
}

/// Which of the logins, counted from 0, it would have stopped or challenged.
async fn affected(server: &Server, when: &str, then: &str) -> Vec<usize> {
    let positions = |answer: Value| {
        Vec::from_iter(answer["logins"].as_array().unwrap().iter().rev().map(|it| it["position"].clone()))
    };
    let all = positions(server.get("/realms/acme/logins").await.ok());
    let found = positions(simulate(server, when, then, json!({})).await);
    found.iter().map(|position| all.iter().position(|it| it == position).unwrap()).collect()
}

#[tokio::test]
async fn each_login_is_judged_by_what_was_true_then() {
    let server = located().start().await;
    let admin = async |method, path: &str, body| server.admin(method, &format!("/realms/acme/{path}"), body).await.ok();
    let mut browser = server.browser().at(TALLINN);
    assert_eq!(enter(&server, &mut browser, ALICE).await, "code");
    admin("DELETE", "groups/customers/members/alice", Value::Null).await;
    admin("PATCH", "users/alice", json!({ "claims": { "nickname": "Ali" } })).await;
    let mut browser = browser.at(SYDNEY);
    assert_eq!(silently(&server, &mut browser).await, "code");
    let finding = steal_a_token(&server).await;
    assert_eq!(silently(&server, &mut browser).await, "code");
    server.admin("POST", &format!("{finding}/status"), json!({ "status": "resolved", "reason": "done" })).await.ok();
    admin("PATCH", "users/alice", json!({ "claims": { "nickname": null } })).await;
    assert_eq!(silently(&server, &mut browser).await, "code");

    for (when, then, expected) in [
        ("'customers' in user.groups", "deny", &[0][..]),
        ("has(user.claims.nickname)", "deny", &[1, 2, 3]),
        ("request.country == 'AU'", "passkey", &[1, 3, 4]),
        ("request.country == ''", "deny", &[2]),
        ("request.ip.inCidr('192.0.2.0/24') && client.name == 'Customer portal'", "second_factor", &[0]),
        ("risk.new_device", "deny", &[0, 2]),
        ("'refresh_token_reuse' in risk.findings", "deny", &[3]),
        ("true", "sign_in_again", &[1, 3, 4]),
        ("user.claims.nickname == 'Al'", "second_factor", &[0, 4]),
    ] {
        assert_eq!(affected(&server, when, then).await, expected, "{when}");
    }
    assert_eq!(server.get(PATH).await.ok()["policies"], json!([]));
}

#[tokio::test]
async fn the_answer_says_who_within_which_period_and_what_is_no_longer_known() {
    let server = Server::acme().await;
    for login in [ALICE, JURI, ALICE] {
        assert_eq!(enter(&server, &mut server.browser(), login).await, "code");
        server.advance(86_400);
    }
    add(&server, "saved", "user.username == 'alice'", "deny").await;
    assert_eq!(enter(&server, &mut server.browser(), ALICE).await, "access_denied");
    assert_eq!(enter(&server, &mut server.browser(), ("alice", "a wrong guess")).await, "asks for a password");
    let counts = |answer: &Value| ["checked", "affected", "unknown"].map(|it| answer[it].as_u64().unwrap());

    let answer = server.admin("POST", &format!("{PATH}/simulate"), json!({ "limit": 2 })).await.ok();
    assert_eq!(counts(&answer), [4, 3, 0]);
    assert_eq!(answer["policies"], json!([{ "name": "saved", "then": "deny", "logins": 3, "people": 1 }]));
    assert_eq!([&answer["people"][0]["username"], &answer["people"][0]["denied"]], [&json!("alice"), &json!(3)]);
    let listed = answer["logins"].as_array().unwrap().iter().map(|it| json!([it["outcome"], it["verdict"]["then"]]));
    assert_eq!(Vec::from_iter(listed), [json!(["failure", "deny"]), json!(["success", "deny"])]);
    let period = json!({ "since": "60h", "until": "12h" });
    assert_eq!(counts(&simulate(&server, "true", "second_factor", period).await), [2, 2, 0]);

    server.admin("POST", "/realms/acme/users/alice/erase", json!({ "reason": "a request" })).await.ok();
    for when in ["size(user.groups) >= 0", "request.ip != ''"] {
        assert_eq!(counts(&simulate(&server, when, "deny", json!({})).await), [4, 1, 3], "{when}");
    }
    let reads = server.events("type=AuditRead").await;
    assert_eq!(reads.iter().filter(|it| it["data"]["action"] == "policies.simulate").count(), 4);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_command_takes_a_realm_file_or_policies_alone() {
    let server = Server::acme().await;
    assert_eq!(enter(&server, &mut server.browser(), ALICE).await, "code");
    let policy = "[[policies]]\nname = 'all'\nwhen = 'true'\nthen = 'passkey'\n";
    let whole = format!("{ACME}\n[[clients]]\nclient_id = 'x'\nclient_secret = '${{NOT_SET}}'\n{policy}");
    let (whole, alone) = (server.setup.file("whole.toml", whole), server.setup.file("alone.toml", policy));
    let printed = server.cli(&["policies", "simulate", &whole, "--since", "1d"]).ok();
    assert!(printed.starts_with("Of 1 logins, 1 would") && printed.contains("alice"), "{printed}");
    assert!(server.cli(&["policies", "simulate", &alone]).failed().contains("--realm"));
    assert_eq!(server.cli(&["policies", "simulate", &alone, "--realm", "acme", "--json"]).json()["affected"], 1);
}
