//! Clients that register and manage themselves (RFC 7591 and RFC 7592).

pub(super) mod document;
mod metadata;
mod scope;

use std::sync::Arc;

use annalist_events::{
    ClientUid, Digest, Principal, Secret, attempt::AttemptEvent, client::ClientEvent, clock::seconds, random,
};
use annalist_projections::{
    State,
    client::{AuthMethod, Client, ClientSettings, TokenFormat},
    realm::Registration,
};
use serde_json::{Value, json};

use self::metadata::{accept, refused};
use super::{Context, Error, scopes};
use crate::{
    actors::client::{DeleteClient, SaveOwnMetadata},
    directory::clients::new_secret,
    domain::{
        Refusal,
        client::{self, Wanted},
        client_metadata::SELF_REGISTERED,
        dialects::Endpoint,
        settings,
    },
    login::with_parameters,
    runtime::Params,
};

pub const DEFAULT_QUOTA: u32 = 1000;

/// RFC 7591 §3.2.1. A secret is shown only when it is made.
async fn describe(cx: &Context<'_>, uid: ClientUid, token: &str, secret: Option<Secret>) -> Result<Value, Error> {
    let client = cx.runtime.states.get::<Client>(&uid).await?.ok_or_else(|| refused(Refusal::NotFound))?;
    let (settings, id) = (&client.settings, client.settings.client_id.as_str());
    let mut object = settings::object_of(settings);
    object.retain(|name, value| {
        !value.is_null() && *value != json!([]) && (SELF_REGISTERED.contains(&name.as_str()) || *value == true)
    });
    object.extend(settings::object_of(&json!({
        "client_id": id,
        "client_id_issued_at": client.created_at.timestamp(),
        "grant_types": settings.grant_types(),
        "response_types": settings.response_types(),
        "scope": scopes::allowed(cx.realm, settings).join(" "),
        "token_endpoint_auth_method": settings.token_endpoint_auth_method.unwrap_or(AuthMethod::Basic),
        "access_token_as_jwt": settings.access_token_format == TokenFormat::Jwt,
        "registration_access_token": token,
        "registration_client_uri": with_parameters(&cx.realm.url_of(Endpoint::Registration), '?', [("client_id", id)]),
    })));
    // A client sends back what it is shown, so each setting is shown under one name only.
    object.remove("access_token_format");
    for (alias, name) in cx.realm.dialect.aliases {
        let value = object.remove(*name);
        object.extend(value.map(|value| ((*alias).to_owned(), value)));
    }
    for name in &cx.realm.state.settings.registration_attributes {
        if let Some(value) = settings.custom_attributes.get(name) {
            object.entry(name).or_insert_with(|| value.clone());
        }
    }
    object.extend(secret.map(|secret| ("client_secret".to_owned(), secret.expose().into())));
    if !client.secrets.is_empty() || settings.expires_at.is_some() {
        object.insert("client_secret_expires_at".into(), settings.expires_at.map_or(0, |end| end.timestamp()).into());
    }
    Ok(object.into())
}

/// Makes the client so, and gives its secret if it needed a first one.
async fn save(
    cx: &Context<'_>,
    uid: ClientUid,
    before: Option<&Client>,
    settings: ClientSettings,
    enrolment: ClientEvent,
) -> Result<Option<Secret>, Error> {
    let has_secret = before.is_some_and(|client| !client.secrets.is_empty());
    let secret = (client::needs_secret(&settings) && !has_secret).then(new_secret);
    let actor = before.map_or(Principal::Anonymous, |client| Principal::Client(client.settings.client_id.clone()));

    let wanted = Wanted { settings, secret: secret.clone().map(Some), ..Wanted::default() };
    let command = SaveOwnMetadata {
        realm: cx.realm.state.clone(),
        dialect: cx.realm.dialect,
        seen: before.cloned(),
        wanted,
        enrolment,
    };
    cx.runtime.actors.send(&uid, cx.envelope(actor, None), command).await?.map_err(refused).map(|()| secret)
}

fn by_token(token: &str) -> ClientEvent {
    ClientEvent::RegistrationTokenSet { hash: Digest::of(&[token.as_bytes()]) }
}

/// The caller holds `registering` until its client is saved.
async fn check_quota(cx: &Context<'_>) -> Result<(), Error> {
    let clients = cx.runtime.roster.of(&cx.realm.name).await?;
    let quota = cx.realm.state.settings.registration_quota.unwrap_or(DEFAULT_QUOTA);
    match clients.iter().filter(|client| client.is_self_registered()).count() < quota as usize {
        true => Ok(()),
        false => Err(Error::access_denied("this realm's quota of self-registered clients is used up").with_status(403)),
    }
}

