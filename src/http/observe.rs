//! What surrounds every request: its id, its admission, the headers that every answer has, its count and its log line.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Instant,
};

use actix_web::{
    FromRequest, HttpRequest, HttpResponse, dev,
    error::PayloadError,
    http::{
        StatusCode,
        header::{self, HeaderName, HeaderValue},
    },
    web::{Bytes, Data, Payload},
};
use annalist_events::{Error, random};
use futures_util::StreamExt;
use serde_json::json;
use tokio::sync::OwnedSemaphorePermit;

use super::{
    ADMIN_PATH, App, Load, Request,
    health::{self, Probe},
    okta, protocol, route,
};
use crate::{
    protocols::oauth,
    runtime::{Budget, Runtime},
};

tokio::task_local! {
    /// Not a span, which every request would pay for whether or not it logs a line.
    pub static REQUEST_ID: HeaderValue;
}

const X_REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const MAX_ID_BYTES: usize = 128;
/// This much of a body comes with a request's place. The rest needs room of its own.
const SMALL_BODY_BYTES: usize = 64 * 1024;

/// A trusted proxy's id, so that its lines and ours can be joined; otherwise a new one.
fn request_id(runtime: &Runtime, http: &HttpRequest) -> HeaderValue {
    let is_trusted = || {
        let peer = http.peer_addr().map(|peer| peer.ip().to_canonical());
        runtime.config.trusted_proxies.iter().any(|proxy| peer.is_some_and(|peer| proxy.contains(&peer)))
    };
    let is_plain = |id: &[u8]| {
        (1..=MAX_ID_BYTES).contains(&id.len()) && id.iter().all(|c| c.is_ascii_alphanumeric() || b"-_.:".contains(c))
    };
    if let Some(given) = http.headers().get(X_REQUEST_ID).filter(|id| is_plain(id.as_bytes()) && is_trusted()) {
        return given.clone();
    }
    let mut digits = [0; 24];
    let made =
        hex::encode_to_slice(random::<12>(), &mut digits).ok().and_then(|()| HeaderValue::from_bytes(&digits).ok());
    made.unwrap_or(HeaderValue::from_static("-"))
}

/// The room that a large body takes. It is taken as the bytes are read, so that a length alone claims none.
#[derive(Default)]
struct Meter {
    bytes: Cell<usize>,
    room: RefCell<Vec<OwnedSemaphorePermit>>,
    found_no_room: Cell<bool>,
}

impl Meter {
    fn is_needed(http: &HttpRequest, payload: &dev::Payload) -> bool {
        let length = http.headers().get(header::CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok());
        !matches!(payload, dev::Payload::None) && length.is_none_or(|length: usize| length > SMALL_BODY_BYTES)
    }

    fn pass(&self, load: &Load, chunk: Bytes) -> Result<Bytes, PayloadError> {
        self.bytes.set(self.bytes.get() + chunk.len());
        // In whole steps, so that a body of many tiny chunks needs few permits.
        while self.bytes.get() > SMALL_BODY_BYTES * (1 + self.room.borrow().len()) {
            let room = load.reserve(SMALL_BODY_BYTES);
            self.found_no_room.set(room.is_none());
            self.room.borrow_mut().push(room.ok_or(PayloadError::Overflow)?);
        }
        Ok(chunk)
    }

    fn watch(self: Rc<Self>, load: Data<Load>, payload: dev::Payload) -> dev::Payload {
        dev::Payload::Stream { payload: Box::pin(payload.map(move |chunk| self.pass(&load, chunk?))) }
    }
}

