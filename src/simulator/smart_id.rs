//! The simulator's Smart-ID service, and its app's part in a device link.

use std::collections::{HashMap, HashSet};

use annalist_events::{Digest, Time, random};
use aws_lc_rs::{digest, hmac};
use base64::{
    Engine,
    engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD},
};
use serde::Deserialize;
use serde_json::{Value, json};
use url::Url;

use super::{
    SCHEME, World,
    people::Persona,
    routes::{Refusal, parse},
    sessions::{self, Screen},
};
use crate::{authn::eid::Method, domain::address::is_loopback};

/// How far a QR code's own age may be from the session's.
const QR_TOLERANCE_SECONDS: u64 = 10;

#[derive(Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Start {
    relying_party_name: String,
    certificate_level: Option<String>,
    signature_protocol: String,
    signature_protocol_parameters: Parameters,
    interactions: String,
    vc_type: Option<String>,
    initial_callback_url: Option<String>,
}

#[derive(Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Parameters {
    rp_challenge: String,
    signature_algorithm: String,
    signature_algorithm_parameters: Value,
}

#[derive(Clone)]
pub(super) struct Asked {
    start: Start,
    interaction: String,
    /// A link's is known once it is opened.
    flow: Option<&'static str>,
    pub token: String,
    secret: [u8; 32],
    verifier: String,
    started_at: Time,
}

fn sha256(bytes: &[u8]) -> [u8; 32] {
    Digest::of(&[bytes]).0
}

/// The app supports all kinds, so it takes the first. Gives its kind and its text.
fn first_interaction(encoded: &str, is_link: bool) -> Result<(String, String), Refusal> {
    let all: Vec<HashMap<String, String>> = parse(&STANDARD.decode(encoded).map_err(Refusal::bad)?)?;
    let (mut seen, mut first) = (HashSet::new(), None);
    for interaction in &all {
        let kind = interaction.get("type").map_or("", String::as_str);
        let (field, max_chars) = match kind {
            "displayTextAndPIN" => ("displayText60", 60),
            "confirmationMessage" => ("displayText200", 200),
            "confirmationMessageAndVerificationCodeChoice" if !is_link => ("displayText200", 200),
            _ => return Err(Refusal::bad("an interaction's type is not one of this flow")),
        };
        let text = interaction.get(field).filter(|text| (1..=max_chars).contains(&text.chars().count()));
        let text = text.ok_or_else(|| Refusal::bad("an interaction's text is missing or too long"))?;
        Refusal::unless(seen.insert(kind) && interaction.len() == 2, "each interaction comes once, with one text")?;
        first.get_or_insert_with(|| (kind.to_owned(), text.clone()));
    }
    first.ok_or_else(|| Refusal::bad("interactions is empty"))
}

fn accept(world: &World, start: Start, is_link: bool) -> Result<(Asked, Screen), Refusal> {
    let Parameters { rp_challenge, signature_algorithm, signature_algorithm_parameters: parameters } =
        &start.signature_protocol_parameters;
    Refusal::unless(start.signature_protocol == "ACSP_V2", "signatureProtocol must be ACSP_V2")?;
    let is_supported = signature_algorithm == "rsassa-pss" && parameters["hashAlgorithm"] == "SHA-512";
    Refusal::unless(is_supported, "the simulator signs with rsassa-pss and SHA-512 only")?;
    let challenge = STANDARD.decode(rp_challenge).map_err(Refusal::bad)?;
    Refusal::unless((32..=64).contains(&challenge.len()), "rpChallenge must have 32 to 64 bytes")?;
    let is_level = matches!(start.certificate_level.as_deref(), None | Some("QUALIFIED" | "ADVANCED"));
    Refusal::unless(is_level, "certificateLevel must be QUALIFIED or ADVANCED")?;
    let is_typed = start.vc_type.as_deref() == (!is_link).then_some("numeric4");
    Refusal::unless(is_typed, "vcType must be numeric4 in a notification, and absent in a link")?;
    // The real service takes https only.
    let is_callback = |text: &String| {
        let is_web = Url::parse(text).is_ok_and(|url| url.scheme() == "https" || is_loopback(&url));
        is_link && is_web && text.len() <= 1800 && !text.contains(['#', '|'])
    };
    Refusal::unless(start.initial_callback_url.iter().all(is_callback), "initialCallbackUrl is not allowed")?;

    let (interaction, text) = first_interaction(&start.interactions, is_link)?;
    let [.., high, low] = sha256(&challenge).map(u32::from);
    let verification_code = (!is_link).then(|| format!("{:04}", (256 * high + low) % 10_000));
    let asked = Asked {
        start,
        interaction,
        flow: (!is_link).then_some("Notification"),
        token: hex::encode(random::<12>()),
        secret: random(),
        verifier: URL_SAFE_NO_PAD.encode(random::<32>()),
        started_at: world.clock.now(),
    };
    Ok((asked, Screen { verification_code, text: Some(text), ..Screen::default() }))
}

