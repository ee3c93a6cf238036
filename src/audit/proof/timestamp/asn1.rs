//! The structures of RFC 3161 §2.4 and RFC 5035 §3.

use cms::{
    content_info::{CmsVersion, ContentInfo},
    signed_data::{EncapsulatedContentInfo, SignerInfos},
};
use der::{
    Any, Sequence,
    asn1::{BitString, Int, ObjectIdentifier, OctetString, Uint},
};
use x509_cert_02::{ext::Extensions, spki::AlgorithmIdentifierOwned};

#[derive(Sequence)]
pub(super) struct MessageImprint {
    pub(super) algorithm: AlgorithmIdentifierOwned,
    pub(super) hash: OctetString,
}

#[derive(Sequence)]
pub(super) struct TimeStampReq {
    pub(super) version: u8,
    pub(super) imprint: MessageImprint,
    pub(super) nonce: Uint,
    pub(super) cert_req: bool,
}

#[derive(Sequence)]
pub(super) struct PkiStatusInfo {
    pub(super) status: u8,
    pub(super) texts: Option<Vec<String>>,
    fail_info: Option<BitString>,
}

#[derive(Sequence)]
pub(super) struct TimeStampResp {
    pub(super) status: PkiStatusInfo,
    pub(super) token: Option<ContentInfo>,
}

/// Unlike that of `cms`, it keeps the certificates' own bytes, and takes one that an authority lists twice.
#[derive(Sequence)]
pub(super) struct SignedData {
    version: CmsVersion,
    digest_algorithms: Any,
    pub(super) content: EncapsulatedContentInfo,
    #[asn1(context_specific = "0", tag_mode = "IMPLICIT", optional = "true")]
    pub(super) certificates: Option<Vec<Any>>,
    #[asn1(context_specific = "1", tag_mode = "IMPLICIT", optional = "true")]
    crls: Option<Vec<Any>>,
    pub(super) signers: SignerInfos,
}

#[derive(Sequence)]
pub(super) struct TstInfo {
    pub(super) version: u8,
    policy: ObjectIdentifier,
    pub(super) imprint: MessageImprint,
    serial_number: Int,
    /// The `GeneralizedTime` of `der` refuses fractions of a second.
    pub(super) gen_time: Any,
    accuracy: Option<Vec<Any>>,
    ordering: Option<bool>,
    pub(super) nonce: Option<Uint>,
    #[asn1(context_specific = "0", tag_mode = "EXPLICIT", optional = "true")]
    tsa: Option<Any>,
    #[asn1(context_specific = "1", tag_mode = "IMPLICIT", optional = "true")]
    pub(super) extensions: Option<Extensions>,
}

/// Of either version. The first has no algorithm.
#[derive(Sequence)]
pub(super) struct EssCertId {
    pub(super) algorithm: Option<AlgorithmIdentifierOwned>,
    pub(super) hash: OctetString,
    issuer_serial: Option<Vec<Any>>,
}

#[derive(Sequence)]
pub(super) struct SigningCertificate {
    pub(super) certificates: Vec<EssCertId>,
    policies: Option<Vec<Any>>,
}
