//! Changing one's own password, which ends every other session and every grant.

use annalist_events::{Secret, session::SessionEvent, store::Append};
use annalist_projections::{Entity, session::Session, user::User};

use super::Visit;
use crate::{
    actors,
    authn::{self, Failure},
    domain::{
        Decision, factors,
        password::{self, Weakness},
        self_service, source,
    },
    login::{Account, Step},
    protocols::oauth::{Error, Params},
};

impl Visit<'_> {
    /// Why the current password is not confirmed. It is a credential like any other: throttled, counted and recorded.
    async fn doubt_about(&self, current: Option<&str>) -> Result<Option<&'static str>, Error> {
        let (cx, user, envelope) = (self.cx, &self.account.user, self.envelope());
        let Some(current) = current.map(Secret::new) else { return Ok(Some("account.password.missing")) };
        Ok(match authn::password::check(cx.runtime, cx.realm, &envelope, &user.profile.username, &current).await? {
            Ok(proof) if proof.user.id == user.id => {
                authn::note_step(cx.runtime, &envelope, &proof).await.map(|()| None)?
            }
            Err(Failure::Throttled { .. }) => Some("signin.throttled"),
            _ => Some("account.password.wrong"),
        })
    }

    pub(super) async fn change_password(&mut self, form: &Params) -> Result<Step, Error> {
        let (cx, Account { session, user }) = (self.cx, self.account.clone());
        let Some(new) = form.get("new_password").map(Secret::new) else {
            return self.refuse("account.password.missing").await;
        };
        let fault = match password::check(&cx.realm.state.settings.passwords, &new, &user.profile) {
            _ if form.get("confirm_password") != Some(new.expose()) => Some("account.password.differs"),
            Err(Weakness::TooShort { .. }) => Some("account.password.too_short"),
            Err(Weakness::TooLong) => Some("account.password.too_long"),
            Err(_) => Some("account.password.guessable"),
            Ok(()) if form.get("current_password") == Some(new.expose()) => Some("account.password.same"),
            Ok(()) if user.password_hash.is_some() => self.doubt_about(form.get("current_password")).await?,
            Ok(()) => None,
        };
        if let Some(notice) = fault {
            return self.refuse(notice).await;
        }
        let (realm, epoch) = (cx.realm.state.clone(), user.epoch);
        let set = self_service::replaced(&cx.runtime.hasher.hash(&new).await?);
        let decide = move |state: Option<&User>, _| {
            Decision::from(
                factors::unchanged(state, epoch).and_then(|user| source::add_way_in(&realm, user, set.clone())),
            )
        };
        let kept = SessionEvent::SessionKept { user_epoch: epoch + 1 };
        let writes = vec![actors::onto(Session::stream(&session.id), self.envelope(), kept, cx.now)];
        let changed = cx
            .runtime
            .actors
            .run_with(&user.id, self.envelope(), Append { writes, consumes: Vec::new() }, decide)
            .await?;
        self.conclude(changed, "password").await
    }
}
