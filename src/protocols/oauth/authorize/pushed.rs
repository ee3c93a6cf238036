//! Pushed authorization requests (RFC 9126).

use annalist_events::{Envelope, Secret, Time, attempt::AttemptEvent, clock::seconds};
use annalist_projections::client::Client;
use chrono::TimeDelta;
use serde_json::{Value, json};

use super::{Callback, Destination, Request, checks, request_object};
use crate::protocols::oauth::{
    Context, Error, Params,
    client_auth::{self, Caller},
    dpop,
};

pub(crate) const URN: &str = "urn:ietf:params:oauth:request_uri:";

impl Request {
    /// Keeps the request for the person's visit, until `expires_at`.
    pub(crate) async fn lodge(
        &mut self,
        cx: &Context<'_>,
        (caller, endpoint): (&Caller, &str),
        id: String,
        expires_at: Time,
    ) -> Result<(), Error> {
        self.lodged_as = Some(id.clone());
        let envelope = Envelope { correlation_id: self.flow, ..caller.envelope(cx) };
        cx.runtime
            .record(
                envelope,
                AttemptEvent::RequestLodged { endpoint: endpoint.to_owned(), scopes: self.scopes.clone() },
            )
            .await?;
        cx.share(&id, self, expires_at).await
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
        && request.dpop_jkt.replace(key.clone()).is_some_and(|named| named != key)
    {
        return Err(Error::invalid_dpop_proof("dpop_jkt is not the thumbprint of the proof's key"));
    }
    caller.rate_limit(cx)?;
    check_pace(cx, client).await?;
    let (reference, lifetime) = (Secret::generate(), cx.realm.lifetimes(&client.settings).pushed_request);
    request.lodge(cx, (&caller, "par"), cx.shared_id("par", reference.expose()), cx.now + seconds(lifetime)).await?;
    Ok(json!({ "request_uri": format!("{URN}{}", reference.expose()), "expires_in": lifetime }))
}

/// It can be opened again until it is completed, since browsers reload and prefetch.
pub(crate) async fn recall(cx: &Context<'_>, client: &Client, reference: &str) -> Result<Request, Error> {
    let is_its_own = |request: &Request| {
        request.client_uid == client.uid
            && matches!(&request.destination, Destination::Client(callback) if callback.is_still_registered(&client.settings))
    };
    let request = cx.shared::<Request>(&cx.shared_id("par", reference)).await?.filter(is_its_own);
    request.ok_or_else(|| Error::invalid_request_uri("request_uri has expired, was used, or is another client's"))
}
