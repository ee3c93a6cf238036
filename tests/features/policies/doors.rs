//! What each demand does at each way in.

use serde_json::json;

use super::{add, change, enter, logins, outcome, silently};
use crate::{
    factors::{Phone, authenticator::Authenticator, id_token, passkeys},
    harness::{ALICE, JURI, Server},
    history::{SYDNEY, TALLINN, located},
};

const OUTSIDE: &str = "!request.ip.inCidr('192.0.2.0/24')";
const EXCHANGE: &str = "urn:ietf:params:oauth:grant-type:token-exchange";

#[tokio::test]
async fn a_denial_holds_at_a_sign_in_at_single_sign_on_and_on_the_account_page() {
    let server = Server::acme().await;
    add(&server, "office", OUTSIDE, "deny").await;
    let mut away = server.browser().at(SYDNEY);
    assert_eq!(enter(&server, &mut away, ALICE).await, "access_denied");
    assert!(server.events("type=LoginSucceeded").await.is_empty(), "it opens no session");

    let mut browser = server.browser().at(TALLINN);
    assert_eq!(enter(&server, &mut browser, ALICE).await, "code");
    let (mut carried_off, account) = (browser.clone().at(SYDNEY), format!("{}/account", server.issuer()));
    assert_eq!(silently(&server, &mut carried_off).await, "access_denied");
    let back = carried_off.get(&account).await;
    let page = carried_off.get(&format!("{}{}", server.url, back.header("location").unwrap())).await;
    assert!(page.text.contains("do not allow this sign-in") && !page.text.contains("office"), "{}", page.text);
    assert!(browser.get(&account).await.has("#sessions"));

    let refused = ["failure sso policy office"; 2];
    assert_eq!(logins(&server).await, [&["failure password policy office", "success password"][..], &refused].concat());
    let csv = server.get("/realms/acme/logins/export?format=csv&reason=policy").await.text;
    assert_eq!(csv.lines().filter(|line| line.ends_with(r#","office""#)).count(), 3, "{csv}");
}

#[tokio::test]
async fn a_refused_refresh_spends_nothing_and_a_spent_token_still_ends_its_grant() {
    let server = Server::acme().await;
    let (web, mut browser) = (server.client("web").at(TALLINN), server.browser().at(TALLINN));
    let first = web.sign_in(&mut browser, ALICE, "openid offline_access").await["refresh_token"].take();
    add(&server, "office", OUTSIDE, "deny").await;
    web.at(SYDNEY).refresh(&first).await.refused(400, "invalid_grant");
    let refusal = &server.events("type=TokenRefused&user=alice").await[0]["data"];
    assert_eq!([&refusal["reason"], &refusal["policy"]], ["policy", "office"]);

    let second = web.refresh(&first).await.ok();
    web.at(SYDNEY).refresh(&first).await.refused(400, "invalid_grant");
    assert!(!web.is_active(&second["access_token"]).await);
}

#[tokio::test]
async fn a_client_that_sends_a_password_or_exchanges_a_token_is_refused_what_it_cannot_be_asked_for() {
    let server = Server::acme().await;
    let old = server.add_client(json!({ "client_id": "old", "grant_types": ["password", EXCHANGE] })).await;
    let password = [("grant_type", "password"), ("username", ALICE.0), ("password", ALICE.1)];
    let token = old.post("token", &password).await.ok()["access_token"].take();
    let kind = "urn:ietf:params:oauth:token-type:access_token";
    let exchange = [("grant_type", EXCHANGE), ("subject_token", token.as_str().unwrap()), ("subject_token_type", kind)];
    add(&server, "all", "'customers' in user.groups", "deny").await;
    for (then, statuses) in
        [("deny", [400, 400]), ("second_factor", [400, 400]), ("passkey", [400, 400]), ("sign_in_again", [200, 400])]
    {
        change(&server, "all", json!({ "then": then })).await;
        assert_eq!([old.post("token", &password).await.status, old.post("token", &exchange).await.status], statuses);
    }
    change(&server, "all", json!({ "when": "request.kind != 'delegation'", "then": "deny" })).await;
    old.post("token", &exchange).await.ok();
    server.client("batch").client_credentials().await.ok();
    let refused = ["failure password policy all"; 3];
    assert_eq!(logins(&server).await, [&["success password"][..], &refused, &["success password all"]].concat());
}

#[tokio::test]
async fn a_second_factor_is_asked_for_abroad_and_the_login_names_the_policy() {
    let server = located().start().await;
    add(&server, "abroad", "request.country != 'EE' && request.asn == 64203", "second_factor").await;
    let (web, mut browser) = (server.client("web"), server.browser().at(TALLINN));
    let weak = web.sign_in(&mut browser, ALICE, "openid offline_access").await;
    let mut browser = browser.at(SYDNEY);
    assert_eq!(silently(&server, &mut browser).await, "login_required");
    web.at(SYDNEY).refresh(&weak["refresh_token"]).await.refused(400, "invalid_grant");

    let page = browser.get(&web.authorize_url(&[("scope", "openid")])).await;
    let (_, page) = Phone::enrol(&server, &mut browser, &page).await;
    assert_eq!(id_token(&web, &mut browser, page).await["acr"], "2");
    assert_eq!(logins(&server).await, ["success password", "success totp abroad"]);
}

#[tokio::test]
async fn only_a_passkey_meets_a_demand_for_one_and_it_is_added_after_the_factor_that_the_person_has() {
    let (server, web) = passkeys::on_localhost().await;
    let mut browser = server.browser();
    let page = browser.authorize(&web.authorize_url(&[("acr_values", "2")]), ALICE).await;
    let (phone, _) = Phone::enrol(&server, &mut browser, &page).await;
    add(&server, "keys", "client.id == 'web'", "passkey").await;

    let (mut browser, mut key) = (server.browser(), Authenticator::generate());
    let page = browser.authorize(&web.authorize_url(&[]), ALICE).await;
    let page = browser.submit(&page, &[("otp", &phone.next_code(&server))]).await;
    assert!(!page.has("input[name=otp]"), "{}", page.text);
    let page = browser.submit(&page, &[("passkey", &key.create(&page))]).await;
    assert_eq!(id_token(&web, &mut browser, page).await["amr"], json!(["pwd", "otp", "pop", "mfa"]));

    let mut browser = server.browser();
    let page = browser.authorize(&web.authorize_url(&[]), ALICE).await;
    assert!(!page.has("input[name=otp]") && !page.has("input[name=recovery_code]"));
    let page = browser.submit(&page, &[("otp", &phone.next_code(&server))]).await;
    assert_eq!(page.header("location"), None, "a code that is sent all the same");
    assert_eq!(outcome(&browser.submit(&page, &[("passkey", &key.get(&page))]).await), "code");

    let (mut browser, mut key) = (server.browser(), Authenticator::generate());
    let page = browser.authorize(&web.authorize_url(&[]), JURI).await;
    assert!(!page.has("#key"), "no app is offered");
    assert!(browser.submit(&page, &[("passkey", &key.create(&page))]).await.has("#recovery-codes"));
}

#[tokio::test]
async fn a_fresh_sign_in_is_one_that_was_made_for_the_request() {
    let server = Server::acme().await;
    add(&server, "fresh", "true", "sign_in_again").await;
    let (web, mut browser) = (server.client("web"), server.browser());
    let tokens = web.sign_in(&mut browser, ALICE, "openid offline_access").await;
    web.refresh(&tokens["refresh_token"]).await.refused(400, "invalid_grant");
    assert_eq!(silently(&server, &mut browser).await, "login_required");

    let page = browser.get(&web.authorize_url(&[("prompt", "consent")])).await;
    assert_eq!(outcome(&page), "asks for a password");
    let consent = browser.log_in(&page, ALICE).await;
    let account = format!("{}/account", server.issuer());
    assert!(browser.get(&account).await.has("#sessions"));
    server.advance(601);
    assert_eq!(outcome(&browser.get(&account).await), "asks for a password");
    let page = browser.submit(&consent, &[("decision", "allow")]).await;
    assert_eq!(outcome(&page), "asks for a password", "the consent page was left open");
    assert_eq!(outcome(&browser.finish(page, ALICE).await), "code");
}

#[tokio::test]
async fn a_policy_that_cannot_be_evaluated_denies_whatever_it_would_have_asked_for() {
    let server = Server::acme().await;
    add(&server, "odd", "false", "second_factor").await;
    for (when, fault) in [("user.claims.unit == 'a'", "has()"), ("user.claims.email", "neither")] {
        change(&server, "odd", json!({ "when": when })).await;
        assert_eq!(enter(&server, &mut server.browser(), ALICE).await, "access_denied", "{when}");
        let event = server.events("type=LoginFailed").await.pop().unwrap();
        assert!(event["data"]["fault"].as_str().unwrap().contains(fault), "{event}");
    }
    change(&server, "odd", json!({ "when": "has(user.claims.unit) && user.claims.unit == 'a'" })).await;
    assert_eq!(enter(&server, &mut server.browser(), ALICE).await, "code");
}

#[tokio::test]
async fn a_node_that_has_lost_its_location_database_denies_what_depends_on_it() {
    let mut server = located().start().await;
    add(&server, "embargo", "client.id == 'web' && request.country == 'KP'", "deny").await;
    assert_eq!(enter(&server, &mut server.browser(), ALICE).await, "code");
    server.options.history.geo_database.clear();
    server.restart().await;
    assert_eq!(enter(&server, &mut server.browser(), ALICE).await, "access_denied");
    server.client("spa").sign_in(&mut server.browser(), ALICE, "openid").await;
}

#[tokio::test]
async fn the_time_is_read_in_the_zone_that_the_policy_names() {
    let server = Server::acme().await;
    server.advance(3600 - server.now() % 3600);
    let hour = (server.now() / 3600 + 9) % 24;
    add(&server, "night", &format!("request.time.getHours('Asia/Tokyo') == {hour}"), "deny").await;
    assert_eq!(enter(&server, &mut server.browser(), ALICE).await, "access_denied");
    server.advance(3600);
    assert_eq!(enter(&server, &mut server.browser(), ALICE).await, "code");
}

#[tokio::test]
async fn a_report_stops_nobody_and_says_what_it_would_have_done() {
    let server = Server::acme_with("[[policies]]\nname = 'try'\nwhen = 'true'\nthen = 'deny'\nmode = 'report'").await;
    let web = server.client("web");
    let tokens = web.sign_in(&mut server.browser(), ALICE, "openid offline_access").await;
    web.refresh(&tokens["refresh_token"]).await.ok();
    assert_eq!(logins(&server).await, ["success password try"]);
    let summary = server.get("/realms/acme/logins/summary?by=policy&policy=try").await.ok();
    assert_eq!(summary["rows"], json!([{ "policy": "try", "count": 1 }]));
    assert_eq!(server.get("/realms/acme/logins?policy=other").await.ok()["logins"], json!([]));
    let reported = server.events("type=PolicyReported&user=alice&client=web").await;
    let expected = ["sign_in", "refresh"].map(|it| json!({ "policy": "try", "then": "deny", "request": it }));
    assert_eq!(Vec::from_iter(reported.iter().map(|event| event["data"].clone())), expected);
}
