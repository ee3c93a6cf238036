//! Checks an RFC 3161 response offline: what it is about, its signature, and its signer's chain at the stamped time.

use std::time::Duration;

use annalist_events::Time;
use anyhow::{Context, anyhow, bail, ensure};
use aws_lc_rs::digest;
use chrono::NaiveDateTime;
use cms::signed_data::SignerInfo;
use der::{
    Any, Decode, Encode, Tag, Tagged,
    asn1::{ObjectIdentifier, OctetString, Uint},
    oid::db::{
        rfc5280::ID_KP_TIME_STAMPING,
        rfc5911::{ID_CONTENT_TYPE, ID_MESSAGE_DIGEST, ID_SIGNED_DATA},
        rfc5912::{ID_EC_PUBLIC_KEY, ID_SHA_256, ID_SHA_384, ID_SHA_512, RSA_ENCRYPTION},
    },
};
use rustls::pki_types::{CertificateDer, UnixTime, alg_id, pem::PemObject};
use webpki::{ALL_VERIFICATION_ALGS, EndEntityCert, KeyUsage};
use x509_cert_02::{Certificate, ext::pkix::ExtendedKeyUsage};

use super::asn1::{SignedData, SigningCertificate, TimeStampResp, TstInfo};

const TST_INFO: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.9.16.1.4");
const SIGNING_CERTIFICATE: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.9.16.2.12");
const SIGNING_CERTIFICATE_V2: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.9.16.2.47");
/// 1.3.6.1.5.5.7.3.8, as DER spells it.
const TIME_STAMPING: &[u8] = &[0x2b, 6, 1, 5, 5, 7, 3, 8];
const MAX_SIGNER_CHARS: usize = 300;
const UNREADABLE: &str = "it is not an RFC 3161 response";

/// The certificates that are trusted to vouch for an authority. The system's play no part.
#[derive(Clone)]
pub struct Roots(Vec<CertificateDer<'static>>);

/// One that was verified.
pub struct Stamp {
    pub time: Time,
    /// The subject of the authority's certificate.
    pub signer: String,
    pub(super) nonce: Option<Uint>,
}

impl Roots {
    pub fn from_file(path: &str) -> Result<Self, String> {
        let read = CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
        let roots = read.map_err(|error| format!("it cannot be read: {error}"))?;
        match !roots.is_empty() && roots.iter().all(|root| webpki::anchor_from_trusted_cert(root).is_ok()) {
            true => Ok(Self(roots)),
            false => Err("it must hold one or more certificates in PEM".into()),
        }
    }

    pub fn verify(&self, response: &[u8], data: &[u8]) -> anyhow::Result<Stamp> {
        let signed = token(response)?;
        let content = signed.content.econtent.as_ref().filter(|_| signed.content.econtent_type == TST_INFO);
        let content: OctetString = content.and_then(|it| it.decode_as().ok()).context(UNREADABLE)?;
        let info = TstInfo::from_der(content.as_bytes()).ok().filter(|it| it.version == 1).context(UNREADABLE)?;
        ensure!(info.extensions.iter().flatten().all(|it| !it.critical), "it has a critical extension that is unknown");
        let imprint = digest::digest(hash(info.imprint.algorithm.oid)?, data);
        ensure!(imprint.as_ref() == info.imprint.hash.as_bytes(), "it is of another checkpoint");

        // RFC 3161 §2.4.2: the authority's is the only signature.
        let [signer] = signed.signers.0.as_slice() else { bail!("it does not have exactly one signer") };
        let enclosed = signed.certificates.iter().flatten().map(|it| it.to_der().map(CertificateDer::from));
        let enclosed: Vec<_> = enclosed.collect::<Result<_, _>>()?;
        let certificate = named_certificate(signer, enclosed.iter().chain(&self.0))?;
        check_signature(signer, certificate, content.as_bytes())?;
        let time = gen_time(&info.gen_time).context("its time cannot be read")?;
        Ok(Stamp { time, signer: self.check_signer(certificate, &enclosed, time)?, nonce: info.nonce })
    }

    /// Gives its subject. A stamp outlives its certificate, so the chain is judged at the stamped time.
    fn check_signer(&self, signer: &CertificateDer, others: &[CertificateDer], time: Time) -> anyhow::Result<String> {
        let fields = Certificate::from_der(signer).context("its signer's certificate cannot be read")?.tbs_certificate;
        // RFC 3161 §2.3: this is its one purpose, and is critical.
        let purposes = fields.get::<ExtendedKeyUsage>().ok().flatten();
        let is_fit = purposes.is_some_and(|(is_critical, it)| is_critical && it.0 == [ID_KP_TIME_STAMPING]);
        ensure!(is_fit, "its signer's certificate is not one for time stamps");

        let anchors = self.0.iter().map(webpki::anchor_from_trusted_cert).collect::<Result<Vec<_>, _>>()?;
        let at = UnixTime::since_unix_epoch(Duration::from_secs(time.timestamp().try_into().unwrap_or_default()));
        let (signer, usage) = (EndEntityCert::try_from(signer)?, KeyUsage::required_if_present(TIME_STAMPING));
        match signer.verify_for_usage(ALL_VERIFICATION_ALGS, &anchors, others, at, usage, None, None) {
            Ok(_) => Ok(fields.subject.to_string().chars().take(MAX_SIGNER_CHARS).collect()),
            Err(webpki::Error::CertExpired { .. } | webpki::Error::CertNotValidYet { .. }) => {
                bail!("a certificate of its signer was not valid at the stamped time")
            }
            Err(error) => bail!("its signer is not vouched for by --timestamp-ca ({error})"),
        }
    }
}

fn token(response: &[u8]) -> anyhow::Result<SignedData> {
    let TimeStampResp { status, token } = TimeStampResp::from_der(response).ok().context(UNREADABLE)?;
    // 0 is granted, and 1 granted with changes.
    let said = status.texts.unwrap_or_default().join("; ");
    ensure!(status.status <= 1, "the authority refused with status {}: {said:?}", status.status);
    token.filter(|it| it.content_type == ID_SIGNED_DATA).and_then(|it| it.content.decode_as().ok()).context(UNREADABLE)
}

fn hash(algorithm: ObjectIdentifier) -> anyhow::Result<&'static digest::Algorithm> {
    let known = [(ID_SHA_256, &digest::SHA256), (ID_SHA_384, &digest::SHA384), (ID_SHA_512, &digest::SHA512)];
    let found = known.into_iter().find(|(oid, _)| *oid == algorithm).map(|(_, hash)| hash);
    found.ok_or_else(|| anyhow!("its hash {algorithm} is not SHA-256, SHA-384 or SHA-512"))
}

