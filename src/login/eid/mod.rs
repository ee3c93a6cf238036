//! Signing in with Smart-ID, Mobile-ID or an ID-card, within a flow.

mod account;
mod attempt;
mod options;
mod pages;
mod start;

use annalist_projections::user::User;
use serde::{Deserialize, Serialize};

use super::{Account, Browser, Denial, Flow, LoginRequest, Progress};
use crate::{
    authn::{
        self,
        eid::{Method, PersonalCode, claims},
    },
    domain::dialects::Convention,
    runtime::{Params, RequestContext, RequestError},
};

pub use self::options::{Choice, EidOptions, MobileIdMessage};

/// What a request is sealed for when it travels in the address of the page of methods.
const LINK: &str = "eid_link";
const LANGUAGES: [&str; 4] = ["et", "en", "lv", "lt"];

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum EidStage {
    Methods,
    /// Who the person says that they are.
    Details(Choice),
    /// The handle of an attempt that is under way.
    Attempt(String),
}

/// A GET of the address that takes the forms: the page of methods, or an attempt that is under way.
pub(super) async fn revisit(
    cx: &RequestContext<'_>,
    browser: &mut Browser,
    params: &Params,
) -> Result<Progress, RequestError> {
    params.check_all_once()?;
    if let Some(handle) = params.get("attempt") {
        return attempt::revisit(cx, browser, handle, params).await;
    }
    let stale = || RequestError::invalid("this address only takes the forms and links of a sign-in");
    let request: LoginRequest = params.get("request").and_then(|text| cx.realm.unseal(LINK, text)).ok_or_else(stale)?;
    let mut flow = Flow::open(cx, browser, request).await?.ok_or_else(stale)?;
    if flow.is_spent().await? {
        return flow.deny(Denial::AlreadyAnswered);
    }
    if flow.request.expires_at <= cx.now { flow.begin_anew(None) } else { flow.ask_eid(None) }
}

impl Flow<'_> {
    /// Whether no other way of signing in can answer this request.
    pub(super) fn needs_eid(&self) -> bool {
        self.cx.realm.follows(Convention::EidOnly)
            || self.request.needs.eid.is_required
            || self.request.needs.acr.as_deref() == Some(authn::HIGH)
            || self.asks_for(claims::ONLY_CERTIFIED)
    }

    fn choices(&self) -> Vec<Choice> {
        self.request.needs.eid.choices(self.client_settings())
    }

    /// Whether the session's method and country are ones that the request takes.
    pub(super) fn takes_method_of(&self, account: &Account) -> bool {
        let is_used = |method: &Method| account.session.amr.iter().any(|used| used == method.name());
        let code = || PersonalCode::from_identifier(account.user.profile.personal_code.as_deref()?);
        match Method::ALL.into_iter().find(is_used) {
            Some(method) => {
                code().is_some_and(|code| self.choices().contains(&Choice { country: code.country(), method }))
            }
            None => !self.needs_eid(),
        }
    }

    fn asks_for(&self, any_of: &[&str]) -> bool {
        self.request.asks_for_certified(self.cx.realm, any_of)
    }

    /// Consent to one comparison is not consent to the next: a few of them would tell the age.
    pub(super) fn compares_age(&self) -> bool {
        self.asks_for(claims::COMPARISONS)
    }

    /// Whether the answer would need a date of birth that no certificate has given.
    pub(super) fn lacks_birth_date(&self, user: &User) -> bool {
        let is_only_way = self.cx.realm.follows(Convention::EidOnly);
        user.identity().is_none_or(|identity| identity.birth_date.is_none())
            && (self.asks_for(claims::AGES) || (is_only_way && self.asks_for(&["birthdate"])))
    }

    pub(super) async fn take_eid(&mut self, stage: EidStage, form: &Params) -> Result<Progress, RequestError> {
        let (is_cancelled, is_back) = (form.get("cancel").is_some(), form.get("back").is_some());
        if let EidStage::Attempt(handle) = &stage
            && (is_cancelled || is_back)
        {
            self.abandon_attempt(handle).await?;
        }
        if let Some(language) = form.get("language").filter(|language| LANGUAGES.contains(language)) {
            self.request.hints.ui_locales = Some(language.to_owned());
        }
        match stage {
            _ if is_cancelled => self.cancel().await,
            EidStage::Methods if is_back => self.ask_login(None, None),
            _ if is_back => self.ask_eid(None),
            EidStage::Methods => self.take_choice(form).await,
            EidStage::Details(choice) => self.take_details(choice, form).await,
            EidStage::Attempt(handle) => self.take_attempt(&handle, form).await,
        }
    }
}
