//! The rules of a realm's roles. Removing one takes it from all who hold it, so it does not pass to a later one of the
//! same name.

use std::collections::HashSet;

use annalist_events::{Time, user::UserEvent};
use annalist_projections::{
    assignments::Assignable,
    realm::{Realm, RoleSettings},
    timeline::{Mark, Since},
    user::User,
};

use super::{Refusal, ValidationError, group};

const MAX_ROLES: usize = 50_000;
const MAX_LISTED: usize = 1000;

/// Each must be a role that the realm defines.
pub fn check_listed<'a>(
    realm: &Realm,
    field: &str,
    keys: impl IntoIterator<Item = &'a String>,
) -> Result<(), ValidationError> {
    keys.into_iter().enumerate().try_for_each(|(index, key)| {
        ValidationError::unless(index < MAX_LISTED, field, format_args!("may list {MAX_LISTED} roles"))?;
        match realm.roles.contains_key(key) {
            true => Ok(()),
            false => Err(ValidationError::unknown(field, "role", key, realm.roles.keys().map(String::as_str))),
        }
    })
}

/// `realm` is as it will be, with this role in it.
pub fn check(realm: &Realm, role: &RoleSettings) -> Result<(), ValidationError> {
    ValidationError::unless_plain("name", &role.name, 255)?;
    ValidationError::unless(!matches!(role.name.as_str(), "." | ".."), "name", "cannot be `.` or `..`")?;
    role.client.iter().try_for_each(|client| ValidationError::unless_plain("client", client, 200))?;
    role.description.iter().try_for_each(|text| ValidationError::unless_plain("description", text, 1000))?;
    ValidationError::unless(
        realm.roles.len() <= MAX_ROLES,
        "name",
        format_args!("a realm may have {MAX_ROLES} roles"),
    )?;
    check_listed(realm, "includes", &role.includes)
}

/// Whether the realm has had the role, and has it no more.
pub fn was_removed(realm: &Realm, key: &str) -> bool {
    !realm.roles.contains_key(key) && realm.history.roles.get(key).is_some()
}

/// Takes the roles that were removed out of all else that the realm defines.
pub fn drop_removed(wanted: &mut Realm) {
    let removed = wanted.history.roles.iter().map(|(key, _)| key).filter(|key| was_removed(wanted, key));
    let removed: HashSet<String> = removed.map(str::to_owned).collect();
    keep_only(wanted, |key| !removed.contains(key));
}

/// A restore repeats changes that may name a role whose definition was lost.
pub fn drop_undefined(wanted: &mut Realm) {
    let defined: HashSet<String> = wanted.roles.keys().cloned().collect();
    keep_only(wanted, |key| defined.contains(key));
}

/// Losing its last assigned role must not open an API.
fn keep_only(wanted: &mut Realm, keeps: impl Fn(&String) -> bool) {
    for api in wanted.apis.values_mut().filter(|api| !api.assigned_roles.iter().all(&keeps)) {
        api.access = Some(api.assignments().access);
    }
    let lists = (wanted.roles.values_mut().map(|role| &mut role.includes))
        .chain(wanted.groups.values_mut().map(|group| &mut group.roles))
        .chain(wanted.apis.values_mut().map(|api| &mut api.assigned_roles))
        .chain(wanted.scopes.values_mut().filter_map(|scope| scope.assigned_roles.as_mut()))
        .chain([&mut wanted.settings.default_roles]);
    lists.for_each(|list| list.retain(&keeps));
}

/// Since when the person has held a role that was given to them.
pub fn hold(realm: &Realm, user: &User, key: &str, at: Mark) -> Since {
    let (given, defined) = (user.history.roles.at(key, at), realm.history.roles.at(key, at));
    given.only_if(given.start().zip(defined.start()).is_some_and(|(given, defined)| defined.position <= given.position))
}

fn is_held(realm: &Realm, user: &User, key: &str, now: Time) -> bool {
    realm.roles.contains_key(key) && hold(realm, user, key, Mark::latest(now)).holds()
}

/// Those that were given to the person, and that they still hold.
pub fn given_to<'a>(realm: &Realm, user: &'a User, now: Time) -> impl Iterator<Item = &'a String> {
    user.profile.roles.iter().filter(move |key| is_held(realm, user, key, now))
}

pub fn expiry_of(user: &User, key: &str) -> Option<Time> {
    user.history.roles.get(key)?.expires_at()
}

/// Giving it again changes only when it ends.
pub fn give(
    realm: &Realm,
    user: &User,
    key: &str,
    expires_at: Option<Time>,
    now: Time,
) -> Result<Vec<UserEvent>, Refusal> {
    group::check_expiry(expires_at, now)?;
    let key = key.to_owned();
    check_listed(realm, "role", given_to(realm, user, now).filter(|held| **held != key).chain([&key]))?;
    let is_news = !is_held(realm, user, &key, now) || expiry_of(user, &key) != expires_at;
    Ok(Vec::from_iter(is_news.then_some(UserEvent::UserRoleGiven { role: Some(key), expires_at })))
}

pub fn take(realm: &Realm, user: &User, key: &str, now: Time) -> Vec<UserEvent> {
    Vec::from_iter(is_held(realm, user, key, now).then(|| UserEvent::UserRoleTaken { role: Some(key.to_owned()) }))
}

/// Makes these the person's roles. Giving comes first, so that access that passes from one to another has no break.
pub fn reconcile(realm: &Realm, user: &User, wanted: &[String], now: Time) -> Result<Vec<UserEvent>, Refusal> {
    check_listed(realm, "roles", wanted)?;
    let new = wanted
        .iter()
        .enumerate()
        .filter(|(index, key)| !wanted[..*index].contains(key) && !is_held(realm, user, key, now));
    let given = new.map(|(_, key)| UserEvent::UserRoleGiven { role: Some(key.clone()), expires_at: None });
    let lost = given_to(realm, user, now).filter(|key| !wanted.contains(key));
    Ok(given.chain(lost.flat_map(|key| take(realm, user, key, now))).collect())
}
