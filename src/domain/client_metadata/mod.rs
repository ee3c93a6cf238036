//! Checks a client's settings, whether a file, an administrator or the client itself wrote them.

pub mod document;
mod keys;
mod redirect;
pub mod saml;
mod self_registered;
mod uris;

use annalist_projections::{
    client::{AuthMethod, ClientSettings, GrantType, ResponseType, SubjectType},
    realm::Realm,
};

pub use self::keys::{FAPI_ALGORITHMS, secret_bytes_needed};
pub use self::redirect::is_registered;
pub use self::self_registered::SELF_REGISTERED;
pub use self::uris::check_redirect_uri;
pub(super) use self::uris::web_url;
use self::{
    keys::{credentials, encryption, pinned_key, signatures},
    uris::{links, one_sector, redirects},
};
use super::{
    ValidationError,
    dialects::{Convention, Dialect},
    groups_filter, mapper, realm, theme,
};

const MAX_BYTES: usize = 64 * 1024;
const COUNTRIES: [&str; 3] = ["EE", "LV", "LT"];
const MAX_GRACE_SECONDS: u32 = 3600;

/// No client may have it.
pub const CONSOLE_CLIENT_ID: &str = "annalist.console";

type Checked = Result<(), ValidationError>;
type Named<'a> = (&'static str, &'a Option<String>);

pub fn check(realm: &Realm, dialect: &Dialect, client: &ClientSettings) -> Checked {
    let checks = [
        identity,
        saml::check,
        links,
        redirects,
        flows,
        credentials,
        signatures,
        encryption,
        fapi,
        lifetimes,
        looks,
        audience,
    ];
    checks.into_iter().try_for_each(|check| check(client))?;
    // RFC 9700 §4.14.2.
    let keeps_unprotected = client.is_public() && client.rotate_refresh_tokens == Some(false);
    ValidationError::unless(!keeps_unprotected, "rotate_refresh_tokens", "must stay on for a public client")?;
    let all_are_pairwise = realm::conventions_of(&realm.settings, dialect).contains(&Convention::PairwiseSubjects);
    if all_are_pairwise || client.subject_type == SubjectType::Pairwise {
        one_sector(client)?;
    }
    for scope in client.scope.iter().flat_map(|scope| scope.split_ascii_whitespace()) {
        if !realm::has_scope(realm, dialect, scope) {
            return Err(ValidationError::unknown("scope", "scope", scope, realm::scopes(realm, dialect)));
        }
    }
    let may_have = |scope: &&String| match &client.scope {
        Some(listed) => listed.split_ascii_whitespace().any(|own| own == *scope),
        None => dialect.identity_scopes.iter().any(|(own, _)| own == scope),
    };
    if let Some(scope) = client.default_scopes.iter().flatten().find(|scope| !may_have(scope)) {
        return Err(ValidationError::new(
            "default_scopes",
            format_args!("`{}` is not in the client's `scope`", scope.escape_debug()),
        ));
    }
    mapper::check(realm, &client.mappers, &client.audiences)?;
    client.service_sub.iter().try_for_each(|sub| realm::check_word("service_sub", sub))?;
    let ttls = [("access_token_ttl", client.access_token_ttl), ("refresh_token_ttl", client.refresh_token_ttl)];
    for (range, (field, ttl)) in dialect.token_ttl_ranges.iter().flatten().zip(ttls) {
        let advice = format_args!("must be {} to {} seconds in this dialect", range.start(), range.end());
        ValidationError::unless(ttl.is_none_or(|ttl| range.contains(&ttl)), field, advice)?;
    }
    pinned_key(realm, client)
}

