//! A username and a password.

use annalist_events::{Envelope, Error, Secret, attempt::AttemptEvent};
use annalist_projections::user::User;

use super::{Failure, MAX_PASSWORD_BYTES, Proof};
use crate::app::{App, Budget, Site};

const METHOD: &str = "password";
const MAX_TYPED_CHARS: usize = 254;

/// An unknown name, a wrong password and a blocked account all cost one hash and one commit, and get one answer.
pub async fn check(
    app: &App,
    site: &Site,
    envelope: &Envelope,
    typed: &str,
    password: &Secret,
) -> Result<Result<Proof, Failure>, Error> {
    let budget = envelope.origin.as_ref().map(|origin| Budget::new(Some(site), origin.ip, METHOD));
    if let Some(seconds) = budget.as_ref().and_then(|budget| app.refusals.throttles(budget)) {
        return Ok(Err(Failure::Throttled { seconds }));
    }
    let user = app.states.named::<User>(&User::name(&site.name, typed)).await?;
    let hash = user.as_ref().and_then(|user| user.password_hash.as_ref());
    let matches = password.expose().len() <= 4 * MAX_PASSWORD_BYTES && app.hasher.verify(password, hash).await?;
    let reason = match &user {
        None => "unknown_user",
        Some(_) if !matches => "wrong_password",
        Some(user) => match user.obstacle(app.now()) {
            Some(reason) => reason,
            None => return Ok(Ok(Proof { user: user.clone(), method: METHOD.into(), amr: vec!["pwd".into()] })),
        },
    };
    budget.iter().for_each(|budget| _ = app.refusals.spend(budget));
    let as_typed = || typed.trim().chars().take(MAX_TYPED_CHARS).collect();
    let username = Some(user.as_ref().map_or_else(as_typed, |user| user.profile.username.clone()));
    let envelope = Envelope { user_id: user.map(|user| user.id), ..envelope.clone() };
    app.record(envelope, AttemptEvent::LoginFailed { method: METHOD.into(), reason: reason.into(), username }).await?;
    Ok(Err(Failure::Wrong))
}
