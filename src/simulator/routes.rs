//! The simulator's paths, and how it refuses a request.

use std::collections::HashMap;

use actix_web::{HttpRequest, HttpResponse, http::StatusCode, web};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::{RELYING_PARTY, World, controls, mobile_id, ocsp, people, smart_id};
use crate::authn::eid::Method;

pub(super) struct Refusal(pub u16, pub String);

impl Refusal {
    pub fn unless(holds: bool, detail: &str) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(Self::bad(detail)) }
    }

    pub fn bad(detail: impl ToString) -> Self {
        Self(400, detail.to_string())
    }
}

impl From<anyhow::Error> for Refusal {
    fn from(error: anyhow::Error) -> Self {
        Self(500, format!("{error:#}"))
    }
}

pub(super) fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, Refusal> {
    serde_json::from_slice(body).map_err(Refusal::bad)
}

/// The body of a request to a service, if it comes from the one relying party.
fn authorized<T: DeserializeOwned>(world: &World, body: &[u8]) -> Result<T, Refusal> {
    let fields: Value = parse(body)?;
    let is_named = fields["relyingPartyName"].as_str().is_some_and(|name| name.eq_ignore_ascii_case(RELYING_PARTY));
    if !is_named || fields["relyingPartyUUID"] != world.uuid {
        return Err(Refusal(401, "the relying party is not known".to_owned()));
    }
    parse(body)
}

async fn call_service(world: &World, request: &HttpRequest, path: &[&str], body: &[u8]) -> Result<Value, Refusal> {
    let query: HashMap<_, _> = url::form_urlencoded::parse(request.query_string().as_bytes()).collect();
    let wait_ms = query.get("timeoutMs").map(|text| text.parse::<u64>().map_err(Refusal::bad)).transpose()?;
    match (request.method().as_str(), path) {
        ("POST", ["smart-id", "v3", "authentication", "notification", "etsi", person]) => {
            smart_id::notify(world, person, authorized(world, body)?)
        }
        ("POST", ["smart-id", "v3", "authentication", "device-link", "anonymous"]) => {
            smart_id::start_link(world, authorized(world, body)?)
        }
        ("GET", ["smart-id", "v3", "session", id]) => {
            let wait_ms = wait_ms.unwrap_or(60_500);
            Refusal::unless((1000..=120_000).contains(&wait_ms), "timeoutMs must be 1000 to 120000")?;
            world.sessions.wait(Method::SmartId, id, wait_ms).await?.status(world)
        }
        ("POST", ["mid-api", "authentication"]) => mobile_id::start(world, authorized(world, body)?),
        ("GET", ["mid-api", "authentication", "session", id]) => {
            let wait_ms = wait_ms.unwrap_or(10_000).clamp(1000, 60_000);
            world.sessions.wait(Method::MobileId, id, wait_ms).await?.status(world)
        }
        _ => Err(Refusal(404, "there is no such call".to_owned())),
    }
}

async fn route(world: &World, request: &HttpRequest, body: &[u8]) -> Result<HttpResponse, Refusal> {
    let path: Vec<&str> = request.path().split('/').skip(1).collect();
    let mut ok = HttpResponse::Ok();
    if request.app_config().secure() {
        return Ok(ok.json(call_service(world, request, &path, body).await?));
    }
    Ok(match (request.method().as_str(), path.as_slice()) {
        ("GET", ["realm.toml"]) => ok.content_type("text/plain; charset=utf-8").body(world.realm_tables()),
        ("GET", ["people"]) => ok.json(people::list()),
        ("GET", ["sessions"]) => ok.json(world.sessions.list()),
        ("GET", ["device-link"]) => controls::follow(world, request.query_string())?,
        ("POST", ["answer"]) => ok.json(controls::answer(world, parse(body)?)?),
        ("POST", ["scan"]) => ok.json(controls::scan(world, parse(body)?)?),
        ("POST", ["card"]) => ok.json(controls::card(world, parse(body)?)?),
        ("POST", ["ocsp"]) => ok.content_type("application/ocsp-response").body(ocsp::answer(world, body)?),
        _ => return Err(Refusal(404, "there is no such path; try /realm.toml or /people".to_owned())),
    })
}

/// An error has the fields of both services' formats.
pub(super) async fn serve(world: web::Data<World>, request: HttpRequest, body: web::Bytes) -> HttpResponse {
    route(&world, &request, &body).await.unwrap_or_else(|Refusal(status, detail)| {
        HttpResponse::build(StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR))
            .json(json!({ "type": "about:blank", "status": status, "detail": detail, "error": detail }))
    })
}
