//! What the access rule needs to know of a realm's, a client's and a user's past.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{
    assignments::{Assignable, AssignmentHistory, Assignments},
    client::ClientSettings,
    realm::Realm,
    timeline::{Mark, Timeline, Timelines},
    user::Profile,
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
}

fn set_all(all: &mut BTreeMap<String, AssignmentHistory>, current: &BTreeMap<&String, Assignments<'_>>, mark: Mark) {
    all.iter_mut().filter(|(name, _)| !current.contains_key(name)).for_each(|(_, gone)| gone.set(None, mark));
    for (name, assignments) in current {
        all.entry((*name).clone()).or_default().set(Some(*assignments), mark);
    }
}

impl RealmHistory {
    pub(crate) fn note(&mut self, realm: &Realm, mark: Mark) {
        self.requires_second_factor.set(realm.settings.require_second_factor, mark);
        self.organizations.set(realm.organizations.keys().map(String::as_str), mark);
        self.providers.set(realm.providers.keys().map(String::as_str), mark);
        let allowing = realm.providers.iter().filter(|(_, provider)| provider.allow_local_sign_in);
        self.local_sign_in.set(allowing.map(|(name, _)| name.as_str()), mark);

        set_all(&mut self.apis, &realm.apis.iter().map(|(name, api)| (name, api.assignments())).collect(), mark);
        let custom = realm.scopes.keys().map(|scope| (scope, Assignments::EVERYONE));
        let of_apis = realm.apis.values().flat_map(|api| api.all_scopes().map(|scope| (scope, api.restriction(scope))));
        set_all(&mut self.scopes, &custom.chain(of_apis).collect(), mark);
    }
}

/// A setting that lists scopes, or is not set.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ScopeHistory {
    pub unset: Timeline,
    pub listed: Timelines,
}

impl ScopeHistory {
    fn set<'a>(&mut self, scopes: Option<impl Iterator<Item = &'a str>>, mark: Mark) {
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
}

impl ClientHistory {
    pub(crate) fn note(&mut self, settings: &ClientSettings, mark: Mark) {
        self.assignments.set(Some(settings.assignments()), mark);
        self.scopes.set(settings.scope.as_deref().map(str::split_ascii_whitespace), mark);
        self.requires_second_factor.set(settings.require_second_factor, mark);
        self.organizations.set(settings.organizations.iter().map(String::as_str), mark);
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct UserHistory {
    /// By the group's id.
    pub memberships: Timelines,
    pub scopes: ScopeHistory,
    pub organizations: Timelines,
    /// While any organization could act for the person.
    pub any_organization: Timeline,
    /// The last position at which the account is known to have been expired.
    pub expired_at: u64,
    /// The last position at which it was disabled or contained.
    pub blocked_at: u64,
    /// The event that erased the person has been folded. `User::erased` is set at every earlier moment too.
    pub is_closed: bool,
    /// An expiry or a change of personal code was erased with the person, so it is not known what it ended.
    pub has_lost_endings: bool,
}

impl UserHistory {
    pub(crate) fn note(&mut self, profile: &Profile, mark: Mark) {
        self.memberships.set(profile.groups.iter().map(String::as_str), mark);
        self.scopes.set(profile.scopes.as_ref().map(|scopes| scopes.iter().map(String::as_str)), mark);
        self.organizations.set(profile.organizations.iter().map(String::as_str), mark);
        self.any_organization.set(profile.organizations.is_empty() && profile.any_organization != Some(false), mark);
    }
}
