//! Sign-up, password reset, forced password changes and missing claims, within a flow.

mod claims;
mod link;
mod new_password;
mod reset;
mod sign_up;

use annalist_events::{SessionId, UserId};
use chrono::TimeDelta;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

pub use self::link::{is_link, open_link};
use super::{Flow, Page, Progress, pages::Stage};
use crate::{
    authn::HeldProof,
    domain::dialects::Endpoint,
    runtime::{Budget, Params, RequestError},
};

const THROTTLED: &str = "signin.throttled";
const TOO_MANY_LINKS: &str = "self_service.too_many_links";
const ADDRESS_WINDOW: TimeDelta = TimeDelta::hours(1);

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum SelfServiceStage {
    /// The id that the account will have, by which a second click on the same form is recognised.
    SignUp(UserId),
    Reset,
    TemporaryPassword(HeldProof),
    Claims(SessionId),
    Verification(SessionId),
}

/// What is wrong with a form: the field, and a key of the message catalogues.
#[derive(Clone, Copy)]
pub(super) struct Complaint<'a> {
    field: &'a str,
    message: &'static str,
}

impl<'a> Complaint<'a> {
    fn new(field: &'a str, message: &'static str) -> Self {
        Self { field, message }
    }

    fn status(complaint: Option<Self>) -> u16 {
        if complaint.is_some_and(|complaint| [THROTTLED, TOO_MANY_LINKS].contains(&complaint.message)) {
            429
        } else {
            200
        }
    }

    fn add_to(complaint: Option<Self>, mut values: Value) -> Value {
        values["notice"] = complaint.map(|complaint| complaint.message).into();
        values["invalid"] = complaint.map(|complaint| complaint.field).into();
        values
    }
}

impl Flow<'_> {
    fn offers_sign_up(&self) -> bool {
        self.cx.realm.state.settings.self_sign_up
    }

    fn offers_reset(&self) -> bool {
        let realm = self.cx.realm;
        realm.state.settings.passwords.reset_by_mail()
            && realm.serves(Endpoint::MailLink)
            && self.cx.runtime.sends_mail()
    }

    /// What `signin_self_service.html` needs.
    pub(super) fn self_service_offers(&self) -> Value {
        json!({ "sign_up": self.offers_sign_up(), "reset": self.offers_reset() })
    }

    /// A `self_service` button of the sign-in page was pressed.
    pub(super) fn begin_self_service(&mut self, form: &Params) -> Result<Progress, RequestError> {
        match form.get("self_service") {
            Some("sign_up") if self.offers_sign_up() => {
                self.ask_sign_up(UserId::new(self.cx.now), &Params::default(), None)
            }
            Some("reset") if self.offers_reset() => self.ask_reset(form.get("username"), None),
            _ => self.ask_login(form.get("username"), None),
        }
    }

    pub(super) async fn take_self_service(
        &mut self,
        stage: SelfServiceStage,
        form: &Params,
    ) -> Result<Progress, RequestError> {
        let goes_on = form.get("cancel").is_none();
        match stage {
            SelfServiceStage::SignUp(id) if goes_on && self.offers_sign_up() => {
                Box::pin(self.take_sign_up(id, form)).await
            }
            SelfServiceStage::Reset if goes_on && self.offers_reset() => Box::pin(self.take_reset(form)).await,
            SelfServiceStage::TemporaryPassword(held) if goes_on => Box::pin(self.take_replacement(held, form)).await,
            SelfServiceStage::Claims(session) => Box::pin(self.take_claims(session, form)).await,
            SelfServiceStage::Verification(session) => Box::pin(self.take_verification(session, form)).await,
            _ => self.ask_login(None, None),
        }
    }

    fn ask(
        &mut self,
        template: &'static str,
        stage: SelfServiceStage,
        mut values: Value,
        complaint: Option<Complaint<'_>>,
    ) -> Result<Progress, RequestError> {
        values["sends_mail"] = self.cx.runtime.sends_mail().into();
        let page = self.form(template, Stage::SelfService(stage), Complaint::add_to(complaint, values))?;
        Ok(Progress::show(Page { status: Complaint::status(complaint), ..page }))
    }

    /// The language of these pages, for the mail that they lead to.
    fn mail_language(&self) -> &'static str {
        self.cx
            .runtime
            .look
            .catalogues
            .choose(self.request.hints.ui_locales.as_deref().unwrap_or_default(), self.cx.languages)
    }

    /// Counts a request against its address, on every node. False if that has asked too often.
    async fn is_within_rate_limit(&self, kind: &'static str) -> Result<bool, RequestError> {
        let (cx, limit) = (self.cx, self.cx.realm.state.settings.passwords.requests_per_address());
        let id = cx.shared_id(kind, Budget::network(cx.origin.ip));
        let is_within = cx.runtime.log.count_transient(&id, 1, cx.now + ADDRESS_WINDOW).await? <= u64::from(limit);
        if !is_within {
            cx.runtime.refusals.count(&cx.budget(kind));
        }
        Ok(is_within)
    }
}
