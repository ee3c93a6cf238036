//! The simulator's throw-away authorities, and the certificates and signatures of its people.

use std::{net::IpAddr, sync::OnceLock};

use annalist_events::{Digest, random};
use anyhow::Context;
use aws_lc_rs::{
    digest,
    rsa::KeySize,
    signature::{self, EcdsaKeyPair, KeyPair as _, RsaKeyPair},
};
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, CustomExtension, DistinguishedName, DnType,
    ExtendedKeyUsagePurpose as Purpose, IsCa, KeyPair, KeyUsagePurpose as Usage, PublicKeyData, SanType, SerialNumber,
    SignatureAlgorithm, date_time_ymd,
};
use rustls::{ServerConfig, pki_types::PrivatePkcs8KeyDer};
use x509_cert_02::{
    attr::Attribute,
    der::{Any, Encode, Tag, asn1::Ia5String, oid::db::rfc5280::ID_AD_OCSP},
    ext::pkix::{AccessDescription, certpolicy::PolicyInformation, name::GeneralName},
    spki::ObjectIdentifier,
};

use super::people::{Flaw, Persona};
use crate::authn::eid::{Bytes, Method, trust::SIMULATOR_NAME};

const SMART_ID_POLICIES: [&str; 2] = ["1.3.6.1.4.1.10015.17.2", "0.4.0.2042.1.2"];
const ADVANCED_POLICIES: [&str; 2] = ["1.3.6.1.4.1.10015.17.1", "0.4.0.2042.1.1"];
const MOBILE_ID_POLICIES: [&str; 2] = ["1.3.6.1.4.1.10015.1.3", "0.4.0.2042.1.2"];
const CARD_POLICIES: [&str; 2] = ["1.3.6.1.4.1.51361.1.2.1", "0.4.0.2042.1.2"];

pub(super) type Authority = CertifiedIssuer<'static, KeyPair>;

pub(super) struct Pki {
    pub root: Authority,
    pub issuing: Authority,
    /// The root has revoked it.
    pub revoked: Authority,
    /// It has the issuing authority's name, and another key.
    pub foreign: Authority,
    pub root_pem: String,
    pub authorities_pem: String,
    pub tls_pin: Digest,
    ocsp_url: String,
    /// Everyone has the same key for a method. RSA's is slow to make, so it waits until it is needed.
    smart_id_key: OnceLock<Option<RsaKeyPair>>,
    mobile_id_key: EcdsaKeyPair,
    card_key: EcdsaKeyPair,
}

struct PublicKey<'a>(&'a [u8], &'static SignatureAlgorithm);

impl PublicKeyData for PublicKey<'_> {
    fn der_bytes(&self) -> &[u8] {
        self.0
    }

    fn algorithm(&self) -> &'static SignatureAlgorithm {
        self.1
    }
}

/// A serial number's second byte is the flaw, so that the OCSP responder needs no memory.
pub(super) fn params(name: &str, flaw: Option<Flaw>) -> CertificateParams {
    let mut params = CertificateParams::default();
    let serial = [[1, flaw.map_or(0, |flaw| flaw as u8)].as_slice(), &random::<14>()].concat();
    params.serial_number = Some(SerialNumber::from_slice(&serial));
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    params.not_before = date_time_ymd(2020, 1, 1);
    params.not_after = date_time_ymd(if flaw == Some(Flaw::Expired) { 2021 } else { 2099 }, 1, 1);
    params.is_ca = IsCa::ExplicitNoCa;
    params.key_usages = vec![Usage::DigitalSignature];
    params
}

fn responder_address(url: &str) -> anyhow::Result<CustomExtension> {
    let access_location = GeneralName::UniformResourceIdentifier(Ia5String::new(url)?);
    let content = vec![AccessDescription { access_method: ID_AD_OCSP, access_location }].to_der()?;
    Ok(CustomExtension::from_oid_content(&[1, 3, 6, 1, 5, 5, 7, 1, 1], content))
}

