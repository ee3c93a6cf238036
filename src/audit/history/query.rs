//! Reads a search's parameters strictly: what is misspelt is refused with a suggestion, never ignored.

use std::{collections::BTreeMap, net::IpAddr, num::NonZeroU32, str::FromStr};

use annalist_events::{
    Error, EventKind, Outcome, Principal, RealmName, Time, change::Fields, realm::RealmEvent, store::Log,
};
use annalist_projections::search::{Dimension, Field, Filter, Grouping, Listing, Login, Novelty, Search};
use chrono_tz::{TZ_VARIANTS, Tz};
use ipnet::IpNet;

use super::{
    Pseudonyms,
    choice::{one_of, unknown},
    parse_time,
    people::People,
};
use crate::{
    domain::{Refusal, address::parse_range},
    runtime::Store,
};

pub const EVENT_FILTERS: &[&str] =
    &["realm", "type", "except", "user", "actor", "client", "session", "ip", "outcome", "since", "until", "tz"];
#[rustfmt::skip]
pub const LOGIN_FILTERS: &[&str] = &[
    "user", "username", "client", "session", "ip", "outcome", "reason", "method", "country", "device_id", "new",
    "policy", "since", "until", "tz",
];
pub const GROUPING: &[&str] = &["by", "distinct", "min", "top"];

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
    Refused(#[from] Refusal),
    #[error(transparent)]
    Store(#[from] Error),
}

use QueryError::{Invalid, NotFound};

/// An address or a range, as events have it: an IPv4 address is never mapped into IPv6 there.
pub fn parse_network(text: &str) -> Option<IpNet> {
    text.parse::<IpAddr>().map(|ip| ip.to_canonical().into()).ok().or_else(|| parse_range(text))
}

fn network(text: &str) -> Result<IpNet, QueryError> {
    parse_network(text).ok_or_else(|| Invalid(format!("ip {text:?} is not an address or a range like 203.0.113.0/24")))
}

fn country(text: &str) -> Result<String, QueryError> {
    match text.len() == 2 && text.bytes().all(|byte| byte.is_ascii_alphabetic()) {
        true => Ok(text.to_ascii_uppercase()),
        false => Err(Invalid(format!("country {text:?} is not a two-letter code like EE"))),
    }
}

/// Parameters whose names are known, and which each have one value.
#[derive(Clone, Debug)]
pub struct Query {
    values: BTreeMap<&'static str, String>,
    /// The moment that times such as `7d` go back from, if it is not the present.
    now: Option<Time>,
    /// The realms whose people the reader may know by name, besides the one that is searched.
    pub(super) known_realms: Vec<RealmName>,
    /// The reader's role holds in all realms, so they may see what belongs to none.
    pub is_global: bool,
}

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
        Ok(Self { values, now: None, known_realms: Vec::new(), is_global: false })
    }

    /// Sets a parameter that the path or the caller's role settles.
    pub fn with(mut self, name: &'static str, value: &str) -> Self {
        self.values.insert(name, value.to_owned());
        self
    }

    /// Lets it find and name the people of these realms, who may have acted in another.
    pub fn knowing(self, known_realms: Vec<RealmName>) -> Self {
        Self { known_realms, ..self }
    }

    pub(super) fn asked_at(self, now: Time) -> Self {
        Self { now: Some(now), ..self }
    }

    /// Its answers will name nobody.
    pub fn pseudonymised(self) -> Self {
        self.with(PSEUDONYMISED, "true")
    }

    pub fn pseudonyms(&self, log: &Log) -> Option<Pseudonyms> {
        self.get(PSEUDONYMISED).map(|_| Pseudonyms(log.clone()))
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.values.get(name).map(String::as_str)
    }

    /// What was asked for, whichever page of it.
    pub fn subject(&self) -> Fields {
        let asked = self.values.iter().filter(|(name, _)| !matches!(**name, "after" | "limit" | "order"));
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

    pub(super) fn list(&self, name: &str) -> impl Iterator<Item = &str> {
        self.get(name).into_iter().flat_map(|list| list.split(',')).map(str::trim)
    }

    /// `user` and `client`, which filters use, do for the fields of their ids.
    pub fn grouping<F: Field>(&self) -> Result<Grouping<F>, QueryError> {
        let field = |what: &str, typed: &str| match typed {
            "user" | "client" => one_of(what, &format!("{typed}_id"), F::ALL, F::name),
            _ => one_of(what, typed, F::ALL, F::name),
        };
        let mut by = Vec::new();
        for typed in self.list("by") {
            let field = field("field to group by", typed)?;
            if by.contains(&field) {
                return Err(Invalid(format!("by names {typed} twice")));
            }
            by.push(field);
        }
        let number = |name| Ok(self.parsed::<NonZeroU32>(name, "a number from 1 up")?.map(|it| u64::from(it.get())));
        let [min, top]: [Result<_, QueryError>; 2] = ["min", "top"].map(number);
        let distinct = self.get("distinct").map(|typed| field("field to count", typed)).transpose()?;
        Ok(Grouping { by, distinct, min: min?, top: top? })
    }

    /// Checks every filter and looks up the names in them.
    pub async fn filter(&self, store: &Store, listing: Listing) -> Result<Filter, QueryError> {
        let search: &Search = &store.search;
        let now = self.now.unwrap_or_else(|| search.log().clock().now());
        let types: Vec<_> = EventKind::all().collect();
        let event_type = |typed| one_of("event type", typed, &types, EventKind::name);
        let outcomes = ["success", "failure", Login::STEP];
        let outcomes = if listing == Listing::Logins { &outcomes[..] } else { &outcomes[..2] };
        let outcome = self.get("outcome").map(|typed| one_of("outcome", typed, outcomes, |name| name)).transpose()?;
        let mut filter = Filter {
            realm: self.get("realm").map(RealmName::from),
            except: self.list("except").map(event_type).collect::<Result<_, _>>()?,
            types: self.list("type").map(event_type).collect::<Result<_, _>>()?,
            username: self.get("username").map(String::from),
            client: self.get("client").map(Into::into),
            session: self.parsed("session", "a session id")?,
            network: self.get("ip").map(network).transpose()?,
            outcome: outcome.map(|name| if name == "failure" { Outcome::Failure } else { Outcome::Success }),
            entered: outcome.filter(|name| *name != "failure").map(|name| name != Login::STEP),
            reason: self.get("reason").map(String::from),
            method: self.get("method").map(String::from),
            policy: self.get("policy").map(String::from),
            country: self.get("country").map(country).transpose()?,
            device_id: self.get("device_id").map(String::from),
            new: self
                .get("new")
                .map(|typed| one_of("value of new", typed, &Novelty::ALL, Novelty::name))
                .transpose()?,
            since: self.time("since", now)?,
            until: self.time("until", now)?,
            ..Filter::default()
        };
        if filter.since.zip(filter.until).is_some_and(|(since, until)| since > until) {
            return Err(Invalid("since is later than until".into()));
        }
        if filter.since.is_some() && filter.since == filter.until {
            return Err(Invalid("since and until are the same moment, and until is not included; for one day, give the next day as until".into()));
        }
        if self.get("user").and(self.get("username")).is_some() {
            return Err(Invalid("give either user or username, not both".into()));
        }
        let realms = realms(search, filter.realm.as_ref()).await?;
        let people = People { store, realms: &realms, known_realms: &self.known_realms };
        if let Some(typed) = self.get("user") {
            match listing {
                Listing::Events => filter.involving = Some(people.find(typed).await?),
                Listing::Logins => {
                    filter.user = people.present(typed).await?;
                    // A name that is nobody's finds the sign-ins that tried it, and those of whoever once had it.
                    filter.with_former_owners = filter.user.is_none();
                    filter.username = filter.with_former_owners.then(|| typed.to_owned());
                }
            }
        }
        if let Some(typed) = self.get("actor") {
            filter.actor = Some(match typed.parse() {
                Ok(actor) => actor,
                Err(_) => Principal::User(people.find(typed).await?),
            });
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
