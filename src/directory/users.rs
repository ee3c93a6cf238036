//! Creates, finds, changes and removes accounts.

use std::{collections::BTreeMap, sync::Arc};

use annalist_events::{Envelope, Error, RealmName, Secret, Time, UserId, change::Fields, clock};
use annalist_projections::{
    State,
    realm::{Realm, schema_of_default},
    timeline::Mark,
    user::{Profile, User},
};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};

use super::{Problem, ProblemKind};
use crate::{
    actors::user::{DeleteUser, SaveUser},
    directory::{
        address,
        groups::{self, Naming},
    },
    domain::{
        ValidationError, group, inheritance, password, revision, role, settings, source,
        user::{self, Wanted},
    },
    runtime::{LiveRealm, Runtime, Store},
};

const SUB_TAKEN: &str = "is another account's, or was an erased person's";

/// What a person can sign in with, and never its secret.
#[derive(Serialize, JsonSchema)]
pub struct Credentials {
    /// Null if there is no password.
    password_set_at: Option<String>,
    temporary_password: bool,
    /// The end of the last lockout, which may have passed.
    locked_until: Option<String>,
    /// `totp` and `passkey`.
    pub factors: Vec<&'static str>,
    passkeys: usize,
    recovery_codes_left: usize,
    /// The upstream providers that are linked.
    links: Vec<String>,
    /// The upstream provider that made the account.
    made_by: Option<String>,
    /// It had a way in besides that provider before providers had `allow_local_sign_in`, and keeps it.
    keeps_local_sign_in: bool,
}

impl Credentials {
    pub fn of(user: &User) -> Self {
        let (factors, has_password) = (&user.factors, user.password_hash.is_some());
        let held = [(factors.totp_seed.is_some(), "totp"), (!factors.passkeys.is_empty(), "passkey")];
        Self {
            password_set_at: user.password_set_at.filter(|_| has_password).map(clock::format),
            temporary_password: has_password && user.password_is_temporary,
            locked_until: user.locked_until.map(clock::format),
            factors: held.into_iter().filter_map(|(is_held, name)| is_held.then_some(name)).collect(),
            passkeys: factors.passkeys.len(),
            recovery_codes_left: factors.recovery_codes.len(),
            links: user.links.keys().cloned().collect(),
            made_by: user.source.as_ref().map(|source| source.provider.clone()),
            keeps_local_sign_in: source::keeps_local_sign_in(user),
        }
    }
}

/// An account as in a realm file, with its standing.
#[derive(Serialize, JsonSchema)]
pub struct UserView {
    id: String,
    /// Send it with a change, which is then refused if someone else has made one since.
    revision: u64,
    #[serde(flatten)]
    #[schemars(schema_with = "schema_of_default::<Profile>")]
    profile: Profile,
    #[serde(flatten)]
    credentials: Credentials,
    disabled: bool,
    contained: bool,
    held: bool,
    holds: Vec<HoldView>,
    /// When each membership that has an end runs out, by the group's name.
    memberships_expire_at: BTreeMap<String, String>,
    /// Those given to the person, those of their groups, and all that these include.
    effective_roles: Vec<String>,
    roles_expire_at: BTreeMap<String, String>,
    /// The version of the realm's terms that the person last accepted.
    accepted_terms: Option<String>,
    /// Those that keep it current: `push:scim`, `directory:NAME`, `import:keycloak` or a provider.
    sources: Vec<String>,
    deleted: bool,
    erased: bool,
    erasure_due_at: Option<String>,
    created_at: String,
    updated_at: String,
}

#[derive(Serialize, JsonSchema)]
struct HoldView {
    id: String,
    placed_at: String,
}

/// `realm` and `now` are of the same moment as `user`.
pub fn view(realm: &Realm, user: &User, now: Time) -> Value {
    let groups = group::names_of(realm, user, now).map(str::to_owned).collect();
    let expiry =
        |id: &String| Some((realm.group_ids.last_name_of(id).to_owned(), clock::format(group::expiry_of(user, id)?)));
    json!(UserView {
        id: user.id.to_string(),
        revision: revision::of_user(realm, user, now),
        profile: Profile { groups, ..group::profile_of(realm, user, now) },
        effective_roles: inheritance::roles(realm, user, Mark::latest(now)).into_keys().map(str::to_owned).collect(),
        roles_expire_at: role::given_to(realm, user, now)
            .filter_map(|key| Some((key.clone(), clock::format(role::expiry_of(user, key)?))))
            .collect(),
        accepted_terms: user.accepted_terms.clone(),
        sources: user.provisioned.keys().cloned().collect(),
        memberships_expire_at: group::ids_of(realm, user, now).filter_map(expiry).collect(),
        credentials: Credentials::of(user),
        disabled: user.disabled,
        contained: user.contained,
        held: user.is_held(),
        holds: user
            .holds
            .iter()
            .map(|(id, at)| HoldView { id: id.to_string(), placed_at: clock::format(*at) })
            .collect(),
        deleted: user.deleted,
        erased: user.erased,
        erasure_due_at: user.erasure_due_at.map(clock::format),
        created_at: clock::format(user.created_at),
        updated_at: clock::format(user.updated_at),
    })
}

