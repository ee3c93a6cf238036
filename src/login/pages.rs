//! The pages of a flow. Each form carries the request and its stage, sealed to the browser.

use annalist_events::{SessionId, user::Identity};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use url::Url;

use super::{Account, Application, Audience, Flow, LoginRequest, Page, Progress, ReturnTo, describe_scope, eid};
use crate::{
    authn,
    domain::dialects::Endpoint,
    runtime::{InFlight, RequestError},
};

pub(super) const FORM: &str = "authorization";

/// What a form asks for. A form is good for its own stage only, so none can be skipped.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Stage {
    Account,
    Login,
    /// This session has been found good enough for the request.
    Consent(SessionId),
    Factor(super::factors::FactorStage),
    SelfService(super::self_service::SelfServiceStage),
    Eid(eid::EidStage),
    /// With the version that was shown.
    Terms(SessionId, String),
}

#[derive(Serialize, Deserialize)]
pub(super) struct LoginForm {
    pub request: LoginRequest,
    pub stage: Stage,
}

impl InFlight for LoginForm {
    const VERSION: u8 = LoginRequest::VERSION;
}

pub(super) fn status_of(notice: Option<&str>) -> u16 {
    match notice {
        Some("signin.throttled") => 429,
        Some("signin.cookies") => 403,
        Some("signin.directory_down") => 503,
        _ => 200,
    }
}

impl Flow<'_> {
    pub(super) fn application(&self) -> Application {
        match (&self.client, &self.request.audience) {
            (Some(client), _) => Application::Client(client.clone()),
            (None, Audience::Console) => Application::Own("Annalist console".to_owned()),
            (None, _) => Application::Own(self.cx.realm.display_name().to_owned()),
        }
    }

    pub(super) fn page(&self, template: &'static str, values: Value) -> Page {
        Page {
            application: Some(self.application()),
            ui_locales: self.request.hints.ui_locales.clone(),
            ..Page::new(template, values)
        }
    }

    pub(super) fn form(
        &mut self,
        template: &'static str,
        stage: Stage,
        mut values: Value,
    ) -> Result<Page, RequestError> {
        let realm = self.cx.realm;
        values["request"] =
            self.browser.seal_form(realm, FORM, LoginForm { request: self.request.clone(), stage })?.into();
        values["action"] = realm.path_of(Endpoint::Interaction).into();
        Ok(self.page(template, values))
    }

    /// `notice` is a key of the message catalogues.
    pub(super) fn ask_login(&mut self, username: Option<&str>, notice: Option<&str>) -> Result<Progress, RequestError> {
        if self.needs_eid() {
            return self.ask_eid(notice);
        }
        let (self_service, providers) = (self.self_service_offers(), self.provider_offers());
        let values = json!({
            "username": username,
            "notice": notice,
            "self_service": self_service,
            "providers": providers,
            "has_domains": self.cx.realm.state.providers.values().any(|provider| !provider.domains.is_empty()),
            "has_eid": authn::has_eid(self.cx.realm),
            "passkey": self.checker().offer_sign_in(None)?,
        });
        Ok(Progress::show(Page { status: status_of(notice), ..self.form("signin", Stage::Login, values)? }))
    }

    pub(super) fn ask_account(&mut self, accounts: &[Account]) -> Result<Progress, RequestError> {
        let listed = accounts.iter().map(|Account { user, .. }| {
            let username = user.shown_name();
            json!({ "id": user.id, "name": user.profile.claim("name").filter(|name| *name != username), "username": username })
        });
        self.form("accounts", Stage::Account, json!({ "accounts": listed.collect::<Vec<_>>() })).map(Progress::show)
    }

    /// What the person is asked to allow.
    pub(super) fn describe_scopes(&self) -> Vec<Value> {
        let (realm, age) = (self.cx.realm, self.request.needs.eid.age_comparator);
        self.request.scopes_to_allow(realm).iter().map(|name| describe_scope(realm, name, age)).collect()
    }

    pub(super) fn ask_consent(&mut self, account: &Account) -> Result<Progress, RequestError> {
        let mut values = json!({
            "username": account.user.identity().map_or_else(|| account.user.shown_name(), Identity::name),
            "scopes": self.describe_scopes(),
            "publisher": self.client.as_ref().and_then(|client| client.document_host.as_ref()),
            "may_be_impersonated": self.is_unvouched_and_local(),
        });
        match self.request.return_to() {
            None => {}
            Some(ReturnTo::Device { user_code }) => values["user_code"] = user_code.as_str().into(),
            Some(ReturnTo::Uri(uri)) => {
                let url = Url::parse(uri).ok();
                let is_web = |url: &&Url| url.scheme().starts_with("http");
                values["destination"] =
                    url.as_ref().filter(is_web).and_then(Url::host_str).or(url.as_ref().map(Url::scheme)).into();
            }
        }
        self.form("consent", Stage::Consent(account.session.id), values).map(Progress::show)
    }
}
