//! Smart-ID, Mobile-ID and the ID-card: clients of their protocols, and the checks of what they sign.

mod bytes;
pub mod certificate;
pub mod claims;
mod evidence;
mod failure;
mod methods;
pub mod mobile_id;
pub mod ocsp;
mod pending;
mod person;
pub mod rules;
mod service;
mod settings;
pub mod signature;
pub mod smart_id;
mod text;
pub mod trust;
pub mod web_eid;

pub use annalist_projections::eid::Level;
use serde::{Deserialize, Serialize};

pub use self::{
    bytes::Bytes,
    evidence::{Challenge, Evidence, Verified},
    failure::{Advice, Failure},
    methods::Methods,
    pending::Pending,
    person::{Country, Person, PersonalCode, Phone},
    settings::{check, take_secrets},
    smart_id::Callback,
    text::{MAX_SMART_ID_MESSAGE_CHARS, Prompt, TextFault, TextFormat},
    web_eid::CardChallenge,
};

/// The services forget a session within this time, and a card's challenge lasts as long.
const TIME_TO_SIGN: chrono::TimeDelta = chrono::TimeDelta::minutes(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Method {
    SmartId,
    MobileId,
    IdCard,
}

impl Method {
    pub const ALL: [Self; 3] = [Self::SmartId, Self::MobileId, Self::IdCard];

    pub fn name(self) -> &'static str {
        match self {
            Self::SmartId => "smart_id",
            Self::MobileId => "mobile_id",
            Self::IdCard => "id_card",
        }
    }

    pub fn countries(self) -> &'static [Country] {
        match self {
            Self::SmartId => &Country::ALL,
            Self::MobileId => &[Country::EE, Country::LT],
            Self::IdCard => &[Country::EE],
        }
    }
}

/// A person has signed our challenge, and every check has passed.
#[derive(Clone, Debug)]
pub struct Login {
    pub method: Method,
    pub person: Person,
    pub level: Level,
    pub evidence: Evidence,
}

#[derive(Clone, Debug)]
pub enum Progress {
    Waiting,
    /// The person has signed on this device. That counts only together with the app's callback.
    AwaitingCallback,
    Done(Box<Login>),
}
