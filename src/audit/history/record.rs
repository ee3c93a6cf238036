//! Events and logins as rows of a table, for the formats that have columns.

use std::borrow::Cow;

use annalist_projections::search::Login;
use serde::Serialize;
use serde_json::Value;

use super::{EventView, ocsf};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Count,
    Flag,
    /// Its cell is the text of RFC 3339, or a count of microseconds.
    Time,
    Text,
}

pub enum Cell<'a> {
    Count(u64),
    Flag(bool),
    Text(Cow<'a, str>),
    Empty,
}

/// Something that can be exported.
pub trait Record: Serialize {
    const COLUMNS: &[(&str, Kind)];

    /// One for each column.
    fn cells(&self) -> Vec<Cell<'_>>;

    fn ocsf(&self) -> Value;
}

fn text(text: &str) -> Cell<'_> {
    Cell::Text(text.into())
}

fn shown(value: Option<impl ToString>) -> Cell<'static> {
    value.map_or(Cell::Empty, |value| Cell::Text(value.to_string().into()))
}

impl Record for EventView {
    const COLUMNS: &[(&str, Kind)] = &[
        ("position", Kind::Count),
        ("id", Kind::Text),
        ("stream", Kind::Text),
        ("revision", Kind::Count),
        ("type", Kind::Text),
        ("time", Kind::Time),
        ("realm", Kind::Text),
        ("outcome", Kind::Text),
        ("actor", Kind::Text),
        ("user_id", Kind::Text),
        ("client_id", Kind::Text),
        ("session_id", Kind::Text),
        ("correlation_id", Kind::Text),
        ("causation_id", Kind::Text),
        ("ip", Kind::Text),
        ("user_agent", Kind::Text),
        ("data", Kind::Text),
        ("erased", Kind::Text),
    ];

    fn cells(&self) -> Vec<Cell<'_>> {
        vec![
            Cell::Count(self.position),
            shown(Some(self.id)),
            text(self.stream.as_str()),
            Cell::Count(self.revision),
            text(&self.kind),
            text(&self.time),
            shown(self.realm.as_ref()),
            text(self.outcome.as_str()),
            shown(Some(&self.actor)),
            shown(self.user_id),
            shown(self.client_id.as_ref()),
            shown(self.session_id),
            shown(Some(self.correlation_id)),
            shown(self.causation_id),
            shown(self.ip),
            self.user_agent.as_deref().map_or(Cell::Empty, text),
            text(self.data.get()),
            shown((!self.erased.is_empty()).then(|| self.erased.join(" "))),
        ]
    }

    fn ocsf(&self) -> Value {
        ocsf::of_event(self)
    }
}

impl Record for Login {
    const COLUMNS: &[(&str, Kind)] = &[
        ("position", Kind::Count),
        ("time", Kind::Time),
        ("realm", Kind::Text),
        ("outcome", Kind::Text),
        ("method", Kind::Text),
        ("reason", Kind::Text),
        ("user_id", Kind::Text),
        ("username", Kind::Text),
        ("client_id", Kind::Text),
        ("session_id", Kind::Text),
        ("ip", Kind::Text),
        ("country", Kind::Text),
        ("user_agent", Kind::Text),
        ("amr", Kind::Text),
        ("mfa", Kind::Flag),
        ("browser", Kind::Text),
        ("os", Kind::Text),
        ("device_id", Kind::Text),
        ("asn", Kind::Count),
        ("policy", Kind::Text),
    ];

    fn cells(&self) -> Vec<Cell<'_>> {
        let Self { position, time, realm, outcome, method, reason, user_id, username, .. } = self;
        let Self { client_id, session_id, ip, country, user_agent, .. } = self;
        let optional = [reason, user_id, username, client_id, session_id, ip, country, user_agent];
        let always = [Cell::Count(*position), text(time), text(realm), text(outcome), text(method)];
        let strength = [shown(self.amr.as_ref().map(|amr| amr.join(" "))), self.mfa.map_or(Cell::Empty, Cell::Flag)];
        always
            .into_iter()
            .chain(optional.map(|value| value.as_deref().map_or(Cell::Empty, text)))
            .chain(strength)
            .chain([&self.browser, &self.os, &self.device_id].map(|value| shown(value.as_ref())))
            .chain([self.asn.map_or(Cell::Empty, |number| Cell::Count(number.into())), shown(self.policy.as_ref())])
            .collect()
    }

    fn ocsf(&self) -> Value {
        ocsf::of_login(self)
    }
}
