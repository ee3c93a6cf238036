//! A realm's settings for Smart-ID, Mobile-ID and the ID-card.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The setting that holds a service's secret. It is taken out of its table, and kept with the providers' secrets.
pub const SECRET_FIELD: &str = "relying_party_uuid";
/// The tables that have a secret, and the name that each is kept under. No provider's name has a colon.
pub const SECRETS: [(&str, &str); 2] = [("smart_id", "eid:smart_id"), ("mobile_id", "eid:mobile_id")];

/// How firmly a certificate's issuer has established who the person is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Level {
    Advanced,
    #[default]
    Qualified,
}

impl Level {
    pub fn name(self) -> &'static str {
        match self {
            Self::Advanced => "advanced",
            Self::Qualified => "qualified",
        }
    }
}

/// Which certificates an OCSP responder must vouch for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Revocation {
    /// The person's, and each authority's below the anchor.
    #[default]
    Chain,
    Person,
    /// Only beside test authorities, whose responders do not know all of their certificates.
    Unchecked,
}

/// One of the `[realm.eid.*]` tables of a realm file, less its `relying_party_uuid`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct MethodSettings {
    /// The service's base URL. By default, the live service's.
    pub url: Option<String>,
    pub relying_party_name: Option<String>,
    /// The name of Smart-ID's environment, which is part of what is signed.
    pub scheme: Option<String>,
    /// `sha256//` and the base64 hash of a public key that the service may have.
    pub tls_pins: Vec<String>,
    /// PEM certificates to validate the service's TLS with, in place of the system's.
    pub tls_authorities: Option<String>,
    /// The PEM certificates of the authorities that vouch for people.
    pub authorities: String,
    pub allow_test_authorities: bool,
    /// A qualified certificate has one of these. One that ends in `.*` stands for all below it.
    pub policies: Option<Vec<String>>,
    /// The same, for Smart-ID's advanced level.
    pub advanced_policies: Option<Vec<String>>,
    /// The least that Smart-ID must reach.
    pub level: Level,
    pub revocation: Revocation,
    /// Where to ask, in place of the address in each certificate.
    pub ocsp_url: Option<String>,
    /// On unless it is false.
    pub ocsp_nonce: Option<bool>,
}

/// The `[realm.eid]` table. A method that has no table is not offered.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct EidSettings {
    pub smart_id: Option<MethodSettings>,
    pub mobile_id: Option<MethodSettings>,
    pub id_card: Option<MethodSettings>,
    /// Whether a person who has no account gets one.
    pub create_accounts: bool,
    /// How often in ten minutes one person's phone may be made to ring.
    pub starts_per_person: u32,
    /// How many sign-ins one address may start in ten minutes.
    pub starts_per_address: u32,
}

impl Default for EidSettings {
    fn default() -> Self {
        Self {
            smart_id: None,
            mobile_id: None,
            id_card: None,
            create_accounts: true,
            starts_per_person: 5,
            starts_per_address: 30,
        }
    }
}

impl EidSettings {
    /// Whether the secret of this name belongs to a service that is configured.
    pub fn needs_secret(&self, name: &str) -> bool {
        SECRETS.iter().zip([&self.smart_id, &self.mobile_id]).any(|((_, own), table)| *own == name && table.is_some())
    }
}
