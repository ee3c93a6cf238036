//! What a signature and its certificate must be for a sign-in: trusted, in date, and of the method's own kind.

use annalist_events::Time;
use annalist_projections::eid::{MethodSettings, Revocation};
use serde::{Deserialize, Serialize};
use x509_cert_02::{der::oid::db::rfc5280::ID_KP_CLIENT_AUTH, spki::ObjectIdentifier};

use super::{Failure, Level, Method, Person, certificate::Certificate, signature::Signed, trust::Authorities};

const SMART_ID_QUALIFIED: &[&str] = &["1.3.6.1.4.1.10015.17.2"];
const SMART_ID_ADVANCED: &[&str] = &["1.3.6.1.4.1.10015.17.1"];
const MOBILE_ID: &[&str] = &["1.3.6.1.4.1.10015.1.3", "1.3.6.1.4.1.10015.18.1"];
/// The arcs under which Estonia issues its cards.
const CARDS: &[&str] = &["1.3.6.1.4.1.51361.*", "1.3.6.1.4.1.51455.*"];
/// A phone signs any digest that it is handed, also one that was made to pass for a card's token.
const PHONES: &[&str] =
    &["1.3.6.1.4.1.10015.1.3", "1.3.6.1.4.1.10015.1.3.*", "1.3.6.1.4.1.10015.17.*", "1.3.6.1.4.1.10015.18.*"];
/// NCP and NCP+ (ETSI EN 319 411-1 §5.3), which Smart-ID's two levels have beside their own policies.
const NORMALIZED: &str = "0.4.0.2042.1.1";
const NORMALIZED_PLUS: &str = "0.4.0.2042.1.2";
const SMART_ID_AUTHENTICATION: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.4.1.62306.5.7.0");

/// They are kept with the evidence, so that a login is judged again by the rules of its day.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rules {
    pub method: Method,
    pub policies: Vec<String>,
    pub advanced_policies: Vec<String>,
    pub level: Level,
    pub revocation: Revocation,
}

/// Whoever signed. Revocation has not been checked yet.
pub struct Signer {
    pub person: Person,
    pub level: Level,
    /// From the person's certificate to the anchor.
    pub chain: Vec<Certificate>,
}

fn has_any(policies: &[String], wanted: &[impl AsRef<str>]) -> bool {
    let fits =
        |policy: &str, wanted: &str| wanted.strip_suffix('*').map_or(policy == wanted, |arc| policy.starts_with(arc));
    policies.iter().any(|policy| wanted.iter().any(|wanted| fits(policy, wanted.as_ref())))
}

impl Rules {
    pub fn of(method: Method, settings: &MethodSettings) -> Self {
        let (qualified, advanced) = match method {
            Method::SmartId => (SMART_ID_QUALIFIED, SMART_ID_ADVANCED),
            Method::MobileId => (MOBILE_ID, [].as_slice()),
            Method::IdCard => (CARDS, [].as_slice()),
        };
        let or = |own: &Option<Vec<String>>, usual: &[&str]| {
            own.clone().unwrap_or_else(|| usual.iter().map(ToString::to_string).collect())
        };
        Self {
            method,
            policies: or(&settings.policies, qualified),
            advanced_policies: or(&settings.advanced_policies, advanced),
            level: settings.level,
            revocation: settings.revocation,
        }
    }

    /// The level that a service states is not signed, so it is read from the policies.
    fn level_of(&self, certificate: &Certificate) -> Result<Level, Failure> {
        let policies = certificate.policies()?;
        let is_qualified = has_any(&policies, &self.policies);
        match self.method {
            Method::SmartId if is_qualified && has_any(&policies, &[NORMALIZED_PLUS]) => Ok(Level::Qualified),
            Method::SmartId if has_any(&policies, &self.advanced_policies) && has_any(&policies, &[NORMALIZED]) => {
                Ok(Level::Advanced)
            }
            Method::MobileId if is_qualified => Ok(Level::Qualified),
            Method::IdCard if is_qualified && !has_any(&policies, PHONES) => Ok(Level::Qualified),
            _ => Err(Failure::CertificateUnsuitable("has none of the method's policies")),
        }
    }

    fn check_usage(&self, certificate: &Certificate) -> Result<(), Failure> {
        let purposes = certificate.purposes()?;
        let is_for = |purpose| purposes.as_ref().is_some_and(|purposes| purposes.contains(&purpose));
        let fits = certificate.key_usage()?.filter(|usage| usage.digital_signature()).is_some_and(|usage| {
            let is_older = is_for(ID_KP_CLIENT_AUTH) && usage.key_encipherment() && usage.data_encipherment();
            match self.method {
                Method::SmartId => is_for(SMART_ID_AUTHENTICATION) || is_older,
                Method::MobileId | Method::IdCard => purposes.is_none() || is_for(ID_KP_CLIENT_AUTH),
            }
        });
        if fits { Ok(()) } else { Err(Failure::CertificateUnsuitable("is not for authentication")) }
    }

    /// Whether the certificate may sign anyone in, and whom.
    pub fn admit(&self, authorities: &Authorities, certificate: Certificate, at: Time) -> Result<Signer, Failure> {
        let above = authorities.above(&certificate, at)?;
        self.check_usage(&certificate)?;
        let level = self.level_of(&certificate)?;
        if level < self.level {
            return Err(Failure::LevelTooLow);
        }
        let person = certificate.person()?;
        if !self.method.countries().contains(&person.code.country()) {
            return Err(Failure::UnsupportedIdentity);
        }
        Ok(Signer { person, level, chain: [vec![certificate], above].concat() })
    }

    /// `digest` is that of our own challenge.
    pub fn examine(
        &self,
        authorities: &Authorities,
        digest: &[u8],
        signed: &Signed,
        at: Time,
    ) -> Result<Signer, Failure> {
        let certificate = Certificate::from_der(&signed.certificate)?;
        if !signed.algorithm.verifies(certificate.key(), digest, &signed.signature) {
            return Err(Failure::SignatureInvalid);
        }
        self.admit(authorities, certificate, at)
    }
}
