//! The rules of an account's e-mail address and phone number: a new one is unverified, and an unverified address gives
//! no right against whoever proves the mailbox.

use annalist_events::{
    store::Name,
    user::{NameField, UserEvent},
};
use annalist_projections::{
    login_name::placeholder,
    user::{Profile, User},
};

use super::login_name;

pub const EMAIL: &str = "email";
pub const EMAIL_VERIFIED: &str = "email_verified";
/// Each claim that can be verified, and the flag that says so.
pub const VERIFIABLE: [(&str, &str); 2] = [(EMAIL, EMAIL_VERIFIED), ("phone_number", "phone_number_verified")];

/// Makes a changed profile true to its new address and number. `stated` names the claims that the change sets itself.
pub(super) fn settle(user: &User, profile: &mut Profile, stated: &[String]) {
    for (claim, flag) in VERIFIABLE {
        if profile.claim(claim) != user.profile.claim(claim) && !stated.iter().any(|name| name == flag) {
            match profile.claim(claim) {
                Some(_) => profile.claims.insert(flag.to_owned(), false.into()),
                None => profile.claims.remove(flag),
            };
        }
    }
    if profile.username != user.profile.username {
        return;
    }
    let is_unproved = user.name_status.unproved.contains(&NameField::Username);
    if is_unproved && !profile.goes_by_address() && !profile.is_spelled_as(&user.profile, NameField::Email) {
        profile.username = placeholder(user.id);
    }
    if profile.username == placeholder(user.id) && profile.has_verified_address() {
        profile.username = profile.claim(EMAIL).unwrap_or_default().trim().to_owned();
    }
}

/// The account gives up the unproved addresses among these names. It keeps its credentials and its own username.
pub fn forfeit(user: &User, names: &[Name]) -> Vec<UserEvent> {
    let loses = |field| user.names_in(field).iter().any(|name| names.contains(name) && user.is_unproved(name));
    let mut profile = user.profile.clone();
    if loses(NameField::Username) {
        profile.username = placeholder(user.id);
    }
    if loses(NameField::Email) {
        profile.claims.retain(|claim, _| claim != EMAIL && claim != EMAIL_VERIFIED);
    }
    match login_name::changed(&user.profile, &profile) {
        events if events.is_empty() => events,
        events => events.into_iter().chain([UserEvent::AddressForfeited {}]).collect(),
    }
}

/// Whether proving its mailbox wins the account: it was signed up for, and only its address says whose it is.
pub fn can_be_claimed(user: &User) -> bool {
    let status = &user.name_status;
    user.is_self_made
        && status.unproved.contains(&NameField::Email)
        && !status.has_had_proved_address
        && !status.address_is_contested
        && user.source.is_none()
        && user.profile.personal_code.is_none()
}
