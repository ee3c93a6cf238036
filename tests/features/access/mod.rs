//! Access that was withdrawn stays withdrawn, and administrators do not undo each other.

mod administrators;
mod directory;
mod files;
mod lost_updates;
mod roles;
mod slips;
mod upgrade;
mod withdrawals;

use serde_json::{Value, json};

use crate::harness::{Reply, Server};

/// `path` is below the example realm.
async fn call(server: &Server, method: &str, path: &str, body: Value) -> Reply {
    server.admin(method, &format!("/realms/acme/{path}"), body).await
}

async fn patch(server: &Server, path: &str, patch: Value) -> Value {
    call(server, "PATCH", path, patch).await.ok()
}

async fn send(server: &Server, method: &str, path: &str) -> Reply {
    call(server, method, path, Value::Null).await
}

async fn read(server: &Server, path: &str) -> Value {
    send(server, "GET", path).await.ok()
}

async fn act(server: &Server, path: &str) -> Value {
    call(server, "POST", path, json!({ "reason": "a test" })).await.ok()
}

async fn is_let_in(server: &Server, login: (&str, &str)) -> bool {
    let page = server.browser().authorize(&server.client("web").authorize_url(&[]), login).await;
    page.header("location").is_some() && page.callback().contains_key("code")
}

/// One field of each item of a list.
fn each<'a>(list: &'a Value, field: &str) -> Vec<&'a str> {
    list.as_array().unwrap().iter().map(|item| item[field].as_str().unwrap()).collect()
}
