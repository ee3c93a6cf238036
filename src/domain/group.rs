//! The rules of groups: naming one creates it, and people join and leave one at a time.

use annalist_events::{Time, user::UserEvent};
use annalist_projections::{
    realm::{GroupSettings, Realm},
    timeline::{Mark, Since},
    user::{Profile, User},
};
use chrono::Datelike;

use super::{Refusal, ValidationError, inheritance::Held, organization, role};

pub const MAX_MEMBERSHIPS: usize = 500;
const MAX_GROUPS: usize = 100_000;

pub fn check_name(field: &str, name: &str) -> Result<(), ValidationError> {
    ValidationError::unless_plain(field, name, 254)
}

/// A URL cannot have these as a segment, so nobody could end such a group's memberships or assignments.
pub fn check_new_name(field: &str, name: &str) -> Result<(), ValidationError> {
    check_name(field, name)?;
    ValidationError::unless(!matches!(name, "." | ".."), field, "a group cannot be called `.` or `..`")
}

pub fn check(realm: &Realm, group: &GroupSettings) -> Result<(), ValidationError> {
    check_new_name("name", &group.name)?;
    check_room("name", realm.groups.len())?;
    ValidationError::unless(
        group.parents.len() <= MAX_MEMBERSHIPS,
        "parents",
        format_args!("may be {MAX_MEMBERSHIPS}"),
    )?;
    let is_own_parent = !group.parents.is_empty() && group.parents.contains(&realm.group_ids.id_for(&group.name));
    ValidationError::unless(!is_own_parent, "parents", "cannot have the group itself")?;
    role::check_listed(realm, "roles", &group.roles)?;
    group.external_id.iter().try_for_each(|id| ValidationError::unless_plain("external_id", id, 400))?;
    group.description.iter().try_for_each(|text| ValidationError::unless_plain("description", text, 1000))
}

fn check_room(field: &str, groups: usize) -> Result<(), ValidationError> {
    ValidationError::unless(groups <= MAX_GROUPS, field, format_args!("a realm may have {MAX_GROUPS} groups"))
}

/// Gives the id of the group of this name, which is put into the realm as it is wanted if there is none.
pub fn named(wanted: &mut Realm, field: &str, name: &str) -> Result<String, ValidationError> {
    let id = wanted.group_ids.id_for(name);
    if !wanted.groups.contains_key(name) {
        check_new_name(field, name)?;
        check_room(field, wanted.groups.len() + 1)?;
        imply(wanted, &id, name);
    }
    Ok(id)
}

pub fn imply(wanted: &mut Realm, id: &str, name: &str) {
    wanted.group_ids.add(id, name, true);
    wanted.groups.insert(name.to_owned(), GroupSettings { name: name.to_owned(), ..GroupSettings::default() });
}

pub fn rename(wanted: &mut Realm, before: &str, after: &str) -> Result<(), Refusal> {
    match (wanted.groups.contains_key(before), wanted.groups.contains_key(after)) {
        (false, _) => Err(Refusal::NotFound),
        (true, true) => Err(Refusal::Conflict("another group has this name")),
        (true, false) => {
            wanted.rename_group(before, after);
            Ok(())
        }
    }
}

/// Deleting a group ends its memberships, though no event of its members says so.
pub fn membership(realm: &Realm, user: &User, id: &str, at: Mark) -> Since {
    user.history.memberships.at(id, at).and(realm.group_ids.exists(id, at))
}

/// Today's names of these groups, and the earlier ones that a policy still quotes.
pub fn names_for_policies<'a>(realm: &'a Realm, held: &Held<'a>) -> Vec<&'a str> {
    let former = realm.former_group_names.iter().filter(|(_, ids)| ids.iter().any(|id| held.contains_key(&**id)));
    held.keys().map(|id| realm.group_ids.last_name_of(id)).chain(former.map(|(name, _)| name.as_str())).collect()
}

/// The ids of the groups that the person is in, in the order in which they joined.
pub fn ids_of<'a>(realm: &Realm, user: &'a User, now: Time) -> impl Iterator<Item = &'a String> {
    user.profile.groups.iter().filter(move |id| membership(realm, user, id, Mark::latest(now)).holds())
}

pub fn names_of<'a>(realm: &'a Realm, user: &'a User, now: Time) -> impl Iterator<Item = &'a str> {
    ids_of(realm, user, now).map(|id| realm.group_ids.last_name_of(id))
}

/// The profile with only the groups, roles and organizations that the person has.
pub fn profile_of(realm: &Realm, user: &User, now: Time) -> Profile {
    let roles = role::given_to(realm, user, now).cloned().collect();
    Profile { groups: ids_of(realm, user, now).cloned().collect(), roles, ..organization::profile_of(realm, user) }
}

pub fn expiry_of(user: &User, id: &str) -> Option<Time> {
    user.history.memberships.get(id)?.expires_at()
}

fn is_in(realm: &Realm, user: &User, id: &str, now: Time) -> bool {
    membership(realm, user, id, Mark::latest(now)).holds()
}

fn joined(realm: &Realm, id: &str, expires_at: Option<Time>) -> UserEvent {
    let name = realm.group_ids.last_name_of(id).to_owned();
    UserEvent::GroupJoined { group_id: Some(id.to_owned()), name: Some(name), expires_at }
}

fn left(realm: &Realm, id: &str) -> UserEvent {
    UserEvent::GroupLeft { group_id: Some(id.to_owned()), name: Some(realm.group_ids.last_name_of(id).to_owned()) }
}

