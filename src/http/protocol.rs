//! The endpoints that clients call, and how their answers and errors are written.

use actix_web::{
    HttpResponse,
    http::{
        StatusCode,
        header::{self, HeaderName, HeaderValue},
    },
};
use serde_json::json;

use super::{
    App, Request, browser, cors,
    endpoints::{self, Handler, Route},
};
use crate::{
    domain::{
        dialects::{Convention, Endpoint},
        keys::KEY_SET_CACHE_SECONDS,
    },
    protocols::oauth::{
        Context, Error, authorize, client_info, device, discovery, grants, introspection, registration, revocation,
        userinfo::{self, Userinfo},
    },
    runtime::{LiveRealm, Params, request::params},
};

const JSON: &str = "application/json";

type Answer = Result<HttpResponse, Error>;

pub(super) struct Call<'a, 'r> {
    app: &'a App,
    pub cx: &'a Context<'a>,
    pub request: &'a mut Request<'r>,
}

impl Call<'_, '_> {
    async fn form(&mut self) -> Result<Params, Error> {
        if self.cx.method == "POST" { self.request.form().await } else { Ok(Params::default()) }
    }
}

/// RFC 6749 §5.1: nothing that may hold a token is cached.
fn private(status: u16, content_type: &'static str, body: String) -> HttpResponse {
    let mut response = HttpResponse::with_body(StatusCode::from_u16(status).unwrap_or(StatusCode::BAD_REQUEST), body);
    for (name, value) in
        [(header::CONTENT_TYPE, content_type), (header::CACHE_CONTROL, "no-store"), (header::PRAGMA, "no-cache")]
    {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response.map_into_boxed_body()
}

fn public(body: String) -> HttpResponse {
    let lifetime = format!("public, max-age={KEY_SET_CACHE_SECONDS}");
    HttpResponse::Ok().content_type(JSON).insert_header((header::CACHE_CONTROL, lifetime)).body(body)
}

fn with_challenge(mut response: HttpResponse, challenge: &str) -> HttpResponse {
    if let Ok(value) = HeaderValue::try_from(challenge) {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, value);
    }
    response
}

/// `scheme` is the one in which to ask for credentials again, if the error is about them.
pub(super) fn refusal(error: &Error, scheme: &str) -> HttpResponse {
    let mut response =
        private(error.status, JSON, json!({ "error": error.code, "error_description": error.description }).to_string());
    if let Some(seconds) = error.retry_after_seconds {
        response.headers_mut().insert(header::RETRY_AFTER, seconds.into());
    }
    match (error.status, error.code) {
        (401, "invalid_client") => with_challenge(response, "Basic realm=\"clients\", charset=\"UTF-8\""),
        // RFC 6750 §3.
        (401, code) | (403, code @ "insufficient_scope") => {
            with_challenge(response, &format!("{scheme} error=\"{code}\", error_description=\"{}\"", error.description))
        }
        _ => response,
    }
}

/// As the realm words it.
fn refuse(cx: &Context<'_>, error: &Error) -> HttpResponse {
    let mut error = error.worded(cx.realm.dialect, cx.endpoint);
    if error.code == "invalid_client"
        && cx.presented.authorization.is_none()
        && cx.realm.follows(Convention::ChallengeOnlyHeader)
    {
        error = error.with_status(400);
    }
    refusal(&error, if cx.presented.under("dpop").is_some() { "DPoP" } else { "Bearer" })
}

pub(super) async fn register(Call { cx, request, .. }: Call<'_, '_>) -> Answer {
    let (query, body) = (request.query()?, request.body(params::MAX_BYTES).await?);
    if matches!(cx.method, "POST" | "PUT") && !request.has_type(JSON) {
        return Err(Error::invalid_client_metadata(format_args!("the body must be {JSON}")));
    }
    let (status, client) = match cx.method {
        "POST" => (201, registration::register(cx, &body).await?),
        "PUT" => (200, registration::replace(cx, &query, &body).await?),
        "DELETE" => return registration::delete(cx, &query).await.map(|()| HttpResponse::NoContent().finish()),
        _ => (200, registration::show(cx, &query).await?),
    };
    Ok(private(status, JSON, client.to_string()))
}

pub(super) async fn token(mut call: Call<'_, '_>) -> Answer {
    let tokens = grants::token(call.cx, &call.form().await?).await?;
    Ok(private(200, JSON, serde_json::to_string(&tokens).map_err(annalist_events::Error::from)?))
}

