//! Creates, finds, changes and removes accounts.

use std::sync::Arc;

use annalist_events::{Envelope, Error, RealmName, Secret, UserId, change::Fields, clock};
use annalist_projections::{
    State,
    realm::Realm,
    user::{Profile, User},
};
use serde_json::{Value, json};

use super::{Problem, settings};
use crate::{
    app::{App, Site},
    domain::{
        Mistake, password,
        user::{self, Wanted},
    },
};

/// An account as the admin API shows it: as in a realm file, with its standing, and without its password.
pub fn view(user: &User) -> Value {
    let mut object = settings::object_of(&user.profile);
    object.extend(settings::object_of(&json!({
        "id": user.id,
        "temporary_password": user.password_is_temporary,
        "disabled": user.disabled,
        "contained": user.contained,
        "held": user.held,
        "deleted": user.deleted,
        "erased": user.erased,
        "erasure_due_at": user.erasure_due_at.map(clock::format),
        "created_at": clock::format(user.created_at),
        "updated_at": clock::format(user.updated_at),
    })));
    object.into()
}

/// By id, username or e-mail address. Only the id finds an account that was removed or erased.
pub async fn find(app: &App, realm: &RealmName, key: &str) -> Result<Option<Arc<State<User>>>, Error> {
    match key.parse::<UserId>() {
        Ok(id) => Ok(app.states.get::<User>(&id).await?.filter(|user| user.realm == *realm)),
        Err(_) => app.states.named(&User::name(realm, key)).await,
    }
}

pub fn check_password(realm: &Realm, password: &Secret, owner: &Profile) -> Result<(), Mistake> {
    match password::check(&realm.settings.passwords, password, owner) {
        Err(password::Weakness::TooShort { .. }) if !password.expose().is_empty() => Ok(()),
        checked => checked.map_err(|weakness| Mistake::new("password", weakness)),
    }
}

/// Clients know an account with no `sub` by its id, so that id must not come to mean a second person.
pub async fn check_sub(app: &App, realm: &RealmName, profile: &Profile) -> Result<Result<(), Mistake>, Error> {
    let Some(id) = profile.sub.as_ref().and_then(|sub| sub.parse::<UserId>().ok()) else { return Ok(Ok(())) };
    let is_taken = app.states.get::<User>(&id).await?.is_some_and(|user| user.realm == *realm);
    Ok(Mistake::unless(!is_taken, "sub", "is another account's id"))
}

/// The profile with a patch applied. A new e-mail address is unverified, unless the patch says otherwise.
fn patched(current: Option<&Profile>, patch: &Fields) -> Result<Profile, Mistake> {
    let mut profile: Profile = settings::patched(current, patch, &["password", "temporary_password", "disabled"])?;
    let is_stated = patch.get("claims").is_some_and(|claims| claims.get("email_verified").is_some());
    if !is_stated && current.is_some_and(|current| current.claim("email") != profile.claim("email")) {
        match profile.claim("email").is_some() {
            true => profile.claims.insert("email_verified".into(), false.into()),
            false => profile.claims.remove("email_verified"),
        };
    }
    Ok(profile)
}

/// Creates an account, or with `existing` changes one by a JSON merge patch.
pub async fn save(
    app: &App,
    site: &Site,
    envelope: &Envelope,
    existing: Option<UserId>,
    mut patch: Fields,
) -> Result<Arc<State<User>>, Problem> {
    let disabled = settings::take_flag(&mut patch, "disabled")?;
    let temporary_password = settings::take_flag(&mut patch, "temporary_password")?.unwrap_or_default();
    let password = settings::take_secret(&mut patch, "password")?;
    let has_password = matches!(password, Some(Some(_)));
    Mistake::unless(has_password || !temporary_password, "temporary_password", "needs a password beside it")?;
    let (id, realm) = (existing.unwrap_or_else(|| UserId::new(app.now())), site.realm.clone());
    let current = app.states.get::<User>(&id).await?;
    let profile = patched(current.as_ref().map(|user| &user.profile), &patch)?;
    if existing.is_none() {
        check_sub(app, &site.name, &profile).await??;
    }
    let password_hash = match password {
        Some(Some(password)) => {
            check_password(&realm, &password, &profile)?;
            Some(Some(app.hasher.hash(&password).await?))
        }
        other => other,
    };
    let events = move |user: Option<&User>| {
        let user = existing.map(|_| user::present(user)).transpose()?;
        let (profile, password_hash) = (patched(user.map(|user| &user.profile), &patch)?, password_hash.clone());
        user::reconcile(&realm, user, &Wanted { profile, password_hash, temporary_password, disabled })
    };
    app.actors.run(&id, envelope.in_realm(&site.name), move |user: Option<&User>, _| events(user).into()).await??;
    app.states.get(&id).await?.ok_or_else(|| Problem::not_found("such user"))
}

pub async fn delete(app: &App, envelope: &Envelope, id: UserId) -> Result<(), Problem> {
    Ok(app.actors.run(&id, envelope.clone(), |user: Option<&User>, _| user::delete(user)).await??)
}