pub fn check_password(realm: &Realm, password: &Secret, owner: &Profile) -> Result<(), ValidationError> {
    password::check(&realm.settings.passwords, password, owner)
        .map_err(|weakness| ValidationError::new("password", weakness))
}

/// Clients know a person by their `sub`, or else by their id, so neither must come to mean a second person.
pub async fn check_sub(
    store: &Store,
    realm: &RealmName,
    profile: &Profile,
) -> Result<Result<(), ValidationError>, Error> {
    for sub in profile.imported_subs() {
        let field = if profile.sub.as_ref() == Some(sub) { "sub" } else { "pairwise_subs" };
        if store.states.sub_is_taken(realm, sub).await? {
            return Ok(Err(ValidationError::new(field, SUB_TAKEN)));
        }
        if let Ok(id) = sub.parse::<UserId>()
            && store.states.get::<User>(&id).await?.is_some_and(|user| user.realm == *realm)
        {
            return Ok(Err(ValidationError::new(field, "is another account's id")));
        }
    }
    Ok(Ok(()))
}

/// The store says only that a name is taken. This finds the field that has it.
async fn check_names(store: &Store, realm: &RealmName, id: UserId, profile: &Profile) -> Result<(), Problem> {
    for (field, what, name) in [
        ("username", "username", Some(profile.username.as_str())),
        ("claims.email", "e-mail address", profile.claim("email")),
        ("personal_code", "personal code", profile.personal_code.as_deref()),
    ] {
        let Some(name) = name else { continue };
        let holder = store.states.user_named(realm, name).await?;
        if holder.is_some_and(|holder| holder.id != id && !holder.has_only_claimed(name)) {
            return Err(Problem::clash_in(field)(Problem::new(
                ProblemKind::Conflict,
                format!("another account has this {what}"),
            )));
        }
    }
    Ok(())
}

/// Creates an account, or with `existing` changes one by a JSON merge patch.
pub async fn save(
    runtime: &Runtime,
    realm: &LiveRealm,
    envelope: &Envelope,
    existing: Option<UserId>,
    mut patch: Fields,
) -> Result<Arc<State<User>>, Problem> {
    let id = existing.unwrap_or_else(|| UserId::new(runtime.now()));
    let current = runtime.states.get::<User>(&id).await?;
    let expected = settings::take_revision(&mut patch)?;
    if let Some(user) = &current {
        revision::check(expected, revision::of_user(&realm.state, user, runtime.now()))?;
        let with_password: &[&str] = if patch.contains_key("password") { &["temporary_password"] } else { &[] };
        settings::drop_read_only::<Profile>(
            &mut patch,
            &view(&realm.state, user, runtime.now()),
            &[&["disabled"], with_password].concat(),
        )?;
    }
    let disabled = settings::take_flag(&mut patch, "disabled")?;
    let temporary_password = settings::take_flag(&mut patch, "temporary_password")?.unwrap_or_default();
    let password = settings::take_secret(&mut patch, "password")?;
    let has_password = matches!(password, Some(Some(_)));
    ValidationError::unless(has_password || !temporary_password, "temporary_password", "needs a password beside it")?;
    let profile = user::patched(current.as_ref().map(|user| &user.profile), &patch)?;
    if existing.is_none() {
        let kind_of = |error: &ValidationError| {
            if error.message == SUB_TAKEN { ProblemKind::Conflict } else { ProblemKind::Invalid }
        };
        check_sub(runtime, &realm.name, &profile).await?.map_err(|it| Problem { kind: kind_of(&it), ..it.into() })?;
    }
    let password_hash = match password {
        Some(Some(password)) => {
            check_password(&realm.state, &password, &profile)?;
            Some(Some(runtime.hasher.hash(&password).await?))
        }
        other => other,
    };
    let wanted = Wanted { password_hash, temporary_password, disabled, ..Wanted::default() };
    let envelope = envelope.in_realm(&realm.name);
    let commit = async |naming: Naming, patch: Fields, along| {
        let save = SaveUser {
            realm: naming.into_realm(),
            is_new: existing.is_none(),
            expected,
            patch,
            wanted: wanted.clone(),
        };
        address::change_user(runtime, id, envelope.clone(), along, save).await
    };
    let saved = groups::name_in(runtime, &envelope, &patch, commit).await;
    if matches!(saved, Err(Error::NameTaken(User::NAME_KIND))) {
        check_names(runtime, &realm.name, id, &profile).await?;
    }
    saved??;
    runtime.states.get(&id).await?.ok_or_else(|| Problem::not_found("such user"))
}

pub async fn delete(
    store: &Store,
    realm: &LiveRealm,
    envelope: &Envelope,
    id: UserId,
    expected: Option<u64>,
) -> Result<(), Problem> {
    Ok(store.actors.send(&id, envelope.clone(), DeleteUser { realm: realm.state.clone(), expected }).await??)
}
