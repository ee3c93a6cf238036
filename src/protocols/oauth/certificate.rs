//! Clients' TLS certificates (RFC 8705).

use std::{sync::Arc, time::Duration};

use annalist_events::{Digest, Time};
use annalist_projections::client::ClientSettings;
use base64::{
    Engine,
    engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD},
};
use rustls::{
    pki_types::{CertificateDer, UnixTime},
    server::danger::ClientCertVerifier,
};
use serde_json::Value;
use x509_cert::{
    der::Decode,
    ext::pkix::{SubjectAltName, name::GeneralName},
};

/// How this node gets clients' certificates, and who vouches for them.
#[derive(Clone, Default)]
pub struct MutualTls {
    pub is_on: bool,
    /// Set if a trusted proxy passes them on.
    pub header: Option<String>,
    pub authorities: Option<Arc<dyn ClientCertVerifier>>,
}

/// A certificate whose key the caller has proved that it holds, and any that came with it.
#[derive(Clone)]
pub struct Certificate {
    leaf: CertificateDer<'static>,
    intermediates: Vec<CertificateDer<'static>>,
}

/// Spaces around the separators and the letter case of a distinguished name do not count.
/// A value may hold `=`, so only the first of each part separates.
fn comparable(name: &str) -> Vec<Vec<String>> {
    name.split(',').map(|part| part.splitn(2, '=').map(|piece| piece.trim().to_lowercase()).collect()).collect()
}

impl Certificate {
    pub fn from_chain(mut chain: Vec<CertificateDer<'static>>) -> Option<Self> {
        (!chain.is_empty()).then(|| Self { leaf: chain.remove(0), intermediates: chain })
    }

    pub fn from_header(value: &str) -> Option<Self> {
        Self::from_chain(super::certificate_header::chain(value)?)
            .filter(|certificate| x509_cert::Certificate::from_der(&certificate.leaf).is_ok())
    }

    /// `x5t#S256`.
    pub fn thumbprint(&self) -> String {
        URL_SAFE_NO_PAD.encode(Digest::of(&[&self.leaf]).0)
    }

    /// §2.1: it chains to one of the authorities, and bears the name that the client is registered with.
    pub(super) fn is_issued_to(&self, client: &ClientSettings, tls: &MutualTls, now: Time) -> bool {
        let now = UnixTime::since_unix_epoch(Duration::from_secs(now.timestamp().unsigned_abs()));
        let is_vouched_for = |verifier: &Arc<dyn ClientCertVerifier>| {
            verifier.verify_client_cert(&self.leaf, &self.intermediates, now).is_ok()
        };
        let Ok(parsed) = x509_cert::Certificate::from_der(&self.leaf) else { return false };
        let body = parsed.tbs_certificate();
        let others =
            body.get_extension::<SubjectAltName>().ok().flatten().map(|(_, names)| names.0).unwrap_or_default();
        let is_wanted =
            |name: &GeneralName| match (name, &client.tls_client_auth_san_dns, &client.tls_client_auth_san_uri) {
                (GeneralName::DnsName(name), Some(wanted), _) => name.as_str().eq_ignore_ascii_case(wanted),
                (GeneralName::UniformResourceIdentifier(name), _, Some(wanted)) => name.as_str() == wanted,
                _ => false,
            };
        let subject = comparable(&body.subject().to_string());
        let has_subject =
            client.tls_client_auth_subject_dn.as_deref().is_some_and(|wanted| comparable(wanted) == subject);
        tls.authorities.as_ref().is_some_and(is_vouched_for) && (has_subject || others.iter().any(is_wanted))
    }

    /// §2.2: it is the first in the `x5c` of one of the client's keys.
    pub(super) fn is_listed_in(&self, jwks: &Value) -> bool {
        let encoded = STANDARD.encode(&self.leaf);
        jwks["keys"].as_array().is_some_and(|keys| keys.iter().any(|key| key["x5c"][0] == *encoded))
    }
}
