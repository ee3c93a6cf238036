//! Clients that register and manage themselves (RFC 7591 and RFC 7592).

use std::sync::Arc;

use annalist_events::{
    Actor, ClientUid, Digest, Secret, attempt::AttemptEvent, change::Fields, client::ClientEvent, clock::seconds,
    random,
};
use annalist_projections::{
    State,
    client::{ApplicationType, AuthMethod, Client, ClientSettings, GrantType, ResponseType, SubjectType, TokenFormat},
    realm::Registration,
};
use serde_json::{Value, json};
use url::Url;

use super::{Context, Error, Params, client_keys, reach, step::with_parameters};
use crate::{
    admin::{clients::new_secret, settings},
    dialects::{Convention, Endpoint},
    domain::{
        Mistake, Refusal,
        address::is_loopback,
        client::{self, Wanted},
        client_metadata,
        sector::sector_host,
    },
};

pub const DEFAULT_QUOTA: u32 = 1000;

/// What only an administrator sets. A client that sends one is treated as if it had not (RFC 7591 §2).
#[rustfmt::skip]
const NOT_ITS_OWN: &[&str] = &[
    "client_id", "trusted", "exchange_from", "signing_kid", "ip_patterns", "refresh_grace_seconds", "code_ttl",
    "access_token_ttl", "id_token_ttl", "refresh_token_ttl", "session_idle_ttl", "session_ttl", "assigned_users",
    "assigned_groups", "organizations", "required_claims", "expires_at", "custom_attributes", "groups_filter",
    "allowed_countries", "logo", "background_color",
];

fn refused(refusal: impl Into<Refusal>) -> Error {
    match refusal.into() {
        Refusal::Invalid(mistake) if mistake.field == "redirect_uris" => Error::invalid_redirect_uri(mistake),
        other => Error::invalid_client_metadata(other),
    }
}

/// A directory's attribute is a list of texts, so a flag under such a name may come as `"true"` or `["true"]`.
fn as_flag(value: &Value) -> Value {
    let text = value.as_str().or(value[0].as_str());
    text.and_then(|text| text.to_ascii_lowercase().parse::<bool>().ok()).map_or_else(|| value.clone(), Value::from)
}

/// The client's own fields from the request, and the administrator's from what it was before.
fn read(cx: &Context<'_>, mut sent: Fields, before: &ClientSettings) -> Result<ClientSettings, Mistake> {
    let may_be_trusted = cx.site.realm.settings.registration_allows_trusted;
    let as_jwt = settings::take_flag(&mut sent, "access_token_as_jwt")?;

    let keeps_unnamed = cx.method == "PUT" && cx.site.follows(Convention::PartialUpdates);
    let listed = cx.site.realm.settings.registration_attributes.iter();
    let listed = listed.filter(|name| !keeps_unnamed || sent.contains_key(*name));
    let attributes: Vec<_> =
        listed.map(|name| (name.clone(), sent.get(name).filter(|value| !value.is_null()).cloned())).collect();
    for (alias, name) in cx.site.dialect.aliases {
        sent.extend(sent.get(*alias).map(|value| ((*name).to_owned(), as_flag(value))));
    }
    for word in sent.get_mut("response_types").and_then(Value::as_array_mut).into_iter().flatten() {
        *word = word
            .as_str()
            .and_then(ResponseType::in_any_order)
            .map_or_else(|| word.clone(), |known| known.as_str().into());
    }
    let mut object = settings::object_of(before);
    for (name, value) in &mut object {
        let is_its_own = !NOT_ITS_OWN.contains(&name.as_str()) || (name == "trusted" && may_be_trusted);
        if is_its_own && (!keeps_unnamed || sent.contains_key(name)) {
            *value = sent.remove(name).unwrap_or_default();
        }
    }
    let mut client: ClientSettings = settings::parse(object, &[])?;
    for (name, value) in attributes {
        client.custom_attributes.remove(&name);
        client.custom_attributes.extend(value.map(|value| (name, value)));
    }
    if cx.site.follows(Convention::StrictApplicationTypes) {
        let is_native = *client.application_type.get_or_insert(ApplicationType::Web) == ApplicationType::Native;
        let is_web = |uri: &String| uri.get(..6).is_some_and(|scheme| scheme.eq_ignore_ascii_case("https:"));
        let advice = "of a native client must have a scheme of their own, or be http on localhost";
        Mistake::unless(!is_native || !client.redirect_uris.iter().any(is_web), "redirect_uris", advice)?;
    }
    // An administrator may have set these, so the client can only tighten them.
    client.profile = before.profile.or(client.profile);
    client.require_pkce |= before.require_pkce;
    if before.subject_type == SubjectType::Pairwise {
        client.subject_type = SubjectType::Pairwise;
    }
    client.require_second_factor |= before.require_second_factor;
    if let Some(as_jwt) = as_jwt {
        client.access_token_format = if as_jwt { TokenFormat::Jwt } else { TokenFormat::Reference };
    }
    // RFC 7591 §2.1: where the grant types are left out, the response types imply them.
    if let (None, Some(types)) = (&client.grant_types, &client.response_types) {
        let code = types.iter().any(|kind| kind.has("code")).then_some(GrantType::AuthorizationCode);
        let implicit = types.iter().any(|kind| *kind != ResponseType::Code).then_some(GrantType::Implicit);
        client.grant_types = Some(code.into_iter().chain(implicit).collect());
    }
    Ok(client)
}

