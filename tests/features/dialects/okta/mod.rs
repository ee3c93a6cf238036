//! Okta.

mod authn;
mod authorize;
mod claims;
mod log_access;
mod logs;
mod sessions;
mod tokens;

use serde_json::{Value, json};

use crate::harness::{Browser, Client, Reply, Server, Setup, http};

const FILE: &str = include_str!("../../../realms/okta.toml");
const JO: (&str, &str) = ("jo@okta.example", "a kite above the pier");
const JO_ID: &str = "00u1jo2park3AbCdE4f5";
const EVERY_SCOPE: &str = "openid profile email address phone groups offline_access";

/// The example realm.
struct Org {
    server: Server,
    url: String,
}

impl Org {
    async fn start() -> Self {
        Self::with("").await
    }

    /// With more lines in its `[realm]` table.
    async fn with(settings: &str) -> Self {
        Self::of(&[&FILE.replace("[realm]\n", &format!("[realm]\n{settings}\n"))]).await
    }

    async fn of(files: &[&str]) -> Self {
        let server = Setup::new(files).start().await;
        Self { url: format!("{}/realms/okta", server.url), server }
    }

    fn client(&self, id: &str) -> Client {
        Client::of_file(FILE, &format!("{}/oauth2/v1", self.url), id)
    }

    /// `path` is below the realm in the admin API.
    async fn admin(&self, method: &str, path: &str, body: Value) -> Value {
        self.server.admin(method, &format!("/realms/okta{path}"), body).await.ok()
    }

    async fn change_jo(&self, changes: Value) {
        self.admin("PATCH", &format!("/users/{}", JO.0), changes).await;
    }

    /// Jo's tokens from the code flow.
    async fn tokens(&self, client: &str, scope: &str) -> Value {
        self.client(client).sign_in(&mut Browser::default(), JO, scope).await
    }

    /// `path` is below `/api/v1/authn`.
    async fn post(&self, path: &str, body: Value) -> Reply {
        Reply::of(http().post(format!("{}/api/v1/authn{path}", self.url)).json(&body)).await
    }

    async fn authn(&self, password: &str) -> Reply {
        self.post("", json!({ "username": JO.0, "password": password })).await
    }

    /// Each row of login history as its method, and its reason or else `success`, oldest first.
    async fn history(&self) -> Vec<String> {
        let logins = self.admin("GET", "/logins", Value::Null).await;
        let row = |it: &Value| format!("{} {}", text(&it["method"]), it["reason"].as_str().unwrap_or("success"));
        logins["logins"].as_array().unwrap().iter().rev().map(row).collect()
    }
}

#[track_caller]
fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("not text: {value}"))
}

/// An object's members, in the order of the alphabet and parted by spaces.
fn names(object: &Value) -> String {
    let mut names: Vec<&str> = object.as_object().unwrap().keys().map(String::as_str).collect();
    names.sort_unstable();
    names.join(" ")
}

/// Asserts an error of Okta's own APIs, and gives its cause.
#[track_caller]
fn failed(reply: &Reply, status: u16, code: &str) -> String {
    let body = reply.json();
    assert_eq!((reply.status, text(&body["errorCode"]), text(&body["errorLink"])), (status, code, code), "{body}");
    assert_eq!(body["errorId"].as_str(), reply.header("x-okta-request-id"));
    assert!(body["errorSummary"].is_string() && body["errorCauses"].is_array(), "{body}");
    body["errorCauses"][0]["errorSummary"].as_str().unwrap_or_default().to_owned()
}
