//! The checks of an authorization request, in their order. Pushed requests go through the same ones.

use annalist_events::grant::NamedClaims;
use annalist_projections::client::{AuthMethod, Client, ClientSettings, ResponseType};
use serde_json::Value;

use super::{Callback, Destination, Request, callback::MAX_STATE_BYTES, eid_options, response_modes};
use crate::{
    authn,
    directory::subject,
    domain::dialects::Convention,
    protocols::oauth::{
        Context, Error,
        scopes::{self, OFFLINE, OPENID},
        tokens::Hint,
    },
    runtime::{LiveRealm, Params},
};

pub const PROMPTS: [&str; 4] = ["none", "login", "consent", "select_account"];
/// The pages fit every one of these.
pub const DISPLAYS: [&str; 4] = ["page", "popup", "touch", "wap"];
#[rustfmt::skip]
const ECHOED: [&str; 10] = [
    "response_type", "client_id", "scope", "acr_values", "redirect_uri", "state", "ui_locales", "code_challenge",
    "code_challenge_method", "age_comparator",
];
const MAX_NONCE_BYTES: usize = 1024;
const MAX_HINT_BYTES: usize = 320;
const MAX_CLAIMS_BYTES: usize = 8192;

struct Input<'a> {
    realm: &'a LiveRealm,
    /// The settings of `entity`.
    client: &'a ClientSettings,
    entity: &'a Client,
    params: &'a Params,
}

type Check = fn(&Input<'_>, &mut Request) -> Result<(), Error>;

const CHECKS: [Check; 14] = [
    single_values,
    response_type,
    response_mode,
    state,
    scope,
    nonce,
    pkce,
    dpop_key,
    prompt,
    max_age,
    hints,
    named_claims,
    eid,
    echo,
];

pub(super) async fn check(
    cx: &Context<'_>,
    client: &Client,
    params: &Params,
    callback: Callback,
) -> Result<Request, Error> {
    let input = Input { realm: cx.realm, client: &client.settings, entity: client, params };
    let mut request = Request::new(client.uid, Destination::Client(callback), cx.now);
    CHECKS.into_iter().try_for_each(|check| check(&input, &mut request))?;
    // OpenID Connect Core §5.5.1: naming a `sub` means that person and no other.
    let wanted: Value = params.get("claims").and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default();
    if let Some(sub) = wanted["id_token"]["sub"]["value"].as_str() {
        let user = subject::user_of(cx.runtime, cx.realm, sub).await?;
        let user = user.filter(|user| subject::sub(cx.realm, &client.settings, user).is_ok_and(|own| own == sub));
        request.login.needs.expected_user =
            Some(user.ok_or_else(|| Error::login_required("the sub in claims is nobody's here"))?.id);
    }
    if let Some(token) = params.get("id_token_hint") {
        let hint = Hint::read(cx, token).await?;
        require(hint.client.uid == client.uid, "id_token_hint was issued to another client")?;
        require(
            request.login.needs.expected_user.replace(hint.user).is_none_or(|named| named == hint.user),
            "id_token_hint and claims name different people",
        )?;
    }
    Ok(request)
}

fn require(holds: bool, otherwise: impl std::fmt::Display) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::invalid_request(otherwise)) }
}

fn single_values(input: &Input<'_>, _: &mut Request) -> Result<(), Error> {
    input.params.check_all_once()?;
    // OpenID Connect Core §7.2.1.
    input
        .params
        .get("registration")
        .map_or(Ok(()), |_| Err(Error::registration_not_supported("use the registration endpoint")))
}

fn response_type(Input { realm, client, params, .. }: &Input<'_>, request: &mut Request) -> Result<(), Error> {
    let named = params.require("response_type")?;
    let unknown = || {
        let cause = if params.get("request").is_some() { "response_type.signed" } else { "response_type" };
        Error::unsupported_response_type(format_args!("there is no response type {named}")).because(cause).naming(named)
    };
    request.grant.response_type = ResponseType::in_any_order(named).ok_or_else(unknown)?;
    let registered = client.response_types();
    let combines = realm.follows(Convention::ResponseTypesCombine)
        && named.split_ascii_whitespace().all(|word| registered.iter().any(|kind| kind.has(word)));
    match combines || registered.contains(&request.grant.response_type) {
        true => Ok(()),
        false if client.is_fapi() => {
            Err(Error::unsupported_response_type("a fapi2 client may use only the response type code"))
        }
        false => Err(Error::unauthorized_client(format_args!("{named} is not among this client's response_types"))
            .because("response_type")),
    }
}

