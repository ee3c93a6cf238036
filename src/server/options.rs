//! The flags of `annalist serve`.

use std::{
    net::{Ipv4Addr, SocketAddr},
    path::PathBuf,
};

use annalist_events::Secret;
use anyhow::ensure;
use ipnet::IpNet;
use url::Url;

use super::{LogFormat, tls::TlsOptions};
use crate::{
    audit,
    authn::mail::MailOptions,
    domain::address::{is_loopback, parse_range},
    http::LoadOptions,
    jose::KeyMaker,
    keys::device::DeviceOptions,
    outbound::WebhookOptions,
    runtime::HasherOptions,
    storage::StoreOptions,
};

#[derive(clap::Args, Clone)]
pub struct ServeOptions {
    /// The address to listen on
    #[arg(long, env = "ANNALIST_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:8080")]
    pub listen: String,
    /// The URL that browsers and clients use [default: the listen address, or localhost with --demo]
    #[arg(long, env = "ANNALIST_PUBLIC_URL", value_name = "URL")]
    pub public_url: Option<Url>,
    #[command(flatten)]
    pub store: StoreOptions,
    #[command(flatten)]
    pub device: DeviceOptions,
    /// A realm file to apply before serving; may be repeated
    #[arg(long, env = "ANNALIST_APPLY", value_name = "FILE", value_delimiter = ',')]
    pub apply: Vec<PathBuf>,
    /// A folder whose templates/, locales/ and assets/ take the place of ours, or add to them
    #[arg(long, env = "ANNALIST_THEMES", value_name = "DIR")]
    pub themes: Option<PathBuf>,
    /// Add a demo realm and a demo app; loopback only
    #[arg(long, env = "ANNALIST_DEMO", value_parser = clap::builder::FalseyValueParser::new())]
    pub demo: bool,
    /// A proxy whose X-Forwarded-For counts; may be repeated
    #[arg(long, env = "ANNALIST_TRUSTED_PROXY", value_name = "CIDR", value_delimiter = ',', value_parser = network)]
    pub trusted_proxy: Vec<IpNet>,
    /// A range that clients' URLs may lead to, even over plain HTTP; may be repeated
    #[arg(long, env = "ANNALIST_ALLOW_OUTBOUND", value_name = "CIDR", value_delimiter = ',', value_parser = network)]
    pub allow_outbound: Vec<IpNet>,
    /// Serve only the admin API's reads, from a copy of the store, and change nothing
    #[arg(long, env = "ANNALIST_READ_ONLY", value_parser = clap::builder::FalseyValueParser::new())]
    pub read_only: bool,
    /// How log lines are written to standard error
    #[arg(long, env = "ANNALIST_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    pub log_format: LogFormat,
    /// How long to go on serving while unready, before stopping [default: 5, or 0 on loopback]
    #[arg(long, env = "ANNALIST_SHUTDOWN_DELAY", value_name = "SECONDS")]
    #[arg(value_parser = clap::value_parser!(u64).range(..=600))]
    pub shutdown_delay: Option<u64>,
    #[command(flatten)]
    pub load: LoadOptions,
    #[command(flatten)]
    pub tls: TlsOptions,
    #[command(flatten)]
    pub hashing: HasherOptions,
    #[command(flatten)]
    pub mail: MailOptions,
    #[command(flatten)]
    pub webhook: WebhookOptions,
    #[command(flatten)]
    pub proof: audit::proof::ProofOptions,
    #[command(flatten)]
    pub history: audit::history::HistoryOptions,
    #[command(flatten)]
    pub streams: audit::streams::StreamOptions,
    #[command(flatten)]
    pub lake: audit::lake::LakeOptions,
    #[command(flatten)]
    pub retention: audit::retention::RetentionOptions,
    #[command(flatten)]
    pub feed: audit::feed::FeedOptions,
    #[command(flatten)]
    pub console: crate::http::console::ConsoleOptions,
    /// From `ANNALIST_ADMIN_TOKEN`. It has no flag, since other users can read a command line.
    #[arg(skip = std::env::var("ANNALIST_ADMIN_TOKEN").ok().map(Secret::new))]
    pub admin_token: Option<Secret>,
    #[arg(skip)]
    pub key_maker: KeyMaker,
}

fn network(text: &str) -> Result<IpNet, &'static str> {
    parse_range(text).ok_or("write it like 10.0.0.0/8 or 10.0.0.7")
}

impl ServeOptions {
    pub(super) fn check(&self) -> anyhow::Result<()> {
        ensure!(
            !self.read_only || (self.apply.is_empty() && !self.demo),
            "--read-only cannot apply a file or the demo"
        );
        let is_by_proxy = self.tls.client_cert_header.is_none() || !self.trusted_proxy.is_empty();
        ensure!(is_by_proxy, "--client-cert-header counts only from a --trusted-proxy, and none is named");
        Ok(())
    }

    /// What stands for the public URL if none is given.
    pub fn own_name_for(&self, mut local: Url) -> Result<Url, url::ParseError> {
        // Passkeys need a host name.
        if self.demo && self.public_url.is_none() && matches!(local.host_str(), Some("127.0.0.1" | "[::1]")) {
            local.set_host(Some("localhost"))?;
        }
        Ok(local)
    }

    /// The URL that reaches this node from its own host, and the public URL.
    pub(super) fn urls(&self, bound: SocketAddr) -> anyhow::Result<(String, Url)> {
        let has_tls = self.tls.tls_cert.is_some();
        let ip = if bound.ip().is_unspecified() { Ipv4Addr::LOCALHOST.into() } else { bound.ip() };
        let local = format!("{}://{}", if has_tls { "https" } else { "http" }, SocketAddr::new(ip, bound.port()));
        let public = self.public_url.clone().map_or_else(|| self.own_name_for(local.parse()?), Ok)?;
        let is_private = bound.ip().is_loopback();
        ensure!(
            !self.demo || (is_private && is_loopback(&public)),
            "--demo shows its password to anyone who asks, so it is for loopback only"
        );
        ensure!(
            is_private || has_tls || !self.trusted_proxy.is_empty(),
            "plain HTTP is for loopback or behind a proxy: give --tls-cert and --tls-key, or --trusted-proxy"
        );
        ensure!(
            self.public_url.is_some() || !bound.ip().is_unspecified(),
            "{bound} is no address that a client can use: give --public-url"
        );
        let is_bare = public.query().is_none() && public.fragment().is_none() && public.username().is_empty();
        ensure!(
            matches!(public.scheme(), "http" | "https") && is_bare,
            "--public-url must be like https://login.example.com"
        );
        Ok((local, public))
    }
}
