//! The rules of an account.

use annalist_events::{
    ClientUid, Secret,
    change::{Fields, fields_of},
    user::{Identity, UserEvent},
};
use annalist_projections::{
    realm::Realm,
    user::{Profile, User},
};
use chrono::{Datelike, NaiveDate};
use serde_json::Value;

use super::{
    Decision, Refusal, ValidationError, assignment, contact, group, login_name, provisioning, realm, role, source,
};

const MAX_PROFILE_BYTES: usize = 32 * 1024;

/// The claims of OpenID Connect Core §5.1 that an account can hold.
#[rustfmt::skip]
pub const STANDARD_CLAIMS: &[&str] = &[
    "name", "given_name", "family_name", "middle_name", "nickname", "preferred_username", "profile", "picture",
    "website", "gender", "birthdate", "zoneinfo", "locale", "email", "email_verified", "address", "phone_number",
    "phone_number_verified",
];

pub fn check_claim(realm: &Realm, name: &str, value: &Value) -> Result<(), ValidationError> {
    let field = &format!("claims.{name}");
    match (name, value) {
        ("email_verified" | "phone_number_verified", _) => {
            ValidationError::unless(value.is_boolean(), field, "must be true or false, without quotes")
        }
        ("address", _) => {
            let parts_are_text = value.as_object().is_some_and(|parts| parts.values().all(Value::is_string));
            ValidationError::unless(parts_are_text, field, "must be a table of texts, such as { country = \"EE\" }")
        }
        ("email", Value::String(email)) => {
            ValidationError::unless_plain(field, email, 254)?;
            let is_domain = |host: &str| lettre::Address::new("postmaster", host).is_ok();
            let has_parts =
                email.trim().rsplit_once('@').is_some_and(|(local, host)| !local.is_empty() && is_domain(host));
            ValidationError::unless(has_parts && !email.trim().contains(' '), field, "must be like name@example.com")
        }
        _ if STANDARD_CLAIMS.contains(&name) => {
            ValidationError::unless(value.is_string(), field, "must be text, in quotes")
        }
        _ if realm.claims.contains_key(name) => Ok(()),
        _ => {
            let known = STANDARD_CLAIMS.iter().copied().chain(realm.claims.keys().map(String::as_str));
            Err(ValidationError::unknown(field, "standard or defined claim", name, known))
        }
    }
}

/// OpenID Connect Core §2: it has 255 ASCII characters at most, and is never reassigned.
fn check_sub(profile: &Profile, before: Option<&Profile>) -> Result<(), ValidationError> {
    let fixed = "cannot be changed, since clients know the person by it";
    ValidationError::unless(before.is_none_or(|before| before.sub == profile.sub), "sub", fixed)?;
    let is_kept = before.is_none_or(|before| before.pairwise_subs == profile.pairwise_subs);
    ValidationError::unless(is_kept, "pairwise_subs", fixed)?;
    let pairwise = profile.pairwise_subs.iter().flatten().flat_map(|(sector, sub)| [sector, sub]);
    let mut texts = profile.sub.iter().map(|sub| ("sub", sub)).chain(pairwise.map(|text| ("pairwise_subs", text)));
    texts.try_for_each(|(field, text)| {
        ValidationError::unless_plain(field, text, 255)?;
        let is_trimmed_ascii = text.is_ascii() && text.trim() == text;
        ValidationError::unless(is_trimmed_ascii, field, "must be ASCII, with no space at either end")
    })
}

fn check_names(profile: &Profile, before: Option<&Profile>) -> Result<(), ValidationError> {
    ValidationError::unless(
        profile.personal_code.as_deref().is_none_or(login_name::is_personal_code),
        "personal_code",
        "must be like PNOEE-38001085718, PNOLT-38001085718 or PNOLV-050405-10009",
    )?;
    let is_kept = before.is_some_and(|before| before.username == profile.username);
    if is_kept { Ok(()) } else { login_name::check_username(profile) }
}

