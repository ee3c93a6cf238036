//! `annalist users import`.

mod faults;
mod formats;
mod keycloak;
mod pairwise;
mod realm;
mod reruns;

use std::num::NonZeroU32;

use aws_lc_rs::pbkdf2;
use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::Value;

use crate::harness::{Output, Server, claims_of};

const PASSWORD: &str = "the old password of õnne";

fn import(server: &Server, content: impl AsRef<[u8]>, flags: &[&str]) -> Output {
    let path = server.setup.file("users", content);
    server.cli(&[&["users", "import", path.as_str(), "--realm", "acme"], flags].concat())
}

async fn user(server: &Server, name: &str) -> Value {
    server.get(&format!("/realms/acme/users/{name}")).await.ok()
}

/// The `sub` that a client gets when the user signs in with `PASSWORD`.
async fn sub_of(server: &Server, name: &str) -> Value {
    let tokens = server.client("web").sign_in(&mut server.browser(), (name, PASSWORD), "openid").await;
    claims_of(tokens["id_token"].as_str().unwrap())["sub"].clone()
}

fn bcrypt_hash() -> String {
    bcrypt::hash(PASSWORD, 4).unwrap()
}

/// The salt and the output of 1000 rounds of PBKDF2 with SHA-256, in padded base64.
fn pbkdf2_parts() -> [String; 2] {
    let (salt, mut output) = (b"sixteen bytes ok", [0; 64]);
    pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, NonZeroU32::new(1000).unwrap(), salt, PASSWORD.as_bytes(), &mut output);
    [STANDARD.encode(salt), STANDARD.encode(output)]
}
