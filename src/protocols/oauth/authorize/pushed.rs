//! Pushed authorization requests (RFC 9126).

use annalist_events::{Envelope, Secret, Time, attempt::AttemptEvent, clock::seconds};
use annalist_projections::client::Client;
use chrono::TimeDelta;
use serde_json::{Value, json};

use super::{Callback, Request, checks, request_object};
use crate::{
    domain::client_metadata::is_registered,
    login::{Audience, LoginRequest, ReturnTo},
    protocols::oauth::{
        Context, Error,
        client_auth::{self, Caller},
        dpop,
    },
    runtime::Params,
};

pub(super) const URN: &str = "urn:ietf:params:oauth:request_uri:";

/// Where, and for how long, a request is kept ahead of the person's visit.
pub(in crate::protocols::oauth) struct Lodging {
    /// As the log names the endpoint that took the request.
    pub endpoint: &'static str,
    pub id: String,
    pub expires_at: Time,
}

impl Request {
    pub(in crate::protocols::oauth) async fn lodge(
        self,
        cx: &Context<'_>,
        caller: &Caller,
        lodging: Lodging,
    ) -> Result<(), Error> {
        let request = LoginRequest { lodged_as: Some(lodging.id.clone()), ..self.suspend()? };
        let envelope = Envelope { correlation_id: request.flow, ..caller.envelope(cx) };
        let lodged =
            AttemptEvent::RequestLodged { endpoint: lodging.endpoint.to_owned(), scopes: request.scopes.clone() };
        cx.runtime.record(envelope, lodged).await?;
        Ok(cx.share(&lodging.id, &request, lodging.expires_at).await?)
    }
}

async fn check_pace(cx: &Context<'_>, client: &Client) -> Result<(), Error> {
    let Some(limit) = cx.realm.state.settings.pushed_requests_per_minute else { return Ok(()) };
    let id = cx.shared_id("pushed", client.uid);
    if cx.runtime.log.count_transient(&id, 1, cx.now + TimeDelta::minutes(1)).await? <= u64::from(limit) {
        return Ok(());
    }
    cx.runtime.refusals.count(&cx.budget("pushed_request"));
    Err(Error::throttled(60).saying(format_args!("a client may push {limit} requests a minute")))
}

pub async fn push(cx: &Context<'_>, outer: &Params) -> Result<Value, Error> {
    let caller = client_auth::authenticate(cx, outer).await?;
    let (client, outer) = (&caller.client, &outer.under_our_names(cx.realm.dialect.aliases));
    if outer.get("request_uri").is_some() {
        return Err(Error::invalid_request("request_uri cannot be pushed").because("request_uri"));
    }
    let (params, _) = request_object::unpack(cx, client, outer).await?;
    let mut request = checks::check(cx, client, &params, Callback::read(cx.realm, &client.settings, &params)?).await?;
    // RFC 9449 §10.1: a proof here binds the code to its key.
    if let Some(key) = dpop::proved_key(cx, &client.settings, None).await?
        && request.grant.dpop_jkt.replace(key.clone()).is_some_and(|named| named != key)
    {
        return Err(Error::invalid_dpop_proof("dpop_jkt is not the thumbprint of the proof's key"));
    }
    caller.rate_limit(cx)?;
    check_pace(cx, client).await?;
    let (reference, lifetime) = (Secret::generate(), cx.realm.lifetimes(&client.settings).pushed_request);
    let id = cx.shared_id("par", reference.expose());
    request.lodge(cx, &caller, Lodging { endpoint: "par", id, expires_at: cx.now + seconds(lifetime) }).await?;
    Ok(json!({ "request_uri": format!("{URN}{}", reference.expose()), "expires_in": lifetime }))
}

/// It can be opened again until it is completed, since browsers reload and prefetch.
pub(super) async fn recall(cx: &Context<'_>, client: &Client, reference: &str) -> Result<LoginRequest, Error> {
    let is_its_own = |request: &LoginRequest| match &request.audience {
        Audience::Client { uid, return_to: ReturnTo::Uri(uri) } => {
            *uid == client.uid && is_registered(&client.settings, &client.settings.redirect_uris, uri)
        }
        _ => false,
    };
    let request = cx.shared::<LoginRequest>(&cx.shared_id("par", reference)).await?.filter(is_its_own);
    request.ok_or_else(|| Error::invalid_request_uri("request_uri has expired, was used, or is another client's"))
}
