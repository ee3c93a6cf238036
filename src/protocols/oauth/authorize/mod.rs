//! The authorization endpoint: from a client's request, through the person's pages, to the response.

pub(crate) mod account_client;
mod callback;
mod checks;
mod complete;
pub mod console_client;
mod pushed;
mod request;
mod request_object;

use std::sync::Arc;

use annalist_projections::{State, client::Client};

use self::callback::Callback;
pub(crate) use self::{
    account_client::sign_in_to_account,
    callback::is_registered,
    request::{Destination, DeviceCode, Request},
};
pub use self::{
    callback::response_modes,
    checks::{DISPLAYS, PROMPTS},
    pushed::push,
};
use super::{Context, Error, Params};
pub(crate) use crate::login::Flow;
use crate::{
    domain::dialects::Convention,
    login::{Browser, Step},
};

async fn named_client(cx: &Context<'_>, params: &Params) -> Result<Arc<State<Client>>, Error> {
    params.check_once("client_id")?;
    let client = cx.client(params.require("client_id")?).await?.filter(|client| client.is_served(cx.now));
    client.ok_or_else(|| Error::invalid_client("client_id names no active client of this realm").with_status(400))
}

/// The client of a request that has been away. `None` if it is no longer active, or no longer registered so.
pub(crate) async fn client_of(cx: &Context<'_>, request: &Request) -> Result<Option<Arc<State<Client>>>, Error> {
    let client = match request.client_uid {
        account_client::UID => Some(account_client::of(cx)),
        console_client::UID => Some(console_client::of(cx)),
        uid => cx.runtime.states.get::<Client>(&uid).await?,
    };
    let is_still_registered = |client: &Client| match &request.destination {
        Destination::Client(callback) => callback.is_still_registered(&client.settings),
        Destination::Device(_) => true,
    };
    Ok(client.filter(|client| client.is_served(cx.now) && is_still_registered(client)))
}

/// The checked request, or why there is none and where to say so.
async fn read(cx: &Context<'_>, client: &Client, params: &Params) -> Result<Request, (Error, Option<Callback>)> {
    if let Some(reference) = params.get("request_uri").and_then(|uri| uri.strip_prefix(pushed::URN)) {
        return pushed::recall(cx, client, reference).await.map_err(|error| (error, None));
    }
    let outer = |error| (error, Callback::read(cx.realm, &client.settings, params).ok());
    if client.settings.is_fapi() || client.settings.require_pushed_authorization_requests {
        return Err(outer(Error::invalid_request("this client must push its request first (RFC 9126)")));
    }
    let (params, renewable_until) = request_object::unpack(cx, client, params).await.map_err(outer)?;
    let callback = Callback::read(cx.realm, &client.settings, &params).map_err(|error| (error, None))?;
    let checked = checks::check(cx, client, &params, callback.clone()).await;
    checked.map(|request| Request { renewable_until, ..request }).map_err(|error| (error, Some(callback)))
}

/// An error is for a page of ours: it could not be sent to a redirect URI that is known to be the client's.
pub async fn authorize(cx: &Context<'_>, browser: &mut Browser, params: &Params) -> Result<Step, Error> {
    let client = named_client(cx, params).await?;
    let params = &params.under_our_names(cx.realm.dialect.aliases);
    match read(cx, &client, params).await {
        Ok(request) => {
            let mut flow = Flow { cx, browser, client, request };
            match params.get("session_ticket").filter(|_| cx.realm.follows(Convention::SessionTickets)) {
                Some(ticket) => Box::pin(flow.take_ticket(ticket)).await,
                None => flow.begin().await,
            }
        }
        Err((error, Some(callback))) if !error.is_ours() => {
            cx.runtime.refusals.count(&cx.budget("authorization_request"));
            callback.refuse(cx, browser, &client, &error).await
        }
        Err((error, _)) => Err(error),
    }
}
