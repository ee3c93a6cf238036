//! Keeps an account in step with a source outside. Only what the source has changed since its last word is brought, so
//! what was withdrawn here stays withdrawn.

mod credentials;

use annalist_events::{Time, change::Fields, user::UserEvent};
use annalist_projections::{
    realm::Realm,
    user::{Profile, Provisioned, User},
};
use serde::{Deserialize, Serialize};

pub use self::credentials::{Credentials, Passkey};
use super::{
    Refusal, ValidationError, contact, group,
    merge::merge,
    role,
    settings::object_of,
    user::{self, Wanted},
};

/// No provider's name has a colon, so these are no provider's.
/// No provider's name has a colon, so this is no provider's.
pub const SCIM: &str = "push:scim";
const MAX_ATTRIBUTES_BYTES: usize = 32 * 1024;

/// The part of an account that a source can state.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Account {
    pub username: String,
    pub claims: Fields,
    pub groups: Vec<String>,
    pub roles: Vec<String>,
    pub required_claims: Vec<String>,
}

/// What a source says of a person.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Statement {
    pub external_id: String,
    pub sub: Option<String>,
    /// Without it, the source no longer has the person: they are disabled, and all else stays.
    pub account: Option<Account>,
    pub disabled: bool,
    /// What only the source itself reads again.
    pub attributes: Fields,
    pub credentials: Credentials,
}

impl Statement {
    pub fn disables(&self) -> bool {
        self.disabled || self.account.is_none()
    }
}

#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub name: &'a str,
    /// Its username and claims count whatever was done here, and a claim that is null is removed.
    pub is_authority: bool,
    /// Its accounts have no other way in, unless it allows one.
    pub binds: bool,
    /// Its new accounts do not get the realm's `default_roles`.
    pub has_all_roles: bool,
}

impl<'a> Source<'a> {
    pub const fn named(name: &'a str) -> Self {
        Self { name, is_authority: false, binds: false, has_all_roles: false }
    }
}

/// What is kept of a statement.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Said {
    pub account: Account,
    pub disabled: bool,
    /// It was this source that disabled the account, and nobody has blocked it since, so the source may enable it.
    has_disabled: bool,
    pub attributes: Fields,
}

impl Said {
    pub fn of(user: &User, source: &str) -> Option<Self> {
        let last = user.provisioned.get(source)?;
        let said: Self = serde_json::from_value(last.said.clone().into()).ok()?;
        Some(Self { has_disabled: said.has_disabled && user.history.blocked_at < last.position, ..said })
    }
}

/// An administrator disables an account that a source has disabled, so that the source can no longer enable it.
pub fn disable_too(user: &User) -> Option<UserEvent> {
    let may_enable = user.provisioned.keys().filter_map(|source| Said::of(user, source)).any(|said| said.has_disabled);
    (user.disabled && may_enable).then_some(UserEvent::UserDisabled {})
}

/// The sources that own a part of the account, with what each has said.
fn owners<'a>(realm: &'a Realm, user: &'a User) -> impl Iterator<Item = Said> + 'a {
    let owns = |source: &&String| match source.as_str() {
        SCIM => !realm.settings.scim.allow_local_edits,
        other => realm.directory_of(other).is_some(),
    };
    user.provisioned.keys().filter(owns).filter_map(|source| Said::of(user, source))
}

/// Whether a directory or SCIM gives this claim its value.
pub fn is_owned(realm: &Realm, user: &User, claim: &str) -> bool {
    owners(realm, user).any(|said| said.account.claims.get(claim).is_some_and(|value| !value.is_null()))
}

pub(super) fn check_not_owned(
    realm: &Realm,
    user: &User,
    after: &Profile,
    enables: bool,
) -> Result<(), ValidationError> {
    const OWNED: &str = "comes from a directory or from SCIM; change it there";
    for said in owners(realm, user) {
        ValidationError::unless(after.username == user.profile.username, "username", OWNED)?;
        ValidationError::unless(!(enables && said.disabled), "disabled", OWNED)?;
        for (claim, _) in said.account.claims.iter().filter(|(_, value)| !value.is_null()) {
            let is_kept = after.claims.get(claim) == user.profile.claims.get(claim);
            ValidationError::unless(is_kept, &format!("claims.{claim}"), OWNED)?;
        }
    }
    Ok(())
}

