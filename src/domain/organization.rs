//! Removing an organization ends its memberships, so they do not pass to a later one with the same code.

use annalist_events::user::UserEvent;
use annalist_projections::{
    realm::Realm,
    timeline::{Mark, Since},
    user::{Profile, User},
};

use super::login_name;

pub(super) fn removals<'a>(realm: &'a Realm, code: &str) -> &'a [u64] {
    realm.history.organization_removals.get(code).map_or(&[], Vec::as_slice)
}

pub fn membership(realm: &Realm, user: &User, code: &str, at: Mark) -> Since {
    let since = user.history.organizations.at(code, at);
    let has_ended = |start: Mark| removals(realm, code).iter().any(|end| (start.position..=at.position).contains(end));
    since.only_if(!since.start().is_some_and(has_ended))
}

/// The profile with only the organizations that the person still belongs to.
pub fn profile_of(realm: &Realm, user: &User) -> Profile {
    let mut profile = user.profile.clone();
    profile.organizations.retain(|code| membership(realm, user, code, Mark::latest(user.created_at)).holds());
    if profile.organizations.is_empty() && !user.profile.organizations.is_empty() {
        profile.any_organization = Some(false);
    }
    profile
}

/// Before an administrator's change, so that naming such an organization again begins a new membership. Gives the account
/// as these events leave it.
pub fn leave_removed(realm: &Realm, user: &User) -> (User, Vec<UserEvent>) {
    let profile = profile_of(realm, user);
    let events = login_name::changed(&user.profile, &profile);
    (User { profile, ..user.clone() }, events)
}
