//! The files of `web/`, compiled into the binary.

use std::{collections::HashMap, sync::LazyLock};

use actix_web::{HttpResponse, http::header};
use annalist_events::Digest;
use include_dir::{Dir, include_dir};

static WEB: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/web");

/// Each asset's content, and a version that changes with it.
static ASSETS: LazyLock<HashMap<&str, (&str, String)>> = LazyLock::new(|| {
    files("assets").map(|(name, text)| (name, (text, hex::encode(&Digest::of(&[text.as_bytes()]).0[..6])))).collect()
});

/// The name and the text of each file in a folder of `web/`.
pub(super) fn files(folder: &str) -> impl Iterator<Item = (&'static str, &'static str)> + use<> {
    let files = WEB.get_dir(folder).into_iter().flat_map(Dir::files);
    files.filter_map(|file| Some((file.path().file_name()?.to_str()?, file.contents_utf8()?)))
}

pub(super) fn folders(folder: &str) -> impl Iterator<Item = &'static str> {
    WEB.get_dir(folder).into_iter().flat_map(Dir::dirs).filter_map(|inner| inner.path().file_name()?.to_str())
}

/// The path below a folder of `web/`, and the text, of each file in it at any depth.
pub(super) fn tree(folder: &str) -> Vec<(String, &'static str)> {
    let mut found: Vec<_> = files(folder).map(|(name, text)| (name.to_owned(), text)).collect();
    for inner in folders(folder) {
        let below = tree(&format!("{folder}/{inner}"));
        found.extend(below.into_iter().map(|(path, text)| (format!("{inner}/{path}"), text)));
    }
    found
}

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
