//! What the access rule needs to know of a realm's, a client's and a user's past.

use std::collections::BTreeMap;

use annalist_events::Time;
use serde::{Deserialize, Serialize};

use crate::{
    assignments::{AssignmentHistory, Assignments},
    timeline::{Mark, Timeline, Timelines},
};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RealmHistory {
    pub requires_second_factor: Timeline,
    pub apis: BTreeMap<String, AssignmentHistory>,
    /// Custom scopes and those of APIs. One with no restriction of its own admits everyone.
    pub scopes: BTreeMap<String, AssignmentHistory>,
    pub organizations: Timelines,
    /// By code, the positions at which an organization was removed, which ended its memberships.
    pub organization_removals: BTreeMap<String, Vec<u64>>,
    pub providers: Timelines,
    /// By provider: while it had `allow_local_sign_in`.
    pub local_sign_in: Timelines,
    pub client_id_metadata_hosts: Timelines,
    /// While each role was defined.
    pub roles: Timelines,
    /// The roles that each role includes.
    pub role_includes: Links,
    /// Each group's parents, and its roles, by its id.
    pub group_parents: Links,
    pub group_roles: Links,
}

/// What each group or role leads to. One that never led to anything has no entry.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Links(BTreeMap<String, Timelines>);

impl Links {
    pub fn from(&self, key: &str) -> impl Iterator<Item = (&str, &Timeline)> + use<'_> {
        self.0.get(key).into_iter().flat_map(Timelines::iter)
    }

    pub(crate) fn set(&mut self, key: &str, targets: &[String], mark: Mark) {
        if !targets.is_empty() || self.0.contains_key(key) {
            self.0.entry(key.to_owned()).or_default().set(targets.iter().map(String::as_str), mark);
        }
    }
}

pub(crate) fn set_all(
    all: &mut BTreeMap<String, AssignmentHistory>,
    current: &BTreeMap<&String, Assignments<'_>>,
    mark: Mark,
) {
    all.iter_mut().filter(|(name, _)| !current.contains_key(name)).for_each(|(_, gone)| gone.set(None, mark));
    for (name, assignments) in current {
        all.entry((*name).clone()).or_default().set(Some(*assignments), mark);
    }
}

/// A setting that lists scopes, or is not set.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ScopeHistory {
    pub unset: Timeline,
    pub listed: Timelines,
}

impl ScopeHistory {
    pub(crate) fn set<'a>(&mut self, scopes: Option<impl Iterator<Item = &'a str>>, mark: Mark) {
        self.unset.set(scopes.is_none(), mark);
        self.listed.set(scopes.into_iter().flatten(), mark);
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ClientHistory {
    pub assignments: AssignmentHistory,
    pub scopes: ScopeHistory,
    pub requires_second_factor: Timeline,
    pub organizations: Timelines,
    /// Those that it holds itself.
    pub roles: Timelines,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct UserHistory {
    /// By the group's id.
    pub memberships: Timelines,
    /// A span counts only if the role has been defined since before it began.
    pub roles: Timelines,
    pub scopes: ScopeHistory,
    pub organizations: Timelines,
    /// While any organization could act for the person.
    pub any_organization: Timeline,
    /// The last position at which the account is known to have been expired.
    pub expired_at: u64,
    /// The last position at which it was disabled or contained.
    pub blocked_at: u64,
    /// When each of the account's past epochs ended.
    pub epoch_ends: Vec<Time>,
    /// The event that erased the person has been folded. `User::erased` is set at every earlier moment too.
    pub is_closed: bool,
    /// An expiry or a change of personal code was erased with the person, so it is not known what it ended.
    pub has_lost_endings: bool,
}
