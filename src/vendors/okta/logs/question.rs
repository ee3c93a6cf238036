//! The parameters of a call to the System Log, checked, and the links that repeat them.

use annalist_events::Time;
use chrono::{SecondsFormat, TimeDelta};
use serde_json::Value;

use super::{filter::Filter, keywords::Keywords};
use crate::{
    audit::history::parse_time,
    runtime::{LiveRealm, Params},
    vendors::okta::error::{Code, Error},
};

const DEFAULT_SPAN: TimeDelta = TimeDelta::days(7);
const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 1000;
const MAX_TEXT_BYTES: usize = 2048;

pub(super) struct Question {
    pub since: Time,
    pub until: Option<Time>,
    pub after: Option<u64>,
    pub limit: usize,
    pub is_descending: bool,
    pub filter: Option<Filter>,
    pub keywords: Keywords,
    /// The parameters but `after`, spelt the same on every page.
    pub carried: Vec<(&'static str, String)>,
}

fn time(params: &Params, name: &str, now: Time) -> Result<Option<Time>, Error> {
    let parse = |text: &str| {
        let time = parse_time(text, None, now).ok().filter(|_| text.find('-') == Some(4));
        time.ok_or_else(|| Code::Invalid.because(format_args!("{name} must be a time like 2026-03-01T14:03:00Z")))
    };
    params.get(name).map(parse).transpose()
}

impl Question {
    pub fn read(params: &Params, now: Time) -> Result<Self, Error> {
        params.check_all_once()?;
        let (since, until) = (time(params, "since", now)?, time(params, "until", now)?);
        if since.zip(until).is_some_and(|(since, until)| since > until) {
            return Err(Code::Invalid.because("since is later than until"));
        }
        let limit = params.get("limit").map_or(Some(DEFAULT_LIMIT), |text| text.parse().ok());
        let limit = limit.filter(|limit| *limit <= MAX_LIMIT);
        let limit = limit.ok_or_else(|| Code::Invalid.because(format_args!("limit must be from 0 to {MAX_LIMIT}")))?;
        let cursor = |text: &str| text.parse::<i64>().ok().and_then(|after| u64::try_from(after).ok());
        let after = params.get("after").map(|text| {
            cursor(text).ok_or_else(|| Code::Invalid.because("after must come from a next link of this server"))
        });
        let order = params.get("sortOrder").unwrap_or("ASCENDING").to_ascii_uppercase();
        if !["ASCENDING", "DESCENDING"].contains(&order.as_str()) {
            return Err(Code::Invalid.because("sortOrder must be ASCENDING or DESCENDING"));
        }
        let (filter, words) = (params.bounded("filter", MAX_TEXT_BYTES)?, params.bounded("q", MAX_TEXT_BYTES)?);
        let spelt = |time: Time| time.to_rfc3339_opts(SecondsFormat::AutoSi, true);
        let carried = [
            ("since", since.map(spelt)),
            ("until", until.map(spelt)),
            ("sortOrder", Some(order.clone())),
            ("limit", Some(limit.to_string())),
            ("filter", filter.clone()),
            ("q", words.clone()),
        ];
        Ok(Self {
            since: since.unwrap_or(until.unwrap_or(now) - DEFAULT_SPAN),
            until,
            after: after.transpose()?,
            limit,
            is_descending: order == "DESCENDING",
            filter: filter.as_deref().map(super::filter::parse).transpose()?,
            keywords: Keywords::parse(&words.unwrap_or_default())?,
            carried: carried.into_iter().filter_map(|(name, value)| Some((name, value?))).collect(),
        })
    }

    /// It has no last page: its `next` link waits for what is yet to happen.
    pub fn is_polling(&self) -> bool {
        self.until.is_none() && !self.is_descending
    }

    pub fn matches(&self, entry: &Value) -> bool {
        self.filter.as_ref().is_none_or(|filter| filter.matches(entry)) && self.keywords.matches(entry)
    }

    /// A `Link` header. Some collectors stop when `next` is `self`, so the same cursor must give the same text.
    pub fn link(&self, realm: &LiveRealm, after: Option<u64>, relation: &str) -> String {
        let after = after.map(|after| after.to_string());
        let carried = self.carried.iter().map(|(name, value)| (*name, value.as_str()));
        let pairs = carried.chain(after.as_deref().map(|after| ("after", after)));
        let query = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish();
        format!("<{}/api/v1/logs?{query}>; rel=\"{relation}\"", realm.url)
    }
}
