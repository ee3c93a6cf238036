//! Reads what a client says about itself, and checks that it may.

use annalist_events::change::Fields;
use annalist_projections::client::{
    ApplicationType, AuthMethod, ClientSettings, GrantType, ResponseType, SubjectType, TokenFormat,
};
use serde_json::Value;
use url::Url;

use super::scope::{self, is_open_without_person};
use crate::{
    domain::{
        Refusal, ValidationError, address::is_loopback, client_metadata, dialects::Convention, sector::sector_host,
        settings,
    },
    protocols::oauth::{Context, Error, client_keys, scopes},
};

pub(super) fn refused(refusal: impl Into<Refusal>) -> Error {
    match refusal.into() {
        Refusal::Invalid(error) if error.field == "redirect_uris" => Error::invalid_redirect_uri(error),
        other => Error::invalid_client_metadata(other),
    }
}

/// A directory's attribute is a list of texts, so a flag under such a name may come as `"true"` or `["true"]`.
fn as_flag(value: &Value) -> Value {
    let text = value.as_str().or(value[0].as_str());
    text.and_then(|text| text.to_ascii_lowercase().parse::<bool>().ok()).map_or_else(|| value.clone(), Value::from)
}

/// The client's own fields from the request, and the administrator's from what it was before.
pub(super) fn read(
    cx: &Context<'_>,
    mut sent: Fields,
    before: &ClientSettings,
) -> Result<ClientSettings, ValidationError> {
    let may_be_trusted = cx.realm.state.settings.registration_allows_trusted;
    let as_jwt = settings::take_flag(&mut sent, "access_token_as_jwt")?;

    let keeps_unnamed = cx.method == "PUT" && cx.realm.follows(Convention::PartialUpdates);
    let listed = cx.realm.state.settings.registration_attributes.iter();
    let listed = listed.filter(|name| !keeps_unnamed || sent.contains_key(*name));
    let attributes: Vec<_> =
        listed.map(|name| (name.clone(), sent.get(name).filter(|value| !value.is_null()).cloned())).collect();
    for (alias, name) in cx.realm.dialect.aliases {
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
        let is_its_own =
            client_metadata::SELF_REGISTERED.contains(&name.as_str()) || (name == "trusted" && may_be_trusted);
        if is_its_own && (!keeps_unnamed || sent.contains_key(name)) {
            *value = sent.remove(name).unwrap_or_default();
        }
    }
    let mut client: ClientSettings = settings::parse(object, &[])?;
    for (name, value) in attributes {
        client.custom_attributes.remove(&name);
        client.custom_attributes.extend(value.map(|value| (name, value)));
    }
    if cx.realm.follows(Convention::StrictApplicationTypes) {
        let is_native = *client.application_type.get_or_insert(ApplicationType::Web) == ApplicationType::Native;
        let is_web = |uri: &String| uri.get(..6).is_some_and(|scheme| scheme.eq_ignore_ascii_case("https:"));
        let advice = "of a native client must have a scheme of their own, or be http on localhost";
        ValidationError::unless(!is_native || !client.redirect_uris.iter().any(is_web), "redirect_uris", advice)?;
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
fn check_privileges(cx: &Context<'_>, client: &ClientSettings, before: &ClientSettings) -> Result<(), ValidationError> {
    let (realm, had) = (&cx.realm.state, scopes::allowed(cx.realm, before));
    let withheld =
        |field, what: &str| ValidationError::new(field, format!("this realm does not let a client give itself {what}"));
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
    if let Some(scope) = scopes::allowed(cx.realm, client)
        .into_iter()
        .find(|scope| is_trusted_for_less(scope) || (realm.api_with_scope(scope).is_some() && !is_open(scope)))
    {
        return Err(withheld("scope", scope));
    }
    let had_alone = |scope: &&str| before.may_use(GrantType::ClientCredentials) && had.contains(scope);
    let is_withheld = |scope: &&str| !had_alone(scope) && !is_open_without_person(realm, scope);
    if client.may_use(GrantType::ClientCredentials)
        && let Some(scope) = scopes::allowed(cx.realm, client).into_iter().find(is_withheld)
    {
        return Err(withheld("scope", &format!("{scope} together with client_credentials")));
    }
    let fetched = [
        ("jwks_uri", &client.jwks_uri),
        ("sector_identifier_uri", &client.sector_identifier_uri),
        ("backchannel_logout_uri", &client.backchannel_logout_uri),
    ];
    let fetched = fetched.into_iter().filter_map(|(field, url)| Some((field, url.as_ref()?)));
    fetched.chain(client.request_uris.iter().map(|url| ("request_uris", url))).try_for_each(|(field, url)| {
        ValidationError::unless(
            Url::parse(url).is_ok_and(|url| url.scheme() == "https" || is_loopback(&url)),
            field,
            "must use https",
        )
    })
}

/// OpenID Connect Registration §5: the sector's owner must list the client's redirect URIs, or anyone could join it.
pub(super) async fn check_sector(cx: &Context<'_>, client: &ClientSettings) -> Result<(), ValidationError> {
    const FIELD: &str = "sector_identifier_uri";
    let Some(url) = &client.sector_identifier_uri else { return Ok(()) };
    let body = client_keys::fetch(cx.runtime, url)
        .await
        .map_err(|why| ValidationError::new(FIELD, format!("cannot be read: {why}")))?;
    let listed: Vec<String> =
        serde_json::from_slice(&body).map_err(|_| ValidationError::new(FIELD, "must hold a JSON array of URIs"))?;
    let lists_all = !client.redirect_uris.is_empty() && client.redirect_uris.iter().all(|uri| listed.contains(uri));
    ValidationError::unless(lists_all, FIELD, "must list every one of redirect_uris")
}

/// A client shows that it belongs to a sector only by getting its answers at that sector's URIs. So it may not get
/// tokens in another way, nor bring along those that it got before it joined.
fn check_pairwise(cx: &Context<'_>, client: &ClientSettings, before: &ClientSettings) -> Result<(), ValidationError> {
    let joined = |client: &ClientSettings| sector_host(client).filter(|_| cx.realm.is_pairwise(client));
    let Some(host) = joined(client) else { return Ok(()) };
    let is_new = before.grant_types.is_none() && before.redirect_uris.is_empty();
    let host_of = |uri: &String| Url::parse(uri).ok()?.host_str().map(str::to_owned);
    let is_within = |uri| {
        host_of(uri).is_some_and(|own| {
            own == host || client.redirect_uris.iter().any(|uri| host_of(uri).as_ref() == Some(&own))
        })
    };
    let advice = "must be on the host of the sector or of one of redirect_uris";
    ValidationError::unless(
        client.backchannel_logout_uri.as_ref().is_none_or(is_within),
        "backchannel_logout_uri",
        advice,
    )?;
    let stays = is_new || joined(before) == Some(host);
    ValidationError::unless(stays, "subject_type", "a client cannot move into a sector; register a new one")?;
    let gains_device = client.may_use(GrantType::DeviceCode) && !before.may_use(GrantType::DeviceCode);
    ValidationError::unless(
        !gains_device,
        "grant_types",
        "a pairwise client with a web host cannot give itself the device grant",
    )
}

/// Front-Channel Logout §2, or a client could have our page load any site in a frame.
fn check_frame(client: &ClientSettings) -> Result<(), ValidationError> {
    let origin = |uri: &String| Url::parse(uri).ok().map(|url| url.origin());
    let is_its_own = |frame| client.redirect_uris.iter().any(|uri| origin(uri) == origin(frame));
    let advice = "must have the scheme, host and port of one of redirect_uris";
    ValidationError::unless(
        client.frontchannel_logout_uri.as_ref().is_none_or(is_its_own),
        "frontchannel_logout_uri",
        advice,
    )
}

/// All the checks that ask no other server.
pub(super) fn check(cx: &Context<'_>, client: &ClientSettings, before: &ClientSettings) -> Result<(), Error> {
    client_metadata::check(&cx.realm.state, cx.realm.dialect, client).map_err(refused)?;
    check_privileges(cx, client, before).map_err(refused)?;
    check_pairwise(cx, client, before).and_then(|()| check_frame(client)).map_err(refused)?;
    let needs_certificate = client.tls_client_certificate_bound_access_tokens
        || matches!(client.token_endpoint_auth_method, Some(AuthMethod::Tls | AuthMethod::SelfSignedTls));
    match needs_certificate && !cx.server.mutual_tls.is_on {
        true => Err(Error::invalid_client_metadata("this server takes no client certificates")),
        false => Ok(()),
    }
}

pub(super) async fn accept(cx: &Context<'_>, body: &[u8], before: &ClientSettings) -> Result<ClientSettings, Error> {
    let sent: Fields =
        serde_json::from_slice(body).map_err(|_| Error::invalid_client_metadata("the body must be a JSON object"))?;
    let mut client = read(cx, sent, before).map_err(refused)?;
    scope::settle(cx, &mut client);
    check(cx, &client, before)?;
    cx.rate_limit("registration")?;
    check_sector(cx, &client).await.map_err(refused).map(|()| client)
}
