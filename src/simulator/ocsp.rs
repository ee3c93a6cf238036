//! The simulator's OCSP responder. A certificate's serial number says how to answer about it.

use std::time::Duration;

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use rcgen::{ExtendedKeyUsagePurpose, KeyPair, SigningKey};
use x509_cert_02::{
    Certificate,
    der::{
        Decode, Encode,
        asn1::{BitString, GeneralizedTime, OctetString},
        oid::db::rfc5912::ECDSA_WITH_SHA_384,
    },
    serial_number::SerialNumber,
    spki::AlgorithmIdentifierOwned,
};
use x509_ocsp::{
    BasicOcspResponse, CertId, CertStatus, OcspGeneralizedTime, OcspRequest, OcspResponse, ResponderId, ResponseData,
    RevokedInfo, SingleResponse, Version, ext::Nonce,
};

use super::{World, people::Flaw, pki, routes::Refusal};

fn sha1(bytes: &[u8]) -> Vec<u8> {
    digest(&SHA1_FOR_LEGACY_USE_ONLY, bytes).as_ref().to_vec()
}

fn respond(world: &World, request: &OcspRequest, id: &CertId) -> anyhow::Result<OcspResponse> {
    let pki = &world.pki;
    let has = |flaw: Flaw| id.serial_number.as_bytes().get(1) == Some(&(flaw as u8));
    let is_asked = |issuer: &&pki::Authority| sha1(issuer.key().public_key_raw()) == id.issuer_key_hash.as_bytes();
    let Some(issuer) = [&pki.root, &pki.issuing, &pki.revoked].into_iter().find(is_asked) else {
        return Ok(OcspResponse::unauthorized());
    };
    if has(Flaw::OcspDown) {
        return Ok(OcspResponse::try_later());
    }

    let seconds = u64::try_from(world.clock.now().timestamp())? - if has(Flaw::OcspStale) { 3600 } else { 0 };
    let time = OcspGeneralizedTime(GeneralizedTime::from_unix_duration(Duration::from_secs(seconds))?);
    let cert_status = match (has(Flaw::Revoked), has(Flaw::StatusUnknown)) {
        (true, _) => CertStatus::revoked(RevokedInfo { revocation_time: time, revocation_reason: None }),
        (_, true) => CertStatus::unknown(),
        _ => CertStatus::good(),
    };
    let (mut cert_id, mut response_extensions) = (id.clone(), request.tbs_request.request_extensions.clone());
    if has(Flaw::OcspAboutAnother) {
        cert_id.serial_number = SerialNumber::new(&[1])?;
    }
    for extension in response_extensions.iter_mut().flatten().filter(|_| has(Flaw::OcspWrongNonce)) {
        extension.extn_value = OctetString::new(Nonce::new([0; 32])?.to_der()?)?;
    }

    // The root answers for itself, and the others through a responder, so that both ways are in use.
    let (own_key, mut params) =
        (KeyPair::generate_for(&rcgen::PKCS_ECDSA_P384_SHA384)?, pki::params("OCSP responder", None));
    let (key, certs) = if std::ptr::eq(issuer, &pki.root) {
        (issuer.key(), None)
    } else {
        if !has(Flaw::OcspSignedByPerson) {
            params.extended_key_usages = vec![ExtendedKeyUsagePurpose::OcspSigning];
        }
        let responder = params.signed_by(&own_key, if has(Flaw::OcspForged) { &pki.foreign } else { issuer })?;
        (&own_key, Some(vec![Certificate::from_der(responder.der())?]))
    };
    let single = SingleResponse { cert_id, cert_status, this_update: time, next_update: None, single_extensions: None };
    let data = ResponseData {
        version: Version::V1,
        responder_id: ResponderId::ByKey(OctetString::new(sha1(key.public_key_raw()))?),
        produced_at: time,
        responses: vec![single],
        response_extensions,
    };
    Ok(OcspResponse::successful(BasicOcspResponse {
        signature: BitString::from_bytes(&key.sign(&data.to_der()?)?)?,
        signature_algorithm: AlgorithmIdentifierOwned { oid: ECDSA_WITH_SHA_384, parameters: None },
        tbs_response_data: data,
        certs,
    })?)
}

pub(super) fn answer(world: &World, body: &[u8]) -> Result<Vec<u8>, Refusal> {
    let request = OcspRequest::from_der(body).ok();
    let response = match request.as_ref().map(|request| (request, request.tbs_request.request_list.as_slice())) {
        Some((request, [one])) => respond(world, request, &one.req_cert)?,
        _ => OcspResponse::malformed_request(),
    };
    Ok(response.to_der().map_err(anyhow::Error::from)?)
}
