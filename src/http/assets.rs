//! Serves the style sheets, scripts and images of `web/assets`.

use std::{collections::HashMap, sync::LazyLock};

use actix_web::{HttpResponse, http::header};
use annalist_events::Digest;

use crate::runtime::web::files;

/// Each asset's content, and a version that changes with it.
static ASSETS: LazyLock<HashMap<&str, (&str, String)>> = LazyLock::new(|| {
    files("assets").map(|(name, text)| (name, (text, hex::encode(&Digest::of(&[text.as_bytes()]).0[..6])))).collect()
});

/// `None` for a kind of file that is not served.
pub(super) fn media_type(name: &str) -> Option<&'static str> {
    match name.rsplit_once('.')?.1 {
        "css" => Some("text/css; charset=utf-8"),
        "js" => Some("text/javascript; charset=utf-8"),
        "svg" => Some("image/svg+xml"),
        _ => None,
    }
}

pub(super) fn link(base: &str, name: &str) -> Option<String> {
    ASSETS.get(name).map(|(_, version)| format!("{base}/assets/{name}?v={version}"))
}

pub(super) fn serve(name: &str) -> Option<HttpResponse> {
    let mut response = HttpResponse::Ok();
    Some(
        response
            .content_type(media_type(name)?)
            .insert_header((header::CACHE_CONTROL, "public, max-age=86400"))
            .body(ASSETS.get(name)?.0),
    )
}
