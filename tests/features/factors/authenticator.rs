//! A passkey in software, which answers a page's ceremony as a browser would.

use annalist_events::{Digest, random};
use aws_lc_rs::{
    rand::SystemRandom,
    signature::{ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair, KeyPair},
};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde_json::{Value, json};

use crate::harness::Reply;

const PRESENT: u8 = 0x01;
const VERIFIED: u8 = 0x04;
/// It can be backed up, and is.
const BACKED_UP: u8 = 0x18;
const HAS_CREDENTIAL: u8 = 0x40;

pub struct Authenticator {
    key: EcdsaKeyPair,
    id: [u8; 16],
    user_handle: Value,
    pub counter: u32,
    pub verifies_user: bool,
    pub is_backed_up: bool,
    /// In place of the page's own.
    pub origin: Option<&'static str>,
}

fn options(page: &Reply) -> Value {
    let options = page.select("#passkey", Some("data-options")).pop();
    serde_json::from_str(&options.unwrap_or_else(|| panic!("no passkey button: {page:?}"))).unwrap()
}

impl Authenticator {
    pub fn generate() -> Self {
        let key = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_ASN1_SIGNING).unwrap();
        Self {
            key,
            id: random(),
            user_handle: Value::Null,
            counter: 0,
            verifies_user: true,
            is_backed_up: false,
            origin: None,
        }
    }

    fn client_data(&self, kind: &str, page: &Reply) -> Vec<u8> {
        let origin = self.origin.map_or_else(|| page.url.origin().ascii_serialization(), str::to_owned);
        json!({ "type": kind, "challenge": options(page)["challenge"], "origin": origin }).to_string().into_bytes()
    }

    fn data(&self, flags: u8) -> Vec<u8> {
        let flags = flags | PRESENT | if self.verifies_user { VERIFIED } else { 0 };
        let flags = flags | if self.is_backed_up { BACKED_UP } else { 0 };
        [&Digest::of(&[b"localhost"]).0[..], &[flags], &self.counter.to_be_bytes()].concat()
    }

    fn credential(&self, response: Value) -> String {
        let id = URL_SAFE_NO_PAD.encode(self.id);
        json!({ "id": id, "rawId": id, "type": "public-key", "response": response }).to_string()
    }

    pub fn create(&mut self, page: &Reply) -> String {
        self.user_handle = options(page)["user"]["id"].clone();
        let (x, y) = self.key.public_key().as_ref()[1..].split_at(32);
        // CBOR: {kty: EC2, alg: ES256, crv: P-256, x, y}, and then {fmt: "none", attStmt: {}, authData}.
        let key = [&b"\xa5\x01\x02\x03\x26\x20\x01\x21\x58\x20"[..], x, b"\x22\x58\x20", y].concat();
        let data = [&self.data(HAS_CREDENTIAL)[..], &[0; 16], &[0, 16], &self.id, &key].concat();
        let object = [&b"\xa3\x63fmt\x64none\x67attStmt\xa0\x68authData\x58"[..], &[data.len() as u8], &data].concat();
        self.credential(json!({
            "attestationObject": URL_SAFE_NO_PAD.encode(object),
            "clientDataJSON": URL_SAFE_NO_PAD.encode(self.client_data("webauthn.create", page)),
        }))
    }

    pub fn get(&self, page: &Reply) -> String {
        let (data, client_data) = (self.data(0), self.client_data("webauthn.get", page));
        let signed = [&data[..], &Digest::of(&[&client_data]).0].concat();
        self.credential(json!({
            "authenticatorData": URL_SAFE_NO_PAD.encode(data),
            "clientDataJSON": URL_SAFE_NO_PAD.encode(client_data),
            "signature": URL_SAFE_NO_PAD.encode(self.key.sign(&SystemRandom::new(), &signed).unwrap()),
            "userHandle": self.user_handle,
        }))
    }
}
