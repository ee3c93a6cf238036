//! Signing in through an upstream provider, within a flow.

use annalist_events::{Envelope, Error as LogError, Principal, Secret, UserId, attempt::AttemptEvent};
use annalist_projections::user::User;
use chrono::TimeDelta;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Account, Audience, Browser, Denial, Flow, LoginRequest, Page, Progress, Step};
use crate::{
    actors::user::LinkIdentity,
    authn::{
        Proof,
        upstream::{
            self, Challenge, Failure, Freshness, Provider,
            account::{self, Arrival},
        },
    },
    domain::dialects::Convention,
    runtime::{InFlight, Params, RequestContext, RequestError},
};

/// How long a person has at the provider, and then to prove an account that is to be linked.
const PATIENCE: TimeDelta = TimeDelta::minutes(15);
const TRIP: &str = "upstream_trip";

/// A visit to a provider. It is kept under its `state` and its browser, so that no other browser can find it.
#[derive(Serialize, Deserialize)]
struct Trip {
    request: LoginRequest,
    provider: String,
    challenge: Challenge,
}

impl InFlight for Trip {
    const VERSION: u8 = LoginRequest::VERSION;
}

/// A link that waits for the account's owner to sign in.
#[derive(Serialize, Deserialize)]
struct PendingLink {
    user: UserId,
    provider: String,
    subject: String,
}

impl InFlight for PendingLink {
    const VERSION: u8 = 1;
}

fn trip_id(cx: &RequestContext<'_>, browser: &Browser, state: &str) -> String {
    cx.shared_id(TRIP, format_args!("{}/{state}", browser.id_cookie()))
}

/// Uses the trip up, on every node.
async fn take_trip(
    cx: &RequestContext<'_>,
    browser: &Browser,
    state: Option<&str>,
) -> Result<Option<Trip>, RequestError> {
    let id = trip_id(cx, browser, state.unwrap_or_default());
    let Some(trip) = cx.shared::<Trip>(&id).await? else { return Ok(None) };
    Ok(cx.runtime.log.remove_transient(&id).await?.then_some(trip))
}

fn dead_end(cx: &RequestContext<'_>, description: &str) -> Progress {
    cx.runtime.refusals.count(&cx.budget("upstream_callback"));
    let values = json!({ "message": "upstream.lost", "error": "invalid_request", "description": description });
    Progress::show(Page { status: 400, ..Page::new("error", values) })
}

/// The browser is back from an upstream provider.
pub async fn upstream_callback(
    cx: &RequestContext<'_>,
    browser: &mut Browser,
    params: &Params,
) -> Result<Progress, RequestError> {
    params.check_all_once()?;
    let Some(Trip { request, provider, challenge }) = take_trip(cx, browser, params.get("state")).await? else {
        return Ok(dead_end(cx, "state is unknown, used, expired or another browser's"));
    };
    let Some(mut flow) = Flow::open(cx, browser, request).await? else {
        return Ok(dead_end(cx, "the client is no longer registered as it was"));
    };

    Box::pin(flow.take_answer(&provider, &challenge, params)).await
}

