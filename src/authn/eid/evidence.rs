//! All that is needed to verify a login again, offline and as of its own time.

use annalist_events::Time;
use annalist_projections::eid::Revocation;
use serde::{Deserialize, Serialize};

use super::{
    Bytes, Failure, Level, Method, Person,
    certificate::Certificate,
    ocsp,
    rules::Rules,
    signature::{Hash, Signed},
    smart_id::Transcript,
    trust::Authorities,
};

/// What the person was asked to sign. It is never a bare digest, for which a signature could be made up.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Challenge {
    SmartId(Box<Transcript>),
    /// The phone is sent the hash of these bytes.
    MobileId {
        random: Bytes,
    },
    IdCard {
        origin: String,
        nonce: String,
    },
}

impl Challenge {
    pub fn method(&self) -> Method {
        match self {
            Self::SmartId(_) => Method::SmartId,
            Self::MobileId { .. } => Method::MobileId,
            Self::IdCard { .. } => Method::IdCard,
        }
    }

    pub fn digest(&self, hash: Hash) -> Vec<u8> {
        match self {
            Self::SmartId(transcript) => hash.of(transcript.payload().as_bytes()),
            Self::MobileId { random } => hash.of(random),
            Self::IdCard { origin, nonce } => hash.of(&[origin, nonce].map(|text| hash.of(text.as_bytes())).concat()),
        }
    }
}

/// It is personal data. Its JSON is kept for years, so a field may be added but never changed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Evidence {
    pub at: Time,
    pub challenge: Challenge,
    pub signed: Signed,
    /// DER, from the certificate's issuer to the anchor.
    pub authorities: Vec<Bytes>,
    pub rules: Rules,
    /// About the person's certificate, and then each authority's.
    pub ocsp: Vec<ocsp::Answer>,
}

/// What evidence shows.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Verified {
    pub method: Method,
    pub person: Person,
    pub level: Level,
    pub at: Time,
    /// The anchor's name.
    pub authority: String,
    pub authority_sha256: String,
    pub revocation_checked: bool,
}

impl Evidence {
    /// With `authorities_pem`, the chain must reach one of these too. Without, the auditor must judge the anchor.
    pub fn verify(&self, authorities_pem: Option<&str>) -> Result<Verified, Failure> {
        let Self { at, challenge, signed, rules, .. } = self;
        if challenge.method() != rules.method {
            return Err(Failure::SignatureInvalid);
        }
        let recorded = self.authorities.iter().map(|der| Certificate::from_der(der)).collect::<Result<Vec<_>, _>>()?;
        let digest = challenge.digest(signed.algorithm.hash);
        let signer = rules.examine(&Authorities::of(&recorded), &digest, signed, *at)?;
        for (index, question) in ocsp::questions(&signer.chain, rules.revocation).enumerate() {
            let missing = || Failure::RevocationUnavailable("the evidence lacks an answer".to_owned());
            question.verify(self.ocsp.get(index).ok_or_else(missing)?, *at)?;
        }
        let chain = match authorities_pem {
            None => signer.chain,
            Some(pem) => {
                let anchors = Certificate::all_in(pem).ok_or(Failure::CertificateUntrusted)?;
                Authorities::new(anchors, recorded).above(&Certificate::from_der(&signed.certificate)?, *at)?
            }
        };
        let anchor = chain.last().ok_or(Failure::CertificateUntrusted)?;
        Ok(Verified {
            method: rules.method,
            person: signer.person,
            level: signer.level,
            at: *at,
            authority: anchor.name().to_owned(),
            authority_sha256: anchor.fingerprint(),
            revocation_checked: rules.revocation != Revocation::Unchecked,
        })
    }
}
