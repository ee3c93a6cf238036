//! Creates, finds, changes and removes accounts.

use std::sync::Arc;

use annalist_events::{Envelope, Error, RealmName, Secret, UserId, change::Fields, clock};
use annalist_projections::{State, user::User};
use serde_json::{Value, json};

use super::{Problem, settings};
use crate::{
    app::{App, Site},
    domain::{
        Mistake,
        user::{self, Wanted},
    },
    signin::MAX_PASSWORD_BYTES,
};

/// An account as the admin API shows it: as in a realm file, with its standing, and without its password.
pub fn view(user: &User) -> Value {
    let mut object = settings::object_of(&user.profile);
    object.extend(settings::object_of(&json!({
        "id": user.id,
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

pub fn check_password(password: &Secret) -> Result<(), Mistake> {
    let fits = (1..=MAX_PASSWORD_BYTES).contains(&password.expose().len());
    Mistake::unless(fits, "password", format_args!("must have 1 to {MAX_PASSWORD_BYTES} bytes"))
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
    let password_hash = match settings::take_secret(&mut patch, "password")? {
        Some(Some(password)) => {
            check_password(&password)?;
            Some(Some(app.hasher.hash(&password).await?))
        }
        other => other,
    };
    let (id, realm) = (existing.unwrap_or_else(|| UserId::new(app.now())), site.realm.clone());
    let events = move |user: Option<&User>| {
        let user = existing.map(|_| user::present(user)).transpose()?;
        let profile = settings::patched(user.map(|user| &user.profile), &patch, &["password", "disabled"])?;
        user::reconcile(
            &realm,
            user,
            &Wanted { profile, password_hash: password_hash.clone(), disabled, ..Wanted::default() },
        )
    };
    app.actors.run(&id, envelope.in_realm(&site.name), move |user: Option<&User>, _| events(user).into()).await??;
    app.states.get(&id).await?.ok_or_else(|| Problem::not_found("such user"))
}

pub async fn delete(app: &App, envelope: &Envelope, id: UserId) -> Result<(), Problem> {
    Ok(app.actors.run(&id, envelope.clone(), |user: Option<&User>, _| user::delete(user)).await??)
}
