//! SAML's endpoints, in both roles.

use actix_web::{HttpResponse, http::header};
use serde_json::json;

use super::{browser, protocol::Call};
use crate::{
    authn::upstream,
    domain::keys::KEY_SET_CACHE_SECONDS,
    login::{Browser, Page, Step},
    protocols::{
        oauth::{self, Context, Error},
        saml,
    },
    runtime::Params,
    xml::saml::binding::{RELAY_STATE, RESPONSE},
};

/// Marks a response that a page of ours has posted again.
const REPOSTED: &str = "reposted";

fn published(xml: String) -> HttpResponse {
    let lifetime = format!("public, max-age={KEY_SET_CACHE_SECONDS}");
    HttpResponse::Ok()
        .content_type("application/samlmetadata+xml")
        .insert_header((header::CACHE_CONTROL, lifetime))
        .body(xml)
}

pub(super) async fn metadata(call: Call<'_, '_>) -> Result<HttpResponse, Error> {
    Ok(published(saml::metadata(call.cx, &call.request.query()?).await?))
}

pub(super) async fn sign_on(cx: &Context<'_>, browser: &mut Browser, params: &Params) -> Result<Step, Error> {
    Ok(saml::sign_on(cx, browser, params).await?)
}

pub(super) async fn start(cx: &Context<'_>, browser: &mut Browser, params: &Params) -> Result<Step, Error> {
    Ok(saml::start(cx, browser, params).await?)
}

pub(super) async fn logout(cx: &Context<'_>, browser: &mut Browser, params: &Params) -> Result<Step, Error> {
    Ok(saml::logout::serve(cx, browser, params, async |session| oauth::logout::frames(cx, session).await).await?)
}

pub(super) async fn consumer_metadata(call: Call<'_, '_>) -> Result<HttpResponse, Error> {
    let xml = upstream::saml::own_metadata(call.cx.realm, call.request.query()?.get("provider"));
    xml.map(published).ok_or_else(|| Error::invalid_request("provider names no SAML provider of this realm"))
}

/// An upstream provider's response.
pub(super) async fn consume(cx: &Context<'_>, browser: &mut Browser, params: &Params) -> Result<Step, Error> {
    // A person who comes back to this address gets a page, and not the JSON of a 405.
    if cx.method != "POST" {
        return Err(Error::invalid_request("a SAML response must be posted"));
    }
    params.check_all_once()?;
    let (response, state) = (params.require(RESPONSE)?, params.get(RELAY_STATE).unwrap_or_default());
    // A form from another site brings no `Lax` cookie, and the trip is found by one. Our own page's form does bring it.
    if browser.id_cookie().is_empty() && !cx.realm.is_https() && params.get(REPOSTED).is_none() {
        let fields = [(RESPONSE, response), (RELAY_STATE, state), (REPOSTED, "yes")];
        return Ok(Step::Show(Page::new(
            "form_post",
            json!({ "action": cx.realm.path_of(cx.endpoint), "fields": fields }),
        )));
    }
    let mut answer = Params::default();
    answer.set(RESPONSE, vec![response.to_owned()]);
    answer.set("state", vec![state.to_owned()]);
    browser::upstream_callback(cx, browser, &answer).await
}
