//! How commands reach the admin API.

use std::{path::PathBuf, process::ExitCode, sync::Once, time::Duration};

use annalist_events::Secret;
use anyhow::{Context, bail};
use reqwest::{Method, RequestBuilder, Response};
use serde_json::Value;
use url::Url;

use super::output;
use crate::{audit::history::escape_controls, storage::DataDir};

#[derive(clap::Args, Clone)]
pub struct ApiOptions {
    /// The server's URL, with its token in ANNALIST_ADMIN_TOKEN [default: both from the data directory]
    #[arg(long, env = "ANNALIST_URL", value_name = "URL", global = true, help_heading = "Connection")]
    pub url: Option<Url>,
    /// The data directory of a server on this host
    #[arg(
        long,
        env = "ANNALIST_DATA",
        value_name = "DIR",
        default_value = "data",
        global = true,
        help_heading = "Connection"
    )]
    pub data: PathBuf,
    /// Print JSON
    #[arg(long, env = "ANNALIST_JSON", global = true, value_parser = clap::builder::FalseyValueParser::new())]
    pub json: bool,
}

pub struct Api {
    http: reqwest::Client,
    base: Url,
    token: Secret,
    json: bool,
}

/// The server has made a request for approval of a change. It stops a command as an error does.
#[derive(Debug, thiserror::Error)]
#[error(
    "this change waits for approval, and has not been made; another administrator can decide it with \
     `annalist approvals show {} --realm {}`",
    output::cell(&.request["id"]),
    output::cell(&.request["realm"])
)]
pub struct Waiting {
    request: Value,
    json: bool,
}

impl Waiting {
    pub fn report(&self) -> ExitCode {
        eprintln!("annalist: {}", escape_controls(&self.to_string()));
        eprintln!("If the command had more to do, run it again after the approval.");
        match self.json.then(|| output::json(&self.request)) {
            Some(Err(_)) => ExitCode::FAILURE,
            _ => ExitCode::from(3),
        }
    }
}

impl Api {
    pub fn new(options: &ApiOptions) -> anyhow::Result<Self> {
        let dir = DataDir(options.data.clone());
        let kept = |name: &str, variable: &str| {
            let missing = || format!("no server has run in {}: give --data, or set {variable}", dir.0.display());
            dir.read(name)?.with_context(missing)
        };
        let base = options
            .url
            .clone()
            .map_or_else(|| anyhow::Ok(kept(DataDir::URL, "ANNALIST_URL")?.expose().parse()?), Ok)?;
        let token = match std::env::var("ANNALIST_ADMIN_TOKEN") {
            Ok(token) => Secret::new(token),
            Err(_) => kept(DataDir::ADMIN_TOKEN, "ANNALIST_ADMIN_TOKEN")?,
        };
        let mut http = reqwest::Client::builder().user_agent(concat!("annalist/", env!("CARGO_PKG_VERSION")));
        if base.scheme() == "http" {
            // The token must not pass through a proxy in clear, and no certificate store is needed.
            http = http.no_proxy().tls_certs_only([]);
        }
        let http = http.connect_timeout(Duration::from_secs(10)).redirect(reqwest::redirect::Policy::none()).build()?;
        Ok(Self { http, base, token, json: options.json })
    }

    /// `path` is the segments below `/admin/v1`, which are escaped here.
    pub fn request(&self, method: Method, path: &[&str]) -> RequestBuilder {
        let mut url = self.base.clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop_if_empty().extend(["admin", "v1"]).extend(path);
        }
        self.http.request(method, url).bearer_auth(self.token.expose())
    }

    /// A response that is a success; any other is an error that carries the server's explanation, or is `Waiting`.
    pub async fn send(&self, request: RequestBuilder) -> anyhow::Result<Response> {
        static COPY_NOTICE: Once = Once::new();
        let response = request.send().await.map_err(reqwest::Error::without_url);
        let response = response.with_context(|| format!("cannot reach the server at {}; is it running?", self.base))?;
        if response.headers().contains_key("annalist-copy") {
            COPY_NOTICE.call_once(|| eprintln!("note: this answer comes from a read-only copy of the store"));
        }
        if let Some(span) = response.headers().get("annalist-archived").and_then(|span| span.to_str().ok()) {
            eprintln!("note: some events of {span} are archived, and left out");
        }
        if response.headers().contains_key("annalist-approval") {
            return Err(Waiting { request: response.json().await?, json: self.json }.into());
        }
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        match response.json::<Value>().await.ok().as_ref().and_then(|problem| problem["detail"].as_str()) {
            Some(detail) => bail!("{detail}"),
            None => bail!("the server answered {status}"),
        }
    }

    pub async fn get(&self, path: &[&str], query: &[(&str, String)]) -> anyhow::Result<Value> {
        Ok(self.send(self.request(Method::GET, path).query(query)).await?.json().await?)
    }

    pub async fn post(&self, path: &[&str], body: &Value) -> anyhow::Result<Value> {
        Ok(self.send(self.request(Method::POST, path).json(body)).await?.json().await?)
    }
}
