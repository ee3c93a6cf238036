//! The pages of a flow. Each form carries the request and its stage, sealed to the browser.

use annalist_events::{SessionId, user::Identity};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use url::Url;

use super::{Account, Application, Audience, Flow, LoginRequest, Page, Progress, ReturnTo, eid};
use crate::{
    authn::{self, eid::claims},
    domain::{
        dialects::{self, Endpoint},
        user::STANDARD_CLAIMS,
    },
    runtime::{InFlight, LiveRealm, RequestError},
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
            "has_eid": authn::has_eid(self.cx.realm),
            "passkey": self.checker().offer_sign_in(None)?,
        });
        Ok(Progress::show(Page { status: status_of(notice), ..self.form("signin", Stage::Login, values)? }))
    }

    pub(super) fn ask_account(&mut self, accounts: &[Account]) -> Result<Progress, RequestError> {
        let listed = accounts.iter().map(|Account { user, .. }| {
            json!({ "id": user.id, "username": user.profile.username, "name": user.profile.claim("name") })
        });
        self.form("accounts", Stage::Account, json!({ "accounts": listed.collect::<Vec<_>>() })).map(Progress::show)
    }

    /// A built-in scope has its words in the catalogues; the realm has the others'.
    pub(super) fn describe_scope(&self, name: &str) -> Value {
        let realm = self.cx.realm;
        match (realm.state.scopes.get(name), realm.state.api_with_scope(name)) {
            (Some(scope), _) => {
                json!({
                    "name": name,
                    "label": scope.display_name.as_deref().unwrap_or(name),
                    "description": scope.description,
                "claims": describe_claims(realm, name),
                    "comparisons": claims::comparisons(realm, name),
                    "age": self.request.needs.eid.age_comparator,
                })
            }
            (None, Some(api)) => {
                json!({ "name": name, "label": api.scope_display_names.get(name).map_or(name, String::as_str), "api": api.display_name.as_ref().unwrap_or(&api.name) })
            }
            (None, None) => {
                let key = claims::sole_claim(realm, name).map_or_else(|| name.to_lowercase(), str::to_owned);
                let key = realm.is_identity_scope(name).then(|| format!("scope.{key}"));
                // A scope's own text is about the standard's claims, so a dialect's other choice is spelt out.
                let differs = |(scope, claims): &(&str, &[&str])| {
                    *scope == name && realm.claims_of_scope(name).any(|claim| !claims.contains(&claim))
                };
                let is_unusual =
                    realm.claims_of_scope(name).count() > 1 && dialects::DEFAULT.identity_scopes.iter().any(differs);
                let claims = is_unusual.then(|| describe_claims(realm, name));
                json!({ "name": name, "label": name, "key": key, "claims": claims, "age": self.request.needs.eid.age_comparator })
            }
        }
    }

    pub(super) fn ask_consent(&mut self, account: &Account) -> Result<Progress, RequestError> {
        let scopes: Vec<Value> =
            self.request.scopes_to_allow(self.cx.realm).iter().map(|name| self.describe_scope(name)).collect();
        let username = account.user.identity().map_or_else(|| account.user.profile.username.clone(), Identity::name);
        let mut values = json!({ "username": username, "scopes": scopes });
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

/// The claims that a scope shares, each with a label or the key of a text. A flag goes with the claim that it is about,
/// and the page words comparisons of age itself.
fn describe_claims(realm: &LiveRealm, scope: &str) -> Vec<Value> {
    let describe = |claim: &str| match (claim, realm.state.claims.get(claim)) {
        (_, Some(defined)) => Some(json!({ "label": defined.display_name.as_deref().unwrap_or(claim) })),
        ("email_verified" | "phone_number_verified" | "updated_at" | "age_over" | "age_under", _) => None,
        ("phone", _) => Some(json!({ "key": "self_service.claim.phone_number" })),
        ("preferred_username" | "groups" | "organizations" | "personal_code" | "eid_issuing_country" | "age", _) => {
            Some(json!({ "key": format!("consent.claim.{claim}") }))
        }
        _ if STANDARD_CLAIMS.contains(&claim) => Some(json!({ "key": format!("self_service.claim.{claim}") })),
        _ => Some(json!({ "label": claim })),
    };
    realm.claims_of_scope(scope).filter_map(describe).collect()
}
