//! The Smart-ID protocol, version 3: what is asked, what is signed, and what comes back.

mod link;

use annalist_events::random;
use base64::{Engine, engine::general_purpose::STANDARD};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

pub(super) use self::link::LinkStarted;
pub use self::link::{Callback, Link};
use super::{
    Bytes, Failure, Level, MAX_SMART_ID_MESSAGE_CHARS, Prompt,
    service::{is_complete, parse},
    signature::{Algorithm, Hash, Scheme, Signed},
};

const PROTOCOL: &str = "ACSP_V2";
const MAX_SHORT_CHARS: usize = 60;

/// How the request reached the app.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Flow {
    Notification,
    #[serde(rename = "QR")]
    Qr,
    Web2App,
}

impl Flow {
    fn name(self) -> &'static str {
        match self {
            Self::Notification => "Notification",
            Self::Qr => "QR",
            Self::Web2App => "Web2App",
        }
    }
}

/// Our side of a session, exactly as it was sent, since the signature covers these very bytes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Request {
    pub scheme: String,
    pub relying_party_name: String,
    /// Empty, unless a broker acts for someone else.
    pub brokered_name: String,
    pub challenge: Bytes,
    /// A JSON array.
    pub interactions: Bytes,
    pub callback_url: Option<String>,
    pub algorithm: Algorithm,
}

/// All that the app signs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Transcript {
    pub request: Request,
    pub server_random: String,
    pub user_challenge: String,
    pub interaction: String,
    pub flow: Flow,
}

/// The last two bytes of the challenge's SHA-256 hash.
pub fn verification_code(challenge: &[u8]) -> String {
    let last = Hash::Sha256.of(challenge).last_chunk().copied().unwrap_or_default();
    format!("{:04}", u16::from_be_bytes(last) % 10_000)
}

/// In order of preference. A notification can be a stranger's, so the person must pick its code among three.
fn interactions(prompt: &Prompt<'_>, is_link: bool) -> Result<Vec<Value>, Failure> {
    let name: String = prompt.service.chars().take(MAX_SHORT_CHARS).collect();
    let text = prompt.own_message().unwrap_or(&name);
    let length = text.chars().count();
    if !(1..=MAX_SMART_ID_MESSAGE_CHARS).contains(&length) {
        return Err(Failure::InvalidMessage);
    }
    let kinds = [
        (!is_link, "confirmationMessageAndVerificationCodeChoice", "displayText200"),
        (prompt.own_message().is_some(), "confirmationMessage", "displayText200"),
        (length <= MAX_SHORT_CHARS, "displayTextAndPIN", "displayText60"),
    ];
    let offered = kinds.into_iter().filter(|(is_offered, ..)| *is_offered);
    Ok(offered.map(|(_, kind, field)| json!({ "type": kind, field: text })).collect())
}

impl Request {
    pub(super) fn new(scheme: &str, name: &str, prompt: &Prompt<'_>, is_link: bool) -> Result<Self, Failure> {
        Ok(Self {
            scheme: scheme.to_owned(),
            relying_party_name: name.to_owned(),
            brokered_name: String::new(),
            challenge: Bytes(random::<64>().to_vec()),
            interactions: Bytes(Value::from(interactions(prompt, is_link)?).to_string().into_bytes()),
            callback_url: None,
            algorithm: Algorithm { scheme: Scheme::RsaPss, hash: Hash::Sha512 },
        })
    }

    pub(super) fn body(&self, level: Level, is_link: bool) -> Value {
        let mut body = json!({
            "certificateLevel": level.name().to_uppercase(),
            "signatureProtocol": PROTOCOL,
            "signatureProtocolParameters": {
                "rpChallenge": self.challenge,
                "signatureAlgorithm": "rsassa-pss",
                "signatureAlgorithmParameters": { "hashAlgorithm": self.algorithm.hash },
            },
            "interactions": self.interactions,
        });
        if !is_link {
            body["vcType"] = "numeric4".into();
        }
        if let Some(url) = &self.callback_url {
            body["initialCallbackUrl"] = url.as_str().into();
        }
        body
    }

    /// Only a same-device flow covers the callback URL, even where the session has one.
    fn callback_for(&self, flow: Flow) -> &str {
        self.callback_url.as_deref().filter(|_| flow == Flow::Web2App).unwrap_or_default()
    }

    fn offers(&self, interaction: &str) -> bool {
        let offered: Vec<Value> = serde_json::from_slice(&self.interactions).unwrap_or_default();
        offered.iter().any(|offered| offered["type"] == interaction)
    }

    /// Reads a session's status: `None` while it runs. Whatever algorithm it names, ours is the one that is verified.
    pub fn read(&self, status: &[u8], is_link: bool) -> Result<Option<(Transcript, Signed)>, Failure> {
        if !is_complete(&parse::<Status>(status)?.state)? {
            return Ok(None);
        }
        let result = parse::<Ended>(status)?.result.end_result;
        if result != "OK" {
            return Err(Failure::of_result(&result));
        }
        let Success { signature, cert, interaction_type_used: interaction } = parse(status)?;
        let Signature { value, server_random, user_challenge, flow_type: flow } = signature;
        let is_offered = match flow {
            Flow::Notification => !is_link,
            Flow::Qr => is_link,
            Flow::Web2App => is_link && self.callback_url.is_some(),
        };
        if !is_offered || !self.offers(&interaction) {
            return Err(Failure::MalformedAnswer("names a flow or an interaction that was not offered"));
        }
        // A separator in either could make another session's payload pass for this one's.
        if [&server_random, &user_challenge].iter().any(|text| text.contains('|')) {
            return Err(Failure::MalformedAnswer("has a random value that is not base64"));
        }
        let transcript = Transcript { request: self.clone(), server_random, user_challenge, interaction, flow };
        Ok(Some((transcript, Signed { algorithm: self.algorithm, signature: value, certificate: cert.value })))
    }
}

impl Transcript {
    pub fn payload(&self) -> String {
        let request = &self.request;
        [
            request.scheme.as_str(),
            PROTOCOL,
            &self.server_random,
            &request.challenge.to_string(),
            &self.user_challenge,
            &STANDARD.encode(&request.relying_party_name),
            &STANDARD.encode(&request.brokered_name),
            &STANDARD.encode(Hash::Sha256.of(request.interactions.to_string().as_bytes())),
            &self.interaction,
            request.callback_for(self.flow),
            self.flow.name(),
        ]
        .join("|")
    }
}

#[derive(Deserialize)]
struct Status {
    state: String,
}

#[derive(Deserialize)]
struct Ended {
    result: Outcome,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Outcome {
    end_result: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Success {
    signature: Signature,
    cert: Cert,
    interaction_type_used: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Signature {
    value: Bytes,
    server_random: String,
    user_challenge: String,
    flow_type: Flow,
}

#[derive(Deserialize)]
struct Cert {
    value: Bytes,
}
