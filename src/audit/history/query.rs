//! Reads a search's parameters strictly: what is misspelt is refused with a suggestion, never ignored.

use std::{collections::BTreeMap, str::FromStr};

use annalist_events::{Error, Event, Outcome, RealmName, Time, UserId, change::Fields, realm::RealmEvent, store::Log};
use annalist_projections::{
    States,
    search::{Dimension, Filter, Listing, Search},
    user::User,
};
use chrono_tz::{TZ_VARIANTS, Tz};
use ipnet::IpNet;

use super::{
    Pseudonyms,
    choice::{one_of, unknown},
    parse_time,
};
use crate::domain::address::parse_range;

pub const EVENT_FILTERS: &[&str] =
    &["realm", "type", "except", "user", "client", "session", "ip", "outcome", "since", "until", "tz"];
#[rustfmt::skip]
pub const LOGIN_FILTERS: &[&str] = &[
    "user", "username", "client", "session", "ip", "outcome", "reason", "method", "country", "since", "until", "tz",
];

const PSEUDONYMISED: &str = "pseudonymised";
const MAX_VALUE_BYTES: usize = 2048;
const DEFAULT_LIMIT: u64 = 100;
const MAX_LIMIT: u64 = 1000;

#[derive(Debug, thiserror::Error)]
pub enum QueryError {
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    NotFound(String),
    #[error(transparent)]
    Store(#[from] Error),
}

use QueryError::{Invalid, NotFound};

fn network(text: &str) -> Result<IpNet, QueryError> {
    parse_range(text).ok_or_else(|| Invalid(format!("ip {text:?} is not an address or a range like 203.0.113.0/24")))
}

fn country(text: &str) -> Result<String, QueryError> {
    match text.len() == 2 && text.bytes().all(|byte| byte.is_ascii_alphabetic()) {
        true => Ok(text.to_ascii_uppercase()),
        false => Err(Invalid(format!("country {text:?} is not a two-letter code like EE"))),
    }
}

/// Parameters whose names are known, and which each have one value.
#[derive(Clone, Debug)]
pub struct Query(BTreeMap<&'static str, String>);

impl Query {
    /// `allowed` are lists of names, such as [`EVENT_FILTERS`]. Only `type` and `by` may repeat, and then add up.
    pub fn new(
        pairs: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<str>)>,
        allowed: &[&[&'static str]],
    ) -> Result<Self, QueryError> {
        let (mut values, allowed) = (BTreeMap::<_, String>::new(), allowed.concat());
        for (name, value) in pairs {
            let (name, value) = (one_of("parameter", name.as_ref(), &allowed, |name| name)?, value.as_ref());
            // An unset shell variable must not widen a search.
            if value.is_empty() {
                return Err(Invalid(format!("{name} is empty; give it a value or leave it out")));
            }
            let value = match values.remove(name) {
                None => value.to_owned(),
                Some(earlier) if matches!(name, "type" | "by") => format!("{earlier},{value}"),
                Some(_) => return Err(Invalid(format!("{name} is given twice"))),
            };
            if value.len() > MAX_VALUE_BYTES {
                return Err(Invalid(format!("{name} is longer than {MAX_VALUE_BYTES} bytes")));
            }
            values.insert(name, value);
        }
        Ok(Self(values))
    }

    /// Sets a parameter that the path or the caller's role settles.
    pub fn with(mut self, name: &'static str, value: &str) -> Self {
        self.0.insert(name, value.to_owned());
        self
    }

    /// Its answers will name nobody.
    pub fn pseudonymised(self) -> Self {
        self.with(PSEUDONYMISED, "true")
    }

    pub(super) fn pseudonyms(&self, log: &Log) -> Option<Pseudonyms> {
        self.get(PSEUDONYMISED).map(|_| Pseudonyms(log.clone()))
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    /// What was asked for, whichever page of it.
    pub fn subject(&self) -> Fields {
        let asked = self.0.iter().filter(|(name, _)| !matches!(**name, "after" | "limit" | "order"));
        asked.map(|(name, value)| (name.to_string(), value.as_str().into())).collect()
    }

    /// `expected` ends the sentence "... is not".
    pub fn parsed<T: FromStr>(&self, name: &str, expected: &str) -> Result<Option<T>, QueryError> {
        let parse = |text: &str| text.parse().map_err(|_| Invalid(format!("{name} {text:?} is not {expected}")));
        self.get(name).map(parse).transpose()
    }

    pub fn after(&self) -> Result<Option<u64>, QueryError> {
        let after = self.parsed::<u64>("after", "a position")?;
        Ok(after.map(|position| position.min(i64::MAX.unsigned_abs())))
    }

    pub fn limit(&self) -> Result<u64, QueryError> {
        self.limit_within(DEFAULT_LIMIT, MAX_LIMIT)
    }

    pub fn limit_within(&self, default: u64, max: u64) -> Result<u64, QueryError> {
        let limit = self.get("limit").map_or(Some(default), |text| text.parse().ok());
        limit.filter(|limit| (1..=max).contains(limit)).ok_or_else(|| Invalid(format!("limit must be from 1 to {max}")))
    }

    pub fn zone(&self) -> Result<Tz, QueryError> {
        self.get("tz").map_or(Ok(Tz::UTC), |typed| one_of("time zone", typed, &TZ_VARIANTS, Tz::name))
    }

    pub fn time(&self, name: &str, now: Time) -> Result<Option<Time>, QueryError> {
        let zone = self.zone()?;
        let parse = |text| parse_time(text, Some(zone), now).map_err(|reason| Invalid(format!("{name} {reason}")));
        self.get(name).map(parse).transpose()
    }

    fn list(&self, name: &str) -> impl Iterator<Item = &str> {
        self.get(name).into_iter().flat_map(|list| list.split(',')).map(str::trim)
    }

    /// The fields of `by`, as they were spelt: `user` and `client`, which filters use, do for their ids.
    pub fn dimensions(&self) -> Result<Vec<(&str, Dimension)>, QueryError> {
        let mut dimensions = Vec::new();
        for typed in self.list("by") {
            let dimension = match typed {
                "user" => Dimension::User,
                "client" => Dimension::Client,
                _ => one_of("field to group by", typed, &Dimension::ALL, Dimension::name)?,
            };
            if dimensions.iter().any(|(_, earlier)| *earlier == dimension) {
                return Err(Invalid(format!("by names {typed} twice")));
            }
            dimensions.push((typed, dimension));
        }
        Ok(dimensions)
    }

    /// Checks every filter and looks up the names in them. Among logins, a `user` that is nobody's name finds the
    /// sign-ins that tried it.
    pub async fn filter(&self, search: &Search, states: &States, listing: Listing) -> Result<Filter, QueryError> {
        let (now, types) = (search.log().clock().now(), Event::catalogue().map(|it| it.name).collect::<Vec<_>>());
        let event_type = |typed| one_of("event type", typed, &types, |name| name).map(String::from);
        let outcome = |typed| one_of("outcome", typed, &[Outcome::Success, Outcome::Failure], Outcome::as_str);
        let mut filter = Filter {
            realm: self.get("realm").map(RealmName::from),
            except: self.list("except").map(event_type).collect::<Result<_, _>>()?,
            types: self.list("type").map(event_type).collect::<Result<_, _>>()?,
            user: None,
            username: self.get("username").map(String::from),
            client: self.get("client").map(Into::into),
            session: self.parsed("session", "a session id")?,
            network: self.get("ip").map(network).transpose()?,
            outcome: self.get("outcome").map(outcome).transpose()?,
            reason: self.get("reason").map(String::from),
            method: self.get("method").map(String::from),
            country: self.get("country").map(country).transpose()?,
            since: self.time("since", now)?,
            until: self.time("until", now)?,
        };
        if filter.since.zip(filter.until).is_some_and(|(since, until)| since > until) {
            return Err(Invalid("since is later than until".into()));
        }
        if self.get("user").and(self.get("username")).is_some() {
            return Err(Invalid("give either user or username, not both".into()));
        }
        let realms = realms(search, filter.realm.as_ref()).await?;
        if let Some(typed) = self.get("user") {
            filter.user = find_user(states, &realms, typed).await?;
            match (filter.user, &filter.username) {
                (Some(_), _) => {}
                (None, None) if listing == Listing::Logins => filter.username = Some(typed.to_owned()),
                (None, _) => {
                    return Err(NotFound(format!(
                        "no user has the name or id {typed:?}; a former user is found by id"
                    )));
                }
            }
        }
        self.refuse_near_misses(search, &filter).await.map(|()| filter)
    }

    /// Clients, reasons and methods are open sets. One that never occurred finds nothing, which is a true answer,
    /// unless it is a slip of the finger away from one that did.
    async fn refuse_near_misses(&self, search: &Search, filter: &Filter) -> Result<(), QueryError> {
        for (name, dimension) in
            [("client", Dimension::Client), ("reason", Dimension::Reason), ("method", Dimension::Method)]
        {
            let (Some(typed), Some(realm)) = (self.get(name), &filter.realm) else { continue };
            let of_client = Filter { realm: filter.realm.clone(), client: filter.client.clone(), ..Filter::default() };
            if dimension == Dimension::Client && !search.positions(&of_client, 0, 1).await?.is_empty() {
                continue;
            }
            let known = search.values(realm, dimension).await?;
            let slips = |known: &&String| {
                strsim::damerau_levenshtein(known, &typed.to_lowercase()) <= (typed.len().min(8) / 4).max(1)
            };
            if let Some(meant) = known.iter().find(slips).filter(|_| !known.iter().any(|known| known == typed)) {
                return Err(Invalid(unknown(name, typed, &[meant])));
            }
        }
        Ok(())
    }
}

/// The realms that a search covers.
async fn realms(search: &Search, named: Option<&RealmName>) -> Result<Vec<RealmName>, QueryError> {
    let streams = search.log().streams::<RealmEvent>(None, u64::MAX).await?;
    let all: Vec<RealmName> = streams.iter().filter_map(|stream| stream.id()).collect();
    match named {
        None => Ok(all),
        Some(realm) if all.contains(realm) => Ok(vec![realm.clone()]),
        Some(realm) => Err(NotFound(unknown("realm", realm.as_str(), &[]))),
    }
}

async fn find_user(states: &States, realms: &[RealmName], typed: &str) -> Result<Option<UserId>, QueryError> {
    if let Ok(id) = typed.parse::<UserId>()
        && states.get::<User>(&id).await?.is_some_and(|user| realms.contains(&user.realm))
    {
        return Ok(Some(id));
    }
    let mut found = Vec::new();
    for realm in realms {
        found.extend(states.named::<User>(&User::name(realm, typed)).await?.map(|user| user.id));
    }
    match found.as_slice() {
        [] => Ok(None),
        [id] => Ok(Some(*id)),
        _ => Err(Invalid(format!("several realms have a user named {typed:?}; name the realm too"))),
    }
}
