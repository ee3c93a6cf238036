//! Asks a person to accept the realm's terms, before they first enter a client and when the version changes.

use annalist_events::SessionId;
use serde_json::json;

use super::{Account, Denial, Flow, Progress, pages::Stage};
use crate::{
    actors::user::AcceptTerms,
    domain::user,
    runtime::{Params, RequestError},
};

impl Flow<'_> {
    pub(super) fn ask_terms(&mut self, account: &Account) -> Option<Result<Progress, RequestError>> {
        let realm = &self.cx.realm.state;
        let version = user::terms_due(realm, &account.user)?;
        if self.request.needs.passive {
            return Some(self.deny(Denial::InteractionRequired("the person must accept the terms")));
        }
        let values = json!({
            "username": account.user.shown_name(),
            "version": version,
            "url": realm.settings.terms.url,
            "have_changed": account.user.accepted_terms.is_some(),
        });
        Some(self.form("terms", Stage::Terms(account.session.id, version.to_owned()), values).map(Progress::show))
    }

    /// `shown` is the version on the page, which may be out of date by now.
    pub(super) async fn take_terms(
        &mut self,
        session: SessionId,
        shown: String,
        form: &Params,
    ) -> Result<Progress, RequestError> {
        let terms = &self.cx.realm.state.settings.terms;
        let Some(mut account) = self.accounts().await?.into_iter().find(|account| account.session.id == session) else {
            return self.ask_login(None, Some("signin.expired"));
        };
        match (form.get("decision"), &terms.url) {
            (Some("deny"), _) => {
                return self.turn_away(&account, "terms_declined", "the person did not accept the terms").await;
            }
            (Some("allow"), Some(url)) if terms.version.as_ref() == Some(&shown) => {
                let (runtime, accept) = (self.cx.runtime, AcceptTerms { version: shown, url: url.clone() });
                // Should it be refused, the account is gone, and the access rule says so.
                let _ = runtime.actors.send(&account.user.id, self.envelope(Some(&account)), accept).await?;
                account.user = runtime.states.get(&account.user.id).await?.unwrap_or(account.user);
            }
            _ => {}
        }
        Box::pin(self.signed_in(&account)).await
    }
}
