//! The page on which people manage their own account.

mod access;
mod applications;
mod factors;
mod overview;
mod password;
mod profile;

use annalist_events::{Envelope, Principal, Secret, SessionId, store::Append};
use annalist_projections::user::User;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use self::profile::{Draft, Edits};
use crate::{
    actors::{Command, Outcome, session::UseSession, user::InEpoch},
    directory::address::change_user,
    domain::{self, Refusal, access::POLICY, dialects::Endpoint, session},
    login::{
        self, Account, Audience, Browser, Conclusion, Continuation, Denial, Input, LoginRequest, Page, Progress, Step,
    },
    runtime::{InFlight, Params, RequestContext, RequestError},
};

const FORM: &str = "account";
const DRAFT: &str = "draft";

/// What a form is for.
#[derive(Clone, Serialize, Deserialize)]
enum Task {
    Profile,
    Password,
    Factors,
    /// With a seed for an app, and without one for a passkey.
    Enrol(Option<Secret>),
    Sessions,
    Consents,
    Links,
    /// Sends the link to an address again, or gives up a change of address.
    Address,
}

#[derive(Serialize, Deserialize)]
struct AccountForm {
    /// The session that was shown the form.
    session: SessionId,
    task: Task,
}

impl InFlight for AccountForm {
    const VERSION: u8 = 1;
}

/// One request of a person who is signed in.
struct Visit<'a> {
    cx: &'a RequestContext<'a>,
    browser: &'a mut Browser,
    account: Account,
    /// What was typed into the profile and is not saved.
    draft: Edits,
}

/// With `why_again`, a key of the catalogues, a session that the browser has will not do.
async fn sign_in(
    cx: &RequestContext<'_>,
    browser: &mut Browser,
    why_again: Option<&str>,
    draft: Option<Draft>,
) -> Result<Step, RequestError> {
    let mut request = LoginRequest::new(Audience::Account, cx.now);
    request.resume = draft.as_ref().map(Continuation::of).transpose()?.unwrap_or_default();
    request.needs.reauthenticate = why_again.is_some();
    Ok(match login::advance(cx, browser, request, why_again.map_or(Input::Start, Input::SignInAgain)).await? {
        Progress::Step(step) => step,
        Progress::Ended(conclusion) => resume(cx, &conclusion)?,
    })
}

/// A sign-in to the account page has ended.
pub fn resume(cx: &RequestContext<'_>, conclusion: &Conclusion) -> Result<Step, RequestError> {
    let path = cx.realm.path_of(Endpoint::Account);
    Ok(Step::Redirect(match (&conclusion.outcome, conclusion.request.resume.read::<Draft>()) {
        (Ok(_), Some(draft)) => format!("{path}?{DRAFT}={}", cx.realm.seal(DRAFT, &draft)?),
        (Ok(_), None) => path,
        (Err(Denial::Refused { reason: POLICY, .. }), _) => format!("{path}?error={POLICY}"),
        (Err(_), _) => format!("{}?error=access_denied", cx.realm.url_of(Endpoint::Account)),
    }))
}

/// Whether it is a form that this browser was given.
pub fn is_own_form(cx: &RequestContext<'_>, browser: &Browser, form: &Params) -> bool {
    matches!(browser.open_form::<AccountForm>(cx.realm, FORM, form.get("request")), Some((_, true)))
}

pub async fn serve(cx: &RequestContext<'_>, browser: &mut Browser, params: &Params) -> Result<Step, RequestError> {
    params.check_all_once()?;

    let form = browser.open_form::<AccountForm>(cx.realm, FORM, params.get("request").filter(|_| cx.method == "POST"));
    let (accounts, shown_to) = (browser.accounts(cx, None).await?, form.as_ref().map(|(form, _)| form.session));
    let account = accounts.iter().find(|account| Some(account.session.id) == shown_to).or(accounts.first());
    let is_let_in = if let Some(account) = account { account.may_see_own_pages(cx).await } else { false };
    let Some(account) = account.filter(|_| is_let_in).cloned() else {
        // A sign-in that failed comes back here with `error`. It starts from the top, where one can be someone else.
        let why = |error| if error == POLICY { "account.sign_in_refused" } else { "account.sign_in_cancelled" };
        return sign_in(cx, browser, params.get("error").map(why), None).await;
    };
    let mut visit = Visit { cx, browser, account, draft: Edits::new() };
    match form {
        Some((AccountForm { session, task }, true)) if session == visit.account.session.id => {
            visit.perform(task, params).await
        }
        Some((_, false)) => {
            visit.overview(Some("signin.cookies"), None).await.map(|page| Step::Show(Page { status: 403, ..page }))
        }
        _ if cx.method == "POST" => visit.refuse("signin.expired").await,
        _ => {
            visit.keep_alive().await?;
            let draft = params.get(DRAFT).and_then(|sealed| cx.realm.unseal::<Draft>(DRAFT, sealed));
            visit.draft = draft.map(|draft| draft.edits_for(&visit.account.session)).unwrap_or_default();
            let done = if visit.draft.is_empty() { params.get("done") } else { Some("confirmed") };
            visit.overview(None, done).await.map(Step::Show)
        }
    }
}

