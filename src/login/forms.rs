//! What the person answers in a sign-in's forms.

use annalist_events::Secret;

use super::{
    Browser, Denial, Flow, Progress,
    credentials::Need,
    eid,
    pages::{FORM, LoginForm, Stage},
};
use crate::{
    authn::{Failure, Proof},
    domain::provider,
    runtime::{Params, RequestContext, RequestError},
};

/// Whether the form may spend something. A password or a consent can be given again, if its request can be renewed.
pub fn is_one_time(cx: &RequestContext<'_>, browser: &Browser, form: &Params) -> bool {
    let Some((LoginForm { request, stage }, true)) = browser.open_form(cx.realm, FORM, form.get("request")) else {
        return false;
    };
    match stage {
        Stage::Login if form.get("passkey").is_some() => true,
        Stage::Login | Stage::Account | Stage::Consent(_) | Stage::Terms(..) => !request.is_renewable(cx.now),
        Stage::Factor(_) | Stage::SelfService(_) | Stage::Eid(_) => true,
    }
}

/// Resumes the sign-in that a form of ours carries.
pub async fn submit(cx: &RequestContext<'_>, browser: &mut Browser, form: &Params) -> Result<Progress, RequestError> {
    if cx.method != "POST" {
        return Box::pin(eid::revisit(cx, browser, form)).await;
    }
    let stale = || {
        RequestError::invalid("the form is not one that this realm gave out, or its client is no longer registered so")
    };
    form.check_all_once()?;
    let (LoginForm { request, stage }, is_ours) =
        browser.open_form(cx.realm, FORM, form.get("request")).ok_or_else(stale)?;
    let mut flow = Flow::open(cx, browser, request).await?.ok_or_else(stale)?;
    // Nothing that was typed is used or shown again: it may be another site's, to sign this browser in as a stranger.
    if !is_ours {
        return flow.ask_login(None, Some("signin.cookies"));
    }
    if flow.request.expires_at <= cx.now {
        return flow.begin_anew(form.get("username"));
    }
    match stage {
        Stage::Login if form.get("cancel").is_some() => flow.cancel().await,
        Stage::Login if form.get("eid").is_some() => flow.ask_eid(None),
        Stage::Login if form.get("self_service").is_some() => flow.begin_self_service(form),
        Stage::Login if let Some(provider) = form.get("idp") => flow.go_upstream(provider).await,
        Stage::Login if form.get("passkey").is_some() => flow.take_passkey(form).await,
        Stage::Login => flow.take_password(form).await,
        Stage::Eid(stage) => Box::pin(flow.take_eid(stage, form)).await,
        Stage::Factor(stage) => flow.take_factor(stage, form).await,
        Stage::SelfService(stage) => flow.take_self_service(stage, form).await,
        Stage::Account => flow.take_account(form).await,
        Stage::Terms(session, shown) => Box::pin(flow.take_terms(session, shown, form)).await,
        Stage::Consent(session) => flow.take_decision(session, form).await,
    }
}

impl Flow<'_> {
    /// The request has expired.
    pub(super) fn begin_anew(&mut self, username: Option<&str>) -> Result<Progress, RequestError> {
        match self.request.renew(self.cx.now) {
            true => self.ask_login(username, Some("signin.expired")),
            false => self.deny(Denial::TimedOut),
        }
    }

    async fn take_password(&mut self, form: &Params) -> Result<Progress, RequestError> {
        let typed = form.get("username");
        let provider = typed.and_then(|typed| provider::of_address(&self.cx.realm.state, typed));
        let checked = match typed.zip(form.get("password").map(Secret::new)) {
            Some((username, password)) => Some(self.check_password(username, &password).await?),
            None => None,
        };
        match (checked, provider) {
            (Some(Ok(proof)), _) => self.proved(proof).await,
            (None | Some(Err(Failure::Wrong)), Some(provider)) => Box::pin(self.go_upstream(provider)).await,
            (Some(Err(failure)), _) => self.ask_login(typed, Some(failure.notice("signin.wrong"))),
            (None, None) => self.ask_login(typed, Some("signin.missing")),
        }
    }

    /// The one door for every credential, whichever way it was proved: nothing goes round a second factor.
    pub(super) async fn proved(&mut self, proof: Proof) -> Result<Progress, RequestError> {
        let need = match self.accept(&proof).await? {
            Ok(need) => need,
            Err(ruling) => return self.refuse(&proof, ruling).await,
        };
        match need {
            Some(Need::SecondFactor | Need::Enrolment) => self.ask_factor(&proof, None),
            Some(Need::NewPassword) => self.ask_replacement(proof.hold(self.cx.now), &proof.user, None),
            None => {
                let account = self.open_session(proof).await?;
                self.browser.put_first(&account.session);
                match self.request.needs.expected_user.is_some_and(|expected| expected != account.user.id) {
                    true => self.ask_login(None, Some("signin.other_account")),
                    false => self.signed_in(&account).await,
                }
            }
        }
    }

    async fn take_account(&mut self, form: &Params) -> Result<Progress, RequestError> {
        let chosen = form.get("account").and_then(|id| id.parse().ok());
        match self.accounts().await?.iter().find(|account| Some(account.user.id) == chosen) {
            Some(account) => self.continue_as(account).await,
            None => self.ask_login(None, None),
        }
    }
}
