//! Checks a client's settings, whether a file, an administrator or the client itself wrote them.

use std::net::{IpAddr, Ipv4Addr};

use annalist_projections::{
    client::{ApplicationType, AuthMethod, ClientSettings, GrantType, ResponseType, SubjectType},
    realm::Realm,
};
use base64::{Engine, engine::general_purpose::STANDARD};
use ipnet::IpNet;
use url::{Host, Url};

use super::{Mistake, groups_filter, realm};
use crate::{
    dialects::{Convention, Dialect},
    jose::{Algorithm, Cipher, KeySet, KeyWrap, PublicKey},
};

const MAX_LIST: usize = 100;
const MAX_URI_CHARS: usize = 2000;
const MAX_BYTES: usize = 64 * 1024;
const MAX_LOGO_BYTES: usize = 128 * 1024;
const COUNTRIES: [&str; 3] = ["EE", "LV", "LT"];
const MAX_GRACE_SECONDS: u32 = 3600;

/// No client may have it.
pub const CONSOLE_CLIENT_ID: &str = "annalist.console";
/// FAPI 2.0 §5.4.
pub const FAPI_ALGORITHMS: [Algorithm; 3] = [Algorithm::PS256, Algorithm::ES256, Algorithm::EdDSA];

type Checked = Result<(), Mistake>;
type Named<'a> = (&'static str, &'a Option<String>);

pub fn check(realm: &Realm, dialect: &Dialect, client: &ClientSettings) -> Checked {
    let checks =
        [identity, links, redirects, flows, credentials, signatures, encryption, fapi, lifetimes, looks, audience];
    checks.into_iter().try_for_each(|check| check(client))?;
    let all_are_pairwise = realm::conventions_of(&realm.settings, dialect).contains(&Convention::PairwiseSubjects);
    if all_are_pairwise || client.subject_type == SubjectType::Pairwise {
        one_sector(client)?;
    }
    for scope in client.scope.iter().flat_map(|scope| scope.split_ascii_whitespace()) {
        if !realm::scopes(realm, dialect).any(|known| known == scope) {
            return Err(Mistake::unknown("scope", "scope", scope, realm::scopes(realm, dialect)));
        }
    }
    let ttls = [("access_token_ttl", client.access_token_ttl), ("refresh_token_ttl", client.refresh_token_ttl)];
    for (range, (field, ttl)) in dialect.token_ttl_ranges.iter().flatten().zip(ttls) {
        let advice = format_args!("must be {} to {} seconds in this dialect", range.start(), range.end());
        Mistake::unless(ttl.is_none_or(|ttl| range.contains(&ttl)), field, advice)?;
    }
    pinned_key(realm, client)
}

fn identity(client: &ClientSettings) -> Checked {
    let id = client.client_id.as_str();
    Mistake::unless_plain("client_id", id, 200)?;
    Mistake::unless(id.is_ascii() && id.trim() == id, "client_id", "must be ASCII, with no space at either end")?;
    Mistake::unless(id != CONSOLE_CLIENT_ID, "client_id", "is what login history calls the console")?;
    let texts: [Named; 3] = [
        ("client_name", &client.client_name),
        ("software_id", &client.software_id),
        ("software_version", &client.software_version),
    ];
    for (field, text) in texts {
        text.iter().try_for_each(|text| Mistake::unless_plain(field, text, 200))?;
    }
    for (field, list) in [("contacts", &client.contacts), ("default_acr_values", &client.default_acr_values)] {
        list.iter().try_for_each(|text| Mistake::unless_plain(field, text, 254))?;
    }
    Mistake::unless(
        client.contacts.iter().all(|contact| contact.contains('@')),
        "contacts",
        "must be e-mail addresses",
    )?;
    let logo = client.logo.as_ref().map_or(0, String::len);
    let size = serde_json::to_vec(client).map_or(usize::MAX, |json| json.len() - logo);
    Mistake::unless(size <= MAX_BYTES, "client_id", "a client's settings may take 64 KiB")
}

fn looks(client: &ClientSettings) -> Checked {
    if let Some(logo) = &client.logo {
        Mistake::unless(logo.len() <= MAX_LOGO_BYTES, "logo", "may have 128 KiB")?;
        let is_image = |bytes: Vec<u8>| {
            bytes.starts_with(b"\x89PNG")
                || bytes.starts_with(b"\xff\xd8")
                || bytes.windows(4).any(|tag| tag == b"<svg")
        };
        Mistake::unless(STANDARD.decode(logo).is_ok_and(is_image), "logo", "must be an SVG, PNG or JPEG in base64")?;
    }
    let is_colour =
        |text: &String| text.len() == 7 && text.strip_prefix('#').is_some_and(|digits| hex::decode(digits).is_ok());
    Mistake::unless(client.background_color.as_ref().is_none_or(is_colour), "background_color", "must be like #f4efe6")
}

