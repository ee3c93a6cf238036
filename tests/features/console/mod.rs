//! The console's server side: its files, its two ways of signing in, and the admin API behind its cookie.

mod hosting;
mod links;
mod people;
mod routes;

use chrono::TimeDelta;
use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{ADMIN_TOKEN, Browser, Reply, Server, http};

/// A browser at the console of one node.
#[derive(Clone)]
struct Visitor {
    url: String,
    browser: Browser,
}

impl Visitor {
    fn at(server: &Server) -> Self {
        Self { url: format!("{}/console", server.url), browser: server.browser() }
    }

    async fn with_token(server: &Server, token: &str) -> Self {
        let mut visitor = Self::at(server);
        visitor.enter(&link(server, token).await).await.ok();
        visitor
    }

    async fn send(&mut self, method: &str, path: &str, body: Value) -> Reply {
        let request = http().request(Method::from_bytes(method.as_bytes()).unwrap(), format!("{}/api{path}", self.url));
        let request = request.header("x-annalist-console", "1");
        self.browser.send(if body.is_null() { request } else { request.json(&body) }).await
    }

    async fn me(&mut self) -> Reply {
        self.send("GET", "/me", Value::Null).await
    }

    async fn enter(&mut self, link: &str) -> Reply {
        self.send("POST", "/session", json!({ "link": link.split_once("#link=").unwrap().1 })).await
    }
}

async fn link(server: &Server, token: &str) -> String {
    let request = http().post(format!("{}/admin/v1/console-links", server.url)).bearer_auth(token);
    Reply::of(request).await.ok()["url"].as_str().unwrap().to_owned()
}

async fn bootstrap(server: &Server) -> Visitor {
    Visitor::with_token(server, ADMIN_TOKEN).await
}

/// A token for a day, named after its role. With no realm it is global.
async fn token(server: &Server, role: &str, realm: Option<&str>) -> String {
    let order = json!({
        "name": role, "owner": "Mari Mets", "role": role, "realm": realm, "global": realm.is_none(),
        "expires_at": server.runtime.now() + TimeDelta::days(1),
    });
    server.admin("POST", "/tokens", order).await.ok()["token"].as_str().unwrap().to_owned()
}

/// One field of the data of each event of a type, oldest first.
async fn recorded(server: &Server, kind: &str, field: &str) -> Vec<Value> {
    server.events(&format!("type={kind}")).await.iter().map(|event| event["data"][field].clone()).collect()
}
