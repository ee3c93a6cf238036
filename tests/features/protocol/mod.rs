//! What the protocol offers beyond the conformance plans.

mod algorithms;
mod assertions;
mod authorization;
mod back_channel;
mod client_documents;
mod client_secrets;
mod delegation;
mod device;
mod discovery;
mod dpop;
mod keys;
mod logout;
mod malformed;
mod mappers;
mod metadata;
mod mutual_tls;
mod pairwise;
mod registration;
mod request_objects;

use serde_json::{Value, json};

use crate::{conformance::jwt::changed, harness::Server};

const DEVICE: &str = "urn:ietf:params:oauth:grant-type:device_code";
const JWT_BEARER: &str = "urn:ietf:params:oauth:grant-type:jwt-bearer";
const EXCHANGE: &str = "urn:ietf:params:oauth:grant-type:token-exchange";

/// The settings of a client that acts for itself.
fn service(settings: Value) -> Value {
    changed(json!({ "grant_types": ["client_credentials"], "scope": "ledger.read" }), &settings)
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

/// `path` is below the realm's.
async fn administer(server: &Server, method: &str, path: &str, body: Value) -> Value {
    server.admin(method, &format!("/realms/acme/{path}"), body).await.ok()
}

/// Applies the example realm's file again, with these lines in place of its `client_registration`.
async fn set_realm(server: &Server, lines: &str) {
    let file = std::fs::read_to_string(&server.options.apply[0]).unwrap();
    server.apply(&file.replace("client_registration = \"open\"", lines)).await.ok();
}