/// What it had already, an administrator gave it.
fn check_privileges(cx: &Context<'_>, client: &ClientSettings, before: &ClientSettings) -> Result<(), Mistake> {
    let (realm, had) = (&cx.site.realm, reach::allowed(cx.site, before));
    let withheld =
        |field, what: &str| Mistake::new(field, format!("this realm does not let a client give itself {what}"));
    let is_open =
        |grant: &&GrantType| realm.settings.registration_grant_types.contains(grant) || before.may_use(**grant);
    if let Some(grant) = client.grant_types().iter().find(|grant| grant.is_privileged() && !is_open(grant)) {
        return Err(withheld("grant_types", grant.as_str()));
    }
    let is_open =
        |scope: &&str| had.contains(scope) || realm.settings.registration_scopes.iter().any(|open| open == scope);
    // An administrator's trust spares it the consent page, for the scopes that it had then.
    let is_trusted_for_less =
        |scope: &&str| client.trusted && !realm.settings.registration_allows_trusted && !had.contains(scope);
    if let Some(scope) = reach::allowed(cx.site, client)
        .into_iter()
        .find(|scope| is_trusted_for_less(scope) || (realm.api_with_scope(scope).is_some() && !is_open(scope)))
    {
        return Err(withheld("scope", scope));
    }
    let fetched = [
        ("jwks_uri", &client.jwks_uri),
        ("sector_identifier_uri", &client.sector_identifier_uri),
        ("backchannel_logout_uri", &client.backchannel_logout_uri),
    ];
    let fetched = fetched.into_iter().filter_map(|(field, url)| Some((field, url.as_ref()?)));
    fetched.chain(client.request_uris.iter().map(|url| ("request_uris", url))).try_for_each(|(field, url)| {
        Mistake::unless(
            Url::parse(url).is_ok_and(|url| url.scheme() == "https" || is_loopback(&url)),
            field,
            "must use https",
        )
    })
}

/// OpenID Connect Registration §5: the sector's owner must list the client's redirect URIs, or anyone could join it.
async fn check_sector(cx: &Context<'_>, client: &ClientSettings) -> Result<(), Mistake> {
    const FIELD: &str = "sector_identifier_uri";
    let Some(url) = &client.sector_identifier_uri else { return Ok(()) };
    let body =
        client_keys::fetch(cx.app, url).await.map_err(|why| Mistake::new(FIELD, format!("cannot be read: {why}")))?;
    let listed: Vec<String> =
        serde_json::from_slice(&body).map_err(|_| Mistake::new(FIELD, "must hold a JSON array of URIs"))?;
    let lists_all = !client.redirect_uris.is_empty() && client.redirect_uris.iter().all(|uri| listed.contains(uri));
    Mistake::unless(lists_all, FIELD, "must list every one of redirect_uris")
}

