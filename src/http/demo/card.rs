//! Lends the demo realm's ID-card page a simulated card, since a newcomer has none that the realm would trust.

use actix_web::{HttpResponse, http::header};

use serde_json::{Value, json};

use super::{Demo, REALM, home};
use crate::{
    http::Request,
    login::Page,
    runtime::{LiveRealm, Runtime},
};

pub(super) const PATH: &str = "/demo/card";

impl Demo {
    pub(in crate::http) fn lend_card(&self, runtime: &Runtime, realm: &LiveRealm, page: &mut Page) {
        if realm.name.as_str() == REALM && page.template == "eid_card" {
            page.values["demo_card"] = format!("{}/card", home(runtime)).into();
        }
    }

    async fn card_token(&self, runtime: &Runtime, nonce: Option<&str>) -> anyhow::Result<Value> {
        let url = format!("{}/card", self.simulator.url());
        let challenge = json!({ "origin": runtime.config.public_url.origin().ascii_serialization(), "nonce": nonce });
        let http = reqwest::Client::builder().no_proxy().tls_certs_only([]).build()?;
        Ok(http.post(url).json(&challenge).send().await?.error_for_status()?.json().await?)
    }

    pub(super) async fn sign_with_card(&self, runtime: &Runtime, request: &Request<'_>) -> HttpResponse {
        match self.card_token(runtime, request.query().unwrap_or_default().get("nonce")).await {
            Ok(token) => HttpResponse::Ok().insert_header((header::CACHE_CONTROL, "no-store")).json(token),
            Err(error) => HttpResponse::BadRequest().json(json!({ "error": error.to_string() })),
        }
    }
}
