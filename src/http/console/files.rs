//! The console's page and its scripts, under a policy that allows no other code and no markup made from text.

use std::collections::HashMap;

use actix_web::{HttpResponse, http::header};
use annalist_events::Digest;

use crate::{
    http::{Request, assets},
    runtime::web,
};

pub(super) const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

struct Asset {
    media_type: &'static str,
    text: &'static str,
    tag: String,
}

pub(super) struct Files {
    page: String,
    assets: HashMap<String, Asset>,
}

impl Files {
    pub fn new(base: &str) -> Self {
        let all: HashMap<String, &str> = web::tree("console").into_iter().collect();
        let base = base.replace('&', "&amp;").replace('\'', "&#39;");
        let page = all.get("index.html").copied().unwrap_or_default().replace("{{base}}", &base);
        let asset = |(name, text): (String, &'static str)| {
            let tag = format!("\"{}\"", hex::encode(&Digest::of(&[text.as_bytes()]).0[..12]));
            assets::media_type(&name).map(|media_type| (name, Asset { media_type, text, tag }))
        };
        Self { page, assets: all.into_iter().filter_map(asset).collect() }
    }

    /// It is the same for every view and for everyone, and holds no data.
    pub fn page(&self) -> HttpResponse {
        HttpResponse::Ok().content_type("text/html; charset=utf-8").body(self.page.clone())
    }

    /// Modules name each other without a version, so a browser must ask each time whether its copy is current.
    pub fn asset(&self, request: &Request<'_>, name: &str) -> HttpResponse {
        let Some(Asset { media_type, text, tag }) = self.assets.get(name) else {
            return HttpResponse::NotFound().body("The console has no such file.\n");
        };
        let is_current = request.header("if-none-match").is_some_and(|tags| tags.contains(tag.as_str()));
        let mut response = if is_current { HttpResponse::NotModified() } else { HttpResponse::Ok() };
        response.insert_header((header::ETAG, tag.as_str())).insert_header((header::CACHE_CONTROL, "no-cache"));
        if is_current { response.finish() } else { response.content_type(*media_type).body(*text) }
    }
}