/// Whom it takes, and what it learns of them.
fn audience(client: &ClientSettings) -> Checked {
    client.groups_filter.iter().try_for_each(|pattern| groups_filter::compile(pattern).map(drop))?;
    match client.allowed_countries.iter().find(|country| !COUNTRIES.contains(&country.as_str())) {
        Some(country) => Err(Mistake::unknown("allowed_countries", "country", country, COUNTRIES)),
        None => Ok(()),
    }
}

pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(ip)) => ip.is_loopback(),
        Some(Host::Ipv6(ip)) => ip.is_loopback(),
        Some(Host::Domain(name)) => name == "localhost" || name.ends_with(".localhost"),
        None => false,
    }
}

fn absolute(field: &str, text: &str) -> Result<Url, Mistake> {
    Mistake::unless_plain(field, text, MAX_URI_CHARS)?;
    let is_ascii = text.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\');
    Mistake::unless(is_ascii, field, format_args!("`{text}` must be percent-encoded, with no spaces"))?;
    let url =
        Url::parse(text).map_err(|error| Mistake::new(field, format!("`{text}` is not an absolute URL: {error}")))?;
    Mistake::unless(url.username().is_empty() && url.password().is_none(), field, "must not hold a name or password")?;
    Ok(url)
}

fn web_url(field: &str, text: &str) -> Result<Url, Mistake> {
    let url = absolute(field, text)?;
    // A browser would read `https:path` as relative to our own page.
    let is_web = text.starts_with("https://") || text.starts_with("http://");
    Mistake::unless(is_web, field, format_args!("`{text}` must begin with https://"))?;
    // A host goes into the content security policy, where a separator would add a directive.
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-._:[]".contains(c);
    Mistake::unless(url.host_str().is_some_and(|host| host.chars().all(is_plain)), field, "has a malformed host")?;
    Ok(url)
}

fn links(client: &ClientSettings) -> Checked {
    let shown: [Named; 4] = [
        ("client_uri", &client.client_uri),
        ("logo_uri", &client.logo_uri),
        ("policy_uri", &client.policy_uri),
        ("tos_uri", &client.tos_uri),
    ];
    for (field, text) in shown {
        text.iter().try_for_each(|text| web_url(field, text).map(drop))?;
    }
    let called: [Named; 5] = [
        ("initiate_login_uri", &client.initiate_login_uri),
        ("jwks_uri", &client.jwks_uri),
        ("sector_identifier_uri", &client.sector_identifier_uri),
        ("backchannel_logout_uri", &client.backchannel_logout_uri),
        ("frontchannel_logout_uri", &client.frontchannel_logout_uri),
    ];
    for (field, text) in called.into_iter().filter_map(|(field, text)| Some((field, text.as_ref()?))) {
        let url = web_url(field, text)?;
        Mistake::unless(url.fragment().is_none(), field, "must not have a fragment")?;
        // The outbound client decides about plain HTTP for what we fetch. These two, a browser opens.
        let for_browser = matches!(field, "initiate_login_uri" | "frontchannel_logout_uri");
        Mistake::unless(!for_browser || url.scheme() == "https" || is_loopback(&url), field, "must use https")?;
    }
    client.request_uris.iter().try_for_each(|text| web_url("request_uris", text).map(drop))?;
    for origin in &client.allowed_origins {
        let bare = web_url("allowed_origins", origin)?.origin().ascii_serialization();
        Mistake::unless(bare == *origin, "allowed_origins", format_args!("write `{origin}` as `{bare}`"))?;
    }
    Ok(())
}

