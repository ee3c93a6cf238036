//! Taking access away: from a session, from an application, from an upstream account.

use annalist_events::{ClientUid, SessionId, user::UserEvent};
use annalist_projections::{session::Session, user::User};

use super::Visit;
use crate::{
    domain::{Decision, Refusal, factors, session},
    login::Step,
    protocols::oauth::{Error, Params},
};

impl Visit<'_> {
    pub(super) async fn end_session(&mut self, form: &Params) -> Result<Step, Error> {
        let id: SessionId =
            form.require("session")?.parse().map_err(|_| Error::invalid_request("session is not an id"))?;
        let owner = self.account.user.id;
        let decide =
            move |state: Option<&Session>, _| session::end(state.filter(|it| it.user_id == owner), "user", None);
        let ended = self.cx.runtime.actors.run(&id, self.envelope(), decide).await?;
        if ended.is_ok() {
            self.browser.remove(id);
        }
        self.conclude(ended, "session").await
    }

    pub(super) async fn withdraw_consent(&mut self, form: &Params) -> Result<Step, Error> {
        let client_uid: ClientUid =
            form.require("client")?.parse().map_err(|_| Error::invalid_request("client is not an id"))?;
        let rule = move |user: &User| match user.consents.contains_key(&client_uid) {
            true => Decision::accept([UserEvent::ConsentWithdrawn { client_uid }]),
            false => Decision::refuse(Refusal::NotFound),
        };
        let withdrawn = self.change(rule).await?;
        self.conclude(withdrawn, "consent").await
    }

    pub(super) async fn unlink(&mut self, form: &Params) -> Result<Step, Error> {
        let (realm, provider) = (self.cx.realm.state.clone(), form.require("provider")?.to_owned());
        let unlinked = self.change(move |user| factors::unlink(&realm, user, &provider)).await?;
        self.conclude(unlinked, "link").await
    }
}