pub(super) async fn introspect(mut call: Call<'_, '_>) -> Answer {
    Ok(private(200, JSON, introspection::introspect(call.cx, &call.form().await?).await?))
}

pub(super) async fn userinfo(mut call: Call<'_, '_>) -> Answer {
    Ok(match userinfo::userinfo(call.cx, &call.form().await?, &call.request.query()?).await? {
        Userinfo::Json(claims) => private(200, JSON, claims),
        Userinfo::Jwt(token) => private(200, "application/jwt", token),
        Userinfo::NoToken => {
            let error = Error::invalid_token("send the access token as Authorization: Bearer").because("no_token");
            with_challenge(refuse(call.cx, &error), "Bearer")
        }
    })
}

pub(super) async fn revoke(mut call: Call<'_, '_>) -> Answer {
    revocation::revoke(call.cx, &call.form().await?).await.map(|()| HttpResponse::Ok().finish())
}

pub(super) async fn push(mut call: Call<'_, '_>) -> Answer {
    Ok(private(201, JSON, authorize::push(call.cx, &call.form().await?).await?.to_string()))
}

pub(super) async fn authorize_device(mut call: Call<'_, '_>) -> Answer {
    Ok(private(200, JSON, device::authorize(call.cx, &call.form().await?).await?.to_string()))
}

pub(super) async fn client_info(mut call: Call<'_, '_>) -> Answer {
    let client = client_info::client_info(call.cx, &call.form().await?, &call.request.query()?).await?;
    Ok(private(200, JSON, client.to_string()))
}

pub(super) async fn key_set(call: Call<'_, '_>) -> Answer {
    Ok(public(discovery::keys(call.cx, &call.request.query()?).await?))
}

pub(super) async fn metadata(call: Call<'_, '_>) -> Answer {
    Ok(public(discovery::metadata(call.cx, call.app.pages.languages()).await?.to_string()))
}

pub(super) async fn serve(app: &App, realm: &LiveRealm, endpoint: Endpoint, request: &mut Request<'_>) -> HttpResponse {
    let Route { methods, handler, .. } = endpoints::route(endpoint);
    let method = request.method();
    let mut response = match handler {
        _ if method == "OPTIONS" => HttpResponse::NoContent().insert_header((header::ALLOW, methods)).finish(),
        _ if !endpoints::lists(methods, method) => {
            let error = Error::invalid_request(format_args!("this endpoint takes {methods}")).with_status(405);
            let mut response = refusal(&error.because("method").naming(method).worded(realm.dialect, endpoint), "");
            response.headers_mut().insert(header::ALLOW, HeaderValue::from_static(methods));
            response
        }
        Handler::Browser(page) => return Box::pin(browser::serve(app, realm, endpoint, page, request)).await,
        Handler::Public(api) | Handler::Client(api) => match request.context(app, realm, endpoint) {
            Ok(cx) => api(Call { app, cx: &cx, request }).await.unwrap_or_else(|error| refuse(&cx, &error)),
            Err(error) => refusal(&error, ""),
        },
    };
    let headers = response.headers_mut();
    if let Some(media_type) = headers.get_mut(header::CONTENT_TYPE).filter(|named| **named == JSON) {
        *media_type = HeaderValue::from_static(realm.dialect.json_media_type);
    }
    for (_, name, value) in realm.dialect.headers.iter().filter(|(at, ..)| *at == endpoint) {
        headers.insert(HeaderName::from_static(name), HeaderValue::from_static(value));
    }
    match (handler, request.header("origin")) {
        (Handler::Public(_), Some(_)) => cors::PUBLIC.allow("*", methods, headers),
        (Handler::Public(_), None) => {
            _ = headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"))
        }
        (Handler::Client(_), Some(origin)) => {
            headers.insert(header::VARY, HeaderValue::from_static("Origin"));
            if Box::pin(cors::is_a_clients(&app.runtime, realm, origin)).await {
                cors::CLIENT.allow(origin, methods, headers);
            } else if endpoint == Endpoint::Registration && realm.serves(endpoint) {
                // A client that registers itself has no origin here yet.
                cors::PUBLIC.allow("*", methods, headers);
            }
        }
        (Handler::Client(_), None) | (Handler::Browser(_), _) => {}
    }
    response
}
