//! Whose session a logout request may end.

use serde_json::json;

use crate::{
    conformance::{party::Party, stage},
    harness::{ALICE, http},
};

const BYE: (&str, &str) = ("post_logout_redirect_uri", "https://rp.example/bye");

#[tokio::test]
async fn an_expired_hint_is_accepted_and_only_offline_grants_outlive_the_session() {
    let server = stage::own().await;
    let mut rp = Party::new(
        &server,
        json!({ "post_logout_redirect_uris": [BYE.1], "grant_types": ["authorization_code", "refresh_token"] }),
    )
    .await;
    let (online, offline) = (rp.sign_in(&[]).await, rp.sign_in(&[("scope", "openid offline_access")]).await);
    server.advance(700);
    assert_eq!(rp.log_out(&[("id_token_hint", &online.id_token), BYE]).await.header("location"), Some(BYE.1));
    rp.assert_signed_out().await;
    rp.refresh(&online.tokens).await.refused(400, "invalid_grant");
    rp.refresh(&offline.tokens).await.ok();
    assert_eq!(server.events("type=SessionEnded").await[0]["data"]["cause"], "logout");
}

#[tokio::test]
async fn someone_elses_hint_makes_us_ask_and_another_site_cannot_answer() {
    let mut rp = Party::staged(json!({ "post_logout_redirect_uris": [BYE.1] })).await;
    let mut other = rp.clone();
    let theirs = other.browser.authorize(&rp.link(&[]), ALICE).await;
    let theirs = other.conclude(theirs, &[]).await;
    rp.sign_in(&[]).await;
    let question = rp.log_out(&[("id_token_hint", &theirs.id_token), BYE]).await;
    for mut forger in [rp.browser.clone().with("sec-fetch-site", "cross-site"), other.browser.clone()] {
        assert!(forger.submit(&question, &[("logout", "yes")]).await.has("button[name=logout]"));
    }
    rp.silently(&[]).await;
    assert_eq!(rp.browser.submit(&question, &[("logout", "yes")]).await.header("location"), Some(BYE.1));
    rp.assert_signed_out().await;
    other.silently(&[]).await;
}

#[tokio::test]
async fn with_no_cookie_only_a_hint_that_we_alone_could_sign_ends_the_session() {
    for (algorithm, ends) in [("RS256", true), ("HS256", false)] {
        let mut rp = Party::staged(json!({ "id_token_signed_response_alg": algorithm })).await;
        let outcome = rp.sign_in(&[]).await;
        rp.log_out(&[("id_token_hint", &outcome.id_token), ("client_id", "web")]).await.error_page("invalid_request");
        rp.server().browser().send(http().post(rp.url("logout")).form(&[("id_token_hint", &outcome.id_token)])).await;
        assert_eq!(rp.userinfo(&outcome.access_token).await.status, if ends { 401 } else { 200 });
    }
}

#[tokio::test]
async fn a_bad_request_says_what_is_wrong_and_still_lets_the_person_sign_out() {
    for parameters in [&[BYE][..], &[("id_token_hint", "garbage")], &[("state", "a"), ("state", "b")]] {
        let mut rp = Party::staged(json!({ "post_logout_redirect_uris": [BYE.1] })).await;
        rp.sign_in(&[]).await;
        let question = rp.log_out(parameters).await;
        assert!(question.error_page("invalid_request").starts_with(parameters[0].0));
        let page = rp.browser.submit(&question, &[("logout", "yes")]).await;
        assert!(page.has(".status.good") && !page.has("#next"));
        rp.assert_signed_out().await;
    }
}
