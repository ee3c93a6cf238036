//! One's own sign-ins, sessions and consents.

use serde_json::json;

use super::Visitor;
use crate::{
    factors::assert_says,
    harness::{ALICE, JURI, Server, claims_of},
};

#[tokio::test]
async fn a_person_sees_their_own_sign_ins_and_no_strangers_words() {
    let server = Server::acme().await;
    let mut stranger = server.browser().at("203.0.113.9").with("user-agent", "Call 555-0100 (Windows) Firefox/140");
    stranger.authorize(&server.client("web").authorize_url(&[]), ("alice", "a guess")).await;
    Visitor::signed_in(&server, JURI).await;
    let page = Visitor::signed_in(&server, ALICE).await.page().await;
    assert_eq!(page.select("#logins .tag", None), ["Accepted", "Refused"]);
    assert!(page.select("#logins .hint", None)[1].ends_with("Firefox, Windows · 203.0.113.9"));
    assert!(!page.text.contains("555-0100"));
}

#[tokio::test]
async fn a_person_ends_their_own_sessions_and_nobody_elses() {
    let server = Server::acme().await;
    let web = server.client("web");
    let mut sessions = Vec::new();
    for login in [ALICE, JURI] {
        let tokens = web.sign_in(&mut server.browser(), login, "openid").await;
        let sid = claims_of(tokens["id_token"].as_str().unwrap())["sid"].as_str().unwrap().to_owned();
        sessions.push((sid, tokens["access_token"].clone()));
    }
    let mut alice = Visitor::signed_in(&server, ALICE).await;
    let listed = alice.page().await.select("#sessions button", Some("value"));
    assert_eq!(listed[1..], [sessions[0].0.as_str()]);

    assert_says(&alice.send("sessions", &[("session", &sessions[1].0)]).await, "nothing was changed");
    alice.send("sessions", &[("session", "mine")]).await.error_page("invalid_request");
    let page = alice.change("sessions", &[("session", &sessions[0].0)]).await;
    assert_eq!(page.select("#sessions .tag", None), ["This browser"]);
    assert_eq!((web.userinfo(&sessions[0].1).await.status, web.userinfo(&sessions[1].1).await.status), (401, 200));

    alice.send("sessions", &[("session", &listed[0])]).await;
    assert!(alice.page().await.has("input[name=password]"));
}

#[tokio::test]
async fn withdrawing_consent_ends_the_clients_grants_and_it_must_ask_again() {
    let server = Server::acme().await;
    let (web, mut alice) = (server.client("web"), Visitor::signed_in(&server, ALICE).await);
    let tokens = web.sign_in(&mut alice.browser, ALICE, "openid offline_access").await;
    let page = alice.page().await;
    assert_eq!(page.select("#consents .strong", None), ["Customer portal"]);
    assert_eq!(page.select("#consents .hint", None), ["Keep access while you are away · Confirm who you are"]);

    let page = alice.change("consents", &[("client", &page.select("#consents button", Some("value"))[0])]).await;
    assert!(!page.has("#consents button"));
    web.refresh(&tokens["refresh_token"]).await.refused(400, "invalid_grant");
    assert!(alice.browser.get(&web.authorize_url(&[])).await.has("button[name=decision]"));
}

#[tokio::test]
async fn a_trusted_clients_offline_access_is_listed_and_can_be_withdrawn() {
    let server = Server::acme().await;
    server.admin("PATCH", "/realms/acme/clients/web", json!({ "trusted": true })).await.ok();
    let (web, mut alice) = (server.client("web"), Visitor::signed_in(&server, ALICE).await);
    web.sign_in(&mut alice.browser, ALICE, "openid").await;
    assert!(!alice.page().await.has("#consents button, #outlasting"));

    let tokens = web.sign_in(&mut alice.browser, ALICE, "openid offline_access").await;
    let others = web.sign_in(&mut server.browser(), JURI, "openid offline_access").await;
    let page = alice.page().await;
    assert!(page.select("#consents .strong", None) == ["Customer portal"] && page.has("#outlasting"));
    let page = alice.change("consents", &[("client", &page.select("#consents button", Some("value"))[0])]).await;
    assert!(!page.has("#consents button, #outlasting"));
    web.refresh(&tokens["refresh_token"]).await.refused(400, "invalid_grant");
    web.refresh(&others["refresh_token"]).await.ok();
}
