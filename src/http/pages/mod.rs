//! Renders pages, each under a content security policy that allows only what it needs.

mod branding;
mod theme;

use std::{collections::BTreeSet, sync::Arc};

use actix_web::{
    HttpResponse,
    http::{StatusCode, header},
};
use annalist_events::random;
use annalist_projections::theme::Theme;
use minijinja::{
    Environment, ErrorKind, State, Value,
    value::{Kwargs, Object, Serde},
};
use serde_json::json;
use url::Url;

use self::branding::Branding;
use super::{Request, assets};
use crate::{
    domain::dialects::Endpoint,
    login::Page,
    protocols::oauth,
    runtime::{Catalogues, LiveRealm, Look, Rewordings},
};

/// These do their work inside a client's frame, and have nothing that a click could be stolen for.
const FRAMED: [&str; 4] = ["check_session", "check_cookies", "form_post", "post_message"];

pub(crate) struct Pages {
    templates: Environment<'static>,
    catalogues: Arc<Catalogues>,
    /// The operator's folder has assets, which may be fonts.
    has_own_assets: bool,
}

/// A theme's texts, as a template carries them to `t`.
#[derive(Debug)]
struct Reworded(Rewordings);

impl Object for Reworded {}

fn missing(what: &str) -> minijinja::Error {
    minijinja::Error::new(ErrorKind::InvalidOperation, format!("{what} is missing"))
}

fn variable(state: &State<'_, '_>, name: &str) -> String {
    state.lookup(name).map(|value| value.to_string()).unwrap_or_default()
}

/// There is no `form-action`: browsers apply it to the redirect after a form, which goes to the client.
fn policy(page: &Page, branding: &Branding, theme: &Theme, has_fonts: bool) -> String {
    let origins = |urls: Vec<&str>| {
        let origins: BTreeSet<String> =
            urls.into_iter().filter_map(|url| Some(Url::parse(url).ok()?.origin().ascii_serialization())).collect();
        origins.into_iter().map(|origin| format!(" {origin}")).collect::<String>()
    };
    let logos = [
        page.client().and_then(|client| client.logo_uri.as_deref()),
        theme.logo.as_deref().filter(|it| it.starts_with("https:")),
    ];
    let (logo, style) = (origins(logos.into_iter().flatten().collect()), branding.style_source());
    let inline_logo =
        if branding.logo.is_some() || theme.logo.is_some() || theme.css.is_some() { " data:" } else { "" };
    let fonts = if has_fonts || theme.css.is_some() { "; font-src 'self' data:" } else { "" };
    let connect = if ["watch", "demo_card", "signed_out"].iter().any(|name| page.values[name].is_string()) {
        "; connect-src 'self'"
    } else {
        ""
    };
    let frames = ["frames", "frames_lead_to"].into_iter().filter_map(|name| page.values[name].as_array()).flatten();
    let frames = origins(frames.filter_map(|frame| frame.as_str()).collect());
    let frames = if frames.is_empty() { frames } else { format!("; frame-src{frames}") };
    let ancestors = if FRAMED.contains(&&*page.template) { "" } else { "; frame-ancestors 'none'" };
    format!(
        "default-src 'none'; style-src 'self'{style}; script-src 'self'; img-src 'self'{logo}{inline_logo}; base-uri 'none'{fonts}{connect}{frames}{ancestors}"
    )
}

impl Pages {
    pub fn new(look: &Look) -> Self {
        let (mut templates, catalogues) = (look.templates.clone(), look.catalogues.clone());
        let words = catalogues.clone();
        templates.add_function("t", move |state: &State<'_, '_>, key: &str, values: Kwargs| {
            let value = |name: &str| values.peek::<Value>(name).ok().map(|value| value.to_string());
            let theme = state.lookup("reworded").and_then(|value| value.downcast_object::<Reworded>());
            let none = Rewordings::default();
            words
                .say(theme.as_ref().map_or(&none, |it| &it.0), &variable(state, "lang"), key, value)
                .ok_or_else(|| missing(key))
        });
        let names = catalogues.clone();
        templates.add_function("language_name", move |tag: &str| {
            names.say(&Rewordings::default(), tag, "language.name", |_| None).ok_or_else(|| missing(tag))
        });
        let own = look.assets.clone();
        templates.add_function("asset", move |state: &State<'_, '_>, name: &str| {
            assets::link(&own, &variable(state, "base"), name).ok_or_else(|| missing(name))
        });
        Self { templates, catalogues, has_own_assets: !look.assets.is_empty() }
    }

