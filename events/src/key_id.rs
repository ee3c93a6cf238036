//! Names the keys of the key table. A name says whose key it is and what it is for, using only our own ids.

use std::{fmt, ops::Range, sync::Arc};

use chrono::{Days, Months, NaiveDate, NaiveTime};
use serde::{Deserialize, Serialize};

use crate::{RealmName, Time, UserId};

const NAMED: &str = "named/";

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct KeyId(Arc<str>);

/// Whose data a key protects.
#[derive(Clone, Copy, Debug)]
pub enum Owner<'a> {
    User(UserId),
    Realm(&'a RealmName),
    System,
}

impl<'a> Owner<'a> {
    pub fn of(user: Option<UserId>, realm: Option<&'a RealmName>) -> Self {
        user.map(Self::User).or(realm.map(Self::Realm)).unwrap_or(Self::System)
    }

    /// What all of this owner's key ids start with.
    pub fn prefix(self) -> String {
        match self {
            Self::User(id) => format!("user/{id}/"),
            Self::Realm(name) => format!("realm/{name}/"),
            Self::System => "system/".to_owned(),
        }
    }

    fn key(self, purpose: &str) -> KeyId {
        KeyId((self.prefix() + purpose).into())
    }

    /// For personal data that lasts as long as its owner.
    pub fn profile(self) -> KeyId {
        self.key("profile")
    }

    pub fn credentials(self) -> KeyId {
        self.key("credentials")
    }

    /// For traces of activity, which retention destroys by the month for a person and by the day otherwise.
    pub fn activity(self, time: Time) -> KeyId {
        let day = time.date_naive().to_string();
        let period =
            if matches!(self, Self::User(_)) { day.rsplit_once('-').map_or("", |(month, _)| month) } else { &day };
        self.key(&format!("activity/{period}"))
    }
}

/// The keys that seal one name wherever it is not tied to an account. Erasing whoever has or had the name destroys
/// them. Their ids hold a keyed hash of it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NameKeys(Arc<str>);

impl NameKeys {
    pub fn new(owner: Owner<'_>, hash: &str) -> Self {
        Self(format!("{}{NAMED}{hash}/", owner.prefix()).into())
    }

    /// What all their ids start with.
    pub fn prefix(&self) -> &str {
        &self.0
    }

    /// For the name as it was typed on one day, which retention destroys too.
    pub(crate) fn activity(&self, time: Time) -> KeyId {
        KeyId(format!("{}activity/{}", self.0, time.date_naive()).into())
    }

    /// For one lasting mention. It has a key of its own, so that the name can be used again after an erasure.
    pub(crate) fn mention(&self, time: Time) -> KeyId {
        KeyId(format!("{}{}", self.0, time.timestamp_micros()).into())
    }
}

impl KeyId {
    /// The hash of the name that it seals, if it is one of `NameKeys`.
    pub fn name_hash(&self) -> Option<&str> {
        let rest = self.0.strip_prefix(&Owner::of(None, self.realm().as_ref()).prefix())?;
        Some(rest.strip_prefix(NAMED)?.split_once('/')?.0)
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn user(&self) -> Option<UserId> {
        self.0.strip_prefix("user/")?.split_once('/')?.0.parse().ok()
    }

    pub fn realm(&self) -> Option<RealmName> {
        Some(self.0.strip_prefix("realm/")?.split_once('/')?.0.into())
    }

    pub(crate) fn is_for_activity(&self) -> bool {
        self.0.rsplit_once('/').is_some_and(|(owner, period)| {
            owner.ends_with("/activity") && period.starts_with(|first: char| first.is_ascii_digit())
        })
    }

    /// The month or the day whose activity it seals, if it is such a key.
    pub fn period(&self) -> Option<Range<Time>> {
        let (_, period) = self.0.rsplit_once('/').filter(|_| self.is_for_activity())?;
        let is_month = self.user().is_some();
        let first: NaiveDate = if is_month { format!("{period}-01").parse() } else { period.parse() }.ok()?;
        let next =
            if is_month { first.checked_add_months(Months::new(1)) } else { first.checked_add_days(Days::new(1)) };
        let midnight = |day: NaiveDate| day.and_time(NaiveTime::MIN).and_utc();
        Some(midnight(first)..midnight(next?))
    }
}

impl From<&str> for KeyId {
    fn from(id: &str) -> Self {
        Self(id.into())
    }
}

impl fmt::Display for KeyId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