/// A client shows that it belongs to a sector only by getting its answers at that sector's URIs. So it may not get
/// tokens in another way, nor bring along those that it got before it joined.
fn check_pairwise(cx: &Context<'_>, client: &ClientSettings, before: &ClientSettings) -> Result<(), Mistake> {
    let joined = |client: &ClientSettings| sector_host(client).filter(|_| cx.site.is_pairwise(client));
    let Some(host) = joined(client) else { return Ok(()) };
    let is_new = before.grant_types.is_none() && before.redirect_uris.is_empty();
    let host_of = |uri: &String| Url::parse(uri).ok()?.host_str().map(str::to_owned);
    let is_within = |uri| {
        host_of(uri).is_some_and(|own| {
            own == host || client.redirect_uris.iter().any(|uri| host_of(uri).as_ref() == Some(&own))
        })
    };
    let advice = "must be on the host of the sector or of one of redirect_uris";
    Mistake::unless(client.backchannel_logout_uri.as_ref().is_none_or(is_within), "backchannel_logout_uri", advice)?;
    let stays = is_new || joined(before) == Some(host);
    Mistake::unless(stays, "subject_type", "a client cannot move into a sector; register a new one")?;
    let gains_device = client.may_use(GrantType::DeviceCode) && !before.may_use(GrantType::DeviceCode);
    Mistake::unless(
        !gains_device,
        "grant_types",
        "a pairwise client with a web host cannot give itself the device grant",
    )
}

/// Front-Channel Logout §2, or a client could have our page load any site in a frame.
fn check_frame(client: &ClientSettings) -> Result<(), Mistake> {
    let origin = |uri: &String| Url::parse(uri).ok().map(|url| url.origin());
    let is_its_own = |frame| client.redirect_uris.iter().any(|uri| origin(uri) == origin(frame));
    let advice = "must have the scheme, host and port of one of redirect_uris";
    Mistake::unless(client.frontchannel_logout_uri.as_ref().is_none_or(is_its_own), "frontchannel_logout_uri", advice)
}

async fn accept(cx: &Context<'_>, body: &[u8], before: &ClientSettings) -> Result<ClientSettings, Error> {
    let sent: Fields =
        serde_json::from_slice(body).map_err(|_| Error::invalid_client_metadata("the body must be a JSON object"))?;
    let client = read(cx, sent, before).map_err(refused)?;
    client_metadata::check(&cx.site.realm, cx.site.dialect, &client).map_err(refused)?;
    check_privileges(cx, &client, before).map_err(refused)?;
    check_pairwise(cx, &client, before).and_then(|()| check_frame(&client)).map_err(refused)?;
    let needs_certificate = client.tls_client_certificate_bound_access_tokens
        || matches!(client.token_endpoint_auth_method, Some(AuthMethod::Tls | AuthMethod::SelfSignedTls));
    if needs_certificate && !cx.app.config.mutual_tls.is_on {
        return Err(Error::invalid_client_metadata("this server takes no client certificates"));
    }
    cx.ration("registration")?;
    check_sector(cx, &client).await.map_err(refused).map(|()| client)
}

