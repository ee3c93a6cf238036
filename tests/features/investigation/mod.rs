//! Replaying, tracing and containing.

mod containment;
mod copy;
mod incident;
mod past_states;
mod replay;
mod tokens;
mod trace;

use serde_json::{Value, json};

use crate::harness::{Reply, Server};

pub const HOME: &str = "198.51.100.7";
pub const INTRUDER: &str = "203.0.113.66";
pub const OFFLINE: &str = "openid offline_access";
/// A second tenant, which has an `alice` too.
const OTHER_REALM: &str = "[realm]\nname = \"other\"\n[[users]]\nusername = \"alice\"\n";

/// One member of each object in a list.
pub fn each<'a>(list: &'a Value, member: &str) -> Vec<&'a Value> {
    list.as_array().unwrap_or_else(|| panic!("not a list: {list}")).iter().map(|item| &item[member]).collect()
}

pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("not text: {value}"))
}

fn head(server: &Server) -> u64 {
    server.runtime.log.head().size()
}

/// A POST with a reason to a path below the example realm.
pub async fn order(server: &Server, path: &str) -> Reply {
    server.admin("POST", &format!("/realms/acme/{path}"), json!({ "reason": "case 4711" })).await
}

pub async fn ask(server: &Server, question: Value) -> Reply {
    server.admin("POST", "/realms/acme/trace", question).await
}

pub async fn trace_of(server: &Server, token: &Value) -> Value {
    ask(server, json!({ "token": token })).await.ok()
}
