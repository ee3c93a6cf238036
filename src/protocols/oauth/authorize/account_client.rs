//! The account page as a client that every realm has built in, so that people sign in to it through the same flow.

use std::sync::Arc;

use annalist_events::{ClientUid, EventId};
use annalist_projections::{
    State,
    client::{Client, ClientSettings},
};
use uuid::Uuid;

use super::{Callback, Destination, Flow, Request};
use crate::{
    domain::dialects::Endpoint,
    login::{Browser, Step},
    protocols::oauth::{Context, Error, Params},
};

/// No registered client has it, since theirs are minted.
pub(crate) const UID: ClientUid = ClientUid(Uuid::nil());

/// It is in no log and has no `client_id`, so no endpoint can be asked for its tokens.
pub(crate) fn of(cx: &Context<'_>) -> Arc<State<Client>> {
    let settings = ClientSettings {
        client_name: Some(cx.realm.display_name().to_owned()),
        redirect_uris: vec![cx.realm.url_of(Endpoint::Account)],
        grant_types: Some(Vec::new()),
        ..ClientSettings::default()
    };
    let entity = Client {
        uid: UID,
        realm: cx.realm.name.clone(),
        settings,
        secrets: Vec::new(),
        unpinned_keys: Default::default(),
        created_at: cx.now,
        epoch: 0,
        disabled: false,
        contained: false,
        deleted: false,
        registration_token: None,
        was_contained: false,
        edits: 0,
        history: Default::default(),
    };
    Arc::new(State { revision: 0, last_event: EventId(Uuid::nil()), entity })
}

/// Ends at the account page. With `anew`, a session that the browser has will not do.
pub async fn sign_in_to_account(cx: &Context<'_>, browser: &mut Browser, anew: bool) -> Result<Step, Error> {
    let (client, mut params) = (of(cx), Params::default());
    params.set("redirect_uri", client.settings.redirect_uris.clone());
    let mut request = Request::new(cx, UID, Destination::Client(Callback::read(cx.realm, &client.settings, &params)?));
    request.prompt.login = anew;
    Flow { cx, browser, client, request }.begin().await
}

impl Flow<'_> {
    pub(crate) fn is_for_account_page(&self) -> bool {
        self.client.uid == UID
    }
}