fn policies(ids: &[&str]) -> anyhow::Result<CustomExtension> {
    let policy = |id: &&str| -> anyhow::Result<_> {
        Ok(PolicyInformation { policy_identifier: ObjectIdentifier::new(id)?, policy_qualifiers: None })
    };
    let content = ids.iter().map(policy).collect::<anyhow::Result<Vec<_>>>()?.to_der()?;
    Ok(CustomExtension::from_oid_content(&[2, 5, 29, 32], content))
}

fn birth_date(date: &str) -> anyhow::Result<CustomExtension> {
    let values = vec![Any::new(Tag::GeneralizedTime, format!("{date}120000Z").into_bytes())?].try_into()?;
    let content = vec![Attribute { oid: ObjectIdentifier::new("1.3.6.1.5.5.7.9.1")?, values }].to_der()?;
    Ok(CustomExtension::from_oid_content(&[2, 5, 29, 9], content))
}

fn authority(name: &str, flaw: Option<Flaw>, above: Option<(&Authority, &str)>) -> anyhow::Result<Authority> {
    let (mut params, key) = (
        params(&format!("TEST of {SIMULATOR_NAME} {name}"), flaw),
        KeyPair::generate_for(&rcgen::PKCS_ECDSA_P384_SHA384)?,
    );
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.key_usages = vec![Usage::KeyCertSign, Usage::CrlSign];
    let Some((root, ocsp_url)) = above else { return Ok(CertifiedIssuer::self_signed(params, key)?) };
    params.custom_extensions.push(responder_address(ocsp_url)?);
    Ok(CertifiedIssuer::signed_by(params, key, root)?)
}

fn tls(root: &Authority, address: IpAddr) -> anyhow::Result<(ServerConfig, Digest)> {
    let (mut params, key) = (params(SIMULATOR_NAME, None), KeyPair::generate_for(&rcgen::PKCS_ECDSA_P384_SHA384)?);
    params.subject_alt_names = vec![SanType::IpAddress(address)];
    params.extended_key_usages = vec![Purpose::ServerAuth];
    let chain = vec![params.signed_by(&key, root)?.der().clone()];
    let builder = ServerConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
    let builder = builder.with_safe_default_protocol_versions()?.with_no_client_auth();
    let config = builder.with_single_cert(chain, PrivatePkcs8KeyDer::from(key.serialize_der()).into())?;
    Ok((config, Digest::of(&[&key.subject_public_key_info()])))
}

impl Pki {
    pub fn new(address: IpAddr, ocsp_url: &str) -> anyhow::Result<(Self, ServerConfig)> {
        let root = authority("root", None, None)?;
        let issuing = authority("issuer", None, Some((&root, ocsp_url)))?;
        let revoked = authority("revoked issuer", Some(Flaw::Revoked), Some((&root, ocsp_url)))?;
        let (config, tls_pin) = tls(&root, address)?;
        let pki = Self {
            root_pem: root.pem(),
            authorities_pem: [&root, &issuing, &revoked].map(|authority| authority.pem()).concat(),
            foreign: authority("issuer", None, None)?,
            root,
            issuing,
            revoked,
            tls_pin,
            ocsp_url: ocsp_url.to_owned(),
            smart_id_key: OnceLock::new(),
            mobile_id_key: EcdsaKeyPair::generate(&signature::ECDSA_P256_SHA256_FIXED_SIGNING)?,
            card_key: EcdsaKeyPair::generate(&signature::ECDSA_P384_SHA384_FIXED_SIGNING)?,
        };
        Ok((pki, config))
    }

    fn smart_id_key(&self) -> anyhow::Result<&RsaKeyPair> {
        self.smart_id_key.get_or_init(|| RsaKeyPair::generate(KeySize::Rsa2048).ok()).as_ref().context("no RSA key")
    }

