//! The rules of changing whom a client or an API admits, and what a client asks of them.

use annalist_events::client::Assignee;
use annalist_projections::{
    assignments::{Access, Assignable, Assignments},
    client::ClientSettings,
    realm::Realm,
};

use super::{ValidationError, role, user::STANDARD_CLAIMS};

pub const MAX_ASSIGNED: usize = 1000;

/// Settles `access`. A new assignment closes, and only stating `everyone` opens again: removing the last assignment
/// must never let everyone in.
pub fn settle<T: Assignable>(wanted: &mut T, before: Option<&T>) {
    let (old, stated) = (before.map_or(Assignments::EVERYONE, T::assignments), *wanted.access_mut());
    let new = wanted.assignments();
    let access = match stated {
        Some(stated) if stated != old.access => stated,
        _ if !new.beyond(old).is_empty() => Access::Assigned,
        _ => old.access,
    };
    // Settings that never said it are left as they are, until their assignments change.
    let was_unsaid = before.is_none_or(|before| before.clone().access_mut().is_none());
    let stays_unsaid = was_unsaid && Assignments { access, ..new } == old;
    *wanted.access_mut() = (!stays_unsaid).then_some(access);
}

/// Gives or withdraws one assignment. Giving one closes what was open, even if the assignee was listed already.
pub fn change<T: Assignable>(before: &T, assignee: &Assignee, is_assigned: bool) -> Result<T, ValidationError> {
    let mut wanted = before.clone();
    wanted.set_assigned(assignee, is_assigned);
    settle(&mut wanted, Some(before));
    if is_assigned {
        *wanted.access_mut() = Some(Access::Assigned);
    }
    check(wanted.assignments()).map(|()| wanted)
}

pub(super) fn check(Assignments { users, groups, .. }: Assignments<'_>) -> Result<(), ValidationError> {
    let advice = format_args!("may list {MAX_ASSIGNED} users; use a group");
    ValidationError::unless(users.len() <= MAX_ASSIGNED, "assigned_users", advice)?;
    ValidationError::unless(
        groups.len() <= MAX_ASSIGNED,
        "assigned_groups",
        format_args!("may list {MAX_ASSIGNED} groups"),
    )
}

/// Only codes that are not in `before` are held against the realm, which may have changed since.
pub(super) fn check_organizations(realm: &Realm, codes: &[String], before: &[String]) -> Result<(), ValidationError> {
    let known = realm.organizations.keys().map(String::as_str);
    match codes.iter().find(|code| !before.contains(code) && !realm.organizations.contains_key(*code)) {
        Some(code) => Err(ValidationError::unknown("organizations", "organization with the code", code, known)),
        None => Ok(()),
    }
}

/// Checks whom a client admits, and what it asks of them.
pub fn check_client(
    realm: &Realm,
    client: &ClientSettings,
    before: Option<&ClientSettings>,
) -> Result<(), ValidationError> {
    check(client.assignments())?;
    check_organizations(realm, &client.organizations, before.map_or(&[], |before| &before.organizations))?;
    role::check_listed(realm, "assigned_roles", &client.assigned_roles)?;
    role::check_listed(realm, "roles", &client.roles)?;
    role::check_listed(realm, "token_roles", client.token_roles.iter().flatten())?;
    check_required(realm, &client.required_claims, before.map_or(&[], |before| &before.required_claims))
}

/// Only claims that are not in `before` are held against the realm.
pub(super) fn check_required(realm: &Realm, claims: &[String], before: &[String]) -> Result<(), ValidationError> {
    let known = STANDARD_CLAIMS.iter().copied().chain(realm.claims.keys().map(String::as_str));
    match claims.iter().find(|claim| !before.contains(claim) && !known.clone().any(|known| known == *claim)) {
        Some(claim) => Err(ValidationError::unknown("required_claims", "standard or defined claim", claim, known)),
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::domain::story::{Story, names, table};

    #[test]
    fn a_new_assignment_closes_and_only_stating_everyone_opens() {
        use Access::{Assigned, Everyone};
        let settings = |access: Option<Access>, groups: &[&str]| -> ClientSettings {
            table(json!({"access": access, "assigned_groups": groups}))
        };
        for (before, mut wanted, expected) in [
            (settings(None, &[]), settings(None, &["a"]), Assigned),
            (settings(None, &[]), settings(Some(Everyone), &["a"]), Assigned),
            (settings(None, &[]), settings(Some(Assigned), &[]), Assigned),
            (settings(None, &["a"]), settings(None, &[]), Assigned),
            (settings(Some(Assigned), &[]), settings(None, &[]), Assigned),
            (settings(None, &["a"]), settings(Some(Everyone), &["a"]), Everyone),
            (settings(Some(Everyone), &["a"]), settings(Some(Everyone), &[]), Everyone),
        ] {
            settle(&mut wanted, Some(&before));
            assert_eq!(wanted.assignments().access, expected, "{:?}", before.assignments());
        }
    }

    #[test]
    fn assignments_change_one_event_at_a_time_and_new_ones_come_first() {
        let mut story = Story::new();
        let mut app = story.client(json!({}));
        let first = story.change_client(&mut app, |it| it.assigned_groups = vec!["a".into(), "a".into()]);
        assert_eq!(names(&first), ["ClientAssigned", "ClientChanged"]);
        let swap = story.change_client(&mut app, |it| it.assigned_groups = vec!["b".into()]);
        assert_eq!(names(&swap), ["ClientAssigned", "ClientUnassigned"]);
        assert_eq!(story.change_client(&mut app, |_| {}), []);
    }
}
