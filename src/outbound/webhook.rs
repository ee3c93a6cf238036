//! Sends messages to the operator's webhook, signed as Standard Webhooks specifies.

use std::time::Duration;

use annalist_events::{Clock, Secret, Time, clock};
use anyhow::{Context, ensure};
use aws_lc_rs::hmac;
use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::{Value, json};
use url::Url;
use zeroize::Zeroizing;

use super::Client;

const SECRET_VARIABLE: &str = "ANNALIST_WEBHOOK_SECRET";
/// With the usual 5 seconds it makes 20. Standard Webhooks asks for 15 to 30.
const HOLD: Duration = Duration::from_secs(15);
const SECRET_ADVICE: &str = "`echo whsec_$(openssl rand -base64 32)` makes one";

#[derive(clap::Args, Clone, Default)]
pub struct WebhookOptions {
    /// Where to send findings, checkpoints and alarms. They are signed with ANNALIST_WEBHOOK_SECRET
    #[arg(long, env = "ANNALIST_WEBHOOK_URL", value_name = "URL", hide_env_values = true)]
    pub webhook_url: Option<Url>,
    /// It has no flag, because any user of the machine can read a command line.
    #[arg(skip = std::env::var(SECRET_VARIABLE).ok().map(Secret::new))]
    pub webhook_secret: Option<Secret>,
}

#[derive(Clone)]
pub struct Signer {
    key: hmac::Key,
    clock: Clock,
}

impl Signer {
    /// `None` if no secret is set.
    pub fn new(options: &WebhookOptions, clock: Clock) -> anyhow::Result<Option<Self>> {
        let Some(secret) = options.webhook_secret.as_ref().map(|secret| secret.expose().trim()) else {
            return Ok(None);
        };
        let key = Zeroizing::new(STANDARD.decode(secret.strip_prefix("whsec_").unwrap_or(secret)).unwrap_or_default());
        ensure!((24..=64).contains(&key.len()), "{SECRET_VARIABLE} must be 24 to 64 bytes in base64; {SECRET_ADVICE}");
        Ok(Some(Self { key: hmac::Key::new(hmac::HMAC_SHA256, &key), clock }))
    }

    /// They have the time of this attempt.
    pub(super) fn headers(&self, id: &str, body: &str) -> [(&'static str, String); 3] {
        let now = self.clock.now().timestamp();
        [
            ("webhook-id", id.to_owned()),
            ("webhook-timestamp", now.to_string()),
            ("webhook-signature", self.signature(id, now, body)),
        ]
    }

    fn signature(&self, id: &str, timestamp: i64, body: &str) -> String {
        format!("v1,{}", STANDARD.encode(hmac::sign(&self.key, format!("{id}.{timestamp}.{body}").as_bytes())))
    }
}

#[derive(Clone)]
pub struct Webhook {
    url: Url,
    signer: Signer,
    client: Client,
}

impl Webhook {
    /// `None` if no webhook is configured.
    pub fn new(options: &WebhookOptions, client: Client, clock: Clock) -> anyhow::Result<Option<Self>> {
        let Some(url) = options.webhook_url.clone() else { return Ok(None) };
        ensure!(matches!(url.scheme(), "https" | "http"), "--webhook-url must be an https URL");
        ensure!(
            url.username().is_empty() && url.password().is_none(),
            "--webhook-url must not hold a user or password"
        );
        let signer = Signer::new(options, clock)?;
        let signer = signer.with_context(|| format!("--webhook-url needs {SECRET_VARIABLE}; {SECRET_ADVICE}"))?;
        Ok(Some(Self { url, signer, client }))
    }

    /// Posts a message about this moment.
    pub async fn send(&self, id: &str, kind: &str, data: &Value) -> Result<(), String> {
        self.send_about(id, kind, None, data).await
    }

    /// Posts `{type, timestamp, data}` once, about what happened at `time`. That and `id` are the same on each retry, so
    /// that the receiver can drop repeats.
    pub async fn send_about(&self, id: &str, kind: &str, time: Option<Time>, data: &Value) -> Result<(), String> {
        let now = self.signer.clock.now();
        let body = json!({"type": kind, "timestamp": clock::format(time.unwrap_or(now)), "data": data}).to_string();
        let headers = self.signer.headers(id, &body);
        let answer = self.client.post_json(&self.url, &headers, body.into(), HOLD).await;
        match answer.map_err(|error| error.to_string())?.status {
            200..300 => Ok(()),
            status => Err(format!("the webhook answered {status}")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn webhook(secret: Option<&str>) -> anyhow::Result<Option<Webhook>> {
        let options = WebhookOptions {
            webhook_url: "https://127.0.0.1/hook".parse().ok(),
            webhook_secret: secret.map(Secret::new),
        };
        Webhook::new(&options, Client::new(Vec::new())?, Clock::default())
    }

    #[test]
    fn the_signature_is_that_of_the_standard_webhooks_test_vector() {
        let webhook = webhook(Some("whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw")).unwrap().unwrap();
        let signature = webhook.signer.signature("msg_p5jXN8AQM9LWM0D4loKWxJek", 1614265330, r#"{"test": 2432232314}"#);
        assert_eq!(signature, "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE=");
    }

    #[test]
    fn a_missing_or_weak_secret_is_refused_without_being_shown() {
        let refusal = |secret| webhook(secret).err().unwrap().to_string();
        assert!(refusal(None).starts_with("--webhook-url needs ANNALIST_WEBHOOK_SECRET"));
        assert!(refusal(Some("hunter22")).starts_with("ANNALIST_WEBHOOK_SECRET must be 24 to 64 bytes"));
        assert!(!refusal(Some("hunter22")).contains("hunter22"));
    }
}
