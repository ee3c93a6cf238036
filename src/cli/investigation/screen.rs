//! Lays an answer out for a person: times in their zone, events as rows, and notes on what was left out.

use std::io;

use annalist_events::{EventKind, Time};
use chrono::SecondsFormat;
use chrono_tz::Tz;
use serde_json::Value;

use crate::cli::output;

/// What a row says of an event's data, in this order. `--json` has the rest.
const DETAILS: [&str; 10] = [
    "/username",
    "/reason",
    "/cause",
    "/rule",
    "/action",
    "/endpoint",
    "/fields",
    "/scopes",
    "/terms/reach/scopes",
    "/counts",
];

/// The rows of these events name their session or grant, so that it can be traced next.
const LEADS: [&str; 5] = [
    EventKind::LoginSucceeded.name(),
    EventKind::CodeIssued.name(),
    EventKind::DeviceApproved.name(),
    EventKind::TokensIssued.name(),
    EventKind::RefreshTokenReused.name(),
];

#[derive(clap::Args)]
pub struct Screen {
    /// The time zone in which times are read and shown, such as Europe/Tallinn [default: UTC]
    #[arg(long, env = "ANNALIST_TZ", value_name = "ZONE")]
    pub tz: Option<Tz>,
}

pub fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// A list of words as they are spoken; anything else as a cell shows it.
pub fn words(value: &Value) -> String {
    match value {
        Value::Array(list) => list.iter().map(output::cell).collect::<Vec<_>>().join(" "),
        other => output::cell(other),
    }
}

/// A user's id or an actor, by name if `usernames` has it.
pub fn named(who: &Value, usernames: &Value) -> String {
    let text = output::cell(who);
    usernames[text.strip_prefix("user:").unwrap_or(&text)].as_str().map_or(text.clone(), str::to_owned)
}

/// A table under its title, or nothing if it has no rows.
pub fn section(title: &str, headings: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> io::Result<()> {
    let mut rows = rows.into_iter().peekable();
    if rows.peek().is_none() {
        return Ok(());
    }
    output::line("")?;
    output::line(title)?;
    output::table(headings, rows)
}

pub fn notes(cut: &Value) -> io::Result<()> {
    items(cut).iter().try_for_each(|note| output::line(&format!("Note: {}", output::cell(note))))
}

impl Screen {
    pub fn time(&self, value: &Value) -> String {
        let local = |time: Time| time.with_timezone(&self.tz.unwrap_or(Tz::UTC));
        let text = output::cell(value);
        text.parse().map_or(text, |time| local(time).to_rfc3339_opts(SecondsFormat::Secs, true))
    }

    pub fn moment(&self, moment: &Value) -> String {
        let proviso = if moment["future"] == true { ", if nothing more happens" } else { "" };
        format!("{} (position {}{proviso})", self.time(&moment["time"]), moment["position"])
    }

    /// The cells that begin any event's row: its position, time, type and address.
    pub fn cells(&self, event: &Value) -> Vec<String> {
        let [position, kind, ip] = ["position", "type", "ip"].map(|member| output::cell(&event[member]));
        vec![position, self.time(&event["time"]), kind, ip]
    }

    /// `usernames` is by id. Whoever is not in it is shown as the event's actor.
    pub fn events(&self, title: &str, events: &Value, usernames: &Value) -> io::Result<()> {
        let row = |event: &Value| {
            let (spelt, actor) = (output::cell(&event["actor"]), named(&event["actor"], usernames));
            let is_another = spelt.strip_prefix("user:").is_some_and(|id| event["user_id"] != id);
            let who = match usernames[output::cell(&event["user_id"])].as_str() {
                Some(name) if is_another || spelt == "system" || spelt.starts_with("admin:") => {
                    format!("{name}, by {actor}")
                }
                Some(name) => name.to_owned(),
                None => actor,
            };
            let details = DETAILS.iter().filter_map(|pointer| event["data"].pointer(pointer)).map(words);
            let mut details: Vec<String> = details.filter(|detail| !detail.is_empty() && *detail != who).collect();
            if LEADS.iter().any(|lead| event["type"] == *lead) {
                details.push(output::cell(&event["stream"]).replacen('-', " ", 1));
            }
            [self.cells(event), vec![who, output::cell(&event["client_id"]), details.join(", ")]].concat()
        };
        section(title, &["position", "time", "type", "ip", "who", "client", "detail"], items(events).iter().map(row))
    }
}
