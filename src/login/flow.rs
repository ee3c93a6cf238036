//! Begins or resumes a sign-in, and finds whether a session that the browser has can answer it.

use std::sync::Arc;

use annalist_events::{ClientId, Envelope, Principal, UserId, clock::seconds, grant::GrantedScopes};
use annalist_projections::{
    Entity, State,
    client::{Client, ClientSettings},
    session::Session,
    timeline::Mark,
    user::User,
};

use super::{Account, Audience, Authenticated, Browser, Conclusion, Denial, LoginRequest, Progress, ReturnTo};
use crate::{
    domain::{
        access::{self, Circumstances, Entry, SignIn, Verdict},
        client_metadata::{CONSOLE_CLIENT_ID, is_registered},
        factors,
    },
    runtime::{RequestContext, RequestError},
};

/// What a request's maker brings to a sign-in.
pub enum Input<'a> {
    Start,
    /// Starts with the session behind this [ticket](super::ticket).
    Ticket(&'a str),
    /// Starts at the sign-in page, with this key of the message catalogues to say why.
    SignInAgain(&'a str),
    /// The session that the sign-in ended with was over before the maker could use it.
    SessionEnded,
}

pub async fn advance(
    cx: &RequestContext<'_>,
    browser: &mut Browser,
    request: LoginRequest,
    input: Input<'_>,
) -> Result<Progress, RequestError> {
    let gone = || RequestError::invalid("the client is no longer registered as it was");
    let mut flow = Flow { is_starting: true, ..Flow::open(cx, browser, request).await?.ok_or_else(gone)? };
    match input {
        Input::Start => flow.begin().await,
        Input::Ticket(ticket) => Box::pin(flow.take_ticket(ticket)).await,
        Input::SignInAgain(notice) => {
            let accounts = flow.accounts().await?;
            flow.ask_login(accounts.first().and_then(|account| account.user.typed_name()), Some(notice))
        }
        Input::SessionEnded if flow.request.needs.passive => {
            flow.deny(Denial::LoginRequired("the session has just ended"))
        }
        Input::SessionEnded => flow.ask_login(None, Some("signin.expired")),
    }
}

/// One step of a sign-in, in one browser.
pub(super) struct Flow<'a> {
    pub cx: &'a RequestContext<'a>,
    pub browser: &'a mut Browser,
    pub request: LoginRequest,
    /// Set if the audience is a client.
    pub client: Option<Arc<State<Client>>>,
    /// The request comes from its maker, and not from one of our pages.
    pub is_starting: bool,
    /// False where there is no page that could ask for one.
    pub takes_passkeys: bool,
    /// What policies may ask about the request, once it is known whose it is.
    pub assessed: Option<(UserId, Circumstances)>,
}

impl<'a> Flow<'a> {
    /// `None` if the request's client is no longer active, or no longer has its URI.
    pub async fn open(
        cx: &'a RequestContext<'a>,
        browser: &'a mut Browser,
        request: LoginRequest,
    ) -> Result<Option<Self>, RequestError> {
        let mut client = None;
        if let Audience::Client { uid, return_to } = &request.audience {
            let can_be_answered = |Client { settings, .. }: &Client| match return_to {
                ReturnTo::Uri(uri) => is_registered(settings, &settings.redirect_uris, uri),
                ReturnTo::Device { .. } => true,
            };
            client =
                cx.runtime.states.get::<Client>(uid).await?.filter(|it| it.is_served(cx.now) && can_be_answered(it));
            if client.is_none() {
                return Ok(None);
            }
        }
        Ok(Some(Self { cx, browser, request, client, is_starting: false, takes_passkeys: true, assessed: None }))
    }

    pub fn client_settings(&self) -> Option<&ClientSettings> {
        self.client.as_ref().map(|client| &client.settings)
    }

    pub fn envelope(&self, account: Option<&Account>) -> Envelope {
        let user_id = account.map(|account| account.user.id);
        let console = matches!(self.request.audience, Audience::Console).then(|| ClientId::from(CONSOLE_CLIENT_ID));
        let client_id = self.client_settings().map(|client| &client.client_id).or(console.as_ref());
        Envelope {
            user_id,
            session_id: account.map(|account| account.session.id),
            correlation_id: self.request.flow,
            ..self.cx.envelope(user_id.map_or(Principal::Anonymous, Principal::User), client_id)
        }
    }

