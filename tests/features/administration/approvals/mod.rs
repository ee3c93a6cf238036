//! Four eyes: what waits, who may approve it, and what becomes of a request.

mod commands;
mod deciders;
mod requests;
mod routes;
mod side_doors;

use serde_json::{Value, json};

use super::{Admin, order};
use crate::harness::{Reply, Server};

const WEB: &str = "/realms/acme/clients/web";

/// A realm with two administrators, whose tokens the bootstrap token issued.
struct Office {
    server: Server,
    ann: Admin,
    bob: Admin,
}

async fn token(server: &Server, name: &str, role: &str, realm: Option<&str>) -> Admin {
    let mut order = order(server, name, role, realm);
    order["expires_at"] = json!(server.runtime.now() + chrono::TimeDelta::days(30));
    Admin::with(server, &server.admin("POST", "/tokens", order).await.ok()["token"])
}

fn because() -> Value {
    json!({ "reason": "CHG-1042" })
}

fn path_of(request: &Value) -> String {
    format!("/realms/{}/approvals/{}", request["realm"].as_str().unwrap(), request["id"].as_str().unwrap())
}

impl Office {
    /// It does not require approval yet.
    async fn of(server: Server) -> Self {
        let ann = token(&server, "ann", "administrator", Some("acme")).await;
        let bob = token(&server, "bob", "administrator", Some("acme")).await;
        Self { server, ann, bob }
    }

    async fn switch_on(&self) {
        let reply = self.server.admin("PATCH", "/realms/acme", json!({ "require_approval": true })).await;
        assert_eq!((reply.status, &reply.json()["require_approval"]), (200, &json!(true)), "{}", reply.text);
    }

    async fn guarded() -> Self {
        let office = Self::of(Server::acme().await).await;
        office.switch_on().await;
        office
    }

    async fn shown(&self, request: &Value) -> Value {
        self.server.get(&path_of(request)).await.ok()
    }

    async fn name_of_web(&self) -> Value {
        self.server.get(WEB).await.ok()["client_name"].take()
    }
}

impl Admin {
    /// Asserts that the change waits, and gives its request.
    async fn propose(&self, method: &str, path: &str, body: Value) -> Value {
        let reply = self.send(method, path, body).await;
        assert_eq!(reply.status, 202, "{method} {path}: {}", reply.text);
        let request = reply.json();
        assert_eq!((&request["approval"], &request["status"]), (&request["id"], &json!("pending")), "{request}");
        assert_eq!(reply.header("annalist-approval"), request["id"].as_str());
        request
    }

    async fn rename_web(&self, name: &str) -> Value {
        self.propose("PATCH", WEB, json!({ "client_name": name })).await
    }

    async fn act(&self, request: &Value, action: &str) -> Reply {
        self.send("POST", &format!("{}/{action}", path_of(request)), because()).await
    }

    async fn approve(&self, request: &Value) -> Reply {
        self.act(request, "approve").await
    }
}
