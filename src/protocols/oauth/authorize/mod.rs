//! The authorization endpoint: checks a client's request, has the person sign in, and sends the response.

mod callback;
mod checks;
mod complete;
pub(super) mod eid_options;
pub(super) mod named_levels;
mod pushed;
mod request;
mod request_object;
mod resume;

use std::sync::Arc;

use annalist_projections::{State, client::Client};

use self::callback::Callback;
pub use self::{
    callback::response_modes,
    checks::{DISPLAYS, PROMPTS},
    pushed::push,
    resume::resume,
};
pub(super) use self::{
    pushed::Lodging,
    request::{Destination, DeviceCode, Request},
};
use super::{Context, Error, registration::document};
use crate::{
    domain::dialects::Convention,
    login::{self, Browser, Input, LoginRequest, Step},
    runtime::Params,
};

async fn named_client(cx: &Context<'_>, params: &Params) -> Result<Arc<State<Client>>, Error> {
    params.check_once("client_id")?;
    let client = document::client(cx, params.require("client_id")?).await?.filter(|client| client.is_served(cx.now));
    client.ok_or_else(|| Error::invalid_client("client_id names no active client of this realm").with_status(400))
}

/// The checked request, or why there is none and where to say so.
async fn read(cx: &Context<'_>, client: &Client, params: &Params) -> Result<LoginRequest, (Error, Option<Callback>)> {
    if let Some(reference) = params.get("request_uri").and_then(|uri| uri.strip_prefix(pushed::URN)) {
        return pushed::recall(cx, client, reference).await.map_err(|error| (error, None));
    }
    let outer = |error| (error, Callback::read(cx.realm, &client.settings, params).ok());
    if client.settings.is_fapi() || client.settings.require_pushed_authorization_requests {
        return Err(outer(Error::invalid_request("this client must push its request first (RFC 9126)")));
    }
    let (params, renewable_until) = request_object::unpack(cx, client, params).await.map_err(outer)?;
    let callback = Callback::read(cx.realm, &client.settings, &params).map_err(|error| (error, None))?;
    let checked = checks::check(cx, client, &params, callback.clone()).await.and_then(Request::suspend);
    checked.map(|request| LoginRequest { renewable_until, ..request }).map_err(|error| (error, Some(callback)))
}

/// An error is for a page of ours: it could not be sent to a redirect URI that is known to be the client's.
pub async fn authorize(cx: &Context<'_>, browser: &mut Browser, params: &Params) -> Result<Step, Error> {
    let client = named_client(cx, params).await?;
    let params = &params.under_our_names(cx.realm.dialect.aliases);
    match read(cx, &client, params).await {
        Ok(request) => {
            let ticket = params.get("session_ticket").filter(|_| cx.realm.follows(Convention::SessionTickets));
            let progress = login::advance(cx, browser, request, ticket.map_or(Input::Start, Input::Ticket)).await?;
            resume(cx, browser, progress).await
        }
        Err((error, Some(callback))) if !error.is_ours() => {
            cx.runtime.refusals.count(&cx.budget("authorization_request"));
            callback.refuse(cx, browser, &client, &error).await
        }
        Err((error, _)) => Err(error),
    }
}
