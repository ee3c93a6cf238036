//! The routes of Okta's own APIs, with their cookies and their CORS.

mod errors;
pub(super) mod rate_limit;

use actix_web::{
    HttpResponse,
    http::header::{self, HeaderName, HeaderValue},
};
use annalist_events::{change::Fields, random};

use super::{App, Request, browser, cors, endpoints};
use crate::{
    domain::dialects::Endpoint,
    login::Browser,
    protocols::oauth,
    runtime::{LiveRealm, request::params},
    vendors::okta::{
        Code, Error,
        authn::{self, Action},
        logs, origins, sessions,
    },
};

pub(super) const API_PATH: &str = "/api/v1/";

const CORS: cors::Policy = cors::Policy {
    request_headers: "Authorization, Content-Type, X-Device-Fingerprint, X-Okta-User-Agent-Extended, X-Requested-With",
    exposed_headers: "Retry-After, X-Okta-Request-Id, X-Rate-Limit-Limit, X-Rate-Limit-Remaining, X-Rate-Limit-Reset",
    allows_cookies: true,
};

#[derive(Clone, Copy, PartialEq)]
enum Route {
    Authn(Action),
    Session,
    SessionRefresh,
    OwnUser,
    Logs,
}

/// Below `/api/v1/`.
const ROUTES: [(&str, Route); 12] = [
    ("authn", Route::Authn(Action::Begin)),
    ("authn/introspect", Route::Authn(Action::Resume)),
    ("authn/previous", Route::Authn(Action::Previous)),
    ("authn/cancel", Route::Authn(Action::Cancel)),
    ("authn/factors", Route::Authn(Action::Enrol)),
    ("authn/factors/totp/lifecycle/activate", Route::Authn(Action::Activate)),
    ("authn/factors/totp/verify", Route::Authn(Action::Verify)),
    ("authn/credentials/change_password", Route::Authn(Action::ChangePassword)),
    ("sessions/me", Route::Session),
    ("sessions/me/lifecycle/refresh", Route::SessionRefresh),
    ("users/me", Route::OwnUser),
    ("logs", Route::Logs),
];

impl Route {
    fn of(path: &str) -> Option<Self> {
        ROUTES.into_iter().find(|(known, _)| *known == path.trim_end_matches('/')).map(|(_, route)| route)
    }

    fn methods(self) -> &'static str {
        match self {
            Self::Authn(_) | Self::SessionRefresh => "POST",
            Self::Session => "GET, DELETE",
            Self::OwnUser | Self::Logs => "GET",
        }
    }
}

struct Call<'a, 'r> {
    app: &'a App,
    realm: &'a LiveRealm,
    request: &'a mut Request<'r>,
    browser: &'a mut Browser,
}

impl<'r> Call<'_, 'r> {
    async fn object(&mut self) -> Result<Fields, Error> {
        let body = self.request.body(params::MAX_BYTES).await.map_err(oauth::Error::from)?;
        // The parser's own message could quote a password.
        let object = serde_json::from_slice(&body).ok().filter(|_| self.request.has_type("application/json"));
        object.ok_or_else(|| Code::Malformed.because("the body must be a JSON object, sent as application/json"))
    }

    async fn answer(&mut self, route: Option<Route>) -> Result<HttpResponse, Error> {
        // Without this, a script would learn nothing of why its call failed.
        if self.request.method() == "OPTIONS" {
            return Ok(HttpResponse::NoContent().finish());
        }
        let route = route.ok_or_else(|| Code::NotFound.because("this server does not have this part of Okta's API"))?;
        if !endpoints::lists(route.methods(), self.request.method()) {
            return Err(Code::WrongMethod.because(format_args!("this endpoint takes {}", route.methods())));
        }
        let cx = &self.request.context(self.app, self.realm, Endpoint::Account)?;
        let mut response = HttpResponse::Ok();
        let body = match route {
            Route::Logs => {
                let page = Box::pin(logs::list(cx, self.request.http.query_string())).await?;
                for link in page.links {
                    response.append_header((header::LINK, link));
                }
                page.entries.into()
            }
            Route::Authn(action) => {
                let body = self.object().await?;
                Box::pin(authn::serve(cx, self.browser, action, body)).await?
            }
            Route::Session if cx.method == "DELETE" => {
                return sessions::close(cx, self.browser).await.map(|()| HttpResponse::NoContent().finish());
            }
            Route::Session => sessions::show(cx, self.browser).await?,
            Route::SessionRefresh => sessions::refresh(cx, self.browser).await?,
            Route::OwnUser => sessions::own_user(cx, self.browser).await?,
        };
        Ok(response.json(body))
    }

    /// Any site can have a browser post with its cookies, so a stranger's call is refused, not just hidden from it.
    async fn trusted_origin(&self) -> Result<Option<&'r str>, Error> {
        match self.request.header("origin") {
            Some(origin) if !origins::admits(&self.app.runtime, self.realm, origin).await? => {
                Err(Code::Forbidden
                    .because("this origin is neither a trusted client's nor in a client's allowed_origins"))
            }
            origin => Ok(origin),
        }
    }

    async fn api(&mut self, route: Option<Route>) -> HttpResponse {
        let (origin, answered) = match self.trusted_origin().await {
            Ok(origin) => (origin, self.answer(route).await),
            Err(error) => (None, Err(error)),
        };
        let id = hex::encode(random::<12>());
        let methods = route.map_or("GET, POST", Route::methods);
        let mut response =
            answered.unwrap_or_else(|error| errors::respond(error, self.realm, &id, self.app.runtime.now()));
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
            CORS.allow(origin, methods, headers);
        }
        response
    }

    async fn session_cookie_redirect(&mut self) -> Result<HttpResponse, oauth::Error> {
        let params = match self.request.method() {
            "GET" => self.request.query()?,
            "POST" => self.request.form().await?,
            _ => return Err(oauth::Error::invalid_request("this endpoint takes GET, POST").with_status(405)),
        };
        let cx = &self.request.context(self.app, self.realm, Endpoint::Account)?;
        let next = sessions::adopt(cx, self.browser, &params).await?;
        Ok(HttpResponse::Found()
            .insert_header((header::LOCATION, next))
            .insert_header((header::REFERRER_POLICY, "no-referrer"))
            .finish())
    }
}

/// `path` is below the realm's URL. `None` if it is not one of these APIs'.
pub(super) async fn serve(app: &App, realm: &LiveRealm, request: &mut Request<'_>, path: &str) -> Option<HttpResponse> {
    let mut browser = browser::read(realm, request);
    let mut call = Call { app, realm, request, browser: &mut browser };
    let mut response = if path == "/login/sessionCookieRedirect" {
        let redirect = call.session_cookie_redirect().await;
        redirect.unwrap_or_else(|error| app.pages.error(request, Some(realm), &error, "error.request"))
    } else {
        call.api(Route::of(path.strip_prefix(API_PATH)?)).await
    };
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    browser::remember(&mut response, realm, &browser);
    Some(response)
}