/// RFC 5652 §11: one attribute of the type, with one value.
fn attribute(signer: &SignerInfo, kind: ObjectIdentifier) -> Option<&Any> {
    let found = signer.signed_attrs.as_ref()?.iter().filter(|it| it.oid == kind);
    let mut values = found.flat_map(|it| it.values.iter());
    values.next().filter(|_| values.next().is_none())
}

/// RFC 5816 §2.2.1: the signed attributes name the signer's certificate by its hash.
fn named_certificate<'a>(
    signer: &SignerInfo,
    mut candidates: impl Iterator<Item = &'a CertificateDer<'static>>,
) -> anyhow::Result<&'a CertificateDer<'static>> {
    let (named, usual) = match attribute(signer, SIGNING_CERTIFICATE_V2) {
        Some(named) => (Some(named), &digest::SHA256),
        // SHA-1 only picks the certificate here. No signature rests on it.
        None => (attribute(signer, SIGNING_CERTIFICATE), &digest::SHA1_FOR_LEGACY_USE_ONLY),
    };
    let named = named.and_then(|it| it.decode_as::<SigningCertificate>().ok()?.certificates.into_iter().next());
    let named = named.context("it does not name its signer's certificate")?;
    let algorithm = named.algorithm.map_or(Ok(usual), |it| hash(it.oid))?;
    let found = candidates.find(|it| digest::digest(algorithm, it).as_ref() == named.hash.as_bytes());
    found.context("it does not hold its signer's certificate")
}

/// RFC 5652 §5.4 and §5.6: the signature is of the attributes, and they hold the content's type and hash.
fn check_signature(signer: &SignerInfo, certificate: &CertificateDer, content: &[u8]) -> anyhow::Result<()> {
    let algorithm = hash(signer.digest_alg.oid)?;
    let kind = attribute(signer, ID_CONTENT_TYPE).and_then(|it| it.decode_as::<ObjectIdentifier>().ok());
    let digest = attribute(signer, ID_MESSAGE_DIGEST).and_then(|it| it.decode_as::<OctetString>().ok());
    let is_bound = digest.is_some_and(|it| it.as_bytes() == digest::digest(algorithm, content).as_ref());
    ensure!(kind == Some(TST_INFO) && is_bound, "its signature is wrong");

    // CMS may name only the type of key, and leave the hash to the digest algorithm.
    let (rsa, ecdsa) = match algorithm.output_len() {
        32 => (alg_id::RSA_PKCS1_SHA256, alg_id::ECDSA_SHA256),
        48 => (alg_id::RSA_PKCS1_SHA384, alg_id::ECDSA_SHA384),
        _ => (alg_id::RSA_PKCS1_SHA512, alg_id::ECDSA_SHA512),
    };
    let (stated, oid) = (Any::encode_from(&signer.signature_algorithm)?, signer.signature_algorithm.oid);
    let implied = [(RSA_ENCRYPTION, rsa), (ID_EC_PUBLIC_KEY, ecdsa)].into_iter().find(|(key, _)| *key == oid);
    let wanted: &[u8] = implied.as_ref().map_or(stated.value(), |(_, id)| id.as_ref());
    let mut fitting = ALL_VERIFICATION_ALGS.iter().filter(|it| it.signature_alg_id().as_ref() == wanted).peekable();
    ensure!(fitting.peek().is_some(), "its signature algorithm {oid} is not supported");

    let message = signer.signed_attrs.as_ref().context(UNREADABLE)?.to_der()?;
    let key = EndEntityCert::try_from(certificate).context("its signer's certificate cannot be read")?;
    let is_right = fitting.any(|it| key.verify_signature(*it, &message, signer.signature.as_bytes()).is_ok());
    ensure!(is_right, "its signature is wrong");
    Ok(())
}

fn gen_time(time: &Any) -> Option<Time> {
    let text = str::from_utf8(time.value()).ok().filter(|_| time.tag() == Tag::GeneralizedTime)?;
    Some(NaiveDateTime::parse_from_str(text, "%Y%m%d%H%M%S%.fZ").ok()?.and_utc())
}
