//! Holds a server to one of a few known keys, on top of the usual validation of its certificate.

use std::{io, sync::Arc};

use annalist_events::Digest;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
    client::{
        WebPkiServerVerifier,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    },
    crypto::aws_lc_rs,
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::ParsedCertificate,
};

const MISMATCH: rustls::Error = rustls::Error::InvalidCertificate(CertificateError::ApplicationVerificationFailure);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pins {
    /// SHA-256 hashes of SubjectPublicKeyInfo, as in RFC 7469 §2.4.
    pub keys: Vec<Digest>,
    /// DER certificates. If there are none, the system's are used.
    pub authorities: Vec<Vec<u8>>,
}

impl Pins {
    /// It may read files.
    pub(super) fn configure(&self) -> Result<ClientConfig, rustls::Error> {
        let provider = Arc::new(aws_lc_rs::default_provider());
        let usual: Arc<dyn ServerCertVerifier> = if self.authorities.is_empty() {
            Arc::new(rustls_platform_verifier::Verifier::new(provider.clone())?)
        } else {
            let mut roots = RootCertStore::empty();
            self.authorities.iter().try_for_each(|root| roots.add(root.as_slice().into()))?;
            let verifier = WebPkiServerVerifier::builder_with_provider(roots.into(), provider.clone()).build();
            verifier.map_err(|error| rustls::Error::General(error.to_string()))?
        };
        let verifier = Arc::new(Pinning { usual, keys: self.keys.clone() });
        let builder = ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
        Ok(builder.dangerous().with_custom_certificate_verifier(verifier).with_no_client_auth())
    }
}

/// Whether a handshake failed on the pins. An `io::Error` does not give what it wraps as its source.
pub(super) fn is_mismatch(mut cause: &(dyn std::error::Error + 'static)) -> bool {
    while let Some(wrapped) = cause.downcast_ref::<io::Error>().and_then(io::Error::get_ref) {
        cause = wrapped;
    }
    cause.downcast_ref::<rustls::Error>() == Some(&MISMATCH)
}

/// It acts during the handshake, so that nothing is sent to the wrong server.
#[derive(Debug)]
struct Pinning {
    usual: Arc<dyn ServerCertVerifier>,
    keys: Vec<Digest>,
}

type Signed = Result<HandshakeSignatureValid, rustls::Error>;

impl ServerCertVerifier for Pinning {
    fn verify_server_cert(
        &self,
        server: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        stapled: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let verified = self.usual.verify_server_cert(server, others, name, stapled, now)?;
        // Only the server's own key counts: anyone can send a pinned certificate among the others.
        let key = ParsedCertificate::try_from(server)?.subject_public_key_info();
        if self.keys.contains(&Digest::of(&[key.as_ref()])) { Ok(verified) } else { Err(MISMATCH) }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        server: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Signed {
        self.usual.verify_tls12_signature(message, server, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        server: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Signed {
        self.usual.verify_tls13_signature(message, server, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.usual.supported_verify_schemes()
    }
}