impl Visit<'_> {
    async fn perform(&mut self, task: Task, form: &Params) -> Result<Step, RequestError> {
        let changes_way_in = match task {
            Task::Factors | Task::Enrol(_) | Task::Links => true,
            // Reset links go to the e-mail address.
            Task::Profile => self.changes_email(form),
            // Otherwise the current password vouches for the person.
            Task::Password => self.account.user.password_hash.is_none(),
            Task::Sessions | Task::Consents | Task::Address => false,
        };
        if changes_way_in && !self.is_recent() {
            self.browser.put_first(&self.account.session);
            let draft = matches!(task, Task::Profile).then(|| self.draft_of(form));
            let why = if draft.is_some() { "account.sign_in_to_save" } else { "account.sign_in_again" };
            return sign_in(self.cx, self.browser, Some(why), draft).await;
        }
        match task {
            Task::Profile => self.save_profile(form).await,
            Task::Password => self.change_password(form).await,
            Task::Factors => self.manage_factors(form).await,
            Task::Enrol(seed) => self.enrol(seed, form).await,
            Task::Sessions => self.end_session(form).await,
            Task::Consents => self.withdraw_consent(form).await,
            Task::Links => self.unlink(form).await,
            Task::Address => self.manage_address(form).await,
        }
    }

    fn is_recent(&self) -> bool {
        domain::factors::is_recent(&self.account.session, &self.account.user, self.cx.now)
    }

    async fn keep_alive(&self) -> Result<(), RequestError> {
        if session::idleness_counts(&self.account.session, None, self.cx.now) {
            // Should it be refused, the session is over, and the next request will find that.
            let _ = self.cx.runtime.actors.send(&self.account.session.id, self.envelope(), UseSession).await?;
        }
        Ok(())
    }

    fn envelope(&self) -> Envelope {
        let Account { session, user } = &self.account;
        Envelope {
            user_id: Some(user.id),
            session_id: Some(session.id),
            ..self.cx.envelope(Principal::User(user.id), None)
        }
    }

    fn seal(&mut self, task: Task) -> Result<String, RequestError> {
        self.browser.seal_form(self.cx.realm, FORM, AccountForm { session: self.account.session.id, task })
    }

    fn page(&self, template: &'static str, mut values: Value) -> Page {
        let path = self.cx.realm.path_of(Endpoint::Account);
        (values["action"], values["back"]) = (path.as_str().into(), path.into());
        Page::new(template, values)
    }

    /// Sends a command to the account, unless that was reset since the session was checked.
    async fn change(&self, command: impl Command<Entity = User, Reply = ()>) -> Outcome<()> {
        let User { id, epoch, .. } = self.account.user.entity;
        change_user(self.cx.runtime, id, self.envelope(), Append::default(), InEpoch { epoch, command }).await
    }

    /// Redirects, so that reloading the page does not send the form again.
    fn done(&self, what: &str) -> Step {
        Step::Redirect(format!("{}?done={what}", self.cx.realm.path_of(Endpoint::Account)))
    }

    /// `notice` is a key of the message catalogues.
    async fn refuse(&mut self, notice: &str) -> Result<Step, RequestError> {
        let status = if ["signin.throttled", "self_service.too_many_links"].contains(&notice) { 429 } else { 200 };
        Ok(Step::Show(Page { status, ..self.overview(Some(notice), None).await? }))
    }

    async fn conclude(&mut self, result: Result<(), Refusal>, what: &str) -> Result<Step, RequestError> {
        match result {
            Ok(()) => Ok(self.done(what)),
            Err(Refusal::Conflict(domain::factors::LAST_FACTOR)) => self.refuse("account.last_factor").await,
            Err(Refusal::Conflict(domain::factors::LAST_WAY_IN)) => self.refuse("account.last_way_in").await,
            Err(refusal) if refusal == domain::source::NOT_ALLOWED => self.refuse("account.password.upstream").await,
            Err(_) => self.refuse("account.gone").await,
        }
    }
}