fn merged(source: Source<'_>, last: &Account, said: &Account, mut profile: Profile) -> Result<Profile, Refusal> {
    let live = Account {
        username: profile.username.clone(),
        claims: std::mem::take(&mut profile.claims),
        groups: std::mem::take(&mut profile.groups),
        roles: std::mem::take(&mut profile.roles),
        required_claims: profile.required_claims.take().unwrap_or_default(),
    };
    let fields = merge(&object_of(last), &object_of(said), &object_of(&live));
    let mut account: Account = serde_json::from_value(fields.into()).map_err(|_| Refusal::NotValid)?;
    if source.is_authority {
        account.username.clone_from(&said.username);
        account.claims.extend(said.claims.clone());
    }
    account.claims.retain(|_, value| !value.is_null());
    // That one address was verified says nothing of the next.
    for (claim, flag) in contact::VERIFIABLE {
        if account.claims.get(claim) != live.claims.get(claim) {
            match said.claims.get(flag).filter(|stated| stated.is_boolean()) {
                Some(stated) => account.claims.insert(flag.to_owned(), stated.clone()),
                None => account.claims.remove(flag),
            };
        }
    }
    let Account { username, claims, groups, roles, required_claims } = account;
    let required_claims = Some(required_claims).filter(|claims| !claims.is_empty());
    Ok(Profile { username, claims, groups, roles, required_claims, ..profile })
}

/// The events that make the account, or bring it up to date. The statement's groups are ids.
pub fn follow(
    realm: &Realm,
    source: Source<'_>,
    user: Option<&User>,
    statement: &Statement,
    now: Time,
) -> Result<Vec<UserEvent>, Refusal> {
    let user = user.map(|user| user::present(Some(user))).transpose()?;
    let before = user.and_then(|user| user.provisioned.get(source.name));
    let last = user.and_then(|user| Said::of(user, source.name)).unwrap_or_default();
    let fits = serde_json::to_vec(&statement.attributes).is_ok_and(|json| json.len() <= MAX_ATTRIBUTES_BYTES);
    ValidationError::unless(fits, "attributes", "may take 32 KiB")?;

    let disabled = statement.disables();
    let was_disabled = user.is_some_and(|user| user.disabled);
    let switch = match (last.disabled, disabled) {
        (false, true) => Some(true),
        (true, false) if last.has_disabled => Some(false),
        _ => None,
    };
    let has_disabled = disabled && if last.disabled { last.has_disabled } else { !was_disabled };
    let (account, attributes) = match &statement.account {
        Some(account) => (account.clone(), statement.attributes.clone()),
        None => (last.account.clone(), last.attributes.clone()),
    };
    let said = Said { account, disabled, has_disabled, attributes };

    let live = match user {
        Some(user) => group::profile_of(realm, user, now),
        None => Profile { sub: statement.sub.clone(), ..Profile::default() },
    };
    let mut profile = merged(source, &last.account, &said.account, live)?;
    profile.roles.retain(|key| !role::was_removed(realm, key));
    let wanted = Wanted {
        stated_claims: profile.claims.keys().cloned().collect(),
        profile,
        disabled: switch,
        has_all_roles: source.has_all_roles,
        is_from_source: true,
        ..Wanted::default()
    };
    let mut events = user::reconcile(realm, user, &wanted)?;
    if let Some(user) = user {
        events.extend(group::reconcile(realm, user, &wanted.profile.groups, now)?);
        events.extend(role::reconcile(realm, user, &wanted.profile.roles, now)?);
    }
    let mut fingerprints = before.map(|it| it.fingerprints.clone()).unwrap_or_default();
    if statement.account.is_some() {
        events.extend(credentials::follow(realm, user, &statement.credentials, &mut fingerprints)?);
    }
    if source.binds && user.and_then(|user| user.source.as_ref()).is_none_or(|own| own.provider != source.name) {
        events.push(UserEvent::AccountBoundToProvider { provider: source.name.to_owned() });
    }
    let position = before.map_or(0, |it| it.position);
    let after =
        Provisioned { position, external_id: statement.external_id.clone(), said: object_of(&said), fingerprints };
    if before != Some(&after) {
        events.push(UserEvent::UserProvisioned {
            source: source.name.to_owned(),
            external_id: Some(after.external_id),
            said: Some(after.said),
            fingerprints: Some(after.fingerprints),
        });
    }
    Ok(events)
}

/// The statement with the username and the claims that the account has. A name that cannot come must not keep a
/// withdrawal from coming.
pub fn without_names(user: &User, source: &str, statement: &Statement) -> Statement {
    let last = Said::of(user, source).unwrap_or_default().account;
    let kept =
        |account: &Account| Account { username: last.username.clone(), claims: last.claims.clone(), ..account.clone() };
    let credentials = Credentials { links: credentials::links_in(user, source), ..statement.credentials.clone() };
    Statement { account: statement.account.as_ref().map(kept), credentials, ..statement.clone() }
}