/// RFC 7591 §3.2.1. A secret is shown only when it is made.
async fn describe(cx: &Context<'_>, uid: ClientUid, token: &str, secret: Option<Secret>) -> Result<Value, Error> {
    let client = cx.app.states.get::<Client>(&uid).await?.ok_or_else(|| refused(Refusal::NotFound))?;
    let (settings, id) = (&client.settings, client.settings.client_id.as_str());
    let mut object = settings::object_of(settings);
    object.retain(|name, value| {
        !value.is_null() && *value != json!([]) && (!NOT_ITS_OWN.contains(&name.as_str()) || *value == true)
    });
    object.extend(settings::object_of(&json!({
        "client_id": id,
        "client_id_issued_at": client.created_at.timestamp(),
        "grant_types": settings.grant_types(),
        "response_types": settings.response_types(),
        "scope": reach::allowed(cx.site, settings).join(" "),
        "token_endpoint_auth_method": settings.token_endpoint_auth_method.unwrap_or(AuthMethod::Basic),
        "access_token_as_jwt": settings.access_token_format == TokenFormat::Jwt,
        "registration_access_token": token,
        "registration_client_uri": with_parameters(&cx.site.url_of(Endpoint::Registration), '?', [("client_id", id)]),
    })));
    // A client sends back what it is shown, so each setting is shown under one name only.
    object.remove("access_token_format");
    for (alias, name) in cx.site.dialect.aliases {
        let value = object.remove(*name);
        object.extend(value.map(|value| ((*alias).to_owned(), value)));
    }
    for name in &cx.site.realm.settings.registration_attributes {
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
    token: &str,
) -> Result<Option<Secret>, Error> {
    let has_secret = before.is_some_and(|client| !client.secrets.is_empty());
    let secret = (client::needs_secret(&settings) && !has_secret).then(new_secret);
    let actor = before.map_or(Actor::Anonymous, |client| Actor::Client(client.settings.client_id.clone()));
    let withdrawal = (has_secret && settings.is_public()).then_some(None);
    let wanted = Wanted { settings, secret: secret.clone().map(Some).or(withdrawal), ..Wanted::default() };
    let (realm, dialect, expected) = (cx.site.realm.clone(), cx.site.dialect, before.cloned());
    let enrolment =
        before.is_none().then(|| ClientEvent::RegistrationTokenSet { hash: Digest::of(&[token.as_bytes()]) });
    let events = move |state: Option<&Client>, now| {
        // Its privileges were judged by what it was. An administrator may have taken some away meanwhile.
        (state == expected.as_ref())
            .then_some(())
            .ok_or(Refusal::Conflict("the client has just been changed; try again"))?;
        Ok(client::reconcile((&realm, dialect), state, &wanted, now)?.into_iter().chain(enrolment.clone()).collect())
    };
    let decide = move |state: Option<&Client>, now| events(state, now).into();
    cx.app.actors.run(&uid, cx.envelope(actor, None), decide).await?.map_err(refused).map(|()| secret)
}

/// Refuses a bearer token that was wrong, or that the address may no longer try.
async fn check_token(
    cx: &Context<'_>,
    is_right: impl FnOnce(&str) -> bool,
    client: Option<&Client>,
) -> Result<(), Error> {
    let budget = cx.budget("registration_token");
    cx.app.refusals.throttles(&budget).map_or(Ok(()), |seconds| Err(Error::throttled(seconds)))?;
    let token =
        cx.presented.under("bearer").ok_or_else(|| Error::invalid_token("send the token as Authorization: Bearer"))?;
    if is_right(token) {
        return Ok(());
    }
    let event = AttemptEvent::ClientAuthenticationFailed { reason: "wrong_registration_token".into(), api: None };
    cx.app
        .refusals
        .record(&budget, cx.envelope(Actor::Anonymous, client.map(|client| &client.settings.client_id)), event)
        .await?;
    Err(Error::invalid_token("the token is not valid here"))
}

pub async fn register(cx: &Context<'_>, body: &[u8]) -> Result<Value, Error> {
    let realm = &cx.site.realm;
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
    let _turn = cx.app.registering.lock().await;
    let registered =
        cx.app.roster.of(&cx.site.name).await?.iter().filter(|client| client.registration_token.is_some()).count();
    if registered >= realm.settings.registration_quota.unwrap_or(DEFAULT_QUOTA) as usize {
        return Err(Error::access_denied("this realm's quota of self-registered clients is used up").with_status(403));
    }
    let (uid, token) = (ClientUid::new(cx.now), Secret::generate());
    let secret = save(cx, uid, None, settings, token.expose()).await?;
    describe(cx, uid, token.expose(), secret).await
}

/// RFC 7592 §2: an unknown client is answered as a wrong token is.
async fn managed<'a>(cx: &Context<'a>, query: &Params) -> Result<(Arc<State<Client>>, &'a str), Error> {
    let client = cx.client(query.require("client_id")?).await?.filter(|client| client.is_served(cx.now));
    let hash = client.as_ref().and_then(|client| client.registration_token);
    let is_right = |token: &str| hash.is_some_and(|hash| hash.matches(&Digest::of(&[token.as_bytes()])));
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
    let secret = save(cx, client.uid, Some(&client), accept(cx, body, &client.settings).await?, token).await?;
    describe(cx, client.uid, token, secret).await
}

pub async fn delete(cx: &Context<'_>, query: &Params) -> Result<(), Error> {
    let (client, _) = managed(cx, query).await?;
    let envelope = cx.envelope(Actor::Client(client.settings.client_id.clone()), None);
    cx.app.actors.run(&client.uid, envelope, |state: Option<&Client>, _| client::delete(state)).await?.map_err(refused)
}
