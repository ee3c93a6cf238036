//! The admin API, its administrators, and who may enter what.

mod access;
mod approvals;
mod expiring_roles;
mod files;
mod matrix;
mod people;
mod pseudonyms;
mod reference;
mod resources;
mod review;
mod strangers;
mod tokens;

use chrono::TimeDelta;
use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{ACME, Reply, Server, Setup, http};

const OTHER: &str = "[realm]\nname = \"other\"\n[[users]]\nusername = \"olga\"\n";

async fn two_realms() -> Server {
    Setup::new(&[ACME, OTHER]).start().await
}

/// Whoever calls the admin API with a token of their own.
struct Admin {
    url: String,
    token: String,
}

impl Admin {
    fn with(server: &Server, token: &Value) -> Self {
        Self { url: format!("{}/admin/v1", server.url), token: token.as_str().unwrap().to_owned() }
    }

    /// A token for a day, named like `auditor-acme` or `auditor-global`.
    async fn of(server: &Server, role: &str, realm: Option<&str>) -> Self {
        let order = order(server, &format!("{role}-{}", realm.unwrap_or("global")), role, realm);
        Self::with(server, &server.admin("POST", "/tokens", order).await.ok()["token"])
    }

    async fn send(&self, method: &str, path: &str, body: Value) -> Reply {
        let request = http().request(Method::from_bytes(method.as_bytes()).unwrap(), format!("{}{path}", self.url));
        let request = request.bearer_auth(&self.token);
        Reply::of(if body.is_null() { request } else { request.json(&body) }).await
    }

    async fn call(&self, method: &str, path: &str) -> Reply {
        self.send(method, path, Value::Null).await
    }

    async fn get(&self, path: &str) -> Reply {
        self.call("GET", path).await
    }
}

fn order(server: &Server, name: &str, role: &str, realm: Option<&str>) -> Value {
    let expires_at = chrono::SubsecRound::trunc_subsecs(server.runtime.now(), 0) + TimeDelta::days(1);
    json!({
        "name": name, "owner": "Mari Mets", "role": role, "realm": realm, "global": realm.is_none(),
        "expires_at": expires_at,
    })
}

/// One field of each item of a list.
fn each<'a>(list: &'a Value, field: &str) -> Vec<&'a str> {
    list.as_array().unwrap().iter().map(|item| item[field].as_str().unwrap_or_default()).collect()
}
