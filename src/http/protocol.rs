//! A realm's endpoints: which methods each takes, and how its answers and errors are written.

use actix_web::{
    HttpResponse,
    http::{
        StatusCode,
        header::{self, HeaderName, HeaderValue},
    },
};
use serde_json::json;

use super::{App, Request, browser, cors};
use crate::{
    domain::{
        dialects::{Convention, Endpoint},
        keys::KEY_SET_CACHE_SECONDS,
    },
    protocols::oauth::{
        Context, Error, authorize,
        client_info::client_info,
        device, discovery, grants, introspection, registration, revocation,
        userinfo::{self, Userinfo},
    },
    runtime::{LiveRealm, Params, request::params},
};

const JSON: &str = "application/json";

fn methods(endpoint: Endpoint) -> &'static str {
    match endpoint {
        Endpoint::Discovery | Endpoint::Jwks | Endpoint::CheckSession => "GET, HEAD",
        Endpoint::Authorization
        | Endpoint::Interaction
        | Endpoint::Account
        | Endpoint::MailLink
        | Endpoint::UpstreamCallback
        | Endpoint::Userinfo
        | Endpoint::ClientInfo
        | Endpoint::DeviceVerification
        | Endpoint::EndSession => "GET, POST",
        Endpoint::Registration => "GET, POST, PUT, DELETE",
        Endpoint::Token
        | Endpoint::Introspection
        | Endpoint::Revocation
        | Endpoint::PushedAuthorization
        | Endpoint::DeviceAuthorization => "POST",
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

async fn register(cx: &Context<'_>, request: &mut Request<'_>) -> Result<HttpResponse, Error> {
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

async fn answer(app: &App, cx: &Context<'_>, request: &mut Request<'_>) -> Result<HttpResponse, Error> {
    if cx.endpoint == Endpoint::Registration {
        return Box::pin(register(cx, request)).await;
    }
    let form = if cx.method == "POST" { request.form().await? } else { Params::default() };
    Ok(match cx.endpoint {
        Endpoint::Token => {
            let tokens = serde_json::to_string(&Box::pin(grants::token(cx, &form)).await?);
            private(200, JSON, tokens.map_err(annalist_events::Error::from)?)
        }
        Endpoint::Introspection => private(200, JSON, introspection::introspect(cx, &form).await?),
        Endpoint::Userinfo => match userinfo::userinfo(cx, &form, &request.query()?).await? {
            Userinfo::Json(claims) => private(200, JSON, claims),
            Userinfo::Jwt(token) => private(200, "application/jwt", token),
            Userinfo::NoToken => {
                let error = Error::invalid_token("send the access token as Authorization: Bearer").because("no_token");
                with_challenge(refuse(cx, &error), "Bearer")
            }
        },
        Endpoint::Revocation => Box::pin(revocation::revoke(cx, &form)).await.map(|()| HttpResponse::Ok().finish())?,
        Endpoint::PushedAuthorization => private(201, JSON, Box::pin(authorize::push(cx, &form)).await?.to_string()),
        Endpoint::DeviceAuthorization => private(200, JSON, Box::pin(device::authorize(cx, &form)).await?.to_string()),
        Endpoint::ClientInfo => {
            private(200, JSON, Box::pin(client_info(cx, &form, &request.query()?)).await?.to_string())
        }
        Endpoint::Jwks => public(Box::pin(discovery::keys(cx, &request.query()?)).await?),
        _ => public(Box::pin(discovery::metadata(cx, app.pages.languages())).await?.to_string()),
    })
}

pub(super) async fn serve(app: &App, realm: &LiveRealm, endpoint: Endpoint, request: &mut Request<'_>) -> HttpResponse {
    let (runtime, allowed) = (&*app.runtime, methods(endpoint));
    let mut response = match request.method() {
        "OPTIONS" => HttpResponse::NoContent().insert_header((header::ALLOW, allowed)).finish(),
        method if !allowed.split(", ").any(|known| known == method) => {
            let error = Error::invalid_request(format_args!("this endpoint takes {allowed}")).with_status(405);
            let mut response = refusal(&error.because("method").naming(method).worded(realm.dialect, endpoint), "");
            response.headers_mut().insert(header::ALLOW, HeaderValue::from_static(allowed));
            response
        }
        _ if browser::ENDPOINTS.contains(&endpoint) => {
            return Box::pin(browser::serve(app, realm, endpoint, request)).await;
        }
        _ => match request.context(app, realm, endpoint) {
            Ok(cx) => answer(app, &cx, request).await.unwrap_or_else(|error| refuse(&cx, &error)),
            Err(error) => refusal(&error, ""),
        },
    };
    if let Some(media_type) = response.headers_mut().get_mut(header::CONTENT_TYPE).filter(|named| **named == JSON) {
        *media_type = HeaderValue::from_static(realm.dialect.json_media_type);
    }
    for (_, name, value) in realm.dialect.headers.iter().filter(|(at, ..)| *at == endpoint) {
        response.headers_mut().insert(HeaderName::from_static(name), HeaderValue::from_static(value));
    }
    if let Some(origin) = request.header("origin").filter(|_| !browser::ENDPOINTS.contains(&endpoint)) {
        Box::pin(cors::share(runtime, realm, (endpoint, allowed), origin, response.headers_mut())).await;
    } else if cors::is_public(endpoint) {
        response.headers_mut().insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"));
    }
    response
}
