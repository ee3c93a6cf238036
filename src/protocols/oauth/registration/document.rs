//! Clients whose `client_id` is the URL of their metadata (OAuth Client ID Metadata Document).
//!
//! Such a client is registered at its first request, so the trail, consents and containment know it like any other.
//! What its document says later is a change of its settings.

use std::{fmt::Display, ops::RangeInclusive, sync::Arc};

use annalist_events::{ClientUid, Time, change::Fields, client::ClientEvent, clock::seconds};
use annalist_projections::{
    State,
    client::{AuthMethod, Client, ClientSettings, GrantType},
    timeline::Mark,
};
use quick_cache::sync::Cache;
use serde_json::{Value, json};
use url::Url;

use super::{check_quota, metadata, save, scope};
use crate::{
    domain::{client::needs_secret, client_metadata::document},
    outbound::{self, Trust},
    protocols::oauth::{Context, Error},
};

const MAX_BYTES: usize = 5 * 1024;
const FRESH_SECONDS: RangeInclusive<u32> = 60..=86_400;
const DEFAULT_FRESH_SECONDS: u32 = 600;
const REMEMBERED_CLIENTS: usize = 10_000;
/// A document is written for every server, so any other grant in it is passed over. These all ask the person.
const GRANTS: [GrantType; 3] = [GrantType::AuthorizationCode, GrantType::RefreshToken, GrantType::DeviceCode];
/// The realm decides these.
const IGNORED: [&str; 3] = ["scope", "trusted", "response_types"];

#[derive(Clone, Copy)]
struct Reading {
    fresh_until: Time,
    /// A change of the realm can give the client a scope.
    realm_revision: u64,
}

/// When this node last read each client's document.
pub struct Readings(Cache<ClientUid, Reading>);

impl Default for Readings {
    fn default() -> Self {
        Self(Cache::new(REMEMBERED_CLIENTS))
    }
}

fn unusable(why: impl Display) -> Error {
    Error::invalid_client(format_args!("the metadata document at client_id {why}")).with_status(400)
}

/// A client that is told `invalid_client` throws its tokens away, so a passing failure must not read so.
fn unreachable(why: impl Display) -> Error {
    Error::temporarily_unavailable(format_args!("the metadata document at client_id cannot be read now: {why}"))
}

async fn fetch(cx: &Context<'_>, url: &Url) -> Result<(Fields, Reading), Error> {
    use outbound::Error::{Busy, Timeout, Transport, Unresolved};
    cx.rate_limit("client_document")?;
    let answer = cx.runtime.outbound.get(url, Trust::Client).await.map_err(|error| match error {
        Busy | Timeout | Transport(_) | Unresolved => unreachable(error),
        _ => unusable(format_args!("cannot be read: {error}")),
    })?;
    match answer.status {
        200 if answer.body.len() > MAX_BYTES => return Err(unusable("is larger than 5 KiB")),
        200 => {}
        status @ (429 | 500..) => return Err(unreachable(format_args!("its server answered {status}"))),
        status => return Err(unusable(format_args!("cannot be read: its server answered {status}, not 200"))),
    }
    let fresh_for = answer.max_age.unwrap_or(DEFAULT_FRESH_SECONDS).clamp(*FRESH_SECONDS.start(), *FRESH_SECONDS.end());
    let reading = Reading { fresh_until: cx.now + seconds(fresh_for), realm_revision: cx.realm.state.revision };
    Ok((serde_json::from_slice(&answer.body).map_err(|_| unusable("is not a JSON object"))?, reading))
}

/// It gains each of the realm's `registration_scopes` once, so one that an administrator took away stays away.
fn scope_of(cx: &Context<'_>, known: Option<&Client>) -> Option<String> {
    let offered = cx.realm.state.settings.registration_scopes.iter();
    let Some(client) = known else { return Some(scope::built_in_and(cx, offered)) };
    let is_new = |scope: &&String| !client.settings.trusted && client.history.scopes.listed.get(scope).is_none();
    let gained = offered.filter(is_new);
    let own = client.settings.scope.as_ref()?;
    Some(gained.fold(own.clone(), |all, scope| format!("{all} {scope}")))
}

