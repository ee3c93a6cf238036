//! The server's own TLS, and the ways in which a client's certificate reaches it.

use std::{
    any::Any,
    path::{Path, PathBuf},
    sync::Arc,
};

use actix_tls::accept::rustls_0_23::TlsStream;
use actix_web::{dev::Extensions, rt::net::TcpStream};
use anyhow::{Context, ensure};
use rustls::{
    DigitallySignedStruct, DistinguishedName, RootCertStore, ServerConfig, SignatureScheme,
    client::danger::HandshakeSignatureValid,
    crypto::{self, WebPkiSupportedAlgorithms, aws_lc_rs},
    pki_types::{CertificateDer, UnixTime, pem::PemObject},
    server::{
        WebPkiClientVerifier,
        danger::{ClientCertVerified, ClientCertVerifier},
    },
};

use super::identity::Identity;
use crate::protocols::oauth::{Certificate, MutualTls};

#[derive(clap::Args, Clone)]
pub struct TlsOptions {
    /// The server's certificate chain
    #[arg(long, env = "ANNALIST_TLS_CERT", value_name = "PEM", requires = "tls_key")]
    pub tls_cert: Option<PathBuf>,
    /// The server's private key
    #[arg(long, env = "ANNALIST_TLS_KEY", value_name = "PEM", requires = "tls_cert")]
    pub tls_key: Option<PathBuf>,
    /// Ask clients for a certificate in the TLS handshake
    #[arg(long, env = "ANNALIST_TLS_CLIENT_CERTS", requires = "tls_cert", value_parser = clap::builder::FalseyValueParser::new())]
    pub tls_client_certs: bool,
    /// The header in which a trusted proxy passes a client's certificate; the proxy must always overwrite it
    #[arg(long, env = "ANNALIST_CLIENT_CERT_HEADER", value_name = "NAME")]
    pub client_cert_header: Option<String>,
    /// The authorities that vouch for clients that use tls_client_auth
    #[arg(long, env = "ANNALIST_CLIENT_CA", value_name = "PEM")]
    pub client_ca: Option<PathBuf>,
}

pub(super) fn certificates(path: &Path) -> anyhow::Result<Vec<CertificateDer<'static>>> {
    let read = CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let chain = read.with_context(|| format!("cannot read certificates from {}", path.display()))?;
    ensure!(!chain.is_empty(), "{} holds no certificate", path.display());
    Ok(chain)
}

pub(super) fn configure(options: &TlsOptions, identity: Arc<Identity>) -> anyhow::Result<ServerConfig> {
    let provider = aws_lc_rs::default_provider();
    let any_holder = Arc::new(AnyHolder(provider.signature_verification_algorithms));
    let builder = ServerConfig::builder_with_provider(provider.into()).with_safe_default_protocol_versions()?;
    let builder = if options.tls_client_certs {
        builder.with_client_cert_verifier(any_holder)
    } else {
        builder.with_no_client_auth()
    };
    Ok(builder.with_cert_resolver(identity))
}

pub(super) fn mutual(options: &TlsOptions) -> anyhow::Result<MutualTls> {
    let authorities = |path: &PathBuf| -> anyhow::Result<Arc<dyn ClientCertVerifier>> {
        let mut roots = RootCertStore::empty();
        certificates(path)?.into_iter().try_for_each(|root| roots.add(root)).context("--client-ca is not usable")?;
        Ok(WebPkiClientVerifier::builder_with_provider(roots.into(), aws_lc_rs::default_provider().into()).build()?)
    };
    Ok(MutualTls {
        is_on: options.tls_client_certs || options.client_cert_header.is_some(),
        header: options.client_cert_header.clone(),
        authorities: options.client_ca.as_ref().map(authorities).transpose()?,
    })
}

pub(super) fn keep_client_certificate(connection: &dyn Any, kept: &mut Extensions) {
    let chain =
        connection.downcast_ref::<TlsStream<TcpStream>>().and_then(|stream| stream.get_ref().1.peer_certificates());
    if let Some(certificate) = chain.and_then(|chain| Certificate::from_chain(chain.to_vec())) {
        kept.insert(certificate);
    }
}

/// The handshake only proves that the caller holds the certificate's key. Whether the certificate counts depends on
/// which client the request then names, and may be self-signed (RFC 8705 §2.2), so that is checked later.
#[derive(Debug)]
struct AnyHolder(WebPkiSupportedAlgorithms);

type Signed = Result<HandshakeSignatureValid, rustls::Error>;

impl ClientCertVerifier for AnyHolder {
    fn client_auth_mandatory(&self) -> bool {
        false
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        Ok(ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        holder: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Signed {
        crypto::verify_tls12_signature(message, holder, signed, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        holder: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Signed {
        crypto::verify_tls13_signature(message, holder, signed, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
