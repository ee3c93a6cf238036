//! What a request asks of an eID sign-in: which methods and countries, what the phone says, and which age counts.

use annalist_events::UserId;
use annalist_projections::client::ClientSettings;
use serde::{Deserialize, Serialize};

use crate::authn::eid::{Country, Method, TextFormat};

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Choice {
    pub country: Country,
    pub method: Method,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct EidOptions {
    pub age_comparator: Option<u8>,
    /// The person who signed in from a page that listed what would be shared.
    pub agreed_by: Option<UserId>,
    /// The request leaves no other way to sign in.
    pub is_required: bool,
    /// In the order in which the request names them. Empty if it names none.
    pub named: Vec<Choice>,
    pub smart_id_message: Option<String>,
    pub mobile_id_message: Option<MobileIdMessage>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct MobileIdMessage {
    pub text: String,
    pub format: TextFormat,
}

impl Choice {
    pub fn all() -> impl Iterator<Item = Self> {
        let of = |country| Method::ALL.into_iter().map(move |method| Self { country, method });
        Country::ALL.into_iter().flat_map(of).filter(|choice| choice.method.countries().contains(&choice.country))
    }

    pub fn family(self) -> &'static str {
        match self.method {
            Method::SmartId => "sid",
            Method::MobileId => "mid",
            Method::IdCard => "idcard",
        }
    }

    /// As `acr_values` names it, such as `sid_ee`.
    pub fn name(self) -> String {
        format!("{}_{}", self.family(), self.country.code().to_lowercase())
    }

    pub fn is_allowed(self, client: &ClientSettings) -> bool {
        let allowed = &client.allowed_countries;
        allowed.is_empty() || allowed.iter().any(|code| code == self.country.code())
    }
}

impl EidOptions {
    /// What may be offered, in order.
    pub(super) fn choices(&self, client: Option<&ClientSettings>) -> Vec<Choice> {
        let mut choices = if self.named.is_empty() { Choice::all().collect() } else { self.named.clone() };
        choices.retain(|choice| client.is_none_or(|client| choice.is_allowed(client)));
        choices
    }
}