fn check_access(realm: &Realm, profile: &Profile, before: Option<&Profile>) -> Result<(), ValidationError> {
    assignment::check_organizations(realm, &profile.organizations, before.map_or(&[], |before| &before.organizations))?;
    let (dialect, had) = (realm::dialect_of(&realm.settings)?, before.and_then(|before| before.scopes.as_ref()));
    for scope in profile.scopes.iter().flatten().filter(|scope| had.is_none_or(|had| !had.contains(scope))) {
        if !realm::has_scope(realm, dialect, scope) {
            return Err(ValidationError::unknown("scopes", "scope", scope, realm::scopes(realm, dialect)));
        }
    }
    let required = before.and_then(|before| before.required_claims.as_deref()).unwrap_or_default();
    assignment::check_required(realm, profile.required_claims.as_deref().unwrap_or_default(), required)?;
    let is_in_range = profile.expires_at.is_none_or(|end| (1970..=9999).contains(&end.year()));
    ValidationError::unless(is_in_range, "expires_at", "must be in the years 1970 to 9999")
}

/// Only what differs from `before` is held against the realm's definitions, which may have changed since.
fn check(realm: &Realm, profile: &Profile, before: Option<&Profile>) -> Result<(), ValidationError> {
    check_names(profile, before)?;
    if before.is_none() {
        group::check_count(profile.groups.len())?;
        role::check_listed(realm, "roles", &profile.roles)?;
        profile.groups.iter().try_for_each(|id| group::check_name("groups", id))?;
    }
    check_sub(profile, before)?;
    check_access(realm, profile, before)?;
    let changed = |name: &String, value: &Value| before.is_none_or(|before| before.claims.get(name) != Some(value));
    for (name, value) in profile.claims.iter().filter(|(name, value)| changed(name, value)) {
        check_claim(realm, name, value)?;
    }
    let size = serde_json::to_vec(profile).map_or(usize::MAX, |json| json.len());
    ValidationError::unless(size <= MAX_PROFILE_BYTES, "claims", "an account may hold 32 KiB")
}

/// An account as it is to be.
#[derive(Clone, Default)]
pub struct Wanted {
    pub profile: Profile,
    /// A new password's hash; `Some(None)` removes the password.
    pub password_hash: Option<Option<Secret>>,
    /// Whether the new password must be changed at the next sign-in.
    pub temporary_password: bool,
    pub disabled: Option<bool>,
    /// The claims that the change sets itself. A new address or number is unverified unless its flag is among them.
    pub stated_claims: Vec<String>,
    /// A new account gets only the roles in `profile`, and not the realm's `default_roles`.
    pub has_all_roles: bool,
    /// It may change what a directory or SCIM owns.
    pub is_from_source: bool,
}

/// A profile with a JSON merge patch applied. `current` is `None` for a new account.
pub fn patched(current: Option<&Profile>, patch: &Fields) -> Result<Profile, ValidationError> {
    super::settings::patched(current, patch, &["password", "temporary_password", "disabled"])
}

/// The names of the claims that a patch or a file's entry sets.
pub fn claims_stated_in(object: &Fields) -> Vec<String> {
    object.get("claims").and_then(Value::as_object).into_iter().flat_map(|claims| claims.keys().cloned()).collect()
}

/// An account that can still be changed.
pub fn present(user: Option<&User>) -> Result<&User, Refusal> {
    match user.filter(|user| !user.deleted).ok_or(Refusal::NotFound)? {
        user if user.erased || user.erasure_due_at.is_some() => Err(Refusal::Conflict("the person is erased")),
        user => Ok(user),
    }
}

