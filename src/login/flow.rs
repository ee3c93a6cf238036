//! What a request still needs from the person: an account, a sign-in, consent.

use std::sync::Arc;

use annalist_events::{Envelope, Principal, attempt::AttemptEvent, clock::seconds, grant::GrantedScopes};
use annalist_projections::{Entity, State, client::Client, session::Session, timeline::Mark, user::User};

use super::{Account, Browser, Step};
use crate::{
    domain::{
        access::{self, Audience, Entry, SignIn, Verdict},
        dialects::{Convention, Endpoint},
        factors,
    },
    protocols::oauth::{
        Context, Error,
        authorize::{Destination, Request},
        scopes,
    },
};

/// One step of a checked request, in one browser.
pub struct Flow<'a> {
    pub cx: &'a Context<'a>,
    pub browser: &'a mut Browser,
    pub client: Arc<State<Client>>,
    pub request: Request,
}

impl Flow<'_> {
    pub(crate) fn envelope(&self, account: Option<&Account>) -> Envelope {
        let user_id = account.map(|account| account.user.id);
        let client_id = (!self.is_for_account_page()).then_some(&self.client.settings.client_id);
        let envelope = self.cx.envelope(user_id.map_or(Principal::Anonymous, Principal::User), client_id);
        Envelope {
            user_id,
            session_id: account.map(|account| account.session.id),
            correlation_id: self.request.flow,
            ..envelope
        }
    }

    /// What the access rule says of this request.
    pub(crate) fn decide<'a>(&'a self, user: &'a User, sign_in: SignIn<'a>, reach: &'a GrantedScopes) -> Verdict<'a> {
        let now = self.cx.now;
        let audience = match self.client.uid {
            crate::protocols::oauth::authorize::account_client::UID => Audience::Account,
            crate::protocols::oauth::authorize::console_client::UID => Audience::Console { since: Mark::latest(now) },
            _ => Audience::client(&self.client, reach),
        };
        access::decide(Entry { realm: &self.cx.realm.state, audience, person: Some(user), sign_in, now })
    }

    /// The browser's live accounts that may answer this request.
    pub(crate) async fn accounts(&self) -> Result<Vec<Account>, Error> {
        let mut accounts = self.browser.accounts(self.cx, Some(&self.client.settings)).await?;
        accounts.retain(|account| self.request.expected_user.is_none_or(|expected| expected == account.user.id));
        Ok(accounts)
    }

    pub async fn begin(&mut self) -> Result<Step, Error> {
        let accounts = self.accounts().await?;
        if let Some(step) = self.before_begin(&accounts).await? {
            return Ok(step);
        }
        if self.request.prompt.select_account && !accounts.is_empty() {
            return self.ask_account(&accounts);
        }
        let hinted = self.request.login_hint.as_deref().map(|hint| User::name(&self.cx.realm.name, hint));
        let is_hinted = |account: &&Account| hinted.as_ref().is_some_and(|name| account.user.names().contains(name));
        match accounts.iter().find(is_hinted).or(accounts.first()) {
            Some(account) => self.continue_as(account).await,
            None if self.request.prompt.none => {
                self.refuse(Error::login_required("nobody is signed in who may answer this request")).await
            }
            None => self.ask_login(self.request.login_hint.clone().as_deref(), None),
        }
    }

    /// Whether an earlier sign-in is young enough to build on.
    fn is_fresh(&self, session: &Session) -> bool {
        !self.request.prompt.login
            && self.request.max_age.is_none_or(|age| self.cx.now < session.authenticated_at + seconds(age))
    }

    /// Single sign-on.
    pub(crate) async fn continue_as(&mut self, account: &Account) -> Result<Step, Error> {
        let (Account { session, user }, wanted) = (account, &self.request.amr);
        let has_wanted_method = wanted.is_empty() || wanted.iter().any(|method| session.amr.contains(method));
        match (self.is_fresh(session), has_wanted_method) {
            (true, true) => self.signed_in(account).await,
            (true, false) if !self.needs_eid() && factors::wishes_factor(None, wanted, &session.amr) => {
                self.step_up(account).await
            }
            _ if self.request.prompt.none => {
                self.refuse(Error::login_required("the sign-in is too old or too weak for this request")).await
            }
            _ => self.ask_login(Some(&user.profile.username), None),
        }
    }

    /// The person is who they say, and may not enter this client.
    pub(crate) async fn turn_away(
        &mut self,
        account: &Account,
        reason: &'static str,
        description: &str,
    ) -> Result<Step, Error> {
        let event = AttemptEvent::AccessRefused { reason: reason.to_owned() };
        self.cx.runtime.refusals.record(&self.cx.budget("access_refused"), self.envelope(Some(account)), event).await?;
        self.refuse(Error::access_denied(description).because(reason)).await
    }

    /// The account's sign-in is young enough for this request.
    pub(crate) async fn signed_in(&mut self, account: &Account) -> Result<Step, Error> {
        if let Some(step) = self.insist_on_eid(account).await? {
            return Ok(step);
        }
        if self.lacks_factor(&account.user, &account.session.amr) {
            return self.step_up(account).await;
        }
        self.browser.put_first(&account.session);
        if self.is_for_account_page() {
            return Ok(Step::Redirect(self.cx.realm.path_of(Endpoint::Account)));
        }
        let reach = match self.decide(&account.user, SignIn::Session(&account.session), &self.request.reach()) {
            Verdict::Allow(reach) => Ok(reach.into_owned()),
            refused => Err(refused.obstacle().unwrap_or_default()),
        };
        let reach = match reach {
            Ok(reach) => reach,
            Err(reason) => return self.turn_away(account, reason, access::explain(reason)).await,
        };
        let has_scope = |scopes: &[String]| scopes.iter().any(|scope| scope != scopes::OPENID);
        if self.cx.realm.follows(Convention::ScopeInCommon)
            && has_scope(&self.request.scopes)
            && !has_scope(&reach.scopes)
        {
            return self.turn_away(account, "no_scope_in_common", "this person has none of the scopes asked for").await;
        }
        self.request.set_reach(reach);
        if self.lacks_birth_date(&account.user) {
            return self.turn_away(account, "birth_date_unknown", "this person's date of birth is not known").await;
        }
        if let Some(step) = self.before_consent(account).await? {
            return Ok(step);
        }
        let is_allowed = self.client.settings.trusted
            || (!self.compares_age()
                && account.user.has_consented(self.client.uid, &self.request.scopes_to_allow(self.cx)));
        // RFC 8628 §5.4: someone else may have sent the person this code, so they always confirm it.
        let must_confirm = self.request.prompt.consent || matches!(self.request.destination, Destination::Device(_));
        match (!is_allowed || must_confirm, self.request.prompt.none) {
            (false, _) => self.complete(account).await,
            (true, _) if !must_confirm && self.request.eid.agreed_by == Some(account.user.id) => {
                self.allow(account).await
            }
            (true, true) => self.refuse(Error::consent_required("the person has not allowed these scopes")).await,
            (true, false) => self.ask_consent(account),
        }
    }
}
