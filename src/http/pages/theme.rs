//! Serves a realm's stylesheet, and a sample page in a theme that is not saved yet.

use actix_web::HttpResponse;
use annalist_projections::theme::Theme;
use serde_json::{Value, json};

use super::{Pages, branding};
use crate::{
    admin::theme_preview,
    http::{Request, assets},
    login::{Application, Page},
    runtime::{LiveRealm, Runtime},
};

const STYLESHEET: &str = "/theme.css";

/// What `layout.html` needs.
pub(super) fn values(base: &str, theme: &Theme, preview: Option<&str>) -> Value {
    let css = Some(branding::stylesheet(theme)).filter(|css| !css.is_empty());
    let query = |css: String| {
        preview.map_or_else(|| format!("v={}", assets::version(css.as_bytes())), |id| format!("preview={id}"))
    };
    json!({
        "stylesheet": css.map(|css| format!("{base}{STYLESHEET}?{}", query(css))),
        "logo": theme.logo.as_ref().map(|logo| if logo.starts_with("https:") { logo.clone() } else { branding::data_url(logo) }),
    })
}

impl Pages {
    /// `path` is below the realm's URL. `None` if it is not one of these two, or the preview has expired.
    pub async fn serve_theme(
        &self,
        runtime: &Runtime,
        realm: &LiveRealm,
        request: &Request<'_>,
        path: &str,
    ) -> Option<HttpResponse> {
        let query = request.query().ok().filter(|_| [STYLESHEET, theme_preview::PATH].contains(&path))?;
        let Some(id) = query.get("preview") else {
            return assets::respond(path, branding::stylesheet(&realm.state.settings.theme));
        };
        let theme = theme_preview::find(runtime, realm, id).await.ok()??;
        if path == STYLESHEET {
            return assets::respond(path, branding::stylesheet(&theme));
        }
        let offers = json!({ "sign_up": realm.state.settings.self_sign_up, "reset": true });
        let page = Page {
            application: Some(Application::Own(realm.display_name().to_owned())),
            ui_locales: query.get("ui_locales").map(str::to_owned),
            ..Page::new("signin", json!({ "is_inert": true, "self_service": offers, "providers": [] }))
        };
        Some(self.show_in(request, Some(realm), &page, &theme, Some(id)))
    }
}
