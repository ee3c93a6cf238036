//! Signing in with Smart-ID, Mobile-ID or an ID-card, within a flow.

mod account;
mod attempt;
mod claims;
mod options;
mod pages;
mod start;

use serde::{Deserialize, Serialize};

pub(crate) use self::claims::{comparisons, sole_claim};
use self::options::Choice;
pub(crate) use self::options::check;
pub use self::{
    claims::{certified, needs_certificate},
    options::{ACR_VALUES, EidOptions},
};
use super::{Account, Browser, Flow, Step};
use crate::{
    authn::{
        self,
        eid::{Method, PersonalCode},
    },
    domain::dialects::Convention,
    protocols::oauth::{
        Context, Error, Params,
        authorize::{Request, client_of},
    },
};

/// What a request is sealed for when it travels in the address of the page of methods.
const LINK: &str = "eid_link";
const LANGUAGES: [&str; 4] = ["et", "en", "lv", "lt"];

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum EidStage {
    Methods,
    /// Who the person says that they are.
    Details(Choice),
    /// The handle of an attempt that is under way.
    Attempt(String),
}

/// A GET of the address that takes the forms: the page of methods, or an attempt that is under way.
pub(crate) async fn revisit(cx: &Context<'_>, browser: &mut Browser, params: &Params) -> Result<Step, Error> {
    params.check_all_once()?;
    if let Some(handle) = params.get("attempt") {
        return attempt::revisit(cx, browser, handle, params).await;
    }
    let stale = || Error::invalid_request("this address only takes the forms and links of a sign-in");
    let request: Request = params.get("request").and_then(|text| cx.realm.unseal(LINK, text)).ok_or_else(stale)?;
    let client = client_of(cx, &request).await?.ok_or_else(stale)?;
    let mut flow = Flow { cx, browser, client, request };
    if flow.is_spent().await? {
        return flow.refuse_as_spent().await;
    }
    if flow.request.expires_at <= cx.now { flow.begin_anew(None).await } else { flow.ask_eid(None) }
}

impl Flow<'_> {
    /// Whether no other way of signing in can answer this request.
    pub(crate) fn needs_eid(&self) -> bool {
        self.cx.realm.follows(Convention::EidOnly)
            || self.request.eid.is_required
            || self.request.acr.as_deref() == Some(authn::HIGH)
            || self.asks_for(claims::ONLY_CERTIFIED)
    }

    fn choices(&self) -> Vec<Choice> {
        self.request.eid.choices(&self.client.settings)
    }

    /// The way on, if the session's method or country is not one that the request takes.
    pub(crate) async fn insist_on_eid(&mut self, account: &Account) -> Result<Option<Step>, Error> {
        let is_used = |method: &Method| account.session.amr.iter().any(|used| used == method.name());
        let code = || PersonalCode::from_identifier(account.user.profile.personal_code.as_deref()?);
        let will_do = match Method::ALL.into_iter().find(is_used) {
            Some(method) => {
                code().is_some_and(|code| self.choices().contains(&Choice { country: code.country(), method }))
            }
            None => !self.needs_eid(),
        };
        match (will_do, self.request.prompt.none) {
            (true, _) => Ok(None),
            (false, true) => {
                let error = Error::login_required("the sign-in was not by an eID that this request takes");
                Box::pin(self.refuse(error)).await.map(Some)
            }
            (false, false) => self.ask_login(None, None).map(Some),
        }
    }

    pub(crate) async fn take_eid(&mut self, stage: EidStage, form: &Params) -> Result<Step, Error> {
        let (is_cancelled, is_back) = (form.get("cancel").is_some(), form.get("back").is_some());
        if let EidStage::Attempt(handle) = &stage
            && (is_cancelled || is_back)
        {
            self.abandon_attempt(handle).await?;
        }
        if let Some(language) = form.get("language").filter(|language| LANGUAGES.contains(language)) {
            self.request.ui_locales = Some(language.to_owned());
        }
        match stage {
            _ if is_cancelled => self.deny(None, "the person cancelled signing in").await,
            EidStage::Methods if is_back => self.ask_login(None, None),
            _ if is_back => self.ask_eid(None),
            EidStage::Methods => self.take_choice(form).await,
            EidStage::Details(choice) => self.take_details(choice, form).await,
            EidStage::Attempt(handle) => self.take_attempt(&handle, form).await,
        }
    }
}
