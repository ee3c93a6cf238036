//! What a person would do with their hands: answer a phone, scan a code, follow a link, use a card.

use std::collections::HashMap;

use actix_web::{HttpResponse, http::header::LOCATION};
use aws_lc_rs::digest::{SHA384, digest};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::time::Instant;
use url::Url;

use super::{
    World,
    people::{Act, Persona},
    routes::Refusal,
    sessions::{Asked, Session},
};
use crate::authn::eid::Method;

const LINK_HOLDER: &str = "PNOEE-40404040009";
const CARD_HOLDER: &str = "PNOEE-38001085718";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Answer {
    person: String,
    result: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Scan {
    link: String,
    person: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Card {
    origin: String,
    nonce: String,
    person: Option<String>,
}

pub(super) fn answer(world: &World, Answer { person, result }: Answer) -> Result<Value, Refusal> {
    let code = Persona::named(&person)?.code;
    let is_theirs = |session: &Session| session.person.as_ref().is_some_and(|person| person.code == code);
    world.sessions.change(is_theirs, |session| {
        (session.answers_at, session.result) = (Some(Instant::now()), result);
        Ok(json!({ "id": session.id }))
    })
}

fn open(world: &World, link: &str, person: &str) -> Result<Option<String>, Refusal> {
    let query: HashMap<String, String> = Url::parse(link).map_err(Refusal::bad)?.query_pairs().into_owned().collect();
    let person = Persona::named(person)?;
    let is_its = |it: &Session| matches!(&it.asked, Asked::SmartId(it) if query.get("sessionToken") == Some(&it.token));
    world.sessions.change(is_its, |session| {
        let Asked::SmartId(asked) = &mut session.asked else { return Ok(None) };
        let callback = asked.open(link, &query, world.clock.now())?;
        session.answers_at = (person.act != Act::Waits).then(Instant::now);
        session.person = Some(person);
        Ok(callback)
    })
}

pub(super) fn scan(world: &World, Scan { link, person }: Scan) -> Result<Value, Refusal> {
    Ok(json!({ "callback": open(world, &link, person.as_deref().unwrap_or(LINK_HOLDER))? }))
}

/// A browser has followed a link.
pub(super) fn follow(world: &World, query: &str) -> Result<HttpResponse, Refusal> {
    Ok(match open(world, &format!("{}/device-link?{query}", world.url), LINK_HOLDER)? {
        Some(callback) => HttpResponse::SeeOther().insert_header((LOCATION, callback)).finish(),
        None => HttpResponse::Ok().content_type("text/plain").body("Signed. Go back to the page with the QR code."),
    })
}

pub(super) fn card(world: &World, Card { origin, nonce, person }: Card) -> Result<Value, Refusal> {
    Refusal::unless((44..=128).contains(&nonce.len()), "nonce must have 44 to 128 characters")?;
    let is_origin = Url::parse(&origin).is_ok_and(|url| url.origin().ascii_serialization() == origin);
    Refusal::unless(is_origin, "origin must be like https://login.example.com, with no path")?;
    let person = Persona::named(person.as_deref().unwrap_or(CARD_HOLDER))?;
    let message = [origin, nonce].map(|text| digest(&SHA384, text.as_bytes()).as_ref().to_vec()).concat();
    Ok(json!({
        "unverifiedCertificate": world.pki.certificate(Method::IdCard, &person)?,
        "algorithm": "ES384",
        "signature": world.pki.sign(Method::IdCard, &person, digest(&SHA384, &message).as_ref())?,
        "format": "web-eid:1.0",
        "appVersion": world.url,
    }))
}
