//! TLS for protocols other than HTTP.

use std::{io, sync::Arc};

use rustls::{ClientConfig, ConfigBuilder, RootCertStore, WantsVerifier, crypto::aws_lc_rs};
use rustls_platform_verifier::BuilderVerifierExt;
use tokio::{sync::OnceCell, task};

fn builder() -> Result<ConfigBuilder<ClientConfig, WantsVerifier>, rustls::Error> {
    ClientConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider())).with_safe_default_protocol_versions()
}

pub(super) async fn with_system_roots() -> io::Result<Arc<ClientConfig>> {
    static CONFIG: OnceCell<Arc<ClientConfig>> = OnceCell::const_new();
    // Loading the root certificates reads files.
    let load =
        || -> Result<_, rustls::Error> { Ok(Arc::new(builder()?.with_platform_verifier()?.with_no_client_auth())) };
    CONFIG.get_or_try_init(|| async { task::spawn_blocking(load).await?.map_err(io::Error::other) }).await.cloned()
}

pub(super) fn with_roots(roots: RootCertStore) -> io::Result<Arc<ClientConfig>> {
    Ok(Arc::new(builder().map_err(io::Error::other)?.with_root_certificates(roots).with_no_client_auth()))
}
