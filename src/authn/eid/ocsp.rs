//! Asks whether a certificate is revoked, and verifies the answer (RFC 6960).

use annalist_events::{Time, random};
use annalist_projections::eid::Revocation;
use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use chrono::TimeDelta;
use serde::{Deserialize, Serialize};
use url::Url;
use x509_cert_02::{
    der::{
        self, Decode, Encode,
        asn1::{Null, OctetString},
        oid::db::{rfc5280::ID_KP_OCSP_SIGNING, rfc5912::ID_SHA_1, rfc6960},
    },
    ext::Extension,
    spki::AlgorithmIdentifierOwned,
};
use x509_ocsp::{
    BasicOcspResponse, CertId, CertStatus, OcspRequest, OcspResponse, OcspResponseStatus, Request, SingleResponse,
    TbsRequest, ext::Nonce,
};

use super::{
    Bytes, Failure,
    certificate::{Certificate, time_of},
    signature::Algorithm,
    trust::Authorities,
};
use crate::outbound;

const MAX_AGE: TimeDelta = TimeDelta::minutes(2);
/// How far the responder's clock may be ahead of ours.
const MAX_LEAD: TimeDelta = TimeDelta::minutes(15);

/// A responder's signed answer, and the nonce that it must repeat.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Answer {
    pub nonce: Option<Bytes>,
    /// DER.
    pub response: Bytes,
}

/// A certificate and its issuer.
#[derive(Clone, Copy)]
pub struct Question<'a> {
    pub certificate: &'a Certificate,
    pub issuer: &'a Certificate,
}

fn unavailable(cause: impl ToString) -> Failure {
    Failure::RevocationUnavailable(cause.to_string())
}

fn unless(holds: bool, cause: &str) -> Result<(), Failure> {
    if holds { Ok(()) } else { Err(unavailable(cause)) }
}

fn malformed(_: der::Error) -> Failure {
    unavailable("the answer is malformed")
}

/// What must be asked about a chain, the person's certificate first.
pub(super) fn questions(chain: &[Certificate], revocation: Revocation) -> impl Iterator<Item = Question<'_>> {
    let count = match revocation {
        Revocation::Chain => chain.len(),
        Revocation::Person => 1,
        Revocation::Unchecked => 0,
    };
    chain.iter().zip(chain.iter().skip(1)).map(|(certificate, issuer)| Question { certificate, issuer }).take(count)
}

