//! Calls the Smart-ID or the Mobile-ID service as a relying party.

use std::time::Duration;

use annalist_events::Secret;
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::Value;
use url::Url;

use super::Failure;
use crate::outbound::{self, Answer, Pins};

const MIN_WAIT: Duration = Duration::from_secs(1);
const MAX_WAIT: Duration = Duration::from_secs(30);

pub(super) struct Service<'a> {
    pub client: &'a outbound::Client,
    pub base: Url,
    pub pins: Pins,
    pub name: &'a str,
    pub uuid: &'a Secret,
}

/// A session's id or token, which goes into URLs as it is.
#[derive(Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Word(pub String);

impl TryFrom<String> for Word {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, &'static str> {
        let is_plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
        if is_plain && (1..=128).contains(&text.len()) { Ok(Self(text)) } else { Err("not a plain word") }
    }
}

#[derive(Deserialize)]
pub(super) struct Started {
    #[serde(rename = "sessionID")]
    pub session: Word,
}

/// The parser's own message could quote personal data.
pub(super) fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, Failure> {
    serde_json::from_slice(body).map_err(|_| Failure::MalformedAnswer("lacks a field, or one is malformed"))
}

/// Whether a session in this state has ended.
pub(super) fn is_complete(state: &str) -> Result<bool, Failure> {
    match state {
        "RUNNING" => Ok(false),
        "COMPLETE" => Ok(true),
        _ => Err(Failure::MalformedAnswer("has an unknown state")),
    }
}

fn body_of(answer: Result<Answer, outbound::Error>, not_found: Failure) -> Result<Vec<u8>, Failure> {
    match answer {
        Ok(Answer { status: 200, body, .. }) => Ok(body),
        Ok(Answer { status, .. }) => Err(Failure::of_status(status, not_found)),
        Err(outbound::Error::NotPinned) => Err(Failure::PinMismatch),
        Err(error) => Err(Failure::Unreachable(error.to_string())),
    }
}

impl Service<'_> {
    fn url(&self, path: &str) -> Url {
        let mut url = self.base.clone();
        url.set_path(&format!("{}/{path}", self.base.path().trim_end_matches('/')));
        url
    }

    /// Adds the relying party's name and UUID to the request.
    pub async fn start<T: DeserializeOwned>(&self, path: &str, mut request: Value) -> Result<T, Failure> {
        request["relyingPartyName"] = self.name.into();
        request["relyingPartyUUID"] = self.uuid.expose().into();
        let answer = self.client.post_pinned(&self.url(path), &self.pins, request.to_string().into_bytes()).await;
        parse(&body_of(answer, Failure::NoAccount)?)
    }

    /// The service answers when the session ends, or after `wait`.
    pub async fn poll(&self, path: &str, wait: Duration) -> Result<Vec<u8>, Failure> {
        let (mut url, wait) = (self.url(path), wait.clamp(MIN_WAIT, MAX_WAIT));
        url.set_query(Some(&format!("timeoutMs={}", wait.as_millis())));
        body_of(self.client.get_pinned(&url, &self.pins, wait).await, Failure::SessionGone)
    }
}
