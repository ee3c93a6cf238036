//! From a session to the end of a sign-in: whether the person may enter, and whether they agree.

use annalist_events::{Envelope, SessionId, attempt::AttemptEvent, grant::GrantedScopes};

use super::{Account, Audience, Authenticated, Denial, Flow, Progress, ReturnTo};
use crate::{
    actors::user::GiveConsent,
    authn::policies,
    domain::{
        access::{self, OPENID, SignIn, Verdict},
        dialects::Convention,
    },
    runtime::{Params, RequestError},
};

impl Flow<'_> {
    /// The way on, if the session's sign-in is not of a kind that answers this request.
    async fn insist_on_method(&mut self, account: &Account) -> Option<Result<Progress, RequestError>> {
        if !self.takes_method_of(account) {
            return Some(match self.request.needs.passive {
                true => self.deny(Denial::LoginRequired("the sign-in was not by an eID that this request takes")),
                false => self.ask_login(None, None),
            });
        }
        if let Some(progress) = Box::pin(self.insist_on_policies(account)).await.transpose() {
            return Some(progress);
        }
        self.lacks_factor(&account.user, &account.session.amr).then(|| self.step_up(account))
    }

    /// The account's sign-in is young enough for this request.
    pub(super) async fn signed_in(&mut self, account: &Account) -> Result<Progress, RequestError> {
        if let Some(progress) = self.insist_on_method(account).await {
            return progress;
        }
        self.browser.put_first(&account.session);
        // The account page asks the access rule at each visit.
        if matches!(self.request.audience, Audience::Account) {
            return self.admit(account, GrantedScopes::default()).await;
        }
        let requested = self.request.requested();
        let granted = match self.decide(&account.user, SignIn::Session(&account.session), &requested) {
            Verdict::Allow(granted) => granted.into_owned(),
            refused => {
                let reason = refused.obstacle().unwrap_or_default();
                return self.turn_away(account, reason, access::explain(reason)).await;
            }
        };
        let Some(client) = self.client.clone() else { return self.admit(account, granted).await };
        if self.request.needs.some_api && granted.apis.is_empty() {
            return self
                .turn_away(account, access::NOT_ASSIGNED, "this person may have none of these scopes of the resource")
                .await;
        }
        let has_scope = |granted: &GrantedScopes| granted.scopes.iter().any(|scope| scope != OPENID);
        if self.cx.realm.follows(Convention::ScopeInCommon) && has_scope(&requested) && !has_scope(&granted) {
            return self.turn_away(account, "no_scope_in_common", "this person has none of the scopes asked for").await;
        }
        self.request.set_requested(granted);
        if self.lacks_birth_date(&account.user) {
            return self.turn_away(account, "birth_date_unknown", "this person's date of birth is not known").await;
        }
        if let Some(progress) = self.ask_terms(account) {
            return progress;
        }
        if let Some(progress) = self.before_consent(account).await? {
            return Ok(progress);
        }
        let has_consented = || account.user.has_consented(client.uid, &self.request.scopes_to_allow(self.cx.realm));
        let is_allowed = client.settings.trusted || (!self.compares_age() && has_consented());
        // RFC 8628 §5.4: someone else may have sent the person a device's code, so they always confirm it.
        let is_for_device = matches!(self.request.return_to(), Some(ReturnTo::Device { .. }));
        let must_confirm = self.request.needs.consent || is_for_device || self.may_be_impersonated();
        match must_confirm {
            false if is_allowed => self.admit(account, self.request.requested()).await,
            false if self.request.needs.eid.agreed_by == Some(account.user.id) => self.allow(account).await,
            _ if self.request.needs.passive => self.deny(Denial::ConsentRequired),
            _ => self.ask_consent(account),
        }
    }

    /// RFC 8252 §8.6: a published `client_id` with a local redirect can be used by any program on the device, so an
    /// earlier consent does not answer for it.
    fn may_be_impersonated(&self) -> bool {
        let is_published = self.client.as_ref().is_some_and(|it| it.document_host.is_some() && it.settings.is_public());
        is_published && self.request.return_to().is_some_and(ReturnTo::is_local)
    }

    /// Nobody has checked the name of a client that registered itself, and a local redirect tells nothing of it.
    pub(super) fn is_unvouched_and_local(&self) -> bool {
        let is_unvouched = self.client.as_ref().is_some_and(|it| it.is_self_registered() && it.settings.is_public());
        self.may_be_impersonated() || (is_unvouched && self.request.return_to().is_some_and(ReturnTo::is_local))
    }

    async fn admit(&self, account: &Account, granted: GrantedScopes) -> Result<Progress, RequestError> {
        let entry = self.entry(&account.user, SignIn::Session(&account.session), &granted);
        let policy = policies::note_entry(self.cx.runtime, &self.envelope(Some(account)), entry).await?;
        self.conclude(Ok(Authenticated { account: account.clone(), granted, policy }))
    }

    /// The person is who they say, and may not enter.
    pub(super) async fn turn_away(
        &self,
        account: &Account,
        reason: &'static str,
        description: &str,
    ) -> Result<Progress, RequestError> {
        let event = AttemptEvent::AccessRefused { reason: reason.to_owned() };
        self.cx.runtime.refusals.record(&self.cx.budget("access_refused"), self.envelope(Some(account)), event).await?;
        self.deny(Denial::Refused { reason, description: description.to_owned() })
    }

    pub(super) async fn cancel(&self) -> Result<Progress, RequestError> {
        self.record_no(None).await?;
        self.deny(Denial::Cancelled)
    }

    pub(super) async fn decline(&self, account: &Account, description: &'static str) -> Result<Progress, RequestError> {
        self.record_no(Some(account)).await?;
        self.deny(Denial::Declined(description))
    }

    async fn record_no(&self, account: Option<&Account>) -> Result<(), RequestError> {
        let event = AttemptEvent::ConsentDenied { scopes: self.request.scopes_to_allow(self.cx.realm) };
        Ok(self.cx.runtime.refusals.record(&self.cx.budget("consent_denied"), self.envelope(account), event).await?)
    }

    pub(super) async fn take_decision(&mut self, session: SessionId, form: &Params) -> Result<Progress, RequestError> {
        let Some(account) = self.accounts().await?.into_iter().find(|account| account.session.id == session) else {
            return self.ask_login(None, Some("signin.expired"));
        };
        match form.get("decision") {
            Some("allow") => match self.insist_on_method(&account).await {
                Some(progress) => progress,
                None => self.allow(&account).await,
            },
            Some("deny") => self.decline(&account, "the person refused the request").await,
            _ => self.ask_consent(&account),
        }
    }

    /// Records the person's consent, and ends the sign-in.
    async fn allow(&mut self, account: &Account) -> Result<Progress, RequestError> {
        let Audience::Client { uid: client_uid, .. } = self.request.audience else {
            return Err(RequestError::invalid("only a client can be given consent"));
        };
        let consent = GiveConsent { client_uid, scopes: self.request.scopes_to_allow(self.cx.realm) };
        let envelope = Envelope { causation_id: Some(account.session.last_event), ..self.envelope(Some(account)) };
        if self.cx.runtime.actors.send(&account.user.id, envelope, consent).await?.is_err() {
            return self.ask_login(None, Some("signin.expired"));
        }
        // The consent page can have been open while the terms changed, or something was withdrawn.
        if let Some(progress) = self.ask_terms(account) {
            return progress;
        }
        let requested = self.request.requested();
        match self.decide(&account.user, SignIn::Session(&account.session), &requested) {
            Verdict::Allow(granted) => self.admit(account, granted.into_owned()).await,
            Verdict::RequireSecondFactor => self.step_up(account),
            refused => {
                let reason = refused.obstacle().unwrap_or_default();
                self.turn_away(account, reason, access::explain(reason)).await
            }
        }
    }
}