fn redirects(client: &ClientSettings) -> Checked {
    let lists =
        [("redirect_uris", &client.redirect_uris), ("post_logout_redirect_uris", &client.post_logout_redirect_uris)];
    for (field, list) in lists {
        Mistake::unless(list.len() <= MAX_LIST, field, format_args!("may list {MAX_LIST} URIs"))?;
        for text in list {
            let url = absolute(field, text)?;
            let fault = match url.scheme() {
                _ if url.fragment().is_some() => Some("must not have a fragment"),
                _ if url.host_str().is_some_and(|host| host.contains('*')) => {
                    Some("is matched exactly, so it has no `*`")
                }
                // OpenID Connect Registration §2.
                _ if is_loopback(&url)
                    && client.application_type == Some(ApplicationType::Web)
                    && client.may_use(GrantType::Implicit) =>
                {
                    Some("must use https and not be on loopback, for a web client with the implicit grant")
                }
                "https" => None,
                "http" if !is_loopback(&url) => Some("must use https; plain http is for loopback only"),
                "http" => None,
                "javascript" | "data" | "vbscript" | "file" | "blob" | "about" | "ftp" | "ws" | "wss" => {
                    Some("has a scheme that no application can receive a response at")
                }
                _ if client.application_type == Some(ApplicationType::Web) => {
                    Some("has a scheme of its own, which needs application_type = \"native\"")
                }
                _ => None,
            };
            fault.map_or(Ok(()), |fault| Err(Mistake::new(field, format!("`{text}` {fault}"))))?;
            if matches!(url.scheme(), "https" | "http") {
                web_url(field, text)?;
            }
        }
    }
    Ok(())
}

fn flows(client: &ClientSettings) -> Checked {
    for response_type in client.response_types() {
        let needs = [
            (response_type.has("code"), GrantType::AuthorizationCode),
            (*response_type != ResponseType::Code, GrantType::Implicit),
        ];
        if let Some((_, grant)) = needs.into_iter().find(|(needed, grant)| *needed && !client.may_use(*grant)) {
            let message = format!("`{}` needs `{}` in grant_types", response_type.as_str(), grant.as_str());
            return Err(Mistake::new("response_types", message));
        }
    }
    let redirects = client.may_use(GrantType::AuthorizationCode) || client.may_use(GrantType::Implicit);
    Mistake::unless(!redirects || !client.redirect_uris.is_empty(), "redirect_uris", "needs at least one URI")?;
    let needs_credentials = [GrantType::ClientCredentials, GrantType::JwtBearer, GrantType::TokenExchange];
    match needs_credentials.into_iter().find(|grant| client.is_public() && client.may_use(*grant)) {
        Some(grant) => Err(Mistake::new("grant_types", format!("a public client cannot have `{}`", grant.as_str()))),
        None => Ok(()),
    }
}

/// Whether an address fits one of `ip_patterns`. `None` if the pattern is malformed.
pub fn address_fits(pattern: &str, ip: IpAddr) -> Option<bool> {
    if let Ok(network) = pattern.parse::<IpNet>().or_else(|_| pattern.parse::<IpAddr>().map(IpNet::from)) {
        return Some(network.contains(&ip));
    }
    let part = |text: &str| if text == "*" { Some(None) } else { text.parse::<u8>().ok().map(Some) };
    let parts: Vec<Option<u8>> = pattern.split('.').map(part).collect::<Option<_>>()?;
    // A final `*` stands for all that is left.
    (parts.len() == 4 || (parts.len() < 4 && pattern.ends_with('*'))).then_some(())?;
    let IpAddr::V4(ip) = ip else { return Some(false) };
    Some(parts.into_iter().zip(ip.octets()).all(|(part, octet)| part.is_none_or(|part| part == octet)))
}

fn has_keys(client: &ClientSettings) -> bool {
    client.jwks.is_some() || client.jwks_uri.is_some()
}

fn credentials(client: &ClientSettings) -> Checked {
    Mistake::unless(client.jwks.is_none() || client.jwks_uri.is_none(), "jwks", "cannot be given beside jwks_uri")?;
    client
        .jwks
        .iter()
        .try_for_each(|jwks| KeySet::parse(jwks).map(drop))
        .map_err(|error| Mistake::new("jwks", error))?;
    let method = client.token_endpoint_auth_method;
    let by_key = matches!(method, Some(AuthMethod::PrivateKeyJwt | AuthMethod::SelfSignedTls));
    Mistake::unless(!by_key || has_keys(client), "token_endpoint_auth_method", "needs jwks or jwks_uri")?;
    let names = [&client.tls_client_auth_subject_dn, &client.tls_client_auth_san_dns, &client.tls_client_auth_san_uri];
    // RFC 8705 §2.1.2.
    let advice = "tls_client_auth needs exactly one of tls_client_auth_subject_dn, _san_dns and _san_uri";
    let is_named = names.into_iter().flatten().filter(|name| !name.trim().is_empty()).count() == 1;
    Mistake::unless(method != Some(AuthMethod::Tls) || is_named, "token_endpoint_auth_method", advice)?;
    match client.ip_patterns.iter().find(|pattern| address_fits(pattern, Ipv4Addr::LOCALHOST.into()).is_none()) {
        Some(pattern) => Err(Mistake::new("ip_patterns", format!("`{pattern}` is not like 192.0.2.0/24 or 192.0.2.*"))),
        None => Ok(()),
    }
}

