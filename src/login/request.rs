//! What is asked of a sign-in. It travels sealed, in the person's forms or in the table that nodes share.

use annalist_events::{ClientUid, Error, FlowId, SessionId, Time, UserId, grant::GrantedScopes, store::OneTime};
use chrono::TimeDelta;
use serde::{Deserialize, Serialize};
use url::Url;

use super::eid::EidOptions;
use crate::{
    authn::eid::claims,
    domain::address::is_loopback,
    runtime::{InFlight, LiveRealm, RequestContext, in_flight},
};

/// How long a person has for the pages.
const LIFETIME: TimeDelta = TimeDelta::hours(1);

/// What the person is signing in to.
#[derive(Clone, Serialize, Deserialize)]
pub enum Audience {
    Client {
        uid: ClientUid,
        return_to: ReturnTo,
    },
    /// The person's own account.
    Account,
    Console,
}

/// Where a client gets its answer. The consent page shows it.
#[derive(Clone, Serialize, Deserialize)]
pub enum ReturnTo {
    /// The sign-in goes on only while the client has this URI registered.
    Uri(String),
    Device {
        user_code: String,
    },
}

impl ReturnTo {
    /// Whether the answer goes to the person's own device, where any program could be waiting for it.
    pub(super) fn is_local(&self) -> bool {
        let is_remote = |uri| Url::parse(uri).is_ok_and(|url| url.scheme() == "https" && !is_loopback(&url));
        matches!(self, Self::Uri(uri) if !is_remote(uri))
    }
}

/// What a sign-in must meet, besides the access rule.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Requirements {
    /// No page may be shown. Where one would be needed, the request is denied.
    pub passive: bool,
    /// A session that the browser already has will not do.
    pub reauthenticate: bool,
    /// The person is asked, even if they have consented before.
    pub consent: bool,
    pub select_account: bool,
    /// The client has named the APIs that it is signing in for, so a person who may have none of them is refused.
    pub some_api: bool,
    /// How old the sign-in may be, in seconds.
    pub max_age: Option<u32>,
    /// The only person who may answer.
    pub expected_user: Option<UserId>,
    /// The first of the levels asked for that can be reached.
    pub acr: Option<String>,
    /// Those of the methods asked for that exist here.
    pub amr: Vec<String>,
    /// The upstream provider to sign in through.
    pub provider: Option<String>,
    pub eid: EidOptions,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Hints {
    pub username: Option<String>,
    pub ui_locales: Option<String>,
}

/// What a request's maker needs to go on once the sign-in has ended. Nobody else reads it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Continuation(Vec<u8>);

impl Continuation {
    pub fn of(value: &impl InFlight) -> Result<Self, Error> {
        in_flight::encode(value).map(Self)
    }

    /// `None` if another release wrote it, in another version.
    pub fn read<T: InFlight>(&self) -> Option<T> {
        in_flight::decode(&self.0)
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct LoginRequest {
    /// The correlation id of its events. Answering the request consumes it.
    pub flow: FlowId,
    pub expires_at: Time,
    /// Where it is kept, if it was lodged ahead of the visit. Such a request cannot be begun anew.
    pub lodged_as: Option<String>,
    /// From when the link that it came in would be refused, if that were opened again.
    pub renewable_until: Option<Time>,
    pub audience: Audience,
    /// What the client asks for.
    pub scopes: Vec<String>,
    pub apis: Vec<String>,
    /// The scopes of claims that were asked for by name, which need consent too.
    pub implied_scopes: Vec<String>,
    pub needs: Requirements,
    pub hints: Hints,
    /// The session that a credential was given to for this request.
    pub proved: Option<SessionId>,
    pub resume: Continuation,
}

/// The forms, attempts and trips that hold a request share its version.
impl InFlight for LoginRequest {
    const VERSION: u8 = 5;
}

impl LoginRequest {
    pub fn new(audience: Audience, now: Time) -> Self {
        Self {
            flow: FlowId::new(now),
            expires_at: now + LIFETIME,
            lodged_as: None,
            renewable_until: None,
            audience,
            scopes: Vec::new(),
            apis: Vec::new(),
            implied_scopes: Vec::new(),
            needs: Requirements::default(),
            hints: Hints::default(),
            proved: None,
            resume: Continuation::default(),
        }
    }

    pub fn requested(&self) -> GrantedScopes {
        GrantedScopes { scopes: self.scopes.clone(), apis: self.apis.clone() }
    }

    pub fn set_requested(&mut self, requested: GrantedScopes) {
        self.scopes = requested.scopes;
        self.apis = requested.apis;
    }

    pub(super) fn return_to(&self) -> Option<&ReturnTo> {
        match &self.audience {
            Audience::Client { return_to, .. } => Some(return_to),
            Audience::Account | Audience::Console => None,
        }
    }

    /// What its answer consumes, so that it gets only one.
    pub fn once(&self, cx: &RequestContext<'_>) -> OneTime {
        OneTime { id: cx.shared_id("flow", self.flow), expires_at: self.expires_at }
    }

    /// Whether the link that it came in would work if it were opened again.
    pub fn is_renewable(&self, now: Time) -> bool {
        self.lodged_as.is_none() && self.renewable_until.is_none_or(|until| now < until)
    }

    /// Makes it what opening that link again would give. False if that would give nothing.
    pub fn renew(&mut self, now: Time) -> bool {
        let is_renewable = self.is_renewable(now);
        if is_renewable {
            self.flow = FlowId::new(now);
            self.expires_at = now + LIFETIME;
        }
        is_renewable
    }

    /// Whether one of its scopes gives one of these claims of an eID certificate.
    pub fn asks_for_certified(&self, realm: &LiveRealm, any_of: &[&str]) -> bool {
        claims::is_asked(realm, self.scopes.iter().chain(&self.implied_scopes), any_of)
    }

    /// All that the person is asked to allow. An API that is reached with none of its scopes counts by its name.
    pub fn scopes_to_allow(&self, realm: &LiveRealm) -> Vec<String> {
        let Self { scopes, apis, .. } = self;
        let is_shown = |name: &&String| !realm.scope(name).is_some_and(|it| it.hidden && it.display_name.is_none());
        let has_scope = |api: &String| {
            scopes.iter().any(|scope| realm.state.api_with_scope(scope).is_some_and(|of| of.name == *api))
        };
        scopes
            .iter()
            .filter(is_shown)
            .chain(&self.implied_scopes)
            .chain(apis.iter().filter(|api| !has_scope(api)))
            .cloned()
            .collect()
    }
}
