//! Serves the style sheets, scripts and images of `web/assets`, or those of the operator's folder.

use std::{collections::HashMap, sync::LazyLock};

use actix_web::{HttpResponse, body::MessageBody, http::header};
use annalist_events::Digest;

use crate::runtime::web::files;

/// Each asset's content, and its version.
static ASSETS: LazyLock<HashMap<&str, (&str, String)>> =
    LazyLock::new(|| files("assets").map(|(name, text)| (name, (text, version(text.as_bytes())))).collect());

/// The operator's, by name.
type Own = HashMap<String, Vec<u8>>;

/// It changes with the content.
pub(super) fn version(content: &[u8]) -> String {
    hex::encode(&Digest::of(&[content]).0[..6])
}

/// `None` for a kind of file that is not served.
pub(super) fn media_type(name: &str) -> Option<&'static str> {
    match name.rsplit_once('.')?.1 {
        "css" => Some("text/css; charset=utf-8"),
        "js" => Some("text/javascript; charset=utf-8"),
        "svg" => Some("image/svg+xml"),
        "png" => Some("image/png"),
        "jpg" | "jpeg" => Some("image/jpeg"),
        "woff2" => Some("font/woff2"),
        _ => None,
    }
}

pub(super) fn link(own: &Own, base: &str, name: &str) -> Option<String> {
    let version = own.get(name).map(|content| version(content)).or_else(|| Some(ASSETS.get(name)?.1.clone()))?;
    Some(format!("{base}/assets/{name}?v={version}"))
}

pub(super) fn respond(name: &str, content: impl MessageBody + 'static) -> Option<HttpResponse> {
    let mut response = HttpResponse::Ok();
    Some(
        response
            .content_type(media_type(name)?)
            .insert_header((header::CACHE_CONTROL, "public, max-age=86400"))
            .body(content),
    )
}

pub(super) fn serve(own: &Own, name: &str) -> Option<HttpResponse> {
    own.get(name).map_or_else(|| respond(name, ASSETS.get(name)?.0), |content| respond(name, content.clone()))
}
