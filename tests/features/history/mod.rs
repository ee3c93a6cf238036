//! Searching, counting and exporting the trail, and the detections.

mod atlas;
mod commands;
mod devices;
mod entries;
mod events;
mod exports;
mod findings;
mod lake;
mod logins;
mod oversight;
mod people;
mod questions;
mod repair;
mod report;
mod rules;
mod streams;
mod totals;
mod triage;
mod unused;

use serde_json::{Value, json};

use crate::harness::{ACME, Reply, Server, Setup, http};

pub const TALLINN: &str = "192.0.2.10";
pub const SYDNEY: &str = "203.0.113.10";
/// A formula, a second one behind a semicolon, and the two ways to start a terminal's escape sequence.
const HOSTILE: &str = "=cmd();=2\u{1b}[31m\u{9b}0m";

/// The example realm, on a server that knows where the two addresses are.
pub fn located() -> Setup {
    let setup = Setup::new(&[ACME]);
    let places = [(TALLINN.parse().unwrap(), "EE", 59.44, 24.75), (SYDNEY.parse().unwrap(), "AU", -33.87, 151.21)];
    let path = setup.file("city.mmdb", atlas::database(&places));
    setup.flags(&["--geo-database", &path])
}

/// Submits the sign-in form of the client `web`, in a fresh browser, and consents if it gets that far.
async fn try_login(server: &Server, from: &str, login: (&str, &str)) {
    let mut browser = server.browser().at(from).with("user-agent", "Firefox/140");
    let page = browser.get(&server.client("web").authorize_url(&[])).await;
    let mut reply = browser.log_in(&page, login).await;
    if reply.has("button[name=decision]") {
        reply = browser.finish(reply, login).await;
    }
    assert!(reply.status < 429, "{reply:?}");
}

async fn findings(server: &Server, query: &str) -> Value {
    server.get(&format!("/realms/acme/findings?{query}")).await.ok()["findings"].take()
}

/// Calls the admin API with a new token that has this role in the example realm, and the role for its name.
async fn holder_of(server: &Server, role: &str) -> impl AsyncFn(&str, &str, Value) -> Reply + use<> {
    let expires_at = server.runtime.now() + chrono::TimeDelta::days(300);
    let order = json!({"name": role, "owner": "Mari Mets", "role": role, "realm": "acme", "expires_at": expires_at});
    let (url, token) = (server.url.clone(), server.admin("POST", "/tokens", order).await.ok()["token"].take());
    async move |method: &str, path: &str, body: Value| {
        let request = http().request(method.parse().unwrap(), format!("{url}/admin/v1{path}"));
        let request = request.bearer_auth(token.as_str().unwrap());
        Reply::of(if body.is_null() { request } else { request.json(&body) }).await
    }
}

/// One field of each item of a list.
fn each(items: &Value, field: &str) -> Value {
    items.as_array().unwrap().iter().map(|item| item[field].clone()).collect()
}
