//! Smart-ID's device links: the QR code, the same-device link, and the callback that ends it.

use annalist_events::{Secret, Time};
use aws_lc_rs::hmac;
use base64::{
    Engine,
    engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD},
};
use serde::{Deserialize, Serialize};

use super::{Flow, PROTOCOL, Request, Transcript};
use crate::{
    authn::eid::{Bytes, Failure, service::Word, signature::Hash},
    domain::provider::endpoint,
};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(in crate::authn::eid) struct LinkStarted {
    #[serde(rename = "sessionID")]
    session: Word,
    session_token: Word,
    session_secret: Bytes,
    device_link_base: String,
}

/// What a session's links are made from. The secret must never reach a browser.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Link {
    pub base: String,
    pub token: String,
    pub secret: Bytes,
    /// ISO 639-2.
    pub language: String,
    pub started_at: Time,
}

/// What the app adds to the callback URL.
#[derive(Clone)]
pub struct Callback {
    pub session_secret_digest: String,
    pub user_challenge_verifier: String,
}

impl LinkStarted {
    /// Gives the session's id too.
    pub(in crate::authn::eid) fn into_link(self, language: &str, now: Time) -> Result<(String, Link), Failure> {
        // The base ends up in a page's link, where another scheme could run script.
        if !endpoint("", &self.device_link_base).is_ok_and(|url| url.query().is_none()) {
            return Err(Failure::MalformedAnswer("has a device link that is not an https URL"));
        }
        let language = match language {
            "et" => "est",
            "lv" => "lav",
            "lt" => "lit",
            "ru" => "rus",
            _ => "eng",
        };
        let base = self.device_link_base;
        let token = self.session_token.0;
        let secret = self.session_secret;
        Ok((self.session.0, Link { base, token, secret, language: language.to_owned(), started_at: now }))
    }
}

fn digest(bytes: &[u8]) -> Secret {
    Secret::new(URL_SAFE_NO_PAD.encode(Hash::Sha256.of(bytes)))
}

impl Link {
    /// The order of the parameters is fixed, and nothing is URL-encoded.
    fn protected(&self, request: &Request, flow: Flow, elapsed: &str) -> String {
        let Self { base, token, language, .. } = self;
        let kind = flow.name();
        let link = format!(
            "{base}?deviceLinkType={kind}{elapsed}&sessionToken={token}&sessionType=auth&version=1.0&lang={language}"
        );
        let message = [
            request.scheme.as_str(),
            PROTOCOL,
            &request.challenge.to_string(),
            &STANDARD.encode(&request.relying_party_name),
            &STANDARD.encode(&request.brokered_name),
            &request.interactions.to_string(),
            request.callback_for(flow),
            &link,
        ]
        .join("|");
        let code = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &self.secret), message.as_bytes());
        format!("{link}&authCode={}", URL_SAFE_NO_PAD.encode(code))
    }

    /// It says how old the session is, so that a copy of the code soon stops working.
    pub fn for_qr(&self, request: &Request, now: Time) -> String {
        let elapsed = (now - self.started_at).num_seconds().max(0);
        self.protected(request, Flow::Qr, &format!("&elapsedSeconds={elapsed}"))
    }

    pub fn for_same_device(&self, request: &Request) -> Option<String> {
        request.callback_url.is_some().then(|| self.protected(request, Flow::Web2App, ""))
    }

    /// Whether the callback comes from the app that signed, in this session.
    pub fn is_ended_by(&self, callback: &Callback, transcript: &Transcript) -> bool {
        transcript.flow == Flow::Web2App
            && digest(&self.secret).matches(&callback.session_secret_digest)
            && digest(callback.user_challenge_verifier.as_bytes()).matches(&transcript.user_challenge)
    }
}