    /// What the access rule says of this request.
    pub fn decide<'r>(&'r self, user: &'r User, sign_in: SignIn<'r>, requested: &'r GrantedScopes) -> Verdict<'r> {
        access::decide(self.entry(user, sign_in, requested))
    }

    pub fn entry<'r>(&'r self, user: &'r User, sign_in: SignIn<'r>, requested: &'r GrantedScopes) -> Entry<'r> {
        let now = self.cx.now;
        let audience = match (&self.client, &self.request.audience) {
            (Some(client), _) => access::Audience::client(client, requested),
            (None, Audience::Console) => access::Audience::Console { since: Mark::latest(now) },
            (None, _) => access::Audience::Account,
        };
        let circumstances = self.assessed.as_ref().filter(|(id, _)| *id == user.id).map(|(_, it)| it);
        Entry { realm: &self.cx.realm.state, audience, person: Some(user), sign_in, circumstances, now }
    }

    pub fn conclude(&self, outcome: Result<Authenticated, Denial>) -> Result<Progress, RequestError> {
        Ok(Progress::Ended(Box::new(Conclusion {
            request: self.request.clone(),
            client: self.client.clone(),
            outcome,
        })))
    }

    pub fn deny(&self, denial: Denial) -> Result<Progress, RequestError> {
        self.conclude(Err(denial))
    }

    /// Whether the request has had its answer, and can have no other.
    pub async fn is_spent(&self) -> Result<bool, RequestError> {
        let (cx, request) = (self.cx, &self.request);
        Ok(!request.is_renewable(cx.now) && cx.runtime.log.is_consumed(&request.once(cx).id).await?)
    }

    /// The browser's live accounts that may answer this request.
    pub async fn accounts(&self) -> Result<Vec<Account>, RequestError> {
        let mut accounts = self.browser.accounts(self.cx, self.client_settings()).await?;
        accounts.retain(|account| self.request.needs.expected_user.is_none_or(|expected| expected == account.user.id));
        Ok(accounts)
    }

    async fn begin(&mut self) -> Result<Progress, RequestError> {
        let accounts = self.accounts().await?;
        if let Some(provider) = self.request.needs.provider.clone() {
            return Box::pin(self.begin_with_provider(&provider, &accounts)).await;
        }
        if self.request.needs.select_account && !accounts.is_empty() {
            return self.ask_account(&accounts);
        }
        let hint = self.request.hints.username.clone();
        let hinted = hint.as_deref().map(|hint| User::name(&self.cx.realm.name, hint));
        let is_hinted = |account: &&Account| hinted.as_ref().is_some_and(|name| account.user.names().contains(name));
        match accounts.iter().find(is_hinted).or(accounts.first()) {
            Some(account) => self.continue_as(account).await,
            None if self.request.needs.passive => {
                self.deny(Denial::LoginRequired("nobody is signed in who may answer this request"))
            }
            None => {
                match hint.as_deref().and_then(|hint| crate::domain::provider::of_address(&self.cx.realm.state, hint)) {
                    Some(provider) if !self.needs_eid() => Box::pin(self.go_upstream(provider)).await,
                    _ => self.ask_login(hint.as_deref(), None),
                }
            }
        }
    }

    /// Whether an earlier sign-in is young enough to build on.
    pub fn is_fresh(&self, session: &Session) -> bool {
        let needs = &self.request.needs;
        !needs.reauthenticate
            && needs.max_age.is_none_or(|age| session.auth_time.is_some_and(|time| self.cx.now < time + seconds(age)))
    }

    /// Single sign-on.
    pub async fn continue_as(&mut self, account: &Account) -> Result<Progress, RequestError> {
        let Account { session, user } = account;
        let wanted = &self.request.needs.amr;
        let has_wanted_method = wanted.is_empty() || wanted.iter().any(|method| session.amr.contains(method));
        match (self.is_fresh(session), has_wanted_method) {
            (true, true) => self.signed_in(account).await,
            (true, false) if !self.needs_eid() && factors::wishes_factor(None, wanted, &session.amr) => {
                self.step_up(account)
            }
            _ if self.request.needs.passive => {
                self.deny(Denial::LoginRequired("the sign-in is too old or too weak for this request"))
            }
            _ => self.ask_login(user.typed_name(), None),
        }
    }
}
