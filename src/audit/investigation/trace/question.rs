//! What a trace is asked, and what in the realm answers to it. No message repeats what was typed: it may be a token.

use annalist_events::{Secret, change::Fields};
use annalist_projections::search::{Filter, Listing};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::life::Life;
use crate::{
    audit::{
        history::{Query, parse_network},
        investigation::{Kind, Moment, Target},
    },
    directory::{Problem, people},
    domain::ValidationError,
    jose::Jws,
    runtime::{LiveRealm, Store},
};

const MAX_CLUE_BYTES: usize = 64 * 1024;
const DEFAULT_LIMIT: u64 = 200;
const MAX_LIMIT: u64 = 1000;

/// Exactly one of the first six fields says where to start.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Question {
    /// A code, an access, refresh or ID token, or a `jti`.
    pub token: Option<Secret>,
    pub grant: Option<Secret>,
    /// Its id, or a `sid`.
    pub session: Option<Secret>,
    /// Their id, username or e-mail address, or a `sub`.
    pub user: Option<Secret>,
    /// An address or a range.
    pub ip: Option<Secret>,
    /// Any of the above, told apart by trying each.
    pub find: Option<Secret>,
    /// A position or a time.
    pub at: Option<Value>,
    pub since: Option<String>,
    pub until: Option<String>,
    pub tz: Option<String>,
    pub limit: Option<u32>,
}

pub(super) enum Start {
    Token(Box<Life>),
    Entity(Target),
    Address(IpNet),
}

pub(super) struct Bounds {
    pub at: Moment,
    /// The realm, and the time that the lists cover.
    pub filter: Filter,
    pub limit: usize,
    pub sees_all_realms: bool,
}

#[derive(Clone, Copy)]
enum Reading {
    Address,
    Token,
    Entity(Kind),
}

impl Reading {
    const ALL: [Self; 5] =
        [Self::Address, Self::Token, Self::Entity(Kind::Grant), Self::Entity(Kind::Session), Self::Entity(Kind::User)];

    async fn resolve(self, store: &Store, realm: &LiveRealm, text: &str, at: Moment) -> Result<Option<Start>, Problem> {
        let entity = async |kind, key: &str| Ok(Target::find(store, realm, kind, key, at).await?.map(Start::Entity));
        match self {
            Self::Address => Ok(parse_network(text).map(Start::Address)),
            Self::Entity(Kind::User) => match entity(Kind::User, text).await? {
                None => {
                    store.projector.wait().await?;
                    let former = people::former(text, people::former_owners(store, realm, text).await?).found()?;
                    Ok(former.map(|person| Start::Entity(Target::User(person.id))))
                }
                found => Ok(found),
            },
            Self::Entity(kind) => entity(kind, text).await,
            Self::Token => {
                if let Some(life) = Life::find(store, realm, text).await? {
                    return Ok(Some(Start::Token(life.into())));
                }
                // The log keeps nothing of an ID token, so one only points to its session.
                let jws = Jws::parse(text).ok().filter(|jws| realm.keys.signed(jws));
                match jws.as_ref().and_then(|jws| jws.unverified_claims().get("sid")?.as_str()) {
                    Some(sid) => entity(Kind::Session, sid).await,
                    None => Ok(None),
                }
            }
        }
    }
}

impl Question {
    pub(super) async fn bounds(
        &self,
        store: &Store,
        realm: &LiveRealm,
        sees_all_realms: bool,
    ) -> Result<Bounds, Problem> {
        let limit = self.limit.map(|limit| limit.to_string());
        let given = [("since", &self.since), ("until", &self.until), ("tz", &self.tz), ("limit", &limit)];
        let pairs = given.iter().filter_map(|(name, value)| Some((name, value.as_ref()?)));
        let query = Query::new(pairs, &[&given.map(|(name, _)| name)])?.with("realm", realm.name.as_str());
        let at = match &self.at {
            None => None,
            Some(Value::String(text)) => Some(text.clone()),
            Some(Value::Number(position)) if position.is_u64() => Some(position.to_string()),
            Some(_) => return Err(ValidationError::new("at", "must be a time or a position").into()),
        };
        Ok(Bounds {
            at: Moment::parse(&store.log, "at", at.as_deref(), query.zone()?).await?,
            filter: query.filter(store, Listing::Events).await?,
            limit: query.limit_within(DEFAULT_LIMIT, MAX_LIMIT)? as usize,
            sees_all_realms,
        })
    }

    /// The claims of the ID token that the question starts from, if it starts from one.
    pub(super) fn id_token(&self) -> Option<Fields> {
        Some(Jws::parse(self.token.as_ref().or(self.find.as_ref())?.expose().trim()).ok()?.into_unverified_claims())
    }

    pub(super) async fn start(&self, store: &Store, realm: &LiveRealm, at: Moment) -> Result<Option<Start>, Problem> {
        let fields: [(_, _, &[Reading]); 6] = [
            ("token", &self.token, &[Reading::Token]),
            ("grant", &self.grant, &[Reading::Entity(Kind::Grant)]),
            ("session", &self.session, &[Reading::Entity(Kind::Session)]),
            ("user", &self.user, &[Reading::Entity(Kind::User)]),
            ("ip", &self.ip, &[Reading::Address]),
            ("find", &self.find, &Reading::ALL),
        ];
        let mut given =
            fields.into_iter().filter_map(|(field, text, readings)| Some((field, text.as_ref()?, readings)));
        let (Some((field, text, readings)), None) = (given.next(), given.next()) else {
            return Err(Problem::invalid("give exactly one of token, grant, session, user, ip and find"));
        };
        let text = text.expose().trim();
        ValidationError::unless(
            (1..=MAX_CLUE_BYTES).contains(&text.len()),
            field,
            "must not be empty, or over 64 KiB",
        )?;
        let is_readable = field != "ip" || parse_network(text).is_some();
        ValidationError::unless(is_readable, field, "must be an address, or a range like 203.0.113.0/24")?;
        for reading in readings {
            if let Some(start) = reading.resolve(store, realm, text, at).await? {
                return Ok(Some(start));
            }
        }
        Ok(None)
    }
}