    pub fn issuer(&self, flaw: Option<Flaw>) -> &Authority {
        match flaw {
            Some(Flaw::ForeignAuthority) => &self.foreign,
            Some(Flaw::AuthorityRevoked) => &self.revoked,
            _ => &self.issuing,
        }
    }

    /// It follows the profile of the method's real certificates.
    pub fn certificate(&self, method: Method, person: &Persona) -> anyhow::Result<Bytes> {
        let (flaw, country) = (person.flaw(), person.code.country().code());
        let mut params = params(&format!("{},{}", person.surname, person.given_name), flaw);
        let serial = match (flaw, method) {
            (Some(Flaw::OtherPerson), _) => format!("PNO{country}-40504040001"),
            (_, Method::MobileId) => person.code.digits().to_owned(),
            _ => person.code.identifier(),
        };
        for (arc, value) in [(6, country), (4, person.surname), (42, person.given_name), (5, &serial)] {
            params.distinguished_name.push(DnType::from_oid(&[2, 5, 4, arc]), value);
        }
        let (key, purposes, own_policies) = match method {
            Method::SmartId => (
                PublicKey(self.smart_id_key()?.public_key().as_ref(), &rcgen::PKCS_RSA_SHA256),
                vec![Purpose::Other(vec![1, 3, 6, 1, 4, 1, 62306, 5, 7, 0])],
                SMART_ID_POLICIES,
            ),
            Method::MobileId => (
                PublicKey(self.mobile_id_key.public_key().as_ref(), &rcgen::PKCS_ECDSA_P256_SHA256),
                Vec::new(),
                MOBILE_ID_POLICIES,
            ),
            Method::IdCard => (
                PublicKey(self.card_key.public_key().as_ref(), &rcgen::PKCS_ECDSA_P384_SHA384),
                vec![Purpose::ClientAuth, Purpose::EmailProtection],
                CARD_POLICIES,
            ),
        };
        params.extended_key_usages = purposes;
        if flaw == Some(Flaw::WrongUsage) {
            params.key_usages = vec![Usage::ContentCommitment];
        }
        let policies = policies(&match (flaw, method) {
            (Some(Flaw::AdvancedLevel), _) => ADVANCED_POLICIES,
            (Some(Flaw::WrongPolicy), Method::IdCard) => [CARD_POLICIES[0], MOBILE_ID_POLICIES[0]],
            (Some(Flaw::WrongPolicy), _) => CARD_POLICIES,
            _ => own_policies,
        })?;
        params.custom_extensions = vec![policies, responder_address(&self.ocsp_url)?];
        params.custom_extensions.extend(person.stated_birth_date.map(birth_date).transpose()?);
        Ok(Bytes(params.signed_by(&key, self.issuer(flaw))?.der().to_vec()))
    }

    /// Smart-ID's digest is SHA-512 and a card's SHA-384. P-256 uses the first 32 bytes of Mobile-ID's.
    pub fn sign(&self, method: Method, person: &Persona, digest: &[u8]) -> anyhow::Result<Bytes> {
        let mask = u8::from(person.flaw() == Some(Flaw::WrongSignature));
        let digest = |algorithm: &'static digest::Algorithm| {
            let bytes: Vec<u8> = digest.iter().take(algorithm.output_len()).map(|byte| byte ^ mask).collect();
            digest::Digest::import_less_safe(&bytes, algorithm)
        };
        Ok(Bytes(match method {
            Method::SmartId => {
                let key = self.smart_id_key()?;
                let mut signature = vec![0; key.public_modulus_len()];
                key.sign_digest(&signature::RSA_PSS_SHA512, &digest(&digest::SHA512)?, &mut signature)?;
                signature
            }
            Method::MobileId => self.mobile_id_key.sign_digest(&digest(&digest::SHA256)?)?.as_ref().to_vec(),
            Method::IdCard => self.card_key.sign_digest(&digest(&digest::SHA384)?)?.as_ref().to_vec(),
        }))
    }
}