/// The algorithms that we sign with for this client, and then those that it signs with.
fn signing_fields(client: &ClientSettings) -> [Named<'_>; 6] {
    [
        ("id_token_signed_response_alg", &client.id_token_signed_response_alg),
        ("userinfo_signed_response_alg", &client.userinfo_signed_response_alg),
        ("authorization_signed_response_alg", &client.authorization_signed_response_alg),
        ("access_token_signing_alg", &client.access_token_signing_alg),
        ("request_object_signing_alg", &client.request_object_signing_alg),
        ("token_endpoint_auth_signing_alg", &client.token_endpoint_auth_signing_alg),
    ]
}

fn signatures(client: &ClientSettings) -> Checked {
    for (field, name) in signing_fields(client).into_iter().filter_map(|(field, name)| Some((field, name.as_ref()?))) {
        let known = Algorithm::ALL.map(Algorithm::as_str);
        let algorithm: Algorithm =
            name.parse().map_err(|_| Mistake::unknown(field, "supported algorithm", name, known))?;
        let fault = match (field, algorithm.is_symmetric(), client.token_endpoint_auth_method) {
            (_, true, Some(AuthMethod::None)) => Some("needs a secret, which a public client does not have"),
            ("access_token_signing_alg", true, _) => Some("must be one that an API can verify with a public key"),
            ("token_endpoint_auth_signing_alg", true, Some(AuthMethod::PrivateKeyJwt))
            | ("token_endpoint_auth_signing_alg", false, Some(AuthMethod::SecretJwt)) => {
                Some("does not fit token_endpoint_auth_method")
            }
            ("request_object_signing_alg", false, _) if !has_keys(client) => Some("needs jwks or jwks_uri"),
            _ if client.is_fapi() && !FAPI_ALGORITHMS.contains(&algorithm) => Some("is not PS256, ES256 or EdDSA"),
            _ => None,
        };
        fault.map_or(Ok(()), |fault| Err(Mistake::new(field, format!("{name} {fault}"))))?;
    }
    Ok(())
}