/// Refuses a bearer token that was wrong, or that the address may no longer try.
async fn check_token(
    cx: &Context<'_>,
    is_right: impl FnOnce(&str) -> bool,
    client: Option<&Client>,
) -> Result<(), Error> {
    let budget = cx.budget("registration_token");
    cx.runtime.refusals.throttles(&budget).map_or(Ok(()), |seconds| Err(Error::throttled(seconds)))?;
    let token =
        cx.presented.under("bearer").ok_or_else(|| Error::invalid_token("send the token as Authorization: Bearer"))?;
    if is_right(token) {
        return Ok(());
    }
    let event = AttemptEvent::ClientAuthenticationFailed { reason: "wrong_registration_token".into(), api: None };
    cx.runtime
        .refusals
        .record(&budget, cx.envelope(Principal::Anonymous, client.map(|client| &client.settings.client_id)), event)
        .await?;
    Err(Error::invalid_token("the token is not valid here"))
}

pub async fn register(cx: &Context<'_>, body: &[u8]) -> Result<Value, Error> {
    let realm = &cx.realm.state;
    match realm.settings.client_registration {
        Registration::Closed => {
            return Err(Error::access_denied("this realm does not let clients register themselves").with_status(403));
        }
        Registration::Token => {
            check_token(cx, |token| realm.initial_access_token.as_ref().is_some_and(|own| own.matches(token)), None)
                .await?
        }
        Registration::Open => {}
    }
    let expires_at = realm.settings.registration_ttl.map(|ttl| cx.now + seconds(ttl));
    let blank = ClientSettings {
        client_id: hex::encode(random::<16>()).as_str().into(),
        expires_at,
        ..ClientSettings::default()
    };
    let settings = accept(cx, body, &blank).await?;
    let _turn = cx.server.registering.lock().await;
    check_quota(cx).await?;
    let (uid, token) = (ClientUid::new(cx.now), Secret::generate());
    let secret = save(cx, uid, None, settings, by_token(token.expose())).await?;
    describe(cx, uid, token.expose(), secret).await
}

/// RFC 7592 §2: an unknown client is answered as a wrong token is.
async fn managed<'a>(cx: &Context<'a>, query: &Params) -> Result<(Arc<State<Client>>, &'a str), Error> {
    let client = cx.client(query.require("client_id")?).await?.filter(|client| client.is_served(cx.now));
    let is_right = |token: &str| client.as_ref().is_some_and(|it| it.is_managed_by(&Digest::of(&[token.as_bytes()])));
    check_token(cx, is_right, client.as_ref().map(|client| &client.entity)).await?;
    client.zip(cx.presented.under("bearer")).ok_or_else(|| refused(Refusal::NotFound))
}

pub async fn show(cx: &Context<'_>, query: &Params) -> Result<Value, Error> {
    let (client, token) = managed(cx, query).await?;
    describe(cx, client.uid, token, None).await
}

/// RFC 7592 §2.2: what is left out goes back to its default.
pub async fn replace(cx: &Context<'_>, query: &Params, body: &[u8]) -> Result<Value, Error> {
    let (client, token) = managed(cx, query).await?;
    let sent: Value = serde_json::from_slice(body).unwrap_or_default();
    let is_own_secret =
        |sent: &Value| client.secrets.iter().any(|own| sent.as_str().is_some_and(|sent| own.accepts(sent, cx.now)));
    if sent.get("client_id").is_some_and(|id| id != client.settings.client_id.as_str())
        || sent.get("client_secret").is_some_and(|sent| !is_own_secret(sent))
    {
        return Err(Error::invalid_client_metadata("client_id and client_secret cannot be changed"));
    }
    let settings = accept(cx, body, &client.settings).await?;
    let secret = save(cx, client.uid, Some(&client), settings, by_token(token)).await?;
    describe(cx, client.uid, token, secret).await
}

pub async fn delete(cx: &Context<'_>, query: &Params) -> Result<(), Error> {
    let (client, _) = managed(cx, query).await?;
    let envelope = cx.envelope(Principal::Client(client.settings.client_id.clone()), None);
    let command = DeleteClient { realm: cx.realm.state.clone(), expected: None };
    cx.runtime.actors.send(&client.uid, envelope, command).await?.map_err(refused)
}
