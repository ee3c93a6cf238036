//! The rules of usernames, and of reserving a name in its canonical form.

use annalist_events::{
    change::{Change, fields_of},
    user::{NameField, UserEvent},
};
use annalist_projections::{
    login_name::{NAME_FIELDS, canonical, needs_folding},
    user::{Profile, User},
};

use super::{Decision, ValidationError, user::present};

/// Whether it is written as ETSI EN 319 412-1 §5.1.3 has it, for a country whose eID can sign in.
pub(super) fn is_personal_code(text: &str) -> bool {
    let digits = |part: &str, count: usize| part.len() == count && part.bytes().all(|byte| byte.is_ascii_digit());
    match text.split('-').collect::<Vec<_>>()[..] {
        ["PNOEE" | "PNOLT", code] => digits(code, 11),
        ["PNOLV", first, second] => digits(first, 6) && digits(second, 5),
        _ => false,
    }
}

/// A username must not pass for an id, or for another's personal code, which would shut its holder out.
pub(super) fn check_username(profile: &Profile) -> Result<(), ValidationError> {
    ValidationError::unless_plain("username", &profile.username, 254)?;
    let name = canonical(&profile.username).to_uppercase();
    ValidationError::unless(!name.is_empty(), "username", "must not be empty")?;
    let is_id = name.parse::<uuid::Uuid>().is_ok();
    ValidationError::unless(!is_id, "username", "must not be a UUID, which would be taken for a user's id")?;
    let is_anothers = is_personal_code(&name) && profile.personal_code.as_ref() != Some(&name);
    ValidationError::unless(
        !is_anothers,
        "username",
        "may be a personal code only if it is the account's personal_code",
    )
}

/// What goes with a new profile, so that no other spelling of its new names can be another account's.
pub(super) fn reserve(before: Option<&Profile>, after: &Profile) -> impl Iterator<Item = UserEvent> {
    let is_new = move |field: &NameField| before.is_none_or(|before| !before.is_spelled_as(after, *field));
    let to_fold =
        NAME_FIELDS.into_iter().filter(is_new).filter(|field| after.name_in(*field).is_some_and(needs_folding));
    to_fold.map(|field| UserEvent::NameFolded { field })
}

/// The events that turn one profile into another.
pub(super) fn changed(before: &Profile, after: &Profile) -> Vec<UserEvent> {
    let change = Change::between(&fields_of(before), &fields_of(after));
    let event = (!change.is_empty()).then(|| UserEvent::UserChanged { fields: change.names(), change: Some(change) });
    event.into_iter().chain(reserve(Some(before), after)).collect()
}

/// Reserves the canonical form of a name from before names were folded, if a new account could have that name.
pub fn fold(user: Option<&User>, field: NameField) -> Decision<UserEvent> {
    let is_due = |user: &&User| {
        !user.name_status.folded.contains(&field)
            && user.profile.name_in(field).is_some_and(needs_folding)
            && (field != NameField::Username || check_username(&user.profile).is_ok())
    };
    Decision::accept(present(user).ok().filter(is_due).map(|_| UserEvent::NameFolded { field }))
}