fn identity(client: &ClientSettings) -> Checked {
    let id = client.client_id.as_str();
    ValidationError::unless_plain("client_id", id, 200)?;
    ValidationError::unless(
        id.is_ascii() && id.trim() == id,
        "client_id",
        "must be ASCII, with no space at either end",
    )?;
    ValidationError::unless(id != CONSOLE_CLIENT_ID, "client_id", "is what login history calls the console")?;
    let texts: [Named; 3] = [
        ("client_name", &client.client_name),
        ("software_id", &client.software_id),
        ("software_version", &client.software_version),
    ];
    for (field, text) in texts {
        text.iter().try_for_each(|text| ValidationError::unless_plain(field, text, 200))?;
    }
    for (field, list) in [("contacts", &client.contacts), ("default_acr_values", &client.default_acr_values)] {
        list.iter().try_for_each(|text| ValidationError::unless_plain(field, text, 254))?;
    }
    ValidationError::unless(
        client.contacts.iter().all(|contact| contact.contains('@')),
        "contacts",
        "must be e-mail addresses",
    )?;
    let logo = client.logo.as_ref().map_or(0, String::len);
    let size = serde_json::to_vec(client).map_or(usize::MAX, |json| json.len() - logo);
    ValidationError::unless(size <= MAX_BYTES, "client_id", "a client's settings may take 64 KiB")
}

fn looks(client: &ClientSettings) -> Checked {
    client.logo.iter().try_for_each(|logo| theme::check_image("logo", logo))?;
    client.background_color.iter().try_for_each(|color| theme::check_color("background_color", color))
}

/// Whom it takes, and what it learns of them.
fn audience(client: &ClientSettings) -> Checked {
    client.groups_filter.iter().try_for_each(|pattern| groups_filter::compile(pattern).map(drop))?;
    match client.allowed_countries.iter().find(|country| !COUNTRIES.contains(&country.as_str())) {
        Some(country) => Err(ValidationError::unknown("allowed_countries", "country", country, COUNTRIES)),
        None => Ok(()),
    }
}

fn flows(client: &ClientSettings) -> Checked {
    for response_type in client.response_types() {
        let needs = [
            (response_type.has("code"), GrantType::AuthorizationCode),
            (*response_type != ResponseType::Code, GrantType::Implicit),
        ];
        if let Some((_, grant)) = needs.into_iter().find(|(needed, grant)| *needed && !client.may_use(*grant)) {
            let message = format!("`{}` needs `{}` in grant_types", response_type.as_str(), grant.as_str());
            return Err(ValidationError::new("response_types", message));
        }
    }
    let redirects = client.may_use(GrantType::AuthorizationCode) || client.may_use(GrantType::Implicit);
    ValidationError::unless(!redirects || !client.redirect_uris.is_empty(), "redirect_uris", "needs at least one URI")?;
    let needs_credentials = [GrantType::ClientCredentials, GrantType::JwtBearer, GrantType::TokenExchange];
    match needs_credentials.into_iter().find(|grant| client.is_public() && client.may_use(*grant)) {
        Some(grant) => {
            Err(ValidationError::new("grant_types", format!("a public client cannot have `{}`", grant.as_str())))
        }
        None => Ok(()),
    }
}

/// FAPI 2.0 §5.3.2.
fn fapi(client: &ClientSettings) -> Checked {
    if !client.is_fapi() {
        return Ok(());
    }
    use AuthMethod::{PrivateKeyJwt, SelfSignedTls, Tls};
    let is_strong = matches!(client.token_endpoint_auth_method, Some(PrivateKeyJwt | Tls | SelfSignedTls));
    ValidationError::unless(is_strong, "token_endpoint_auth_method", "fapi2 needs private_key_jwt or mutual TLS")?;
    let is_legacy = client.may_use(GrantType::Password) || client.may_use(GrantType::Implicit);
    ValidationError::unless(!is_legacy, "grant_types", "fapi2 forbids the password and implicit grants")?;
    ValidationError::unless(client.code_ttl.is_none_or(|ttl| ttl <= 60), "code_ttl", "fapi2 allows 60 seconds at most")
}

fn lifetimes(c: &ClientSettings) -> Checked {
    ValidationError::unless(
        c.refresh_grace_seconds <= MAX_GRACE_SECONDS,
        "refresh_grace_seconds",
        "may be an hour at most",
    )?;
    let ttls = [c.code_ttl, c.access_token_ttl, c.id_token_ttl, c.refresh_token_ttl, c.session_idle_ttl, c.session_ttl];
    realm::check_lifetimes(ttls)
}
