//! Locks an account after too many wrong credentials of any kind, on every node.

use annalist_events::{Envelope, Error, Time, clock::seconds, user::UserEvent};
use annalist_projections::user::User;

use crate::{
    app::{App, Site},
    domain::Decision,
};

pub fn is_locked(user: &User, now: Time) -> bool {
    user.locked_until.is_some_and(|until| now < until)
}

/// Counts a wrong password, code or passkey against the account.
pub async fn note_failure(app: &App, site: &Site, envelope: &Envelope, user: &User) -> Result<(), Error> {
    let policy = &site.realm.settings.passwords;
    let until = app.now() + seconds(policy.lockout_seconds.unwrap_or(900));
    let failures = app.log.count_transient(&format!("lockout/{}/{}", user.id, user.fresh_starts), 1, until).await?;
    if failures == u64::from(policy.lockout_failures.unwrap_or(10)) {
        let _ = app
            .actors
            .run(&user.id, envelope.clone(), move |_: Option<&User>, _| {
                Decision::accept([UserEvent::UserLocked { until }])
            })
            .await?;
    }
    Ok(())
}
