//! The console as a client that every realm has built in. It gets no token: only word of which session signed in.

use std::sync::Arc;

use annalist_events::{ClientUid, SessionId, Time};
use annalist_projections::{State, client::Client};
use chrono::TimeDelta;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{Callback, Destination, Flow, Request, account_client};
use crate::{
    login::{Account, Browser, Step},
    protocols::oauth::{Context, Error, Params},
    runtime::LiveRealm,
};

/// No registered client has it, since theirs are minted.
pub(crate) const UID: ClientUid = ClientUid(Uuid::max());
/// What login history calls the console.
pub const CLIENT_ID: &str = crate::domain::client_metadata::CONSOLE_CLIENT_ID;
/// Below the console's URL.
pub const CALLBACK: &str = "/signed-in";

const TICKET: &str = "console ticket";
const TICKET_LIFETIME: TimeDelta = TimeDelta::minutes(1);
/// Other applications keep a session alive, so an older sign-in says little of who is at the keyboard.
const MAX_AGE_SECONDS: u32 = 600;

/// Tells the console which session answered the request that it began with `state`.
#[derive(Serialize, Deserialize)]
pub struct Ticket {
    pub session: SessionId,
    pub expires_at: Time,
}

impl Ticket {
    pub fn open(realm: &LiveRealm, sealed: &str, state: &str, now: Time) -> Option<Self> {
        realm.unseal::<Self>(&format!("{TICKET} {state}"), sealed).filter(|ticket| now < ticket.expires_at)
    }
}

pub(crate) fn of(cx: &Context<'_>) -> Arc<State<Client>> {
    let mut client = Arc::unwrap_or_clone(account_client::of(cx));
    client.entity.uid = UID;
    let settings = &mut client.entity.settings;
    (settings.client_id, settings.client_name) = (CLIENT_ID.into(), Some("Annalist console".to_owned()));
    settings.redirect_uris = vec![format!("{}{CALLBACK}", cx.runtime.config.console_url)];
    settings.trusted = true;
    Arc::new(client)
}

/// Ends at the console's callback, with `state` and either a ticket or an error.
pub async fn sign_in(cx: &Context<'_>, browser: &mut Browser, state: &str) -> Result<Step, Error> {
    let (client, mut params) = (of(cx), Params::default());
    params.set("redirect_uri", client.settings.redirect_uris.clone());
    params.set("state", vec![state.to_owned()]);
    let mut request = Request::new(cx, UID, Destination::Client(Callback::read(cx.realm, &client.settings, &params)?));
    (request.nonce, request.max_age) =
        (params.bounded("state", super::callback::MAX_STATE_BYTES)?, Some(MAX_AGE_SECONDS));
    Flow { cx, browser, client, request }.begin().await
}

impl Flow<'_> {
    pub(crate) fn hand_to_console(&self, account: &Account) -> Result<Step, Error> {
        let (Destination::Client(callback), Some(state)) = (&self.request.destination, &self.request.nonce) else {
            return Err(Error::invalid_request("a sign-in to the console begins at the console"));
        };
        let ticket = Ticket { session: account.session.id, expires_at: self.cx.now + TICKET_LIFETIME };
        let sealed = self.cx.realm.seal(&format!("{TICKET} {state}"), &ticket)?;
        callback.send(self.cx, (&self.client.settings, None), vec![("ticket", sealed)])
    }
}