/// The events that create the account, or make it as wanted. The groups and roles of one that exists change by their own rules.
pub fn reconcile(realm: &Realm, user: Option<&User>, wanted: &Wanted) -> Result<Vec<UserEvent>, Refusal> {
    let mut profile = wanted.profile.clone();
    profile.username = profile.username.trim().to_owned();
    user.into_iter().for_each(|user| contact::settle(user, &mut profile, &wanted.stated_claims));
    profile.groups = user.map_or_else(|| group::existing(realm, &profile.groups), |user| user.profile.groups.clone());
    match user {
        Some(user) => profile.roles.clone_from(&user.profile.roles),
        None => {
            profile.roles.extend(realm.settings.default_roles.iter().filter(|_| !wanted.has_all_roles).cloned());
            let mut seen = std::collections::HashSet::new();
            profile.roles.retain(|key| seen.insert(key.clone()));
        }
    }
    // Leaving the last organization must not open the account to all of them.
    if let Some(before) = user.map(|user| &user.profile) {
        let has_left_all = profile.organizations.is_empty() && !before.organizations.is_empty();
        let is_stated = profile.any_organization.is_some() && profile.any_organization != before.any_organization;
        if !is_stated {
            profile.any_organization = if has_left_all { Some(false) } else { before.any_organization };
        }
    }
    check(realm, &profile, user.map(|user| &user.profile))?;
    if let Some(user) = user.filter(|_| !wanted.is_from_source) {
        provisioning::check_not_owned(realm, user, &profile, user.disabled && wanted.disabled == Some(false))?;
    }
    let mut events = match user {
        Some(user) => login_name::changed(&user.profile, &profile),
        None => {
            let fields = fields_of(&profile);
            let created = UserEvent::UserCreated { fields: fields.keys().cloned().collect(), profile: Some(fields) };
            [created].into_iter().chain(login_name::reserve(None, &profile)).collect()
        }
    };
    let (reset, temporary) = (user.is_some(), wanted.temporary_password);
    let set = |hash: &Secret| UserEvent::PasswordSet { reset, temporary, hash: Some(hash.clone()) };
    match (&wanted.password_hash, user) {
        (Some(Some(hash)), Some(user)) => events.extend(source::add_way_in(realm, user, set(hash))?),
        (Some(Some(hash)), None) => events.push(set(hash)),
        (Some(None), Some(user)) if user.password_hash.is_some() => events.push(UserEvent::PasswordRemoved {}),
        _ => {}
    }
    events.extend(match (wanted.disabled, user.is_some_and(|user| user.disabled)) {
        (Some(true), false) => Some(UserEvent::UserDisabled {}),
        (Some(false), true) => Some(UserEvent::UserEnabled {}),
        _ => None,
    });
    Ok(events)
}

/// Makes the account say what an eID certificate says, unless a stronger one has spoken. `identity` has a date of birth
/// only if the certificate states it. An account that is new is called `username`.
pub fn certify(
    realm: &Realm,
    user: Option<&User>,
    method: &str,
    identity: &Identity,
    birth_date_in_code: Option<NaiveDate>,
    username: &str,
) -> Result<Vec<UserEvent>, Refusal> {
    let code = Some(identity.personal_code.clone());
    let known = user.and_then(User::identity);
    if identity.is_basic && known.is_some_and(|known| !known.is_basic) {
        return Ok(Vec::new());
    }
    // Only some of a person's certificates may state their date of birth. A basic one's must not pass for qualified.
    let earlier = known.filter(|known| known.is_basic == identity.is_basic).and_then(|known| known.birth_date);
    let birth_date = identity.birth_date.or(earlier).or(birth_date_in_code);
    let identity = Identity { birth_date, ..identity.clone() };
    let mut profile = match user {
        None => Profile { username: username.to_owned(), personal_code: code, ..Profile::default() },
        Some(user) if user.profile.personal_code != code => return Err(Refusal::NotFound),
        Some(_) if known == Some(&identity) => return Ok(Vec::new()),
        Some(_) => present(user)?.profile.clone(),
    };
    let names = [
        ("name", identity.name()),
        ("given_name", identity.given_name.clone()),
        ("family_name", identity.family_name.clone()),
    ];
    let claims = names.into_iter().chain(birth_date.map(|date| ("birthdate", date.to_string())));
    profile.claims.extend(claims.map(|(claim, value)| (claim.to_owned(), value.into())));
    let mut events = reconcile(realm, user, &Wanted { profile, is_from_source: true, ..Wanted::default() })?;
    events.push(UserEvent::IdentityCertified { method: method.to_owned(), identity: Some(identity) });
    Ok(events)
}

pub fn delete(user: Option<&User>) -> Decision<UserEvent> {
    present(user).map(|_| vec![UserEvent::UserDeleted {}]).into()
}

pub fn consent(user: Option<&User>, client_uid: ClientUid, scopes: &[String]) -> Decision<UserEvent> {
    present(user).map(|_| vec![UserEvent::ConsentGiven { client_uid, scopes: scopes.to_vec() }]).into()
}

pub fn accept_terms(user: Option<&User>, version: &str, url: &str) -> Decision<UserEvent> {
    let accepted = |user: &User| {
        let event = UserEvent::TermsAccepted { version: version.to_owned(), url: url.to_owned() };
        Vec::from_iter((user.accepted_terms.as_deref() != Some(version)).then_some(event))
    };
    present(user).map(accepted).into()
}

/// The version of the realm's terms that the person has yet to accept.
pub fn terms_due<'a>(realm: &'a Realm, user: &User) -> Option<&'a str> {
    realm.settings.terms.version.as_deref().filter(|version| user.accepted_terms.as_deref() != Some(version))
}
