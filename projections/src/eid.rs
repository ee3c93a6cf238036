//! A realm's settings for Smart-ID, Mobile-ID and the ID-card.

use schemars::{JsonSchema, Schema};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

/// The setting that holds a service's secret. It is taken out of its table, and kept with the providers' secrets.
pub const SECRET_FIELD: &str = "relying_party_uuid";
/// The tables that have a secret, and the name that each is kept under. No provider's name has a colon.
pub const SECRETS: [(&str, &str); 2] = [("smart_id", "eid:smart_id"), ("mobile_id", "eid:mobile_id")];

/// The tables of the methods.
pub const METHODS: [&str; 3] = ["smart_id", "mobile_id", "id_card"];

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

fn with_secret(schema: &mut Schema) {
    let description = "For phones: the secret that SK gave. It is sealed in the log, and never shown again.";
    if let Some(Value::Object(fields)) = schema.get_mut("properties") {
        let secret = json!({ "type": ["string", "null"], "writeOnly": true, "description": description });
        fields.insert(SECRET_FIELD.to_owned(), secret);
    }
}

/// One of the `[realm.eid.*]` tables of a realm file, less its `relying_party_uuid`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(transform = with_secret)]
pub struct MethodSettings {
    /// For phones: the service's base URL, in https. By default `https://rp-api.smart-id.com/v3/` or
    /// `https://mid.sk.ee/mid-api/`.
    pub url: Option<String>,
    /// For phones: as registered with SK.
    pub relying_party_name: Option<String>,
    /// For Smart-ID: the name of its environment, which is signed. By default `smart-id`; SK's demo is `smart-id-demo`.
    pub scheme: Option<String>,
    /// For phones: 1 to 32 public keys that the service may have, each as `sha256//` and its hash in base64.
    pub tls_pins: Vec<String>,
    /// For phones: PEM certificates to validate the service's TLS with, in place of the system's.
    pub tls_authorities: Option<String>,
    /// Up to 32 PEM certificates: the authorities that vouch for people and, if those are to be checked for revocation,
    /// their roots.
    pub authorities: String,
    /// Lets `authorities` have test authorities, which vouch for made-up people.
    pub allow_test_authorities: bool,
    /// A qualified certificate has one of these OIDs, where `1.2.3.*` stands for all below `1.2.3`. By default, the
    /// method's usual ones.
    pub policies: Option<Vec<String>>,
    /// The certificate policies that a Smart-ID of the advanced level may have. By default, `1.3.6.1.4.1.10015.17.1`.
    pub advanced_policies: Option<Vec<String>>,
    /// For Smart-ID: the least level. `advanced` lets in accounts that are not qualified too.
    pub level: Level,
    /// Which certificates are checked for revocation. `chain` is the person and each authority whose issuer is listed too. `unchecked` is
    /// only for test authorities.
    pub revocation: Revocation,
    /// A relay to ask in place of the address in each certificate. Answers must still be signed for the issuer.
    pub ocsp_url: Option<String>,
    /// On unless it is false, which is for a responder that repeats no nonce.
    pub ocsp_nonce: Option<bool>,
}

/// The `[realm.eid]` table. A method that has no table is not offered.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct EidSettings {
    /// Offers Smart-ID.
    pub smart_id: Option<MethodSettings>,
    /// Offers Mobile-ID.
    pub mobile_id: Option<MethodSettings>,
    /// Offers the ID-card.
    pub id_card: Option<MethodSettings>,
    /// Whether anyone with an eID gets an account. If not, an account must already have their `personal_code`.
    pub create_accounts: bool,
    /// How often in ten minutes one person's phone may be made to ring. QR codes and cards do not count, so a stranger
    /// cannot shut those off.
    pub starts_per_person: u32,
    /// How many sign-ins one address, or IPv6 /64, may start in ten minutes.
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