impl Flow<'_> {
    /// What `signin_providers.html` needs.
    pub(super) fn provider_offers(&self) -> Value {
        let shown = self.cx.realm.state.providers.values().filter(|provider| !provider.hidden);
        shown.map(|provider| json!({ "name": provider.name, "label": upstream::label(provider) })).collect()
    }

    /// The request names a provider, so only a session of one of that provider's people can answer it.
    pub(super) async fn begin_with_provider(
        &mut self,
        name: &str,
        accounts: &[Account],
    ) -> Result<Progress, RequestError> {
        if !self.cx.realm.state.providers.contains_key(name) {
            return self.deny(Denial::UnknownProvider);
        }
        let will_do = |account: &&Account| account.user.links.contains_key(name) && self.is_fresh(&account.session);
        match accounts.iter().find(will_do).filter(|_| !self.request.needs.select_account) {
            Some(account) => self.continue_as(account).await,
            None if self.request.needs.passive => {
                self.deny(Denial::LoginRequired("nobody of this provider is signed in"))
            }
            None => self.go_upstream(name).await,
        }
    }

    pub(super) async fn go_upstream(&mut self, name: &str) -> Result<Progress, RequestError> {
        let cx = self.cx;
        if !cx.realm.state.providers.contains_key(name) {
            return self.ask_login(None, Some("upstream.unavailable"));
        }
        if cx.rate_limit(TRIP).is_err() {
            return self.ask_login(None, Some("signin.throttled"));
        }
        let state = Secret::generate();
        let challenge = Challenge::new(self.request.needs.reauthenticate, self.request.needs.max_age, cx.now);
        let url = async { Provider::of(cx.realm, name)?.authorization_url(cx.runtime, &state, &challenge).await };
        let url = match url.await {
            Ok(url) => url,
            Err(Failure::Unsigned(why)) => return Err(annalist_events::Error::Open(why).into()),
            Err(failure) => return self.fail_upstream(name, &failure, None).await,
        };
        // It has no id yet if it is sent on before any form.
        self.browser.identify();
        let trip = Trip { request: self.request.clone(), provider: name.to_owned(), challenge };
        let expires_at = self.request.expires_at.min(cx.now + PATIENCE);
        cx.share(&trip_id(cx, self.browser, state.expose()), &trip, expires_at).await?;
        Ok(Progress::Step(Step::Redirect(url.into())))
    }

    async fn take_answer(
        &mut self,
        name: &str,
        challenge: &Challenge,
        answer: &Params,
    ) -> Result<Progress, RequestError> {
        let cx = self.cx;
        let identified = async {
            let provider = Provider::of(cx.realm, name)?;
            provider.identify(cx.runtime, challenge, answer).await.map(|identity| (provider, identity))
        };
        let (provider, identity) = match identified.await {
            Ok(identified) => identified,
            Err(failure) => return self.fail_upstream(name, &failure, None).await,
        };
        // A sign-in that is not known to be fresh is made so by a second factor that is proved here.
        let has_second_factor =
            identity.has_second_factor && challenge.freshness_of(&identity) == Freshness::Sufficient;
        let identity = upstream::Identity { has_second_factor, ..identity };
        match account::arrive(cx.runtime, cx.realm, &self.envelope(None), &provider, &identity).await? {
            Arrival::Proved(proof) if !self.can_go_on(challenge.freshness_of(&identity), &proof.user) => {
                self.fail_upstream(name, &Failure::Stale, Some(&proof.user)).await
            }
            Arrival::Proved(proof) => self.proved(proof).await,
            Arrival::Refused(failure, user) => {
                self.fail_upstream(name, &failure, user.as_ref().map(|user| &user.entity)).await
            }
            Arrival::Unlinked(user) => {
                let link = PendingLink { user: user.id, provider: name.to_owned(), subject: identity.subject.clone() };
                cx.share(&self.pending_link_id(), &link, cx.now + PATIENCE).await?;
                self.record_upstream(name, &Failure::LinkRequired, Some(&user.entity)).await?;
                self.ask_login(identity.email(), Some(Failure::LinkRequired.notice()))
            }
        }
    }

    /// Whoever has a second factor is asked for it next, which is a sign-in of this moment. Whoever has none must be
    /// able to reach the pages where they enrol one. No client is told of a sign-in that is not known to be fresh.
    fn can_go_on(&self, freshness: Freshness, user: &User) -> bool {
        let is_own_page = !matches!(self.request.audience, Audience::Client { .. });
        // Such a realm shows its pages each time, whether or not the client asked for a fresh sign-in.
        let is_by_habit = self.cx.realm.follows(Convention::NoSingleSignOn) && self.request.needs.max_age.is_none();
        match freshness {
            Freshness::Sufficient => true,
            Freshness::Unknown if is_own_page || is_by_habit => true,
            Freshness::Unknown | Freshness::Stale => !user.factors.is_empty(),
        }
    }

    async fn record_upstream(&self, name: &str, failure: &Failure, user: Option<&User>) -> Result<(), RequestError> {
        if let Some(cause) = failure.cause() {
            let realm = self.cx.realm.name.as_str();
            tracing::warn!(realm, provider = name, cause, "a sign-in through a provider failed");
        }
        let username = user.map(|user| user.profile.username.clone());
        let event = AttemptEvent::login_failed(upstream::method(name), failure.reason(), username);
        // Each trip was rate-limited when it began, so these cannot flood the log.
        Ok(self.cx.runtime.record(Envelope { user_id: user.map(|user| user.id), ..self.envelope(None) }, event).await?)
    }

    async fn fail_upstream(
        &mut self,
        name: &str,
        failure: &Failure,
        user: Option<&User>,
    ) -> Result<Progress, RequestError> {
        self.record_upstream(name, failure, user).await?;
        self.ask_login(None, Some(failure.notice()))
    }

    /// A pushed request can be opened in two browsers, and a sign-in in one must not confirm a link begun in the other.
    fn pending_link_id(&self) -> String {
        self.cx.shared_id("upstream_link", format_args!("{}/{}", self.browser.id_cookie(), self.request.flow))
    }

    /// Makes a link that was waiting for the account's owner, who has now proved every factor.
    pub(super) async fn link_if_pending(&self, proof: &Proof) -> Result<(), RequestError> {
        let (cx, user) = (self.cx, &proof.user);
        if cx.realm.state.providers.is_empty() {
            return Ok(());
        }
        let id = self.pending_link_id();
        let Some(link) = cx.shared::<PendingLink>(&id).await? else { return Ok(()) };
        if !cx.runtime.log.remove_transient(&id).await? || link.user != user.id {
            return Ok(());
        }
        let command = LinkIdentity {
            realm: cx.realm.state.clone(),
            epoch: user.epoch,
            provider: link.provider,
            subject: link.subject,
        };
        match cx
            .runtime
            .actors
            .send(&user.id, Envelope { actor: Principal::User(user.id), ..self.envelope(None) }, command)
            .await
        {
            // The sign-in stands on its own proof, even if the link can no longer be made.
            Ok(_) | Err(LogError::NameTaken(_)) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }
}
