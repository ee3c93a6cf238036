//! An authorization request that has passed its checks: a sign-in, and the grant that is to come of it.

use annalist_events::{ClientUid, Digest, GrantId, Time, grant::NamedClaims};
use annalist_projections::client::ResponseType;
use serde::{Deserialize, Serialize};

use super::Callback;
use super::named_levels;
use crate::runtime::LiveRealm;
use crate::{
    login::{Audience, Continuation, LoginRequest, ReturnTo},
    protocols::oauth::Error,
    runtime::InFlight,
};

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

/// What only OAuth needs of a request. It waits in the sign-in's continuation.
#[derive(Serialize, Deserialize)]
pub struct PendingGrant {
    pub destination: Destination,
    pub response_type: ResponseType,
    pub claims: Option<NamedClaims>,
    pub nonce: Option<String>,
    pub code_challenge: Option<String>,
    pub dpop_jkt: Option<String>,
    /// The parameters that the ID token repeats, as a JSON object.
    pub echo: Option<String>,
    /// The `acr` value that counts, as the client spelt it.
    pub acr: Option<String>,
}

impl InFlight for PendingGrant {
    const VERSION: u8 = 1;
}

pub struct Request {
    pub login: LoginRequest,
    pub grant: PendingGrant,
}

impl Request {
    /// Asks for the first of these `acr` values that stands for one of the `levels`. False if none does.
    pub fn want_level(&mut self, realm: &LiveRealm, values: &[&str], levels: &[&str]) -> bool {
        let Some(value) = values.iter().find(|value| levels.contains(&named_levels::level_of(realm, value))) else {
            return false;
        };
        self.login.needs.acr = Some(named_levels::level_of(realm, value).to_owned());
        self.grant.acr = Some((*value).to_owned());
        true
    }

    pub fn new(client: ClientUid, destination: Destination, now: Time) -> Self {
        let return_to = match &destination {
            Destination::Client(callback) => ReturnTo::Uri(callback.redirect_uri().to_owned()),
            Destination::Device(device) => ReturnTo::Device { user_code: device.user_code.clone() },
        };
        Self {
            login: LoginRequest::new(Audience::Client { uid: client, return_to }, now),
            grant: PendingGrant {
                destination,
                response_type: ResponseType::Code,
                claims: None,
                nonce: None,
                code_challenge: None,
                dpop_jkt: None,
                echo: None,
                acr: None,
            },
        }
    }

    /// The one value that travels through the sign-in.
    pub fn suspend(self) -> Result<LoginRequest, Error> {
        Ok(LoginRequest { resume: Continuation::of(&self.grant)?, ..self.login })
    }

    pub fn resume(login: LoginRequest) -> Result<Self, Error> {
        let stale = || Error::invalid_request("the request was begun under another release of the server; start again");
        Ok(Self { grant: login.resume.read().ok_or_else(stale)?, login })
    }
}
