//! A client's keys, and the signing and verifying of JWTs without the server's own JWS code.

use annalist::jose::{KeyType, PrivateKey};
use aws_lc_rs::{digest, hmac, rand::SystemRandom, signature::*};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde_json::{Value, json};

use crate::harness::{claims_of, header_of};

pub fn encode(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

pub fn decode(text: &Value) -> Vec<u8> {
    URL_SAFE_NO_PAD.decode(text.as_str().unwrap()).unwrap()
}

pub fn sha256(bytes: impl AsRef<[u8]>) -> String {
    encode(digest::digest(&digest::SHA256, bytes.as_ref()))
}

pub fn unique() -> String {
    hex::encode(annalist_events::random::<12>())
}

/// `changes` replace members, and `null` takes one out.
pub fn changed(mut object: Value, changes: &Value) -> Value {
    let members = object.as_object_mut().unwrap();
    members.extend(changes.as_object().cloned().unwrap_or_default());
    members.retain(|_, value| !value.is_null());
    object
}

pub fn unsigned(header: &Value, claims: &Value) -> String {
    format!("{}.{}.", encode(header.to_string()), encode(claims.to_string()))
}

#[derive(Clone)]
pub struct Key {
    pub private: PrivateKey,
    pub algorithm: &'static str,
    pub kid: Option<String>,
}

impl Key {
    /// For ES256, PS256 or RS256.
    pub fn new(algorithm: &'static str) -> Self {
        let key_type = if algorithm == "ES256" { KeyType::P256 } else { KeyType::Rsa };
        Self { private: PrivateKey::generate(key_type).unwrap(), algorithm, kid: Some(unique()) }
    }

    pub fn jwk(&self) -> Value {
        changed(self.private.public().to_jwk().into(), &json!({ "kid": self.kid }))
    }

    pub fn jwks(&self) -> Value {
        json!({ "keys": [self.jwk()] })
    }

    pub fn thumbprint(&self) -> String {
        self.private.public().thumbprint()
    }

    pub fn sign(&self, header: &Value, claims: &Value) -> String {
        let token = unsigned(&changed(json!({ "alg": self.algorithm, "kid": self.kid }), header), claims);
        let (message, der, random) =
            (&token.as_bytes()[..token.len() - 1], self.private.to_pkcs8(), SystemRandom::new());
        let signature = if self.algorithm == "ES256" {
            let pair = EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, der).unwrap();
            encode(pair.sign(&random, message).unwrap())
        } else {
            let pair = RsaKeyPair::from_pkcs8(der).unwrap();
            let mut signature = vec![0; pair.public_modulus_len()];
            let padding = if self.algorithm == "PS256" { &RSA_PSS_SHA256 } else { &RSA_PKCS1_SHA256 };
            pair.sign(padding, &random, message, &mut signature).unwrap();
            encode(signature)
        };
        token + &signature
    }
}

/// The claims, if the key that the token names signed it, or for HS the secret.
pub fn verified(token: &str, jwks: &Value, secret: Option<&str>) -> Option<Value> {
    let (header, (message, signature)) = (header_of(token), token.rsplit_once('.').unwrap());
    let (message, signature) = (message.as_bytes(), decode(&signature.into()));
    let key = jwks["keys"].as_array().unwrap().iter().find(|key| key["kid"] == header["kid"] && key["use"] == "sig");
    let by_rsa = |scheme: &RsaParameters| {
        RsaPublicKeyComponents { n: decode(&key?["n"]), e: decode(&key?["e"]) }.verify(scheme, message, &signature).ok()
    };
    let by_curve = |scheme: &'static EcdsaVerificationAlgorithm| {
        let point = [vec![4], decode(&key?["x"]), decode(&key?["y"])].concat();
        UnparsedPublicKey::new(scheme, point).verify(message, &signature).ok()
    };
    let by_secret = |hash| hmac::verify(&hmac::Key::new(hash, secret?.as_bytes()), message, &signature).ok();
    match header["alg"].as_str()? {
        "RS256" => by_rsa(&RSA_PKCS1_2048_8192_SHA256),
        "RS384" => by_rsa(&RSA_PKCS1_2048_8192_SHA384),
        "RS512" => by_rsa(&RSA_PKCS1_2048_8192_SHA512),
        "PS256" => by_rsa(&RSA_PSS_2048_8192_SHA256),
        "PS384" => by_rsa(&RSA_PSS_2048_8192_SHA384),
        "PS512" => by_rsa(&RSA_PSS_2048_8192_SHA512),
        "ES256" => by_curve(&ECDSA_P256_SHA256_FIXED),
        "ES384" => by_curve(&ECDSA_P384_SHA384_FIXED),
        "ES512" => by_curve(&ECDSA_P521_SHA512_FIXED),
        "EdDSA" => UnparsedPublicKey::new(&ED25519, decode(&key?["x"])).verify(message, &signature).ok(),
        "HS256" => by_secret(hmac::HMAC_SHA256),
        "HS384" => by_secret(hmac::HMAC_SHA384),
        "HS512" => by_secret(hmac::HMAC_SHA512),
        _ => None,
    }?;
    Some(claims_of(token))
}

/// What `at_hash` or `c_hash` of this ID token must be for a value.
pub fn half_hash(id_token: &str, value: &str) -> String {
    let hash = match &header_of(id_token)["alg"].as_str().unwrap()[2..] {
        "256" => &digest::SHA256,
        "384" => &digest::SHA384,
        _ => &digest::SHA512,
    };
    encode(&digest::digest(hash, value.as_bytes()).as_ref()[..hash.output_len() / 2])
}
