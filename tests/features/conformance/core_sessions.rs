//! Basic, Implicit, Hybrid and Form Post: the modules about what comes after a first sign-in.

use serde_json::json;

use super::{
    flow::{self, Outcome, PLANS, for_plans, plans_with},
    party::Form,
    stage,
};

fn assert_same_login(first: &Outcome, second: &Outcome) {
    assert_eq!((&first.id["sub"], &first.id["auth_time"]), (&second.id["sub"], &second.id["auth_time"]));
}

async fn asks_again(changes: Form<'_>) {
    let server = stage::own().await;
    let mut rp = flow::on(&server, json!({})).await;
    let mut last = rp.sign_in(&[]).await.id["auth_time"].as_i64();
    rp.each(PLANS, async |rp| {
        server.advance(2);
        let time = rp.afresh(changes).await.id["auth_time"].as_i64();
        assert!(time > last);
        last = time;
    })
    .await;
}

async fn code_is_refused_again_after(seconds: i64, server: &crate::harness::Server) {
    let mut rp = flow::on(server, json!({})).await;
    rp.each(&plans_with("code"), async |rp| {
        let first = rp.sign_in(&[]).await;
        server.advance(seconds);
        rp.redeem(&first.callback["code"]).await.refused(400, "invalid_grant");
        for token in first.callback.get("access_token").into_iter().chain([&first.access_token]) {
            rp.userinfo(token).await.refused(401, "invalid_token");
        }
    })
    .await;
}

#[tokio::test]
async fn oidcc_prompt_login() {
    asks_again(&[("prompt", "login")]).await;
}

#[tokio::test]
async fn oidcc_max_age_1() {
    asks_again(&[("max_age", "1")]).await;
}

#[tokio::test]
async fn oidcc_prompt_none_not_logged_in() {
    let (mut rp, state) = (for_plans(json!({})).await, "s".repeat(128));
    rp.each(PLANS, async |rp| assert_eq!(rp.refusal(&[("prompt", "none"), ("state", &state)]).await, "login_required"))
        .await;
}

#[tokio::test]
async fn oidcc_prompt_none_logged_in() {
    let mut rp = for_plans(json!({})).await;
    let first = rp.sign_in(&[]).await;
    rp.each(PLANS, async |rp| assert_same_login(&first, &rp.silently(&[("prompt", "none")]).await)).await;
}

#[tokio::test]
async fn oidcc_max_age_10000() {
    let mut rp = for_plans(json!({})).await;
    let first = rp.sign_in(&[("max_age", "15000")]).await;
    rp.each(PLANS, async |rp| assert_same_login(&first, &rp.silently(&[("max_age", "10000")]).await)).await;
}

#[tokio::test]
async fn oidcc_id_token_hint() {
    let mut rp = for_plans(json!({})).await;
    let first = rp.sign_in(&[]).await;
    let changes = [("prompt", "none"), ("id_token_hint", &first.id_token)];
    rp.each(PLANS, async |rp| assert_same_login(&first, &rp.silently(&changes).await)).await;
}

#[tokio::test]
async fn oidcc_codereuse() {
    code_is_refused_again_after(0, &*stage::shared().await).await;
}

#[tokio::test]
async fn oidcc_codereuse_30seconds() {
    code_is_refused_again_after(30, &stage::own().await).await;
}

#[tokio::test]
async fn oidcc_refresh_token() {
    let server = stage::own().await;
    let (mut rp, other) = (flow::on(&server, json!({})).await, flow::on(&server, json!({})).await);
    rp.each(&plans_with("code"), async |rp| {
        let first = rp.sign_in(&[("scope", "openid offline_access"), ("prompt", "consent")]).await;
        server.advance(2);
        let reply = rp.refresh(&first.tokens).await;
        let tokens = reply.ok();
        assert_eq!((reply.header("cache-control"), &tokens["token_type"]), (Some("no-store"), &json!("Bearer")));
        assert_eq!(rp.userinfo(tokens["access_token"].as_str().unwrap()).await.ok()["sub"], first.id["sub"]);
        let id = rp.verify(tokens["id_token"].as_str().unwrap()).await;
        assert!(["sub", "azp", "auth_time"].iter().all(|name| id[name] == first.id[name]));
        assert!(id["iat"].as_i64() > first.id["iat"].as_i64());
        other.refresh(&tokens).await.refused(400, "invalid_grant");
    })
    .await;
}