fn response_mode(Input { realm, params, .. }: &Input<'_>, request: &mut Request) -> Result<(), Error> {
    let Some(mode) = params.get("response_mode") else { return Ok(()) };
    let (known, is_code) = (response_modes(realm), request.grant.response_type == ResponseType::Code);
    let (is_message, is_web) =
        (mode == realm.dialect.post_message_mode, params.require("redirect_uri")?.starts_with("http"));
    require(known.contains(&mode), format_args!("response_mode must be one of {}", known.join(", ")))
        // Multiple Response Types §5: a query ends up in logs and referrers.
        .and(require(!mode.starts_with("query") || is_code, "tokens are never sent in a query"))
        .and(require(
            is_web || !(is_message || mode.starts_with("form_post")),
            format_args!("{mode} needs an http or https redirect_uri"),
        ))
        .and(require(
            !is_message || !is_code || params.get("code_challenge").is_some(),
            format_args!("{mode} gives a code alone only with PKCE"),
        ))
        .map_err(|error| error.because("response_mode"))
}

fn state(Input { realm, params, .. }: &Input<'_>, _: &mut Request) -> Result<(), Error> {
    if realm.follows(Convention::StateRequired) {
        params.require("state")?;
    }
    params.bounded("state", MAX_STATE_BYTES)?;
    Ok(())
}

fn scope(Input { realm, client, entity, params }: &Input<'_>, request: &mut Request) -> Result<(), Error> {
    if realm.follows(Convention::ScopeRequired) && params.words("scope").is_empty() {
        return Err(Error::invalid_scope("scope is missing"));
    }
    request
        .login
        .set_requested(scopes::for_person(realm, entity, params).map_err(|error| error.naming(&client.client_id))?);
    request.login.needs.some_api = params.get("resource").is_some();
    // OpenID Connect Core §11: with no code there is no refresh token.
    let has_code = request.grant.response_type.has("code");
    request.login.scopes.retain(|scope| has_code || scope != OFFLINE);
    let is_openid = params.words("scope").contains(&OPENID);
    require(is_openid || !request.grant.response_type.has("id_token"), "an ID token needs the scope openid")?;
    let is_bound = client.dpop_bound_access_tokens || client.tls_client_certificate_bound_access_tokens;
    require(
        !is_bound || !request.grant.response_type.has("token"),
        "this client's tokens are bound, so they come only from the token endpoint",
    )
}

/// OpenID Connect Core §3.2.2.1.
fn nonce(input: &Input<'_>, request: &mut Request) -> Result<(), Error> {
    request.grant.nonce = input.params.bounded("nonce", MAX_NONCE_BYTES)?;
    require(
        request.grant.nonce.is_some() || !request.grant.response_type.has("id_token"),
        "nonce is needed when the response has an ID token",
    )
}

fn is_sha256(text: &str) -> bool {
    text.len() == 43 && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
}

/// RFC 7636 §4.3, and RFC 9700 §2.1.1.
fn pkce(Input { realm, client, params, .. }: &Input<'_>, request: &mut Request) -> Result<(), Error> {
    let has_key = client.token_endpoint_auth_method == Some(AuthMethod::PrivateKeyJwt);
    let is_required = request.grant.response_type.has("code")
        && (client.is_public()
            || client.require_pkce
            || client.is_fapi()
            || (realm.follows(Convention::PkceUnlessKey) && !has_key));
    if !is_required && params.get("code_challenge").or(params.get("code_challenge_method")).is_none() {
        return Ok(());
    }
    let challenge = params.require("code_challenge")?;
    let not_s256 = Error::invalid_request("code_challenge_method must be S256");
    match params.get("code_challenge_method") {
        Some("S256") => {}
        Some(_) => return Err(not_s256.because("challenge_method")),
        None => return Err(not_s256.because("missing").naming("code_challenge_method")),
    }
    request.grant.code_challenge = Some(challenge.to_owned());
    require(is_sha256(challenge), "code_challenge must be a SHA-256 hash in base64url, of 43 characters")
}

/// RFC 9449 §10.
fn dpop_key(input: &Input<'_>, request: &mut Request) -> Result<(), Error> {
    request.grant.dpop_jkt = input.params.get("dpop_jkt").map(str::to_owned);
    require(
        request.grant.dpop_jkt.as_deref().is_none_or(is_sha256),
        "dpop_jkt must be a SHA-256 thumbprint in base64url",
    )
}

fn prompt(input: &Input<'_>, request: &mut Request) -> Result<(), Error> {
    let words = input.params.words("prompt");
    require(words.iter().all(|word| PROMPTS.contains(word)), format_args!("prompt may hold {}", PROMPTS.join(", ")))?;
    let needs = &mut request.login.needs;
    needs.passive = words.contains(&"none");
    needs.reauthenticate = words.contains(&"login") || input.realm.follows(Convention::NoSingleSignOn);
    needs.consent = words.contains(&"consent");
    needs.select_account = words.contains(&"select_account");
    require(!needs.passive || words.len() == 1, "prompt=none cannot be combined with another value")
}