fn encryption_fields(client: &ClientSettings) -> [(&'static str, &Option<String>, &Option<String>); 4] {
    let c = client;
    [
        ("id_token_encrypted_response", &c.id_token_encrypted_response_alg, &c.id_token_encrypted_response_enc),
        ("userinfo_encrypted_response", &c.userinfo_encrypted_response_alg, &c.userinfo_encrypted_response_enc),
        (
            "authorization_encrypted_response",
            &c.authorization_encrypted_response_alg,
            &c.authorization_encrypted_response_enc,
        ),
        ("request_object_encryption", &c.request_object_encryption_alg, &c.request_object_encryption_enc),
    ]
}

fn encryption(client: &ClientSettings) -> Checked {
    for (stem, alg, enc) in encryption_fields(client) {
        let (alg_field, enc_field) = (&format!("{stem}_alg"), &format!("{stem}_enc"));
        if let Some(name) = enc.as_ref().filter(|name| name.parse::<Cipher>().is_err()) {
            return Err(Mistake::unknown(enc_field, "supported cipher", name, Cipher::ALL.map(Cipher::as_str)));
        }
        let Some(name) = alg else {
            Mistake::unless(enc.is_none(), enc_field, format_args!("needs {alg_field}"))?;
            continue;
        };
        let known = KeyWrap::ALL.map(KeyWrap::as_str);
        let wrap: KeyWrap =
            name.parse().map_err(|_| Mistake::unknown(alg_field, "supported algorithm", name, known))?;
        if wrap.is_symmetric() {
            Mistake::unless(!client.is_public(), alg_field, "needs a secret, which a public client does not have")?;
        } else if stem != "request_object_encryption" {
            let inline = client.jwks.as_ref().and_then(|jwks| KeySet::parse(jwks).ok());
            let has_key = inline.map_or(has_keys(client), |keys| keys.encryption_key(wrap).is_some());
            Mistake::unless(
                has_key,
                alg_field,
                format_args!("{name} needs a key that fits it, in jwks or at jwks_uri"),
            )?;
        }
    }
    Ok(())
}

/// RFC 7518 §3.2: a key for HMAC is at least as long as the hash. 0 if the secret is no key.
pub fn secret_bytes_needed(client: &ClientSettings) -> usize {
    let for_signing = signing_fields(client).into_iter().map(|(_, name)| match name.as_deref() {
        Some("HS256") => 32,
        Some("HS384") => 48,
        Some("HS512") => 64,
        _ => 0,
    });
    let wraps = encryption_fields(client).into_iter().filter_map(|(_, alg, _)| alg.as_ref()?.parse::<KeyWrap>().ok());
    let is_key =
        client.token_endpoint_auth_method == Some(AuthMethod::SecretJwt) || { wraps }.any(KeyWrap::is_symmetric);
    for_signing.chain(is_key.then_some(32)).max().unwrap_or_default()
}

/// OpenID Connect Core §8.1: the host that a client's pairwise subjects are made for, as are other clients' there.
pub fn sector_host(client: &ClientSettings) -> Option<String> {
    let url = Url::parse(client.sector_identifier_uri.as_ref().or(client.redirect_uris.first())?).ok()?;
    let is_shared = client.sector_identifier_uri.is_some() || (url.scheme() == "https" && !is_loopback(&url));
    url.host_str().filter(|_| is_shared).map(str::to_owned)
}

/// Clients with no host of their own, such as native ones, are each a sector.
pub fn sector(client: &ClientSettings) -> String {
    sector_host(client).unwrap_or_else(|| format!("client {}", client.client_id))
}

fn one_sector(client: &ClientSettings) -> Checked {
    // Under a scheme of its own, any application can name any host.
    let host = |url: Url| (url.scheme() == "https", url.host_str().map(str::to_owned));
    let mut hosts = client.redirect_uris.iter().map(|text| Url::parse(text).ok().map(host));
    let first = hosts.next();
    let is_clear = client.sector_identifier_uri.is_some() || hosts.all(|host| Some(host) == first);
    Mistake::unless(is_clear, "sector_identifier_uri", "is needed for pairwise subjects across several redirect hosts")
}

/// FAPI 2.0 §5.3.2.
fn fapi(client: &ClientSettings) -> Checked {
    if !client.is_fapi() {
        return Ok(());
    }
    use AuthMethod::{PrivateKeyJwt, SelfSignedTls, Tls};
    let is_strong = matches!(client.token_endpoint_auth_method, Some(PrivateKeyJwt | Tls | SelfSignedTls));
    Mistake::unless(is_strong, "token_endpoint_auth_method", "fapi2 needs private_key_jwt or mutual TLS")?;
    let is_legacy = client.may_use(GrantType::Password) || client.may_use(GrantType::Implicit);
    Mistake::unless(!is_legacy, "grant_types", "fapi2 forbids the password and implicit grants")?;
    Mistake::unless(client.code_ttl.is_none_or(|ttl| ttl <= 60), "code_ttl", "fapi2 allows 60 seconds at most")
}

fn lifetimes(c: &ClientSettings) -> Checked {
    Mistake::unless(c.refresh_grace_seconds <= MAX_GRACE_SECONDS, "refresh_grace_seconds", "may be an hour at most")?;
    let ttls = [c.code_ttl, c.access_token_ttl, c.id_token_ttl, c.refresh_token_ttl, c.session_idle_ttl, c.session_ttl];
    realm::check_lifetimes(ttls)
}

fn pinned_key(realm: &Realm, client: &ClientSettings) -> Checked {
    let Some(kid) = &client.signing_kid else { return Ok(()) };
    let keys = || realm.keys.iter().filter(|key| key.slot()[0] == Some("sig"));
    let unknown = || Mistake::unknown("signing_kid", "signing key", kid, keys().map(|key| key.kid.as_str()));
    let key = keys().find(|key| key.kid == *kid).ok_or_else(unknown)?;
    let key_type = PublicKey::from_jwk(&key.jwk.clone().into()).ok().map(|key| key.key_type());
    let algorithm = client.id_token_signed_response_alg.as_ref().and_then(|name| name.parse().ok());
    let fits = algorithm.unwrap_or(Algorithm::RS256).key_type() == key_type;
    Mistake::unless(fits, "signing_kid", "names a key that does not fit id_token_signed_response_alg")
}