pub(super) fn check_count(count: usize) -> Result<(), ValidationError> {
    ValidationError::unless(
        count <= MAX_MEMBERSHIPS,
        "groups",
        format_args!("a person may be in {MAX_MEMBERSHIPS} groups"),
    )
}

pub(super) fn check_expiry(expires_at: Option<Time>, now: Time) -> Result<(), ValidationError> {
    let is_in_range = expires_at.is_none_or(|end| now < end && end.year() <= 9999);
    ValidationError::unless(is_in_range, "expires_at", "must be in the future, and before the year 10000")
}

/// No end is later than any.
pub fn is_sooner(end: Option<Time>, than: Option<Time>) -> bool {
    end.is_some_and(|end| than.is_none_or(|other| end < other))
}

/// Joining again changes only when the membership ends.
pub fn join(
    realm: &Realm,
    user: &User,
    id: &str,
    expires_at: Option<Time>,
    now: Time,
) -> Result<Vec<UserEvent>, Refusal> {
    check_expiry(expires_at, now)?;
    let is_member = is_in(realm, user, id, now);
    check_count(ids_of(realm, user, now).count() + usize::from(!is_member))?;
    let news = (!is_member || expiry_of(user, id) != expires_at).then(|| joined(realm, id, expires_at));
    let shortened = UserEvent::AccessShortened { group_id: Some(id.to_owned()), role: None, expires_at };
    Ok(news.into_iter().chain((is_member && is_sooner(expires_at, expiry_of(user, id))).then_some(shortened)).collect())
}

pub fn leave(realm: &Realm, user: &User, id: &str, now: Time) -> Vec<UserEvent> {
    Vec::from_iter(is_in(realm, user, id, now).then(|| left(realm, id)))
}

/// Makes these the person's groups. Joining comes first, so that access that passes from one to another has no break.
pub fn reconcile(realm: &Realm, user: &User, wanted: &[String], now: Time) -> Result<Vec<UserEvent>, Refusal> {
    let wanted = existing(realm, wanted);
    check_count(wanted.len())?;
    let joins = wanted.iter().filter(|id| !is_in(realm, user, id, now)).map(|id| joined(realm, id, None));
    Ok(joins.chain(ids_of(realm, user, now).filter(|id| !wanted.contains(id)).map(|id| left(realm, id))).collect())
}

/// Each once, and none that is deleted.
pub(super) fn existing(realm: &Realm, ids: &[String]) -> Vec<String> {
    let mut seen = std::collections::HashSet::new();
    ids.iter().filter(|id| realm.group_ids.name_of(id).is_some() && seen.insert(*id)).cloned().collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::domain::{
        revision,
        story::{Story, names},
    };

    #[test]
    fn a_group_has_a_name_that_a_url_can_hold() {
        for (name, is_taken) in [(".", false), ("..", false), ("...", true)] {
            let (mut realm, group) =
                (Realm::default(), GroupSettings { name: name.into(), ..GroupSettings::default() });
            assert_eq!([check(&realm, &group).is_ok(), named(&mut realm, "groups", name).is_ok()], [is_taken; 2]);
        }
    }

    #[test]
    fn each_group_that_has_had_a_name_has_its_own_id() {
        let mut story = Story::new();
        let name = |story: &mut Story, name: &str| {
            let mut id = String::new();
            story.change_realm(|realm| id = named(realm, "groups", name).unwrap());
            id
        };
        assert_eq!([name(&mut story, "a"), name(&mut story, "a")], ["a", "a"]);
        story.change_realm(|realm| rename(realm, "a", "b").unwrap());
        assert_eq!([name(&mut story, "b"), name(&mut story, "a~2"), name(&mut story, "a")], ["a", "a~2~1", "a~2"]);
        assert_eq!(rename(&mut story.realm.entity, "a", "b"), Err(Refusal::Conflict("another group has this name")));
    }

    #[test]
    fn joining_and_leaving_twice_is_doing_it_once_and_joining_comes_first() {
        let mut story = Story::new();
        let (ann, now) = (story.user(json!({"username": "ann", "groups": ["a"]})), story.now);
        assert_eq!(join(&story.realm, &ann, "a", None, now), Ok(vec![]));
        assert_eq!(leave(&story.realm, &ann, "b", now), []);
        assert_eq!(
            names(&reconcile(&story.realm, &ann, &["b".into(), "b".into()], now).unwrap()),
            ["GroupJoined", "GroupLeft"]
        );
        assert!(matches!(join(&story.realm, &ann, "a", Some(now), now), Err(Refusal::Invalid(_))));
    }

    #[test]
    fn a_change_of_a_group_outdates_its_members_documents_and_a_sign_in_does_not() {
        let mut story = Story::new();
        story.change_realm(|realm| drop(named(realm, "groups", "a")));
        let mut ann = story.user(json!({"username": "ann", "groups": ["a"]}));
        let read = Some(revision::of_user(&story.realm, &ann, story.now));
        story.then_user(&mut ann, [UserEvent::LoginStepPassed { method: "password".into(), username: None }]);
        assert_eq!(revision::check(read, revision::of_user(&story.realm, &ann, story.now)), Ok(()));
        story.change_realm(|realm| drop(realm.groups.remove("a")));
        assert_eq!(revision::check(read, revision::of_user(&story.realm, &ann, story.now)), Err(Refusal::Stale));
        assert_eq!(names_of(&story.realm, &ann, story.now).count(), 0);
    }
}
