//! The console: its files, its sessions, and the admin API behind its cookie.

use actix_web::HttpResponse;

use super::{Request, Service};
use crate::app::App;

#[derive(clap::Args, Clone)]
pub struct ConsoleOptions {}

impl ConsoleOptions {
    pub fn url(&self, public_url: &url::Url) -> anyhow::Result<String> {
        Ok(format!("{}/console", public_url.as_str().trim_end_matches('/')))
    }
}

pub struct Console {}

impl Console {
    pub fn new(_app: &App, _options: &ConsoleOptions) -> anyhow::Result<Self> {
        Ok(Self {})
    }

    /// Whether the request is for the console. Every request is asked.
    pub(super) fn takes(&self, _request: &Request<'_>) -> bool {
        false
    }

    pub(super) async fn serve(&self, _service: &Service, _request: &mut Request<'_>) -> HttpResponse {
        HttpResponse::NotFound().finish()
    }
}
