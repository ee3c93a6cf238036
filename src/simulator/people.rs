//! The simulator's people, and what each of them does. A code that is not listed signs in.

use serde::Serialize;
use serde_json::{Value, json};

use super::routes::Refusal;
use crate::authn::eid::{Method, PersonalCode};

/// What is wrong with a signature, its certificate, or the OCSP answer about that.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Flaw {
    Revoked = 1,
    StatusUnknown,
    Expired,
    ForeignAuthority,
    WrongSignature,
    OtherPerson,
    AdvancedLevel,
    WrongPolicy,
    WrongUsage,
    OcspDown,
    OcspStale,
    OcspWrongNonce,
    OcspForged,
    OcspSignedByPerson,
    OcspAboutAnother,
    AuthorityRevoked,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Act {
    Signs,
    SignsWith(Flaw),
    /// Until `/answer` is called.
    Waits,
    SessionGone,
    HttpStatus(u16),
    SmartIdResult(&'static str),
    MobileIdResult(&'static str),
    Result(&'static str),
}

use Act::{HttpStatus, MobileIdResult, SignsWith, SmartIdResult};

/// The codes that start with 3600 or 3700 are made up here. The others act as they do in the services' own demos.
const ACTS: &[(&str, Act)] = &[
    ("30403039917", SmartIdResult("USER_REFUSED")),
    ("030403-10016", SmartIdResult("USER_REFUSED")),
    ("30403039928", SmartIdResult("USER_REFUSED_INTERACTION")),
    ("030403-10024", SmartIdResult("USER_REFUSED_INTERACTION")),
    ("30403039972", SmartIdResult("WRONG_VC")),
    ("030403-10075", SmartIdResult("WRONG_VC")),
    ("30403039983", SmartIdResult("TIMEOUT")),
    ("030403-10083", SmartIdResult("TIMEOUT")),
    ("37001010160", SmartIdResult("USER_REFUSED_CERT_CHOICE")),
    ("37001010171", SmartIdResult("DOCUMENT_UNUSABLE")),
    ("37001010182", SmartIdResult("ACCOUNT_UNUSABLE")),
    ("37001010193", SmartIdResult("REQUIRED_INTERACTION_NOT_SUPPORTED_BY_APP")),
    ("37001010203", SmartIdResult("PROTOCOL_FAILURE")),
    ("37001010214", SmartIdResult("SERVER_ERROR")),
    ("37001010225", SmartIdResult("EXPECTED_LINKED_SESSION")),
    ("50001018908", MobileIdResult("TIMEOUT")),
    ("60001019928", MobileIdResult("NOT_MID_CLIENT")),
    ("60001019950", MobileIdResult("USER_CANCELLED")),
    ("60001019961", MobileIdResult("SIGNATURE_HASH_MISMATCH")),
    ("60001019983", MobileIdResult("PHONE_ABSENT")),
    ("60001019947", MobileIdResult("DELIVERY_ERROR")),
    ("60001019972", MobileIdResult("SIM_ERROR")),
    ("37001010236", Act::Result("SOMETHING_NEW")),
    ("36001014004", HttpStatus(400)),
    ("36001014015", HttpStatus(401)),
    ("36001014037", HttpStatus(403)),
    ("36001014048", HttpStatus(404)),
    ("36001014059", HttpStatus(405)),
    ("36001014712", HttpStatus(471)),
    ("36001014723", HttpStatus(472)),
    ("36001014803", HttpStatus(480)),
    ("36001015001", HttpStatus(500)),
    ("36001015807", HttpStatus(580)),
    ("37001010018", Act::Waits),
    ("37001010029", Act::SessionGone),
    ("37001010037", SignsWith(Flaw::Revoked)),
    ("37001010040", SignsWith(Flaw::StatusUnknown)),
    ("37001010051", SignsWith(Flaw::Expired)),
    ("37001010062", SignsWith(Flaw::ForeignAuthority)),
    ("37001010073", SignsWith(Flaw::WrongSignature)),
    ("37001010084", SignsWith(Flaw::OtherPerson)),
    ("37001010095", SignsWith(Flaw::AdvancedLevel)),
    ("37001010105", SignsWith(Flaw::WrongPolicy)),
    ("37001010116", SignsWith(Flaw::WrongUsage)),
    ("37001010127", SignsWith(Flaw::OcspDown)),
    ("37001010138", SignsWith(Flaw::OcspStale)),
    ("37001010149", SignsWith(Flaw::OcspWrongNonce)),
    ("37001010154", SignsWith(Flaw::OcspForged)),
    ("37001010247", SignsWith(Flaw::OcspSignedByPerson)),
    ("37001010258", SignsWith(Flaw::OcspAboutAnother)),
    ("37001010269", SignsWith(Flaw::AuthorityRevoked)),
];

/// Given name, surname, and the birth date that the certificate states.
const NAMES: &[(&str, &str, &str, Option<&str>)] = &[
    ("40504040001", "OK", "TEST", Some("19050404")),
    ("40404040009", "OK", "TEST", Some("19040404")),
    ("050405-10009", "OK", "TEST", Some("19050404")),
    ("040404-10003", "OK", "TEST", Some("19040404")),
    ("320000-10003", "OK", "TEST", Some("19050404")),
    ("61101012257", "MINOR", "TEST", Some("20110101")),
    ("010111-23474", "MINOR", "TEST", Some("20110101")),
    ("320000-00032", "MINOR", "TEST", Some("20110101")),
    ("329999-99709", "UNDATED", "TEST", None),
    ("60001019906", "MARY ÄNN", "O’CONNEŽ-ŠUSLIK TESTNUMBER", None),
    ("38001085718", "JAAK-KRISTJAN", "JÕEORG", None),
];

#[derive(Clone)]
pub(super) struct Persona {
    pub code: PersonalCode,
    pub given_name: &'static str,
    pub surname: &'static str,
    pub stated_birth_date: Option<&'static str>,
    pub act: Act,
}

impl Persona {
    /// `identifier` is like `PNOEE-40504040001`.
    pub fn named(identifier: &str) -> Result<Self, Refusal> {
        let code = PersonalCode::from_identifier(identifier);
        let code = code.ok_or_else(|| Refusal::bad("a person is named like PNOEE-40504040001"))?;
        let names = NAMES.iter().find(|(digits, ..)| *digits == code.digits());
        let &(_, given_name, surname, stated_birth_date) = names.unwrap_or(&("", "TEST", "PERSON", None));
        let act = ACTS.iter().find(|(digits, _)| *digits == code.digits()).map_or(Act::Signs, |(_, act)| *act);
        Ok(Self { code, given_name, surname, stated_birth_date, act })
    }

    pub fn flaw(&self) -> Option<Flaw> {
        if let SignsWith(flaw) = self.act { Some(flaw) } else { None }
    }

    pub fn end_result(&self, method: Method) -> &'static str {
        match (self.act, method) {
            (SmartIdResult(result), Method::SmartId)
            | (MobileIdResult(result), Method::MobileId)
            | (Act::Result(result), _) => result,
            _ => "OK",
        }
    }
}

pub(super) fn list() -> Vec<Value> {
    let named = NAMES.iter().map(|(code, given_name, surname, _)| {
        json!({ "code": code, "does": Act::Signs, "given_name": given_name, "surname": surname })
    });
    named.chain(ACTS.iter().map(|(code, act)| json!({ "code": code, "does": act }))).collect()
}
