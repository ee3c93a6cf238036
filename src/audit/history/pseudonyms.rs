//! Puts pseudonyms in place of people and their addresses. Each is always the same, so patterns still show.

use std::net::{IpAddr, Ipv6Addr};

use annalist_events::{
    Category, Error, Event, Principal, Stream, UserId,
    change::Fields,
    store::{Log, RootKey},
    user::UserEvent,
};
use annalist_projections::search::Login;
use uuid::Uuid;

use super::EventView;

/// The clear fields that are known to say nothing of who someone is. A new field is hidden until it is listed.
#[rustfmt::skip]
const IMPERSONAL: &[&str] = &[
    "method", "reason", "amr", "scopes", "grant_type", "error", "endpoint", "cause", "rule", "positions", "fields",
    "counts", "action", "route", "provider", "purpose", "reset", "temporary", "until", "status", "severity",
];

#[derive(Clone)]
pub struct Pseudonyms(pub Log);

impl Pseudonyms {
    fn of(&self, kind: &str, value: &str) -> [u8; 16] {
        let hash = self.0.keyed_hash(RootKey::Lookup, &["pseudonym", kind, value]);
        hash.0.first_chunk().copied().unwrap_or_default()
    }

    pub fn user(&self, id: UserId) -> UserId {
        UserId(Uuid::from_bytes(self.of("user", &id.to_string())))
    }

    /// One in `fd00::/8`, which is never seen on the internet.
    pub fn address(&self, ip: IpAddr) -> IpAddr {
        let mut octets = self.of("address", &ip.to_canonical().to_string());
        octets[0] = 0xfd;
        Ipv6Addr::from(octets).into()
    }

    pub fn actor(&self, actor: Principal) -> Principal {
        if let Principal::User(id) = actor { Principal::User(self.user(id)) } else { actor }
    }

    /// The value of a login's or an event's field, as it may be shown.
    pub(super) fn field(&self, name: &str, value: Option<String>) -> Option<String> {
        match name {
            "user_id" => Some(self.user(value?.parse().ok()?).to_string()),
            "actor" => Some(self.actor(value?.parse().ok()?).to_string()),
            "ip" => Some(self.address(value?.parse().ok()?).to_string()),
            "username" | "device_id" => Some(hex::encode(&self.of(name, &value?)[..8])),
            _ => value,
        }
    }

    pub(super) fn login(&self, login: Login) -> Login {
        Login {
            user_id: self.field("user_id", login.user_id),
            username: self.field("username", login.username),
            ip: self.field("ip", login.ip),
            device_id: self.field("device_id", login.device_id),
            user_agent: None,
            ..login
        }
    }

    pub fn event(&self, mut event: EventView) -> Result<EventView, Error> {
        let clear = Event::catalogue().find(|it| it.name == event.kind).map_or(&[][..], |it| it.fields);
        let mut data: Fields = serde_json::from_str(event.data.get())?;
        data.retain(|name, _| clear.contains(&name.as_str()) && IMPERSONAL.contains(&name.as_str()));
        event.data = serde_json::value::to_raw_value(&data)?;
        if let Some(id) = event.stream.id().filter(|_| event.stream.category() == UserEvent::NAME) {
            event.stream = Stream::of::<UserEvent>(self.user(id));
        }
        event.actor = self.actor(event.actor);
        (event.user_id, event.ip) = (event.user_id.map(|id| self.user(id)), event.ip.map(|ip| self.address(ip)));
        Ok(EventView { user_agent: None, device_id: None, ..event })
    }
}

pub fn veil_events(pseudonyms: Option<&Pseudonyms>, events: Vec<EventView>) -> Result<Vec<EventView>, Error> {
    let Some(pseudonyms) = pseudonyms else { return Ok(events) };
    events.into_iter().map(|event| pseudonyms.event(event)).collect()
}

pub(super) fn veil_logins(pseudonyms: Option<&Pseudonyms>, logins: Vec<Login>) -> Vec<Login> {
    let Some(pseudonyms) = pseudonyms else { return logins };
    logins.into_iter().map(|login| pseudonyms.login(login)).collect()
}
