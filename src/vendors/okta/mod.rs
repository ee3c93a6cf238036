//! Okta's own APIs beside the protocol: authentication, sessions and the System Log.

mod authn;
mod error;
mod logs;
mod origins;
mod sessions;
mod shapes;

use actix_web::{
    HttpResponse,
    http::header::{self, HeaderName, HeaderValue},
};
use annalist_events::random;

use self::{
    authn::Action,
    error::{Error, FORBIDDEN, NOT_FOUND, WRONG_METHOD},
};
use crate::{
    domain::dialects::Endpoint,
    http::{App, Request, browser},
    login::Browser,
    runtime::{LiveRealm, Runtime},
};

#[derive(Clone, Copy, PartialEq)]
enum Route {
    Authn(Action),
    Session,
    SessionRefresh,
    OwnUser,
    Logs,
}

impl Route {
    /// `path` is below `/api/v1/`.
    fn of(path: &str) -> Option<Self> {
        Some(match path.trim_end_matches('/').split('/').collect::<Vec<_>>()[..] {
            ["authn"] => Self::Authn(Action::Begin),
            ["authn", "introspect"] => Self::Authn(Action::Resume),
            ["authn", "previous"] => Self::Authn(Action::Previous),
            ["authn", "cancel"] => Self::Authn(Action::Cancel),
            ["authn", "factors"] => Self::Authn(Action::Enrol),
            ["authn", "factors", authn::TOTP_ID, "lifecycle", "activate"] => Self::Authn(Action::Activate),
            ["authn", "factors", authn::TOTP_ID, "verify"] => Self::Authn(Action::Verify),
            ["authn", "credentials", "change_password"] => Self::Authn(Action::ChangePassword),
            ["sessions", "me"] => Self::Session,
            ["sessions", "me", "lifecycle", "refresh"] => Self::SessionRefresh,
            ["users", "me"] => Self::OwnUser,
            ["logs"] => Self::Logs,
            _ => return None,
        })
    }

    fn methods(self) -> &'static str {
        match self {
            Self::Authn(_) | Self::SessionRefresh => "POST",
            Self::Session => "GET, DELETE",
            Self::OwnUser | Self::Logs => "GET",
        }
    }
}

async fn answer(
    (app, realm): (&App, &LiveRealm),
    route: Option<Route>,
    request: &mut Request<'_>,
    browser: &mut Browser,
) -> Result<HttpResponse, Error> {
    // Without this, a script would learn nothing of why its call failed.
    if request.method() == "OPTIONS" {
        return Ok(HttpResponse::NoContent().finish());
    }
    let route = route.ok_or_else(|| NOT_FOUND.because("this server does not have this part of Okta's API"))?;
    if !route.methods().split(", ").any(|method| method == request.method()) {
        return Err(WRONG_METHOD.because(format_args!("this endpoint takes {}", route.methods())));
    }
    let cx = &request.context(app, realm, Endpoint::Account)?;
    let body = match route {
        Route::Logs => return Box::pin(logs::list(cx, request)).await,
        Route::Authn(action) => Box::pin(authn::serve(cx, browser, action, request)).await?,
        Route::Session if cx.method == "DELETE" => {
            return sessions::close(cx, browser).await.map(|()| HttpResponse::NoContent().finish());
        }
        Route::Session => sessions::show(cx, browser).await?,
        Route::SessionRefresh => sessions::refresh(cx, browser).await?,
        Route::OwnUser => sessions::own_user(cx, browser).await?,
    };
    Ok(HttpResponse::Ok().json(body))
}

/// Any site can have a browser post with its cookies, so a stranger's call is refused, not just hidden from it.
async fn trusted_origin<'r>(
    runtime: &Runtime,
    realm: &LiveRealm,
    request: &Request<'r>,
) -> Result<Option<&'r str>, Error> {
    match request.header("origin") {
        Some(origin) if !origins::admits(runtime, realm, origin).await? => {
            Err(FORBIDDEN.because("this origin is neither a trusted client's nor in a client's allowed_origins"))
        }
        origin => Ok(origin),
    }
}

/// `path` is below the realm's URL. `None` if it is not one of these APIs'.
pub async fn serve(app: &App, realm: &LiveRealm, request: &mut Request<'_>, path: &str) -> Option<HttpResponse> {
    let mut browser = browser::read(realm, request);
    let mut response = if path == "/login/sessionCookieRedirect" {
        match sessions::adopt(app, realm, request, &mut browser).await {
            Ok(next) => HttpResponse::Found()
                .insert_header((header::LOCATION, next))
                .insert_header((header::REFERRER_POLICY, "no-referrer"))
                .finish(),
            Err(error) => app.pages.error(request, Some(realm), &error, "error.request"),
        }
    } else {
        call((app, realm), Route::of(path.strip_prefix("/api/v1/")?), request, &mut browser).await
    };
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    browser::remember(&mut response, realm, &browser);
    Some(response)
}

async fn call(
    (app, realm): (&App, &LiveRealm),
    route: Option<Route>,
    request: &mut Request<'_>,
    browser: &mut Browser,
) -> HttpResponse {
    let (origin, answered) = match trusted_origin(&app.runtime, realm, request).await {
        Ok(origin) => (origin, answer((app, realm), route, request, browser).await),
        Err(error) => (None, Err(error)),
    };
    let (id, methods) = (hex::encode(random::<12>()), route.map_or("GET, POST", Route::methods));
    let mut response = answered.unwrap_or_else(|error| error.respond(realm, &id, app.runtime.now()));
    let (is_wrong_method, headers) = (response.status() == 405, response.headers_mut());
    headers.insert(header::VARY, HeaderValue::from_static("Origin"));
    if is_wrong_method {
        headers.insert(header::ALLOW, HeaderValue::from_static(methods));
    }
    if let Ok(id) = HeaderValue::try_from(id) {
        headers.insert(HeaderName::from_static("x-okta-request-id"), id);
    }
    // An administrator's token has no place in a page.
    if let Some(origin) = origin.filter(|_| route != Some(Route::Logs)) {
        origins::share(headers, origin, methods);
    }
    response
}