pub(super) fn notify(world: &World, person: &str, start: Start) -> Result<Value, Refusal> {
    let ((asked, screen), person) = (accept(world, start, false)?, Persona::named(person)?);
    let id = world.sessions.open(sessions::Asked::SmartId(asked.into()), screen, Some(person), world.answer_after)?;
    Ok(json!({ "sessionID": id }))
}

pub(super) fn start_link(world: &World, start: Start) -> Result<Value, Refusal> {
    let (asked, screen) = accept(world, start, true)?;
    let (token, secret) = (asked.token.clone(), STANDARD.encode(asked.secret));
    let id = world.sessions.open(sessions::Asked::SmartId(asked.into()), screen, None, world.answer_after)?;
    let base = format!("{}/device-link", world.url);
    Ok(json!({ "sessionID": id, "sessionToken": token, "sessionSecret": secret, "deviceLinkBase": base }))
}

impl Asked {
    /// Does what the app does with a link. Gives the callback that the app opens, if it opens one.
    pub fn open(&mut self, link: &str, query: &HashMap<String, String>, now: Time) -> Result<Option<String>, Refusal> {
        Refusal::unless(self.flow.is_none(), "the session's link has been opened")?;
        let start = &self.start;
        let (flow, callback) = match (query.get("deviceLinkType").map(String::as_str), &start.initial_callback_url) {
            (Some("QR"), _) => ("QR", None),
            (Some("Web2App"), Some(url)) => ("Web2App", Some(url.as_str())),
            _ => return Err(Refusal::bad("deviceLinkType is not one that the session has")),
        };
        let (unprotected, code) = link.rsplit_once("&authCode=").unwrap_or_default();
        let message = format!(
            "{SCHEME}|ACSP_V2|{}|{}||{}|{}|{unprotected}",
            start.signature_protocol_parameters.rp_challenge,
            STANDARD.encode(&start.relying_party_name),
            start.interactions,
            callback.unwrap_or_default(),
        );
        let expected = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &self.secret), message.as_bytes());
        Refusal::unless(code == URL_SAFE_NO_PAD.encode(expected), "authCode is wrong")?;
        let elapsed = query.get("elapsedSeconds").and_then(|text| text.parse::<i64>().ok());
        let is_fresh = |elapsed: i64| elapsed.abs_diff((now - self.started_at).num_seconds()) <= QR_TOLERANCE_SECONDS;
        Refusal::unless(flow != "QR" || elapsed.is_some_and(is_fresh), "the QR code is not this moment's")?;

        let callback = callback.map(|url| {
            let (joint, digest) =
                (if url.contains('?') { '&' } else { '?' }, URL_SAFE_NO_PAD.encode(sha256(&self.secret)));
            format!("{url}{joint}sessionSecretDigest={digest}&userChallengeVerifier={}", self.verifier)
        });
        self.flow = Some(flow);
        Ok(callback)
    }

    pub fn outcome(&self, world: &World, person: &Persona, result: &str) -> anyhow::Result<Value> {
        if result != "OK" {
            return Ok(json!({ "state": "COMPLETE", "result": { "endResult": result } }));
        }
        let (Self { start, interaction, .. }, flow) = (self, self.flow.unwrap_or_default());
        let server_random = STANDARD.encode(random::<18>());
        let user_challenge = URL_SAFE_NO_PAD.encode(sha256(self.verifier.as_bytes()));
        let payload = format!(
            "{SCHEME}|ACSP_V2|{server_random}|{}|{user_challenge}|{}||{}|{interaction}|{}|{flow}",
            start.signature_protocol_parameters.rp_challenge,
            STANDARD.encode(&start.relying_party_name),
            STANDARD.encode(sha256(start.interactions.as_bytes())),
            start.initial_callback_url.as_deref().filter(|_| flow == "Web2App").unwrap_or_default(),
        );
        let digest = digest::digest(&digest::SHA512, payload.as_bytes());
        Ok(json!({
            "state": "COMPLETE",
            "result": { "endResult": "OK", "documentNumber": format!("{}-MOCK-Q", person.code.identifier()) },
            "signatureProtocol": "ACSP_V2",
            "signature": {
                "value": world.pki.sign(Method::SmartId, person, digest.as_ref())?,
                "serverRandom": server_random,
                "userChallenge": user_challenge,
                "flowType": flow,
                "signatureAlgorithm": "rsassa-pss",
                "signatureAlgorithmParameters": {
                    "hashAlgorithm": "SHA-512",
                    "maskGenAlgorithm": { "algorithm": "id-mgf1", "parameters": { "hashAlgorithm": "SHA-512" } },
                    "saltLength": 64,
                    "trailerField": "0xbc",
                },
            },
            // It says so of an advanced certificate too, since a client must not rely on this field.
            "cert": { "value": world.pki.certificate(Method::SmartId, person)?, "certificateLevel": "QUALIFIED" },
            "interactionTypeUsed": interaction,
        }))
    }
}
