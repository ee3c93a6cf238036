//! A request that has passed its checks. It travels sealed, in the person's forms or in the table that nodes share.

use annalist_events::{
    ClientUid, Digest, FlowId, GrantId, Time, UserId,
    grant::{GrantedScopes, NamedClaims},
};
use annalist_projections::client::ResponseType;
use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::Callback;
use crate::protocols::oauth::Context;

/// How long a person has for the pages.
const LIFETIME: TimeDelta = TimeDelta::hours(1);

#[derive(Clone, Serialize, Deserialize)]
pub struct DeviceCode {
    pub grant: GrantId,
    pub hash: Digest,
    pub user_code: String,
}

/// Where the person's answer goes.
#[derive(Clone, Serialize, Deserialize)]
pub enum Destination {
    Client(Callback),
    Device(DeviceCode),
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Prompt {
    pub none: bool,
    pub login: bool,
    pub consent: bool,
    pub select_account: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Request {
    /// The correlation id of its events. Completing the request consumes it.
    pub flow: FlowId,
    pub expires_at: Time,
    /// Where it is kept, if it was lodged ahead of the visit. Such a request cannot be begun anew.
    pub lodged_as: Option<String>,
    /// From when the request object that it came in would be refused, if the client's link were opened again.
    pub renewable_until: Option<Time>,
    pub client_uid: ClientUid,
    pub destination: Destination,
    pub response_type: ResponseType,
    pub scopes: Vec<String>,
    pub apis: Vec<String>,
    pub claims: Option<NamedClaims>,
    /// The scopes that `claims` draws on, which need consent too.
    pub implied_scopes: Vec<String>,
    pub nonce: Option<String>,
    pub code_challenge: Option<String>,
    pub dpop_jkt: Option<String>,
    pub prompt: Prompt,
    pub max_age: Option<u32>,
    /// The only person who may answer.
    pub expected_user: Option<UserId>,
    pub login_hint: Option<String>,
    /// The first of the levels asked for that can be reached.
    pub acr: Option<String>,
    /// Those of the methods asked for that exist here.
    pub amr: Vec<String>,
    pub ui_locales: Option<String>,
    /// The upstream provider to sign in through.
    pub idp: Option<String>,
    pub eid: crate::login::eid::EidOptions,
    /// The parameters that the ID token repeats, as a JSON object.
    pub echo: Option<String>,
}

impl Request {
    pub fn new(cx: &Context<'_>, client_uid: ClientUid, destination: Destination) -> Self {
        Self {
            flow: FlowId::new(cx.now),
            expires_at: cx.now + LIFETIME,
            lodged_as: None,
            renewable_until: None,
            client_uid,
            destination,
            response_type: ResponseType::Code,
            scopes: Vec::new(),
            apis: Vec::new(),
            claims: None,
            implied_scopes: Vec::new(),
            nonce: None,
            code_challenge: None,
            dpop_jkt: None,
            prompt: Prompt::default(),
            max_age: None,
            expected_user: None,
            login_hint: None,
            acr: None,
            amr: Vec::new(),
            ui_locales: None,
            idp: None,
            eid: crate::login::eid::EidOptions::default(),
            echo: None,
        }
    }

    /// Whether the client's link would work if it were opened again.
    pub(crate) fn is_renewable(&self, now: Time) -> bool {
        self.lodged_as.is_none() && self.renewable_until.is_none_or(|until| now < until)
    }

    /// Makes it what opening the client's link again would give. False if that would give nothing.
    pub(crate) fn renew(&mut self, now: Time) -> bool {
        let is_renewable = self.is_renewable(now);
        if is_renewable {
            (self.flow, self.expires_at) = (FlowId::new(now), now + LIFETIME);
        }
        is_renewable
    }

    pub fn set_reach(&mut self, GrantedScopes { scopes, apis }: GrantedScopes) {
        (self.scopes, self.apis) = (scopes, apis);
    }

    pub(crate) fn reach(&self) -> GrantedScopes {
        GrantedScopes { scopes: self.scopes.clone(), apis: self.apis.clone() }
    }

    /// All that the person is asked to allow. An API that is reached with none of its scopes counts by its name.
    pub(crate) fn scopes_to_allow(&self, cx: &Context<'_>) -> Vec<String> {
        let has_scope = |api: &String| {
            self.scopes.iter().any(|scope| cx.realm.state.api_with_scope(scope).is_some_and(|of| of.name == *api))
        };
        self.scopes
            .iter()
            .chain(&self.implied_scopes)
            .chain(self.apis.iter().filter(|api| !has_scope(api)))
            .cloned()
            .collect()
    }
}
