//! Parses a compact JWS and verifies its signature.

use std::fmt;

use serde_json::{Map, Value};

use super::{Algorithm, Error, PublicKey, compact, json, provider};

/// A well-formed token. Nothing in it can be trusted until it has been verified.
#[derive(Clone)]
pub struct Jws<'a> {
    algorithm: Algorithm,
    header: Map<String, Value>,
    claims: Map<String, Value>,
    message: &'a [u8],
    signature: &'a str,
}

impl<'a> Jws<'a> {
    pub fn parse(token: &'a str) -> Result<Self, Error> {
        let [header, payload, signature] = compact::split(token)?;
        // RFC 7515 §5.2: the signature covers the first two parts exactly as they were sent.
        let message = &token.as_bytes()[..header.len() + 1 + payload.len()];
        let header = compact::header(header)?;
        let algorithm =
            Algorithm::from_header(compact::text(&header, "alg").ok_or(Error::Malformed("it has no alg"))?)?;
        // RFC 7519 §7.2: the payload is a JSON object.
        let claims = json::object(&compact::decode(payload)?)?;
        if compact::decode(signature)?.is_empty() {
            return Err(Error::Unsigned);
        }
        Ok(Self { algorithm, header, claims, message, signature })
    }

    pub fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    pub fn kid(&self) -> Option<&str> {
        compact::text(&self.header, "kid")
    }

    pub fn typ(&self) -> Option<&str> {
        compact::text(&self.header, "typ")
    }

    pub fn header(&self) -> &Map<String, Value> {
        &self.header
    }

    pub fn unverified_claims(&self) -> &Map<String, Value> {
        &self.claims
    }

    pub fn into_unverified_claims(self) -> Map<String, Value> {
        self.claims
    }

    /// Only `key` counts: a key that the header holds or points to is never used.
    pub fn verify(&self, key: &PublicKey) -> Result<(), Error> {
        provider::verify(key, self.algorithm, self.message, self.signature)
    }

    /// Refuses a secret that is shorter than the hash, as signing does.
    pub fn verify_with_secret(&self, secret: &[u8]) -> Result<(), Error> {
        provider::verify_mac(secret, self.algorithm, self.message, self.signature)
    }
}

/// A token is often a credential, so none of it is printed.
impl fmt::Debug for Jws<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Jws({})", self.algorithm)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::jose::{KeyType, vectors};

    fn refusal(header: Value, payload: &str, signature: &str) -> Option<Error> {
        Jws::parse(&format!("{}.{}.{signature}", compact::encode(header.to_string()), compact::encode(payload))).err()
    }

    #[test]
    fn tokens_of_another_implementation_verify() {
        for name in Algorithm::ALL.map(Algorithm::as_str).into_iter().chain(["Ed25519"]) {
            let jws = Jws::parse(vectors::text(&format!("/jws/{name}"))).unwrap();
            assert_eq!(vectors::verify(&jws), Ok(()), "{name}");
            assert_eq!(Value::Object(jws.into_unverified_claims()), json!({"sub": "alice"}));
        }
    }

    #[test]
    fn a_changed_payload_or_a_cut_signature_does_not_verify() {
        for algorithm in Algorithm::ALL {
            let [header, payload, signature] = compact::split(vectors::text(&format!("/jws/{algorithm}"))).unwrap();
            let other = compact::encode(r#"{"sub":"bob"}"#);
            for token in [[header, &other, signature].join("."), [header, payload, &signature[..20]].join(".")] {
                assert_eq!(vectors::verify(&Jws::parse(&token).unwrap()), Err(Error::BadSignature), "{algorithm}");
            }
        }
    }

    #[test]
    fn the_token_cannot_choose_another_kind_of_key() {
        let parse = |name: &str| Jws::parse(vectors::text(&format!("/jws/{name}"))).unwrap();
        assert_eq!(parse("HS256").verify(vectors::key(KeyType::Rsa).public()), Err(Error::AlgorithmMismatch));
        assert_eq!(parse("ES512").verify(vectors::key(KeyType::P256).public()), Err(Error::AlgorithmMismatch));
        assert_eq!(parse("RS256").verify_with_secret(vectors::SECRET), Err(Error::AlgorithmMismatch));
        assert_eq!(parse("HS256").verify_with_secret(b""), Err(Error::ShortSecret { min_bytes: 32 }));
    }

    #[test]
    fn unsigned_tokens_are_refused() {
        assert_eq!(refusal(json!({"alg": "none"}), "{}", ""), Some(Error::Unsigned));
        assert_eq!(refusal(json!({"alg": "RS256"}), "{}", ""), Some(Error::Unsigned));
        assert_eq!(refusal(json!({"alg": "nOnE"}), "{}", "AA"), Some(Error::UnsupportedAlgorithm));
    }

    #[test]
    fn malformed_tokens_are_refused() {
        let malformed = |why| Some(Error::Malformed(why));
        let header = || json!({"alg": "RS256"});
        assert_eq!(refusal(header(), "{}", "AA"), None);
        assert_eq!(refusal(json!({"alg": "RS256", "crit": []}), "{}", "AA"), Some(Error::UnsupportedHeader("crit")));
        assert_eq!(refusal(json!({}), "{}", "AA"), malformed("it has no alg"));
        assert_eq!(refusal(json!({"kid": 1}), "{}", "AA"), malformed("a header that must be a string is not one"));
        assert_eq!(refusal(header(), "[]", "AA"), malformed("its header or payload is not a JSON object"));
        assert_eq!(refusal(header(), "{}", "AA.AA"), malformed("it has the wrong number of parts"));
        for signature in ["AA==", "AB", "AA\n", "é"] {
            assert_eq!(refusal(header(), "{}", signature), malformed("a part is not base64url"));
        }
        assert_eq!(refusal(header(), "{}", &"A".repeat(32 * 1024)), Some(Error::TooLarge));
    }
}
