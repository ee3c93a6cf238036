//! What the log keeps in place of a private key that is in a device.

use annalist_events::Secret;
use annalist_projections::realm::RealmKey;
use base64::{Engine, engine::general_purpose::STANDARD};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::xml::Certificate;

#[derive(Clone, Serialize, Deserialize)]
pub struct Reference {
    /// The object's `CKA_ID`, in hex.
    pkcs11_id: String,
    /// An RSA key's, for SAML, in base64.
    certificate: Option<String>,
    /// It comes into use as soon as clients know it, in place of a key that is not in a device.
    pub takes_over: bool,
}

impl Reference {
    pub fn new(id: &[u8], certificate: Option<&Certificate>) -> Self {
        let certificate = certificate.map(|certificate| STANDARD.encode(certificate.der()));
        Self { pkcs11_id: hex::encode(id), certificate, takes_over: false }
    }

    /// `None` for a key that the log holds itself.
    pub fn read(private_key: Option<&Secret>) -> Option<Self> {
        serde_json::from_str(private_key.map(Secret::expose).filter(|text| text.starts_with('{'))?).ok()
    }

    pub fn of(key: &RealmKey) -> Option<Self> {
        Self::read(key.private_key.as_ref())
    }

    pub(super) fn written(&self) -> Secret {
        Secret::new(json!(self).to_string())
    }

    pub fn id(&self) -> Vec<u8> {
        hex::decode(&self.pkcs11_id).unwrap_or_default()
    }

    pub(super) fn certificate(&self) -> Option<Certificate> {
        Certificate::from_der(STANDARD.decode(self.certificate.as_ref()?).ok()?).ok()
    }
}