impl App {
    /// Every request begins and ends here.
    pub async fn answer(
        app: Data<Self>,
        load: Data<Load>,
        http: HttpRequest,
        payload: Payload,
    ) -> actix_web::Result<HttpResponse> {
        let runtime = &*app.runtime;
        let began = Instant::now();
        let mut payload = payload.into_inner();
        let meter = Meter::is_needed(&http, &payload).then(Rc::<Meter>::default);
        if let Some(meter) = &meter {
            payload = meter.clone().watch(load.clone(), payload);
        }
        let mut request = Request::new(runtime, &http, Payload::from_request(&http, &mut payload).await?);
        let observed = async {
            let (name, mut response) = app.admit(&load, &mut request, meter.as_deref()).await;
            let (status, took) = (response.status().as_u16(), began.elapsed());
            runtime.metrics.count_response(name, status, took);
            let micros = u64::try_from(took.as_micros()).unwrap_or(u64::MAX);
            let method = http.method().as_str();
            tracing::debug!(target: "annalist::requests", method, endpoint = name, status, micros, "answered");
            // By its path, since a request that is over the limit is refused before its realm is known.
            if http.path().contains(okta::API_PATH) {
                okta::rate_limit::state(
                    &load.allowance(request.origin.ip, runtime.log.clock()),
                    response.headers_mut(),
                );
            }
            finish(runtime, &load, &mut response);
            Ok(response)
        };
        REQUEST_ID.scope(request_id(runtime, &http), observed).await
    }

    async fn admit(
        &self,
        load: &Load,
        request: &mut Request<'_>,
        meter: Option<&Meter>,
    ) -> (&'static str, HttpResponse) {
        let runtime = &*self.runtime;
        let path = request.http.path();
        let ip = request.origin.ip;
        let own_path = path.strip_prefix(runtime.config.public_url.path().trim_end_matches('/')).unwrap_or(path);
        // A node that is busy must not be taken for dead.
        if let Some(probe) = Probe::at(own_path) {
            return ("health", Box::pin(health::serve(runtime, load, probe)).await);
        }
        let mut error = None;
        if let Some(seconds) = load.throttles(ip, runtime.log.clock()) {
            runtime.refusals.count(&Budget::new(None, ip, "rate_limit"));
            error = Some(oauth::Error::throttled(seconds));
        } else if !runtime.config.read_only && runtime.log.check_clock().is_err() {
            error = Some(oauth::Error::temporarily_unavailable("the server's clock is behind its log"));
        } else if let Some(_place) = load.admit(ip) {
            let mut name = "other";
            let response = route(self, request, own_path, &mut name).await;
            if !meter.is_some_and(|meter| meter.found_no_room.get()) {
                return (name, response);
            }
        }
        ("turned_away", self.turn_away(request, own_path, &error.unwrap_or_else(|| Error::Busy.into())))
    }

    pub(super) fn turn_away(&self, request: &Request<'_>, own_path: &str, error: &oauth::Error) -> HttpResponse {
        if own_path.starts_with(ADMIN_PATH) {
            let status = StatusCode::from_u16(error.status).unwrap_or(StatusCode::SERVICE_UNAVAILABLE);
            let (title, detail) = (status.canonical_reason(), &error.description);
            HttpResponse::build(status)
                .insert_header((header::RETRY_AFTER, error.retry_after_seconds.unwrap_or(1)))
                .content_type("application/problem+json")
                .json(json!({ "type": "about:blank", "title": title, "status": error.status, "detail": detail }))
        } else if request.wants_page() {
            self.pages.error(request, None, error, "error.request")
        } else {
            protocol::refusal(error, "")
        }
    }
}

fn finish(runtime: &Runtime, load: &Load, response: &mut HttpResponse) {
    if load.is_draining() {
        response.head_mut().set_connection_type(actix_web::http::ConnectionType::Close);
    }
    let (status, headers) = (response.status().as_u16(), response.headers_mut());
    headers.insert(X_REQUEST_ID, REQUEST_ID.get());
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    if runtime.config.public_url.scheme() == "https" {
        headers.insert(header::STRICT_TRANSPORT_SECURITY, HeaderValue::from_static("max-age=31536000"));
    }
    if matches!(status, 429 | 503) && !headers.contains_key(header::RETRY_AFTER) {
        headers.insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
    }
}
