//! Changing one's own password, which ends every other session and every grant.

use annalist_events::{Secret, session::SessionEvent, store::Append};
use annalist_projections::{Entity, session::Session};

use super::Visit;
use crate::{
    actors::{
        self,
        user::{InEpoch, SetPassword},
    },
    authn,
    domain::password::{self, Weakness},
    login::{Account, Step},
    runtime::{Params, RequestError},
};

impl Visit<'_> {
    /// Why the current password is not confirmed.
    async fn doubt_about(&self, current: Option<&str>) -> Result<Option<&'static str>, RequestError> {
        let cx = self.cx;
        let user = &self.account.user;
        let envelope = self.envelope();
        let Some(current) = current.map(Secret::new) else { return Ok(Some("account.password.missing")) };
        Ok(match authn::password::confirm(cx.runtime, cx.realm, &envelope, user, &current).await? {
            Ok(proof) => authn::note_step(cx.runtime, &envelope, &proof).await.map(|()| None)?,
            Err(failure) => Some(failure.notice("account.password.wrong")),
        })
    }

    pub(super) async fn change_password(&mut self, form: &Params) -> Result<Step, RequestError> {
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
        let hash = cx.runtime.hasher.hash(&new).await?;
        let epoch = user.epoch;
        let command = InEpoch { epoch, command: SetPassword { realm: cx.realm.state.clone(), hash, temporary: false } };
        let kept = SessionEvent::SessionKept { user_epoch: epoch + 1 };
        let writes = vec![actors::onto(Session::stream(&session.id), self.envelope(), kept, cx.now)];
        let changed = cx
            .runtime
            .actors
            .send_with(&user.id, self.envelope(), Append { writes, consumes: Vec::new() }, command)
            .await?;
        self.conclude(changed, "password").await
    }
}
