//! Checks the URIs in a client's settings: those that are shown, fetched or redirected to.

use annalist_projections::client::{ApplicationType, ClientSettings, GrantType};
use url::{Position, Url};

use super::{Checked, Named};
use crate::domain::{ValidationError, address::is_loopback};

const MAX_LIST: usize = 100;
const MAX_URI_CHARS: usize = 2000;

fn absolute(field: &str, text: &str) -> Result<Url, ValidationError> {
    ValidationError::unless_plain(field, text, MAX_URI_CHARS)?;
    let is_ascii = text.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\');
    ValidationError::unless(is_ascii, field, format_args!("`{text}` must be percent-encoded, with no spaces"))?;
    let url = Url::parse(text)
        .map_err(|error| ValidationError::new(field, format!("`{text}` is not an absolute URL: {error}")))?;
    ValidationError::unless(
        url.username().is_empty() && url.password().is_none(),
        field,
        "must not hold a name or password",
    )?;
    Ok(url)
}

pub(in crate::domain) fn web_url(field: &str, text: &str) -> Result<Url, ValidationError> {
    let url = absolute(field, text)?;
    // A browser would read `https:path` as relative to our own page.
    let is_web = text.starts_with("https://") || text.starts_with("http://");
    ValidationError::unless(is_web, field, format_args!("`{text}` must begin with https://"))?;
    // A host goes into the content security policy, where a separator would add a directive.
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-._:[]".contains(c);
    ValidationError::unless(
        url.host_str().is_some_and(|host| host.chars().all(is_plain)),
        field,
        "has a malformed host",
    )?;
    Ok(url)
}

/// An origin as a browser sends it. An app's web view has a scheme of its own, as in `ionic://localhost`.
fn bare_origin(text: &str) -> Result<String, ValidationError> {
    let url = absolute("allowed_origins", text)?;
    match url.host_str() {
        Some(host) if !url.is_special() && !host.contains('*') => Ok(url[..Position::AfterPort].to_owned()),
        _ => Ok(web_url("allowed_origins", text)?.origin().ascii_serialization()),
    }
}

pub(super) fn links(client: &ClientSettings) -> Checked {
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
        ValidationError::unless(url.fragment().is_none(), field, "must not have a fragment")?;
        // The outbound client decides about plain HTTP for what we fetch. These two, a browser opens.
        let for_browser = matches!(field, "initiate_login_uri" | "frontchannel_logout_uri");
        ValidationError::unless(!for_browser || url.scheme() == "https" || is_loopback(&url), field, "must use https")?;
    }
    client.request_uris.iter().try_for_each(|text| web_url("request_uris", text).map(drop))?;
    for origin in &client.allowed_origins {
        let bare = bare_origin(origin)?;
        ValidationError::unless(bare == *origin, "allowed_origins", format_args!("write `{origin}` as `{bare}`"))?;
    }
    Ok(())
}

pub(super) fn redirects(client: &ClientSettings) -> Checked {
    let lists =
        [("redirect_uris", &client.redirect_uris), ("post_logout_redirect_uris", &client.post_logout_redirect_uris)];
    for (field, list) in lists {
        ValidationError::unless(list.len() <= MAX_LIST, field, format_args!("may list {MAX_LIST} URIs"))?;
        for text in list {
            let url = absolute(field, text)?;
            let fault = match url.scheme() {
                _ if url.fragment().is_some() => Some("must not have a fragment"),
                _ if url[..Position::AfterPath].contains('*') => Some("is matched exactly, so it has no `*`"),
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
            fault.map_or(Ok(()), |fault| Err(ValidationError::new(field, format!("`{text}` {fault}"))))?;
            if matches!(url.scheme(), "https" | "http") {
                web_url(field, text)?;
            }
        }
    }
    Ok(())
}

pub fn check_redirect_uri(uri: &str) -> Checked {
    redirects(&ClientSettings { redirect_uris: vec![uri.to_owned()], ..ClientSettings::default() })
}

pub(super) fn one_sector(client: &ClientSettings) -> Checked {
    // Under a scheme of its own, any application can name any host.
    let host = |url: Url| (url.scheme() == "https", url.host_str().map(str::to_owned));
    let mut hosts = client.redirect_uris.iter().map(|text| Url::parse(text).ok().map(host));
    let first = hosts.next();
    let is_clear = client.sector_identifier_uri.is_some() || hosts.all(|host| Some(host) == first);
    ValidationError::unless(
        is_clear,
        "sector_identifier_uri",
        "is needed for pairwise subjects across several redirect hosts",
    )
}