impl Question<'_> {
    /// SHA-1 only names the issuer here, and is what every responder knows (RFC 5019 §2.1.1).
    fn id(self) -> der::Result<CertId> {
        let hash = |bytes: &[u8]| OctetString::new(digest(&SHA1_FOR_LEGACY_USE_ONLY, bytes).as_ref());
        Ok(CertId {
            hash_algorithm: AlgorithmIdentifierOwned { oid: ID_SHA_1, parameters: Some(Null.into()) },
            issuer_name_hash: hash(&self.certificate.fields().issuer.to_der()?)?,
            issuer_key_hash: hash(self.issuer.key().subject_public_key.raw_bytes())?,
            serial_number: self.certificate.fields().serial_number.clone(),
        })
    }

    fn request(self, nonce: Option<&Bytes>) -> der::Result<Vec<u8>> {
        let extensions = |nonce: &Bytes| -> der::Result<_> {
            let extn_value = OctetString::new(Nonce::new(nonce.to_vec())?.to_der()?)?;
            Ok(vec![Extension { extn_id: rfc6960::ID_PKIX_OCSP_NONCE, critical: false, extn_value }])
        };
        let tbs_request = TbsRequest {
            version: x509_ocsp::Version::V1,
            requestor_name: None,
            request_list: vec![Request { req_cert: self.id()?, single_request_extensions: None }],
            request_extensions: nonce.map(extensions).transpose()?,
        };
        OcspRequest { tbs_request, optional_signature: None }.to_der()
    }

    /// The chain must have been verified, or a stranger's certificate would choose the address.
    /// Answers about authorities may be made in advance, so only a person's can be held to a nonce.
    pub(super) async fn ask(
        self,
        client: &outbound::Client,
        url: Option<&str>,
        with_nonce: bool,
    ) -> Result<Answer, Failure> {
        let url = url.map(str::to_owned).or_else(|| self.certificate.ocsp_url()).and_then(|url| Url::parse(&url).ok());
        let url = url.ok_or_else(|| unavailable("a certificate names no OCSP responder"))?;
        let nonce = (with_nonce && !self.certificate.is_authority()).then(|| Bytes(random::<32>().to_vec()));
        let request = self.request(nonce.as_ref()).map_err(unavailable)?;
        let answer = client.post_for_signed(&url, "application/ocsp-request", request).await.map_err(unavailable)?;
        unless(answer.status == 200, &format!("the responder answered with status {}", answer.status))?;
        Ok(Answer { nonce, response: Bytes(answer.body) })
    }

    /// §4.2.2.2: the issuer itself, or a responder that this very issuer has certified for the purpose.
    fn check_signer(self, response: &BasicOcspResponse, at: Time) -> Result<(), Failure> {
        let algorithm = Algorithm::of_oid(response.signature_algorithm.oid);
        let algorithm = algorithm.ok_or_else(|| unavailable("the answer's signature algorithm is not supported"))?;
        let digest = algorithm.hash.of(&response.tbs_response_data.to_der().map_err(malformed)?);
        let has_signed = |it: &Certificate| algorithm.verifies(it.key(), &digest, response.signature.raw_bytes());
        let issuer = Authorities::new(vec![self.issuer.clone()], Vec::new());
        let is_delegate = |it: &Certificate| {
            let purposes = it.purposes().ok().flatten().unwrap_or_default();
            purposes.contains(&ID_KP_OCSP_SIGNING) && issuer.above(it, at).is_ok()
        };
        let mut enclosed =
            response.certs.iter().flatten().take(8).filter_map(|it| Certificate::from_der(&it.to_der().ok()?).ok());
        let is_signed = enclosed.any(|it| has_signed(&it) && is_delegate(&it)) || has_signed(self.issuer);
        unless(is_signed, "the answer is not signed by the issuer or its responder")
    }

    fn check_freshness(self, single: &SingleResponse, at: Time) -> Result<(), Failure> {
        let made = time_of(single.this_update.0.to_unix_duration());
        let next = single.next_update.as_ref().map(|next| time_of(next.0.to_unix_duration()));
        unless(made <= at + MAX_LEAD && next.is_none_or(|next| made <= next), "the answer's times are impossible")?;
        let still_holds = self.certificate.is_authority() && next.is_some_and(|next| at <= next);
        unless(at - made <= MAX_AGE || still_holds, "the answer is too old")
    }

    /// Succeeds only if the answer says `good` of this certificate, and was fresh at that time.
    pub fn verify(self, answer: &Answer, at: Time) -> Result<(), Failure> {
        let OcspResponse { response_status, response_bytes } =
            OcspResponse::from_der(&answer.response).map_err(malformed)?;
        let is_successful = response_status == OcspResponseStatus::Successful;
        let basic = response_bytes.filter(|it| is_successful && it.response_type == rfc6960::ID_PKIX_OCSP_BASIC);
        let basic = basic.ok_or_else(|| unavailable(format!("the responder declined: {response_status:?}")))?;
        let response = BasicOcspResponse::from_der(basic.response.as_bytes()).map_err(malformed)?;
        self.check_signer(&response, at)?;

        let (data, asked) = (&response.tbs_response_data, self.id().map_err(malformed)?);
        let [single] = data.responses.as_slice() else { return Err(unavailable("the answer has not one status")) };
        // A hash's parameters may be absent or NULL.
        let id = CertId { hash_algorithm: asked.hash_algorithm.clone(), ..single.cert_id.clone() };
        unless(id == asked, "the answer is about another certificate")?;
        let extensions = [&data.response_extensions, &single.single_extensions].into_iter().flatten().flatten();
        let mut critical = extensions.filter(|extension| extension.critical);
        unless(critical.all(|it| it.extn_id == rfc6960::ID_PKIX_OCSP_NONCE), "the answer has a critical extension")?;
        let repeats = |nonce: &Bytes| response.nonce().is_some_and(|repeated| repeated.0.as_bytes() == nonce.0);
        unless(answer.nonce.as_ref().is_none_or(repeats), "the answer does not repeat our nonce")?;
        self.check_freshness(single, at)?;
        match single.cert_status {
            CertStatus::Good(_) => Ok(()),
            CertStatus::Revoked(_) => Err(Failure::CertificateRevoked),
            CertStatus::Unknown(_) => Err(Failure::CertificateUnknown),
        }
    }
}