    pub fn languages(&self) -> Vec<&'static str> {
        self.catalogues.languages()
    }

    pub fn show(&self, request: &Request<'_>, realm: Option<&LiveRealm>, page: &Page) -> HttpResponse {
        match realm {
            Some(own) => self.show_in(request, realm, page, &own.state.settings.theme, None),
            None => self.show_in(request, realm, page, &Theme::default(), None),
        }
    }

    /// `preview` is the id of a theme that is not saved.
    fn show_in(
        &self,
        request: &Request<'_>,
        realm: Option<&LiveRealm>,
        page: &Page,
        theme: &Theme,
        preview: Option<&str>,
    ) -> HttpResponse {
        let wanted = page.ui_locales.as_deref().unwrap_or_default();
        let language = self.catalogues.choose(wanted, request.header("accept-language").unwrap_or_default());
        let mut values = page.values.clone();
        values["lang"] = language.into();
        values["dir"] = self.catalogues.say(&Rewordings::default(), language, "language.direction", |_| None).into();
        values["realm"] = realm.map(LiveRealm::display_name).into();
        values["base"] = realm.map_or("", |realm| &realm.path).into();
        if let Some(realm) = realm {
            values["account_url"] = realm.path_of(Endpoint::Account).into();
        }
        values["theme"] = theme::values(realm.map_or("", |realm| &realm.path), theme, preview);
        let branding = page.client().map(Branding::of).unwrap_or_default();
        values["style"] = branding.style.as_deref().into();
        if let Some(application) = &page.application {
            let client = page.client();
            values["client"] = json!({
                "name": application.name(),
                "logo_uri": branding.logo.as_ref().or(client.and_then(|client| client.logo_uri.as_ref())),
                "client_uri": client.and_then(|client| client.client_uri.as_ref()),
                "policy_uri": client.and_then(|client| client.policy_uri.as_ref()),
                "tos_uri": client.and_then(|client| client.tos_uri.as_ref()),
            });
        }
        let reworded = Value::from_object(Reworded(Rewordings::of(theme)));
        let template = self.templates.get_template(&format!("{}.html", page.template));
        let Ok(html) = template
            .and_then(|template| template.render(minijinja::context! { reworded, ..Value::from(Serde(&values)) }))
            .inspect_err(|error| {
                tracing::error!(page = &*page.template, %error, "a page could not be rendered");
            })
        else {
            return HttpResponse::ServiceUnavailable().body("This page cannot be shown.\n");
        };
        let mut response = HttpResponse::build(StatusCode::from_u16(page.status).unwrap_or(StatusCode::BAD_REQUEST));
        if !FRAMED.contains(&&*page.template) {
            response.insert_header((header::X_FRAME_OPTIONS, "DENY"));
        }
        response
            .insert_header((header::CONTENT_SECURITY_POLICY, policy(page, &branding, theme, self.has_own_assets)))
            .insert_header((header::CACHE_CONTROL, "no-store"));
        response
            .insert_header((header::REFERRER_POLICY, "no-referrer"))
            .content_type("text/html; charset=utf-8")
            .body(html)
    }

    /// `message` is the catalogue's key for what to tell the person, if the fault is the request's.
    pub fn error(
        &self,
        request: &Request<'_>,
        realm: Option<&LiveRealm>,
        error: &oauth::Error,
        message: &str,
    ) -> HttpResponse {
        let reference = hex::encode(random::<6>());
        // The description may quote the request, so it is shown and not logged.
        tracing::info!(
            reference,
            realm = realm.map(|realm| realm.name.as_str()),
            error = error.code,
            "showed an error page"
        );
        let message = match error.status {
            429 => "error.throttled",
            _ if error.is_ours() => "error.unavailable",
            _ => message,
        };
        let values = json!({ "message": message, "error": error.code, "description": error.description, "reference": reference });
        let ui_locales = request.query().ok().and_then(|query| query.get("ui_locales").map(str::to_owned));
        let mut response =
            self.show(request, realm, &Page { status: error.status, ui_locales, ..Page::new("error", values) });
        if let Some(seconds) = error.retry_after_seconds {
            response.headers_mut().insert(header::RETRY_AFTER, seconds.into());
        }
        response
    }

    pub fn not_found(&self, request: &Request<'_>, realm: Option<&LiveRealm>) -> HttpResponse {
        match request.wants_page() {
            true => self.show(request, realm, &Page { status: 404, ..Page::new("error", json!({ "message": "error.not_found" })) }),
            false => HttpResponse::NotFound().json(json!({
                "error": "not_found",
                "error_description": "there is no such realm or endpoint; a realm lists its endpoints at /realms/<name>/.well-known/openid-configuration",
            })),
        }
    }
}
