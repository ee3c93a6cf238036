//! Where the console is served.

use anyhow::ensure;
use url::{Position, Url};

use crate::{domain::address::is_loopback, http::Request};

#[derive(clap::Args, Clone)]
pub struct ConsoleOptions {
    /// Serve the console at this URL, on a host of its own, and nowhere else [default: /console below the public URL]
    #[arg(long, env = "ANNALIST_CONSOLE_URL", value_name = "URL")]
    pub console_url: Option<Url>,
}

fn authority(url: &Url) -> &str {
    &url[Position::BeforeHost..Position::AfterPort]
}

impl ConsoleOptions {
    /// Without a final slash.
    pub fn url(&self, public_url: &Url) -> anyhow::Result<String> {
        let Some(url) = &self.console_url else {
            return Ok(format!("{}/console", public_url.as_str().trim_end_matches('/')));
        };
        let is_bare = url.query().is_none() && url.fragment().is_none() && url.username().is_empty();
        let is_plain = url.path().bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/-_.".contains(&byte));
        ensure!(is_bare && is_plain && url.has_host(), "--console-url must be like https://console.example.com");
        ensure!(
            url.scheme() == "https" || (url.scheme() == "http" && is_loopback(url)),
            "--console-url must be https, unless it is on loopback"
        );
        ensure!(authority(url) != authority(public_url), "--console-url must have another host than the public URL");
        Ok(url.as_str().trim_end_matches('/').to_owned())
    }
}

pub(super) struct Address {
    /// Set if the console has a host of its own.
    host: Option<String>,
    /// Without a final slash.
    pub path: String,
    pub is_https: bool,
}

impl Address {
    pub fn new(console_url: &str, options: &ConsoleOptions) -> anyhow::Result<Self> {
        let url = Url::parse(console_url)?;
        Ok(Self {
            host: options.console_url.as_ref().map(|url| authority(url).to_owned()),
            path: url.path().trim_end_matches('/').to_owned(),
            is_https: url.scheme() == "https",
        })
    }

    pub fn has_own_host(&self) -> bool {
        self.host.is_some()
    }

    /// A host of its own is the console's alone, so that no other page shares its origin.
    pub fn takes(&self, request: &Request<'_>) -> bool {
        match &self.host {
            Some(host) => *host == request.host(),
            None => self.rest(request.http.path()).is_some(),
        }
    }

    /// What follows the console's path: nothing, or something that starts with a slash.
    pub fn rest<'p>(&self, path: &'p str) -> Option<&'p str> {
        path.strip_prefix(&self.path).filter(|rest| rest.is_empty() || rest.starts_with('/'))
    }
}
