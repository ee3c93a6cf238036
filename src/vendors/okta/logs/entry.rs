//! An event of our log as entries of the System Log.

use annalist_events::{
    Category, ClientId, Digest, Error, EventKind, Outcome, Principal, Time, UserId, grant::GrantEvent,
};
use annalist_projections::{client::Client, grant::Grant, user::User};
use serde_json::{Value, json};

use super::types::{self, Facts};
use crate::{
    audit::history::{EventView, Pseudonyms},
    protocols::oauth::Context,
    vendors::okta::shapes::{self, timestamp},
};

const UNKNOWN: &str = "unknown";
const CLIENT: &str = "PublicClientApp";
const SYSTEM: &str = "SystemPrincipal";

/// Our fields that go into `debugData`, and their names there.
const DETAILS: [(&str, &str); 7] = [
    ("grant_type", "grantType"),
    ("scopes", "requestedScopes"),
    ("fields", "changedAttributes"),
    ("method", "method"),
    ("cause", "cause"),
    ("rule", "rule"),
    ("action", "action"),
];

pub(super) struct Writer<'a> {
    pub cx: &'a Context<'a>,
    /// Set if the reader must not learn who anyone is.
    pub pseudonyms: Option<Pseudonyms>,
}

fn party(id: &str, kind: &str, alternate_id: Option<&str>, name: Option<&str>) -> Value {
    json!({
        "id": id,
        "type": kind,
        "alternateId": alternate_id.unwrap_or(UNKNOWN),
        "displayName": name.unwrap_or(UNKNOWN),
        "detailEntry": null,
    })
}

/// Okta's `debugData` holds text only.
fn text_of(value: &Value) -> Option<String> {
    match value {
        Value::Array(items) => Some(items.iter().filter_map(Value::as_str).collect::<Vec<_>>().join(", ")),
        other => other.as_str().map(str::to_owned),
    }
}

fn outcome(event: &EventView, data: &Value) -> Value {
    let reason = match data["reason"].as_str() {
        _ if event.kind == EventKind::UserLocked => Some("LOCKED_OUT".to_owned()),
        Some("wrong_password" | "wrong_code") => Some("INVALID_CREDENTIALS".to_owned()),
        Some("unknown_user") => Some("VERIFICATION_ERROR".to_owned()),
        Some("user_locked") => Some("LOCKED_OUT".to_owned()),
        // In a success it is what an administrator wrote.
        reason => reason.filter(|_| event.outcome == Outcome::Failure).map(str::to_ascii_uppercase),
    };
    json!({ "result": event.outcome.as_str().to_ascii_uppercase(), "reason": reason })
}

/// All but who took part, and what the type settles. As at Okta, what is not known is null.
fn circumstances(event: &EventView, data: &Value) -> Value {
    let chain = event.ip.map(|ip| {
        let version = if ip.is_ipv4() { "V4" } else { "V6" };
        json!({ "ip": ip, "version": version, "source": null, "geographicalContext": null })
    });
    let credential = match data["method"].as_str() {
        Some("password") => Some("PASSWORD"),
        Some("totp" | "recovery_code") => Some("OTP"),
        _ => None,
    };
    let mut details = json!({ "annalistType": event.kind, "annalistPosition": event.position.to_string() });
    for (ours, theirs) in DETAILS {
        if let Some(text) = text_of(&data[ours]) {
            details[theirs] = text.into();
        }
    }
    let agent = event.user_agent.as_ref().map(|raw| json!({ "rawUserAgent": raw, "os": null, "browser": null }));
    json!({
        "published": event.time.parse::<Time>().ok().map(timestamp),
        "version": "0",
        "severity": if event.outcome == Outcome::Failure { "WARN" } else { "INFO" },
        "outcome": outcome(event, data),
        "client": {
            "id": event.client_id,
            "ipAddress": event.ip,
            "userAgent": agent,
            "device": null,
            "zone": null,
            "geographicalContext": null,
        },
        "request": { "ipChain": Vec::from_iter(chain) },
        "transaction": {
            "id": event.correlation_id,
            "type": if event.actor == Principal::System { "JOB" } else { "WEB" },
            "detail": {},
        },
        "authenticationContext": {
            "externalSessionId": event.session_id.map_or_else(|| UNKNOWN.to_owned(), |id| id.to_string()),
            "authenticationStep": 0,
            "authenticationProvider": null,
            "credentialProvider": null,
            "credentialType": credential,
            "issuer": null,
            "interface": null,
        },
        "debugContext": { "debugData": details },
        "securityContext": { "asNumber": null, "asOrg": null, "isp": null, "domain": null, "isProxy": null },
    })
}

