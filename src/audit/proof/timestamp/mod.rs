//! RFC 3161 time stamps: asks an authority for one.

mod asn1;
mod verification;

use annalist_events::{Digest, random};
use anyhow::{Context, ensure};
use der::{
    Any, Encode,
    asn1::{OctetString, Uint},
    oid::db::rfc5912::ID_SHA_256,
};
use url::Url;
use x509_cert_02::spki::AlgorithmIdentifierOwned;

use self::asn1::{MessageImprint, TimeStampReq};
pub use self::verification::{Roots, Stamp};
use crate::outbound::Client;

/// A response with a chain of three takes about 6 KiB.
const MAX_RESPONSE_BYTES: usize = 24 * 1024;

pub struct Authority {
    url: Url,
    roots: Roots,
}

impl Authority {
    pub(super) fn new(url: Url, roots: Roots) -> anyhow::Result<Self> {
        ensure!(matches!(url.scheme(), "https" | "http"), "--timestamp-url must be an https or http URL");
        ensure!(
            url.username().is_empty() && url.password().is_none(),
            "--timestamp-url must not hold a user or password"
        );
        Ok(Self { url, roots })
    }

    /// The rest of the URL may be a secret.
    pub fn host(&self) -> &str {
        self.url.host_str().unwrap_or_default()
    }

    /// Gives the response as it came, once it is verified. The authority learns only a hash.
    pub async fn stamp(&self, client: &Client, data: &[u8]) -> anyhow::Result<(Vec<u8>, Stamp)> {
        let algorithm = AlgorithmIdentifierOwned { oid: ID_SHA_256, parameters: Some(Any::null()) };
        let imprint = MessageImprint { algorithm, hash: OctetString::new(Digest::of(&[data]).0.to_vec())? };
        let nonce = Uint::new(&random::<8>())?;
        let request = TimeStampReq { version: 1, imprint, nonce: nonce.clone(), cert_req: true }.to_der()?;
        let answer = client.post_for_signed(&self.url, "application/timestamp-query", request).await?;
        ensure!(answer.status == 200, "it answered {}", answer.status);
        ensure!(answer.body.len() <= MAX_RESPONSE_BYTES, "its answer is larger than 24 KiB");
        let stamp = self.roots.verify(&answer.body, data).context("its time stamp is bad")?;
        ensure!(stamp.nonce == Some(nonce), "its time stamp is bad: it answers another request");
        Ok((answer.body, stamp))
    }
}
