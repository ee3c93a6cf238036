//! Attacks through real requests become findings: once each, live and in a replay, and at the webhook.

use std::sync::Arc;

use annalist_events::Secret;
use serde_json::{Value, json};

use super::{SYDNEY, TALLINN, each, findings, located, try_login};
use crate::harness::{ALICE, Mock, Server, eventually};

async fn spray(server: &Server, numbers: std::ops::Range<u32>) {
    for number in numbers {
        try_login(server, SYDNEY, (&format!("user{number}"), "Winter2026!")).await;
    }
}

#[tokio::test]
async fn an_incident_is_found_live_and_a_replay_finds_the_same() {
    let server = located().start().await;
    try_login(&server, TALLINN, ALICE).await;
    server.advance(1800);
    spray(&server, 0..12).await;
    server.advance(120);
    try_login(&server, SYDNEY, ALICE).await;

    let live = findings(&server, "").await;
    assert_eq!(each(&live, "rule"), json!(["password_spraying", "success_after_failures", "impossible_travel"]));
    assert_eq!(each(&live, "ip"), json!([SYDNEY, SYDNEY, SYDNEY]));
    assert_eq!(live[0]["positions"], each(&server.events("type=LoginFailed").await[..10].into(), "position"));
    assert_eq!(live[2]["positions"], each(&server.events("type=LoginSucceeded").await.into(), "position"));
    for replay in [false, true] {
        for (query, rows) in [
            ("", &[0, 1, 2][..]),
            ("since=1m", &[1, 2]),
            ("until=1m", &[0]),
            ("user=alice", &[1, 2]),
            ("rule=impossible_travel", &[2]),
        ] {
            let expected = Value::from_iter(rows.iter().map(|row| live[row].clone()));
            let found = findings(&server, &format!("replay={replay}&{query}")).await;
            assert_eq!(each(&found, "positions"), each(&expected, "positions"), "{replay} {query}");
        }
        let first = server.get(&format!("/realms/acme/findings?replay={replay}&limit=1")).await.ok();
        let rest = findings(&server, &format!("replay={replay}&after={}", first["next"])).await;
        assert_eq!(
            [each(&first["findings"], "id"), each(&rest, "id")],
            [json!([live[0]["id"]]), json!([live[1]["id"], live[2]["id"]])]
        );
    }
    assert_eq!(server.events("type=FindingRaised").await.len(), 3);
    let table = server.cli(&["findings", "--realm", "acme", "--replay", "--since", "24h"]).ok();
    assert!(
        table.lines().nth(1).is_some_and(|row| row.contains("password_spraying") && row.contains(SYDNEY)),
        "{table}"
    );
}

#[tokio::test]
async fn a_stolen_refresh_token_is_a_finding_that_cites_its_chain() {
    let server = Server::acme().await;
    let web = server.client("web");
    let tokens = web.sign_in(&mut server.browser(), ALICE, "openid offline_access").await;
    web.refresh(&tokens["refresh_token"]).await.ok();
    web.at(SYDNEY).refresh(&tokens["refresh_token"]).await.refused(400, "invalid_grant");
    let found = findings(&server, "client=web").await;
    let chain = server.events("type=CodeRedeemed,RefreshTokenRotated,RefreshTokenReused").await;
    assert_eq!((each(&found, "rule"), &found[0]["ip"]), (json!(["refresh_token_reuse"]), &json!(SYDNEY)));
    assert_eq!(found[0]["positions"], each(&chain.into(), "position"));
}

#[tokio::test]
async fn thresholds_come_from_the_realm_file() {
    let server = Server::acme_with("[realm.detection]\nbrute_force_failures = 2").await;
    for from in [TALLINN, SYDNEY] {
        try_login(&server, from, ("alice", "guess")).await;
    }
    assert_eq!(each(&findings(&server, "").await, "rule"), json!(["brute_force"]));
    let mistaken = server.apply("[realm]\nname = \"other\"\n[realm.detection]\nwindow_minutes = 0").await.problem(400);
    assert!(mistaken.contains("window_minutes") || mistaken.contains("detection"), "{mistaken}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_finding_is_raised_and_sent_once_across_restarts_and_nodes() {
    let (hook, setup) = (Mock::start(), Arc::new(located()));
    let launch = async |data| {
        let mut options = setup.options(&setup.dir.path().join(data), "127.0.0.1:0");
        options.webhook.webhook_url = format!("{}/hook", hook.url).parse().ok();
        options.webhook.webhook_secret = Some(Secret::new("whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw"));
        Server::launch(setup.clone(), options).await.unwrap()
    };
    let mut server = launch("data").await;
    let _second_node = if setup.database.is_some() { Some(launch("second").await) } else { None };
    spray(&server, 0..6).await;
    server.restart().await;
    spray(&server, 6..11).await;
    let [mut finding] = findings(&server, "").await.as_array().unwrap().clone().try_into().unwrap();

    let is_finding = |message: &&crate::harness::Received| message.body.contains("finding.raised");
    let message = eventually("the webhook", async || hook.received("/hook").iter().find(is_finding).cloned()).await;
    finding.as_object_mut().unwrap().retain(|name, _| name != "ip" && name != "session_contained");
    assert_eq!(serde_json::from_str::<Value>(&message.body).unwrap()["data"], finding);
    assert!(message.headers["webhook-signature"].starts_with("v1,"));

    server.runtime.search.database().run_script("DELETE FROM search_cursor WHERE name = 'detection'").await.unwrap();
    server.restart().await;
    spray(&server, 11..12).await;
    assert_eq!(each(&findings(&server, "").await, "id"), json!([finding["id"]]));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_message_that_is_sent_again_keeps_the_time_of_its_event() {
    let (hook, setup) = (Mock::start(), Arc::new(located()));
    let mut options = setup.options(&setup.data(), "127.0.0.1:0");
    options.webhook.webhook_url = hook.serve("/hook", 503, "").parse().ok();
    options.webhook.webhook_secret = Some(Secret::new("whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw"));
    let server = Server::launch(setup, options).await.unwrap();
    spray(&server, 0..11).await;
    let raised = eventually("the finding", async || server.events("type=FindingRaised").await.pop()).await;
    server.advance(3600);
    let later = server.now();

    let is_late = |call: &crate::harness::Received| {
        call.body.contains("finding.raised") && call.headers["webhook-timestamp"].parse::<i64>().unwrap() >= later
    };
    let call = eventually("a retry", async || hook.received("/hook").into_iter().find(is_late)).await;
    assert_eq!(serde_json::from_str::<Value>(&call.body).unwrap()["timestamp"], raised["time"]);
}
