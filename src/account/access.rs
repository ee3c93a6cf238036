//! Taking access away: from a session, from an application, from an upstream account.

use annalist_events::{ClientUid, SessionId};
use annalist_projections::client::Client;

use super::Visit;
use crate::{
    actors::{
        session::EndOwnSession,
        user::{UnlinkIdentity, WithdrawConsent},
    },
    login::Step,
    runtime::{Params, RequestError},
};

impl Visit<'_> {
    pub(super) async fn end_session(&mut self, form: &Params) -> Result<Step, RequestError> {
        let id: SessionId =
            form.require("session")?.parse().map_err(|_| RequestError::invalid("session is not an id"))?;
        let command = EndOwnSession { owner: self.account.user.id };
        let ended = self.cx.runtime.actors.send(&id, self.envelope(), command).await?;
        if ended.is_ok() {
            self.browser.remove(id);
        }
        self.conclude(ended, "session").await
    }

    pub(super) async fn withdraw_consent(&mut self, form: &Params) -> Result<Step, RequestError> {
        let client_uid: ClientUid =
            form.require("client")?.parse().map_err(|_| RequestError::invalid("client is not an id"))?;
        let is_offline = match self.cx.runtime.states.get::<Client>(&client_uid).await? {
            Some(client) => self.offline_scopes(&client).await?.is_some(),
            None => false,
        };
        let withdrawn = self.change(WithdrawConsent { client_uid, is_offline }).await?;
        self.conclude(withdrawn, "consent").await
    }

    pub(super) async fn unlink(&mut self, form: &Params) -> Result<Step, RequestError> {
        let command =
            UnlinkIdentity { realm: self.cx.realm.state.clone(), provider: form.require("provider")?.to_owned() };
        let unlinked = self.change(command).await?;
        self.conclude(unlinked, "link").await
    }
}