async fn read(cx: &Context<'_>, url: &Url, mut sent: Fields, known: Option<&Client>) -> Result<ClientSettings, Error> {
    if sent.get("client_id").is_none_or(|id| id != url.as_str()) {
        return Err(unusable("must have that very URL as its client_id"));
    }
    if !sent.get("client_name").is_some_and(Value::is_string) {
        return Err(unusable("has no client_name"));
    }
    let has_secret = sent.keys().any(|name| name.starts_with("client_secret"));
    sent.retain(|name, _| !IGNORED.contains(&name.as_str()));
    sent.entry("token_endpoint_auth_method").or_insert(json!(AuthMethod::None));
    if let Some(Value::Array(grants)) = sent.get_mut("grant_types") {
        grants.retain(|named| GRANTS.iter().any(|grant| named == grant.as_str()));
    }
    let blank = ClientSettings { client_id: url.as_str().into(), ..ClientSettings::default() };
    let before = known.map_or(&blank, |client| &client.settings);
    let invalid = |fault: &dyn Display| unusable(format_args!("is not valid: {fault}"));
    let own = metadata::read(cx, sent, before).map_err(|fault| invalid(&fault))?;
    let settings = ClientSettings { scope: scope_of(cx, known), trusted: before.trusted, ..own };
    if has_secret || needs_secret(&settings) {
        return Err(unusable("is public, so it cannot have a secret: use none or private_key_jwt"));
    }
    metadata::check(cx, &settings, before).map_err(|error| invalid(&error.description))?;
    metadata::check_sector(cx, &settings).await.map_err(|fault| invalid(&fault))?;
    Ok(settings)
}

/// Makes the client what its document says. Another request may have done so meanwhile, on any node.
async fn adopt(cx: &Context<'_>, url: &Url, host: &str, known: Option<&Client>) -> Result<Arc<State<Client>>, Error> {
    let (sent, reading) = fetch(cx, url).await?;
    let settings = read(cx, url, sent, known).await?;
    let _turn = cx.server.registering.lock().await;
    let uid = known.map_or_else(|| ClientUid::new(cx.now), |client| client.uid);
    let enrolment = ClientEvent::ClientDocumentAdopted { host: host.to_owned() };
    let saved = match (cx.client(url.as_str()).await?, known) {
        (Some(registered), None) => return Ok(registered),
        (None, None) => {
            async {
                check_quota(cx).await?;
                save(cx, uid, None, settings, enrolment).await
            }
            .await
        }
        (_, Some(client)) => save(cx, uid, Some(client), settings, enrolment).await,
    };
    cx.runtime.log.catch_up().await?;
    match (saved, cx.client(url.as_str()).await?) {
        (Ok(_), Some(client)) => {
            cx.server.document_readings.0.insert(uid, reading);
            Ok(client)
        }
        (Err(_), Some(client)) if Some(&client.entity) != known => Ok(client),
        (Err(error), _) => Err(error),
        (Ok(_), None) => Err(removed()),
    }
}

fn removed() -> Error {
    Error::invalid_client("an administrator has removed this client").with_status(400)
}

async fn by_document(
    cx: &Context<'_>,
    client_id: &str,
    known: Option<Arc<State<Client>>>,
) -> Result<Option<Arc<State<Client>>>, Error> {
    let Some(url) = document::url_of(client_id) else { return Ok(None) };
    let refused = |why: &str| Error::invalid_client(format_args!("client_id {why}")).with_status(400);
    let url = url.map_err(refused)?;
    let host = url.host_str().unwrap_or_default();
    if !document::host_admitted(&cx.realm.state, host, Mark::latest(cx.now)).holds() {
        return Err(refused("is on a host that is not among this realm's client_id_metadata_hosts"));
    }
    let is_fresh = |reading: Reading| cx.now < reading.fresh_until && reading.realm_revision == cx.realm.state.revision;
    match &known {
        Some(client) if !client.is_served(cx.now) => return Ok(known),
        Some(client) if cx.server.document_readings.0.get(&client.uid).is_some_and(is_fresh) => return Ok(known),
        Some(_) => {}
        None => {
            let name = Client::removed_document_name(&cx.realm.name, client_id);
            if cx.runtime.states.named::<Client>(&name).await?.is_some() {
                return Err(removed());
            }
        }
    }
    adopt(cx, &url, host, known.as_ref().map(|client| &client.entity)).await.map(Some)
}

/// The client that a request names, whether or not it is active. One that an administrator registered goes first.
pub async fn client(cx: &Context<'_>, client_id: &str) -> Result<Option<Arc<State<Client>>>, Error> {
    match cx.request.client(client_id).await? {
        Some(client) if client.settings.is_saml() => Ok(None),
        Some(client) if client.document_host.is_none() => Ok(Some(client)),
        None if cx.realm.state.settings.client_id_metadata_hosts.is_empty() => Ok(None),
        known => Box::pin(by_document(cx, client_id, known)).await,
    }
}
