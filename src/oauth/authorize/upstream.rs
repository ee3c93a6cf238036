//! Signing in through an upstream provider, within a flow.

use serde::{Deserialize, Serialize};

use super::Flow;
use crate::oauth::{Account, Browser, Context, Error, Params, Step};

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum UpstreamStage {}

/// The browser is back from an upstream provider.
pub async fn come_back(_cx: &Context<'_>, _browser: &mut Browser, _params: &Params) -> Result<Step, Error> {
    Err(Error::invalid_request("no sign-in through another provider is under way"))
}

impl Flow<'_> {
    /// What `signin_providers.html` needs.
    pub(super) fn provider_offers(&self) -> serde_json::Value {
        serde_json::Value::Null
    }

    /// What the request's `idp` asks for, if anything, before single sign-on is tried.
    pub(super) async fn before_begin(&mut self, _accounts: &[Account]) -> Result<Option<Step>, Error> {
        Ok(None)
    }

    pub(super) async fn link_if_pending(&self, _proof: &crate::signin::Proof) -> Result<(), Error> {
        Ok(())
    }

    pub(super) async fn go_upstream(&mut self, _provider: &str) -> Result<Step, Error> {
        self.ask_login(None, None)
    }

    pub(super) async fn take_upstream(&mut self, stage: UpstreamStage, _form: &Params) -> Result<Step, Error> {
        match stage {}
    }
}
