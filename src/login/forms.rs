//! What the person answers in a flow's forms.

use annalist_events::{Envelope, Secret, SessionId, attempt::AttemptEvent};

use super::{
    Account, Browser, Step, eid,
    pages::{FORM, Stage},
};
use crate::{
    actors::user::GiveConsent,
    authn::{self, Failure, Proof},
    protocols::oauth::{
        Context, Error, Params,
        authorize::{Flow, Request, client_of},
    },
};

pub async fn submit(cx: &Context<'_>, browser: &mut Browser, form: &Params) -> Result<Step, Error> {
    if cx.method != "POST" {
        return Box::pin(eid::revisit(cx, browser, form)).await;
    }
    let stale = || {
        Error::invalid_request("the form is not one that this realm gave out, or its client is no longer registered so")
    };
    form.check_all_once()?;
    let ((request, stage), is_ours) =
        browser.open_form::<(Request, Stage)>(cx.realm, FORM, form.get("request")).ok_or_else(stale)?;
    let client = client_of(cx, &request).await?.ok_or_else(stale)?;
    let mut flow = Flow { cx, browser, client, request };
    // Nothing that was typed is used or shown again: it may be another site's, to sign this browser in as a stranger.
    if !is_ours {
        return flow.ask_login(None, Some("signin.cookies"));
    }
    if flow.request.expires_at <= cx.now {
        return flow.begin_anew(form.get("username")).await;
    }
    match stage {
        Stage::Login if form.get("cancel").is_some() => flow.deny(None, "the person cancelled signing in").await,
        Stage::Login if form.get("eid").is_some() => flow.ask_eid(None),
        Stage::Login if form.get("self_service").is_some() => flow.begin_self_service(form).await,
        Stage::Login if form.get("idp").is_some() => flow.go_upstream(form.get("idp").unwrap_or_default()).await,
        Stage::Login if form.get("passkey").is_some() => flow.take_passkey(form).await,
        Stage::Eid(stage) => Box::pin(flow.take_eid(stage, form)).await,
        Stage::Factor(stage) => flow.take_factor(stage, form).await,
        Stage::SelfService(stage) => flow.take_self_service(stage, form).await,

        Stage::Login => flow.take_password(form).await,
        Stage::Account => flow.take_account(form).await,
        Stage::Consent(session) => flow.take_decision(session, form).await,
    }
}

impl Flow<'_> {
    /// The request has expired.
    pub(crate) async fn begin_anew(&mut self, username: Option<&str>) -> Result<Step, Error> {
        match self.request.renew(self.cx.now) {
            true => self.ask_login(username, Some("signin.expired")),
            false => self.refuse(Error::access_denied("the person took too long; start again")).await,
        }
    }

    pub(crate) async fn deny(&mut self, account: Option<&Account>, description: &str) -> Result<Step, Error> {
        let event = AttemptEvent::ConsentDenied { scopes: self.request.scopes_to_allow(self.cx) };
        self.cx.runtime.refusals.record(&self.cx.budget("consent_denied"), self.envelope(account), event).await?;
        let error = Error::access_denied(description);
        self.refuse(if account.is_none() { error.because("cancelled") } else { error }).await
    }

    async fn take_password(&mut self, form: &Params) -> Result<Step, Error> {
        let (cx, typed) = (self.cx, form.get("username"));
        let (Some(username), Some(password)) = (typed, form.get("password").map(Secret::new)) else {
            return self.ask_login(typed, Some("signin.missing"));
        };
        match authn::password::check(cx.runtime, cx.realm, &self.envelope(None), username, &password).await? {
            Ok(proof) => self.proved(proof).await,
            Err(Failure::Wrong) => self.ask_login(typed, Some("signin.wrong")),
            Err(Failure::Throttled { .. }) => self.ask_login(typed, Some("signin.throttled")),
        }
    }

    /// The one door for every first factor, whichever way it was proved: nothing goes round a second one.
    pub(crate) async fn proved(&mut self, proof: Proof) -> Result<Step, Error> {
        let proof = authn::factors::strip_upstream_mfa(proof);
        if self.lacks_factor(&proof.user, &proof.amr) {
            return self.go_on_to_factor(proof).await;
        }
        match self.before_session(&proof).await? {
            // The person may give up at that page, and their credential was checked all the same.
            Some(step) => Ok(authn::note_step(self.cx.runtime, &self.envelope(None), &proof).await.map(|()| step)?),
            None => self.open(proof).await,
        }
    }

    /// Every factor is proved, and nothing else stands in the way.
    pub(crate) async fn open(&mut self, proof: Proof) -> Result<Step, Error> {
        self.link_if_pending(&proof).await?;
        // A factor may have been enrolled or required while the person was at a page in between.
        if self.lacks_factor(&proof.user, &proof.amr) {
            return self.go_on_to_factor(proof).await;
        }
        let (cx, accounts) = (self.cx, self.browser.accounts(self.cx, None).await?);
        let earlier =
            accounts.iter().find(|account| account.user.id == proof.user.id).map(|account| &account.session.entity);
        let session = authn::open_session(cx.runtime, cx.realm, &self.envelope(None), &proof, earlier).await?;
        self.browser.put_first(&session);
        if self.request.expected_user.is_some_and(|expected| expected != proof.user.id) {
            return self.ask_login(None, Some("signin.other_account"));
        }
        self.signed_in(&Account { session, user: proof.user }).await
    }

    async fn take_account(&mut self, form: &Params) -> Result<Step, Error> {
        let chosen = form.get("account").and_then(|id| id.parse().ok());
        match self.accounts().await?.iter().find(|account| Some(account.user.id) == chosen) {
            Some(account) => self.continue_as(account).await,
            None => self.ask_login(None, None),
        }
    }

    async fn take_decision(&mut self, session: SessionId, form: &Params) -> Result<Step, Error> {
        let Some(account) = self.accounts().await?.into_iter().find(|account| account.session.id == session) else {
            return self.ask_login(None, Some("signin.expired"));
        };
        match form.get("decision") {
            Some("allow") => {}
            Some("deny") => return self.deny(Some(&account), "the person refused the request").await,
            _ => return self.ask_consent(&account),
        }
        if let Some(step) = self.insist_on_eid(&account).await? {
            return Ok(step);
        }
        if self.lacks_factor(&account.user, &account.session.amr) {
            return self.step_up(&account).await;
        }
        self.allow(&account).await
    }

    /// Records the person's consent, and completes the request.
    pub(crate) async fn allow(&mut self, account: &Account) -> Result<Step, Error> {
        let consent = GiveConsent { client_uid: self.client.uid, scopes: self.request.scopes_to_allow(self.cx) };
        let envelope = Envelope { causation_id: Some(account.session.last_event), ..self.envelope(Some(account)) };
        match self.cx.runtime.actors.send(&account.user.id, envelope, consent).await? {
            Ok(()) => self.complete(account).await,
            Err(_) => self.ask_login(None, Some("signin.expired")),
        }
    }
}
