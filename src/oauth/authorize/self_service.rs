//! Sign-up, password reset, forced password changes and missing claims, within a flow.

use serde::{Deserialize, Serialize};

use super::Flow;
use crate::oauth::{Account, Browser, Context, Error, Params, Step};

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum SelfServiceStage {}

/// A link from a mail, or a form of the page that it opens.
pub async fn open_link(_cx: &Context<'_>, _browser: &mut Browser, _params: &Params) -> Result<Step, Error> {
    Err(Error::invalid_request("the link is not valid"))
}

impl Flow<'_> {
    /// What `signin_self_service.html` needs.
    pub(super) fn self_service_offers(&self) -> serde_json::Value {
        serde_json::Value::Null
    }

    /// A `self_service` button of the sign-in page was pressed.
    pub(super) async fn begin_self_service(&mut self, _form: &Params) -> Result<Step, Error> {
        self.ask_login(None, None)
    }

    pub(super) async fn take_self_service(&mut self, stage: SelfServiceStage, _form: &Params) -> Result<Step, Error> {
        match stage {}
    }

    /// Every factor is proved. A page, if something is needed before a session is opened with `open`.
    pub(super) async fn before_session(&mut self, _proof: &crate::signin::Proof) -> Result<Option<Step>, Error> {
        Ok(None)
    }

    /// A page or a refusal, if the client needs something of the account before `signed_in` can go on.
    pub(super) async fn before_consent(&mut self, _account: &Account) -> Result<Option<Step>, Error> {
        Ok(None)
    }
}