fn max_age(Input { client, params, .. }: &Input<'_>, request: &mut Request) -> Result<(), Error> {
    let seconds = params.get("max_age").map(str::parse::<u64>).transpose();
    let seconds = seconds.map_err(|_| Error::invalid_request("max_age must be a whole number of seconds"))?;
    request.login.needs.max_age =
        seconds.map(|seconds| seconds.try_into().unwrap_or(u32::MAX)).or(client.default_max_age);
    Ok(())
}

/// What cannot be met is passed over, and the ID token tells what really happened.
fn hints(Input { realm, client, params, .. }: &Input<'_>, request: &mut Request) -> Result<(), Error> {
    request.login.hints.username = params.bounded("login_hint", MAX_HINT_BYTES)?;
    request.login.needs.provider = params.bounded("idp", MAX_HINT_BYTES)?;
    request.login.hints.ui_locales = params.bounded("ui_locales", MAX_HINT_BYTES)?;
    let mut levels = params.words("acr_values");
    if levels.is_empty() {
        levels.extend(client.default_acr_values.iter().map(String::as_str));
    }
    request.want_level(realm, &levels, authn::LEVELS);
    // Separated by spaces, or a JSON array.
    let methods = params.get("amr_values").unwrap_or_default().split([' ', ',', '[', ']', '"']);
    request.login.needs.amr = authn::METHODS
        .iter()
        .filter(|known| methods.clone().any(|method| method == **known))
        .map(|known| (*known).into())
        .collect();
    Ok(())
}

fn eid(Input { realm, client, params, .. }: &Input<'_>, request: &mut Request) -> Result<(), Error> {
    eid_options::check(realm, client, params, &mut request.login)
}

fn echo(Input { realm, params, .. }: &Input<'_>, request: &mut Request) -> Result<(), Error> {
    if realm.follows(Convention::RequestEchoed) {
        params.bounded("acr_values", MAX_HINT_BYTES).and(params.bounded("age_comparator", MAX_HINT_BYTES))?;
        params.bounded("scope", MAX_CLAIMS_BYTES).and(params.bounded("response_type", MAX_HINT_BYTES))?;
        let given = |name| params.get(name).or((name == "acr_values").then_some(""));
        let echo: Value = ECHOED.into_iter().filter_map(|name| Some((name, given(name)?))).collect();
        request.grant.echo = Some(echo.to_string());
    }
    Ok(())
}

/// The `value` or `values` of one member of `claims`.
fn wanted_values(member: &Value) -> Vec<&str> {
    member["value"]
        .as_str()
        .into_iter()
        .chain(member["values"].as_array().into_iter().flatten().filter_map(Value::as_str))
        .collect()
}

/// OpenID Connect Core §5.5. A claim is released only if one of the scopes that the client may have would give it.
fn named_claims(Input { realm, client, params, .. }: &Input<'_>, request: &mut Request) -> Result<(), Error> {
    let Some(text) = params.bounded("claims", MAX_CLAIMS_BYTES)? else { return Ok(()) };
    let wanted: Value = serde_json::from_str(&text).unwrap_or_default();
    let is_section = |name| wanted[name].is_null() || wanted[name].is_object();
    require(
        wanted.is_object() && is_section("id_token") && is_section("userinfo"),
        "claims must be a JSON object of id_token and userinfo objects",
    )?;
    let allowed = scopes::allowed(realm, client);
    let mut releasable = |section: &str| -> Vec<String> {
        let names = wanted[section].as_object().into_iter().flat_map(|members| members.keys());
        let is_releasable = |name: &&String| {
            let gives = |scope: &str| realm.claims_of_scope(scope).any(|claim| claim == *name);
            let is_covered = request.login.scopes.iter().chain(&request.login.implied_scopes).any(|scope| gives(scope));
            let implied = allowed.iter().find(|scope| !is_covered && gives(scope));
            request.login.implied_scopes.extend(implied.map(|scope| (*scope).to_owned()));
            is_covered || implied.is_some()
        };
        names.filter(is_releasable).cloned().collect()
    };
    request.grant.claims = Some(NamedClaims { id_token: releasable("id_token"), userinfo: releasable("userinfo") });

    // §5.5.1.1: an essential level that cannot be reached is a failure.
    let (acr, levels) = (&wanted["id_token"]["acr"], wanted_values(&wanted["id_token"]["acr"]));
    let reachable = authn::levels(realm);
    if !request.want_level(realm, &levels, &reachable) && acr["essential"] == true && !levels.is_empty() {
        return Err(Error::unmet_authentication_requirements(format_args!("acr can be {}", reachable.join(" or "))));
    }
    Ok(())
}