impl Writer<'_> {
    pub fn is_custom_server(&self) -> bool {
        self.cx.realm.issuer != self.cx.realm.url
    }

    /// Names are those of today, so an erased person has none. Nor has an administrator from another realm.
    async fn person(&self, id: UserId) -> Result<Value, Error> {
        let user = if self.pseudonyms.is_none() { self.cx.runtime.states.get::<User>(&id).await? } else { None };
        Ok(match user.filter(|user| user.realm == self.cx.realm.name && !user.erased) {
            Some(user) => {
                let login = Some(user.profile.username.as_str());
                party(&shapes::user_id(&user), "User", login, user.profile.claim("name").or(login))
            }
            None => party(&id.to_string(), "User", None, None),
        })
    }

    async fn application(&self, id: &ClientId, kind: &str) -> Result<Value, Error> {
        let client = self.cx.runtime.states.named::<Client>(&Client::name(&self.cx.realm.name, id.as_str())).await?;
        let name = client.as_ref().map_or(id.as_str(), |client| client.settings.name());
        Ok(party(id.as_str(), kind, Some(id.as_str()), Some(name)))
    }

    /// Okta takes whoever an attempt names as its actor, though they have proved nothing.
    async fn actor(&self, event: &EventView, data: &Value) -> Result<Value, Error> {
        Ok(match (&event.actor, &event.user_id, &event.client_id) {
            (Principal::User(id), ..) | (Principal::Anonymous, Some(id), _) => self.person(*id).await?,
            (Principal::Client(_), Some(id), _) if event.kind == EventKind::LoginFailed => self.person(*id).await?,
            _ if event.kind == EventKind::LoginFailed => party(UNKNOWN, "User", data["username"].as_str(), None),
            (Principal::Client(id), ..) | (Principal::Anonymous, None, Some(id)) => {
                self.application(id, CLIENT).await?
            }
            (Principal::Anonymous, None, None) => party(UNKNOWN, "User", None, None),
            (Principal::System | Principal::Api(_) | Principal::AdminToken(_), ..) => {
                let name = event.actor.to_string();
                party(&name, SYSTEM, Some(&name), Some(&name))
            }
        })
    }

    async fn targets(&self, event: &EventView) -> Result<Vec<Value>, Error> {
        let mut targets = Vec::new();
        if let Some(id) = event.user_id {
            targets.push(self.person(id).await?);
        }
        if let Some(id) = &event.client_id {
            targets.push(self.application(id, "AppInstance").await?);
        }
        Ok(targets)
    }

    pub async fn entries(&self, event: EventView) -> Result<Vec<Value>, Error> {
        let is_of_grant = event.stream.category() == GrantEvent::NAME;
        let grant = if is_of_grant { self.cx.runtime.states.of_stream::<Grant>(&event.stream).await? } else { None };
        let is_openid = grant.as_ref().is_some_and(|grant| {
            grant.details.authentication.is_some()
                && grant.details.granted_scopes.scopes.iter().any(|scope| scope == "openid")
        });
        // The types say nothing of who anyone is, so every reader gets the same ones.
        let facts = Facts { data: &serde_json::from_str(event.data.get())?, is_openid };
        let types = types::of(&event.kind, Some(&facts), self.is_custom_server());
        let event = if let Some(pseudonyms) = &self.pseudonyms { pseudonyms.event(event)? } else { event };
        let data: Value = serde_json::from_str(event.data.get())?;

        let (mut common, targets) = (circumstances(&event, &data), self.targets(&event).await?);
        common["actor"] = self.actor(&event, &data).await?;
        common["target"] = json!(Some(targets).filter(|targets| !targets.is_empty()));
        if let Some(grant) = &grant {
            let details = &mut common["debugContext"]["debugData"];
            details["grantId"] = grant.id.to_string().into();
            details["grantedScopes"] = grant.details.granted_scopes.scopes.join(", ").into();
        }
        let entry = |(index, (name, message)): (usize, (String, String))| {
            let mut entry = common.clone();
            // The first has the event's own id. The others need ids that are the same at every reading.
            let derived = Digest::of(&[event.id.0.as_bytes(), name.as_bytes()]).0.first_chunk().copied();
            let derived = uuid::Builder::from_custom_bytes(derived.unwrap_or_default()).into_uuid();
            entry["uuid"] = json!(if index == 0 { event.id.0 } else { derived });
            entry["legacyEventType"] = match (name.as_str(), event.outcome) {
                ("user.session.start", Outcome::Success) => "core.user_auth.login_success".into(),
                ("user.session.start", Outcome::Failure) => "core.user_auth.login_failed".into(),
                _ => Value::Null,
            };
            (entry["eventType"], entry["displayMessage"]) = (name.into(), message.into());
            entry
        };
        Ok(types.into_iter().enumerate().map(entry).collect())
    }
}
