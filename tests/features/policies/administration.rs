//! Saving policies, and what the helpdesk and the review make of them.

use serde_json::{Value, json};

use super::{PATH, add, change, enter};
use crate::harness::{ACME, ALICE, Server};

#[tokio::test]
async fn a_slip_is_refused_with_its_field_and_its_line() {
    let server = Server::acme().await;
    for (patch, words) in [
        (json!({ "when": "request.contry == 'EE'" }), "country"),
        (json!({ "when": "usr.id == ''" }), "user"),
        (json!({ "when": "request.ip.inCidr('10.0.0.0/33')" }), "not a range"),
        (json!({ "when": "request.ip" }), "true or false"),
        (json!({ "when": " " }), "empty"),
        (json!({ "when": "risk.severity >= 'high'" }), "no order"),
        (json!({ "when": "risk.severity in ['low', 'hihg']" }), "high"),
        (json!({ "when": "'signin' == request.kind" }), "sign_in"),
        (json!({ "when": "'refresh_token_resue' in risk.findings" }), "refresh_token_reuse"),
        (json!({ "when": "user.groups == 'customers'" }), "is a list"),
        (json!({ "when": "request.ip == '10.0.0.0/8'" }), "inCidr"),
        (json!({ "when": "request.asn == '3249'" }), "number"),
        (json!({ "when": "request.country == 'ee'" }), "capital"),
        (json!({ "when": "request.country == 'EE'" }), "--geo-database"),
        (json!({ "when": "request.time.getHours('Europe/Talinn') < 6" }), "Europe/Tallinn"),
        (json!({ "then": null }), "second_factor"),
        (json!({ "then": "block" }), "deny"),
        (json!({ "mode": "dry" }), "report"),
        (json!({ "allow_enrolment": true }), "only with"),
        (json!({ "name": "a b" }), "letters"),
        (json!({ "name": "simulate" }), "route"),
    ] {
        let policy = crate::conformance::jwt::changed(json!({ "name": "p", "when": "true", "then": "deny" }), &patch);
        for reply in [
            server.admin("POST", PATH, policy.clone()).await,
            server.admin("POST", &format!("{PATH}/simulate"), json!({ "policies": [policy] })).await,
        ] {
            assert!(reply.problem(400).contains(words), "{patch}: {}", reply.text);
            assert_eq!(reply.json()["field"], *patch.as_object().unwrap().keys().next().unwrap());
        }
    }
    let file = format!("{ACME}\n[[policies]]\nname = 'p'\nthen = 'deny'\nwhen = 'risk.level == 1'");
    assert!(server.apply(&file).await.problem(400).starts_with(&format!("line {}: policy `p`", file.lines().count())));
}

#[tokio::test]
async fn a_policy_follows_a_group_through_new_names_for_as_long_as_it_quotes_the_old_one() {
    let mut server = Server::acme().await;
    add(&server, "closed", "'customers' in user.groups", "deny").await;
    for (before, after) in [("customers", "guests"), ("guests", "visitors")] {
        server.admin("PATCH", &format!("/realms/acme/groups/{before}"), json!({ "name": after })).await.ok();
    }
    change(&server, "closed", json!({ "when": "client.id != '' && 'customers' in user.groups" })).await;
    server.restart().await;
    assert_eq!(enter(&server, &mut server.browser(), ALICE).await, "access_denied");
    change(&server, "closed", json!({ "when": "'guests' in user.groups" })).await;
    assert_eq!(enter(&server, &mut server.browser(), ALICE).await, "code");
}

#[tokio::test]
async fn the_helpdesk_and_the_review_count_what_is_certain_and_name_what_is_not() {
    let server = Server::acme().await;
    add(&server, "closed", "'customers' in user.groups && client.id != 'spa'", "deny").await;
    add(&server, "office", "client.id == 'spa' && !request.ip.inCidr('10.0.0.0/8')", "deny").await;
    add(&server, "strong", "client.id == 'spa'", "second_factor").await;
    let diagnosis = async |client: &str| {
        let mut all = server.get(&format!("/realms/acme/users/alice/diagnosis?client={client}")).await.ok();
        ["obstacles", "policies", "second_factor_required"].map(|field| all[field].take())
    };
    let applied = |name, then, is_certain| json!({ "name": name, "then": then, "is_certain": is_certain });
    assert_eq!(diagnosis("web").await, [json!(["policy"]), json!([applied("closed", "deny", true)]), json!(false)]);
    let may_apply = json!([applied("office", "deny", false), applied("strong", "second_factor", true)]);
    assert_eq!(diagnosis("spa").await, [json!([]), may_apply, json!(true)]);

    let review = server.get("/realms/acme/access-review").await.ok();
    let is_hers = |row: &&Value| row["subject"] == "alice" && row["target_type"] == "client";
    assert_eq!(
        Vec::from_iter(review["rows"].as_array().unwrap().iter().filter(is_hers).map(|it| &it["target"])),
        ["spa"]
    );
}
