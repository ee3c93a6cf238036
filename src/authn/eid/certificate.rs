//! Reads what an X.509 certificate says: whom it names, and what it is for.

use annalist_events::{Digest, Time};
use chrono::{DateTime, NaiveDate};
use rustls::pki_types::{CertificateDer, pem::PemObject};
use x509_cert_02::{
    TbsCertificate,
    attr::Attribute,
    der::{
        Decode, Tag, Tagged,
        oid::{AssociatedOid, db::rfc5280},
    },
    ext::pkix::{
        AuthorityInfoAccessSyntax, BasicConstraints, CertificatePolicies, ExtendedKeyUsage, KeyUsage, name::GeneralName,
    },
    spki::{ObjectIdentifier, SubjectPublicKeyInfoOwned},
};

use super::{Country, Failure, Person, PersonalCode};

const COMMON_NAME: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.5.4.3");
const SURNAME: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.5.4.4");
const SERIAL_NUMBER: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.5.4.5");
const COUNTRY: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.5.4.6");
const GIVEN_NAME: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.5.4.42");
/// RFC 3739 §3.2.2.
const DATE_OF_BIRTH: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.5.5.7.9.1");

const MALFORMED: Failure = Failure::CertificateUnsuitable("is malformed");

#[derive(Clone)]
pub struct Certificate {
    der: Vec<u8>,
    fields: TbsCertificate,
}

pub(super) fn time_of(since_1970: std::time::Duration) -> Time {
    DateTime::from_timestamp(i64::try_from(since_1970.as_secs()).unwrap_or_default(), 0).unwrap_or_default()
}

impl Certificate {
    pub fn from_der(der: &[u8]) -> Result<Self, Failure> {
        let fields = x509_cert_02::Certificate::from_der(der).map_err(|_| MALFORMED)?.tbs_certificate;
        Ok(Self { der: der.to_vec(), fields })
    }

    /// `None` unless there is one at least, and all can be read.
    pub fn all_in(pem: &str) -> Option<Vec<Self>> {
        // Certificates in a realm file may be indented.
        let pem = pem.lines().map(str::trim).collect::<Vec<_>>().join("\n");
        let read = CertificateDer::pem_slice_iter(pem.as_bytes()).map(|der| Self::from_der(&der.ok()?).ok());
        read.collect::<Option<Vec<_>>>().filter(|all| !all.is_empty())
    }

    pub fn der(&self) -> &[u8] {
        &self.der
    }

    pub(super) fn fields(&self) -> &TbsCertificate {
        &self.fields
    }

    pub(super) fn key(&self) -> &SubjectPublicKeyInfoOwned {
        &self.fields.subject_public_key_info
    }

    /// SHA-256, in hexadecimal.
    pub fn fingerprint(&self) -> String {
        hex::encode(Digest::of(&[&self.der]).0)
    }

    /// `None` if the subject has it twice, since nothing says which one counts.
    fn attribute(&self, id: ObjectIdentifier) -> Option<&str> {
        let mut found = self.fields.subject.0.iter().flat_map(|part| part.0.iter()).filter(|part| part.oid == id);
        let value = &found.next().filter(|_| found.next().is_none())?.value;
        let is_text = matches!(value.tag(), Tag::Utf8String | Tag::PrintableString);
        str::from_utf8(value.value()).ok().filter(|_| is_text)
    }

    /// For authorities. A person's common name varies in order and content.
    pub fn name(&self) -> &str {
        self.attribute(COMMON_NAME).unwrap_or_default()
    }

    fn extension<'a, T: Decode<'a> + AssociatedOid>(&'a self) -> Result<Option<T>, Failure> {
        Ok(self.fields.get::<T>().map_err(|_| MALFORMED)?.map(|(_, extension)| extension))
    }

    pub(super) fn is_valid_at(&self, time: Time) -> bool {
        let validity = self.fields.validity;
        (time_of(validity.not_before.to_unix_duration())..=time_of(validity.not_after.to_unix_duration()))
            .contains(&time)
    }

    pub(super) fn is_authority(&self) -> bool {
        matches!(self.extension(), Ok(Some(BasicConstraints { ca: true, .. })))
            && self.key_usage().is_ok_and(|usage| usage.is_none_or(|usage| usage.key_cert_sign()))
    }

    pub(super) fn key_usage(&self) -> Result<Option<KeyUsage>, Failure> {
        self.extension()
    }

    /// The extended key usage, if it has any.
    pub(super) fn purposes(&self) -> Result<Option<Vec<ObjectIdentifier>>, Failure> {
        Ok(self.extension::<ExtendedKeyUsage>()?.map(|usage| usage.0))
    }

    pub(super) fn policies(&self) -> Result<Vec<String>, Failure> {
        let policies = self.extension::<CertificatePolicies>()?.into_iter().flat_map(|policies| policies.0);
        Ok(policies.map(|policy| policy.policy_identifier.to_string()).collect())
    }

    pub(super) fn ocsp_url(&self) -> Option<String> {
        self.extension::<AuthorityInfoAccessSyntax>().ok()??.0.into_iter().find_map(|it| match it.access_location {
            GeneralName::UniformResourceIdentifier(url) if it.access_method == rfc5280::ID_AD_OCSP => {
                Some(url.to_string())
            }
            _ => None,
        })
    }

    fn stated_birth_date(&self) -> Result<Option<NaiveDate>, Failure> {
        let mut extensions = self.fields.extensions.iter().flatten();
        let Some(extension) = extensions.find(|it| it.extn_id == rfc5280::ID_CE_SUBJECT_DIRECTORY_ATTRIBUTES) else {
            return Ok(None);
        };
        let attributes = Vec::<Attribute>::from_der(extension.extn_value.as_bytes()).map_err(|_| MALFORMED)?;
        let stated = attributes.iter().filter(|it| it.oid == DATE_OF_BIRTH).find_map(|it| it.values.iter().next());
        // The DER library reads no time before 1970.
        let date = |time: &[u8]| NaiveDate::parse_from_str(str::from_utf8(time.get(..8)?).ok()?, "%Y%m%d").ok();
        stated.map(|time| date(time.value()).ok_or(MALFORMED)).transpose()
    }

    /// A passport's or a card's number is refused: it does not stay with a person.
    fn personal_code(&self) -> Option<PersonalCode> {
        let (country, serial) = (Country::from_code(self.attribute(COUNTRY)?)?, self.attribute(SERIAL_NUMBER)?);
        // Older certificates hold the bare digits.
        let code = PersonalCode::from_identifier(serial).or_else(|| PersonalCode::shaped(country, serial))?;
        Some(code).filter(|code| code.country() == country)
    }

    /// Some people have only one of the two names.
    pub fn person(&self) -> Result<Person, Failure> {
        let code = self.personal_code().ok_or(Failure::UnsupportedIdentity)?;
        let [given_name, surname] = [GIVEN_NAME, SURNAME].map(|id| self.attribute(id).unwrap_or_default().to_owned());
        if given_name.is_empty() && surname.is_empty() {
            return Err(Failure::CertificateUnsuitable("names nobody"));
        }
        let stated = self.stated_birth_date()?;
        let birth_date = stated.or_else(|| code.birth_date());
        Ok(Person { code, given_name, surname, birth_date, is_birth_date_stated: stated.is_some() })
    }
}
