//! Sign-in policies: at each door, by risk, as they are administered, and tried on the past.

mod administration;
mod doors;
pub mod risk;
mod simulation;

use serde_json::{Value, json};

use crate::harness::{Browser, Reply, Server};

const PATH: &str = "/realms/acme/policies";

pub async fn add(server: &Server, name: &str, when: &str, then: &str) {
    server.admin("POST", PATH, json!({ "name": name, "when": when, "then": then })).await.ok();
}

async fn change(server: &Server, name: &str, patch: Value) {
    server.admin("PATCH", &format!("{PATH}/{name}"), patch).await.ok();
}

/// `code`, the error, or what the page asks for.
fn outcome(reply: &Reply) -> String {
    match reply.header("location") {
        Some(_) => reply.callback().remove("error").unwrap_or("code".into()),
        None if reply.has("input[name=password]") => "asks for a password".into(),
        None if reply.has("#key") => "asks to enrol".into(),
        None if reply.has("input[name=otp]") => "asks for a code".into(),
        None => reply.text.clone(),
    }
}

async fn enter(server: &Server, browser: &mut Browser, login: (&str, &str)) -> String {
    outcome(&browser.authorize(&server.client("web").authorize_url(&[]), login).await)
}

async fn silently(server: &Server, browser: &mut Browser) -> String {
    outcome(&browser.get(&server.client("web").authorize_url(&[("prompt", "none")])).await)
}

/// Oldest first, each as its outcome, method, reason and policy.
pub async fn logins(server: &Server) -> Vec<String> {
    let answer = server.get("/realms/acme/logins").await.ok();
    let told = |row: &Value| {
        Vec::from_iter(["outcome", "method", "reason", "policy"].iter().filter_map(|it| row[it].as_str())).join(" ")
    };
    answer["logins"].as_array().unwrap().iter().rev().map(told).collect()
}
