//! Builds the chain from a certificate to the configured authorities. The system's authorities play no part.

use std::time::Duration;

use annalist_events::Time;
use rustls::pki_types::{CertificateDer, UnixTime};
use webpki::{EndEntityCert, ExtendedKeyUsageValidator, KeyPurposeIdIter};

use super::{Failure, certificate::Certificate};

/// The simulator's authorities have this in their names.
pub const SIMULATOR_NAME: &str = "Annalist eID simulator";

pub(super) fn is_simulated(authority: &Certificate) -> bool {
    authority.name().contains(SIMULATOR_NAME)
}

/// The services and the states mark their test authorities by name.
pub(super) fn is_for_tests(authority: &Certificate) -> bool {
    let mut words = authority.name().split(|character: char| !character.is_alphanumeric());
    is_simulated(authority) || words.any(|word| word.eq_ignore_ascii_case("test") || word.eq_ignore_ascii_case("demo"))
}

/// What a key is for is checked by method, and only in the person's certificate.
struct AnyPurpose;

impl ExtendedKeyUsageValidator for AnyPurpose {
    fn validate(&self, mut purposes: KeyPurposeIdIter<'_, '_>) -> Result<(), webpki::Error> {
        purposes.try_for_each(|purpose| purpose.map(drop))
    }
}

pub struct Authorities {
    anchors: Vec<Certificate>,
    intermediates: Vec<Certificate>,
}

fn ders(certificates: &[Certificate]) -> Vec<CertificateDer<'_>> {
    certificates.iter().map(|certificate| certificate.der().into()).collect()
}

fn refusal(error: webpki::Error) -> Failure {
    match error {
        webpki::Error::CertExpired { .. } | webpki::Error::CertNotValidYet { .. } => Failure::CertificateExpired,
        webpki::Error::CaUsedAsEndEntity => Failure::CertificateUnsuitable("is an authority's"),
        _ => Failure::CertificateUntrusted,
    }
}

impl Authorities {
    /// One whose issuer is among them is an intermediate, whose revocation can be checked. The rest are anchors.
    pub fn of(all: &[Certificate]) -> Self {
        let has_issuer = |it: &Certificate| {
            let (issuer, subject) = (&it.fields().issuer, &it.fields().subject);
            issuer != subject && all.iter().any(|other| other.fields().subject == *issuer)
        };
        let (intermediates, anchors) = all.iter().cloned().partition(has_issuer);
        Self { anchors, intermediates }
    }

    pub(super) fn new(anchors: Vec<Certificate>, intermediates: Vec<Certificate>) -> Self {
        Self { anchors, intermediates }
    }

    /// The certificate's issuer, that one's issuer, and so on up to an anchor.
    pub fn above(&self, certificate: &Certificate, at: Time) -> Result<Vec<Certificate>, Failure> {
        let own = certificate.der().into();
        let anchors = ders(&self.anchors);
        let between = ders(&self.intermediates);
        let own = EndEntityCert::try_from(&own).map_err(refusal)?;
        let anchors = anchors.iter().map(webpki::anchor_from_trusted_cert).collect::<Result<Vec<_>, _>>();
        let anchors = anchors.map_err(refusal)?;
        let time = UnixTime::since_unix_epoch(Duration::from_secs(at.timestamp().try_into().unwrap_or_default()));
        let path = own
            .verify_for_usage(webpki::ALL_VERIFICATION_ALGS, &anchors, &between, time, AnyPurpose, None, None)
            .map_err(refusal)?;

        // A renewed authority has the same name and key as the one before it.
        let alike = self.anchors.iter().zip(&anchors).filter(|(_, anchor)| *anchor == path.anchor());
        let anchor = alike.map(|(anchor, _)| anchor).find(|anchor| anchor.is_valid_at(at));
        let above = path.intermediate_certificates().map(|link| Certificate::from_der(&link.der()));
        let above = above.chain([anchor.cloned().ok_or(Failure::CertificateExpired)]).collect::<Result<Vec<_>, _>>()?;
        if above.iter().all(Certificate::is_authority) { Ok(above) } else { Err(Failure::CertificateUntrusted) }
    }
}
