//! Has the transit engine of Vault or OpenBao make and unwrap a master key.

use std::{fs, path::PathBuf, time::Duration};

use annalist_events::Secret;
use anyhow::{Context, bail, ensure};
use serde::Deserialize;
use serde_json::{Value, json};
use url::Url;
use zeroize::Zeroizing;

use super::Client;

const FORM: &str = "write it like transit+https://vault.example:8200/MOUNT/KEY?token-source=file:/run/vault-token";
const MAX_QUOTED_CHARS: usize = 200;

pub struct Transit {
    server: Url,
    mount: String,
    key: String,
    /// Without it, the token is in `VAULT_TOKEN`.
    token_file: Option<PathBuf>,
    namespace: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Reply {
    data: Option<Data>,
    errors: Vec<String>,
}

#[derive(Deserialize)]
struct Data {
    /// In base64.
    plaintext: Secret,
    ciphertext: Option<String>,
}

impl Transit {
    /// No error quotes the URI, since someone may have put a token into it.
    pub fn new(uri: &str) -> anyhow::Result<Self> {
        let url = uri.trim().strip_prefix("transit+").and_then(|url| Url::parse(url).ok()).context(FORM)?;
        let is_bare = url.username().is_empty() && url.password().is_none() && url.fragment().is_none();
        ensure!(matches!(url.scheme(), "https" | "http") && is_bare, FORM);
        let (mount, key) = url.path().trim_matches('/').rsplit_once('/').context(FORM)?;
        let (mut token_file, mut namespace) = (None, None);
        for (name, value) in url.query_pairs() {
            match &*name {
                "token-source" => token_file = Some(PathBuf::from(value.strip_prefix("file:").unwrap_or(&value))),
                "namespace" => namespace = Some(value.into_owned()),
                _ => bail!("its query may have only token-source and namespace"),
            }
        }
        let is_absolute = token_file.as_ref().is_none_or(|file| file.is_absolute());
        ensure!(is_absolute, "token-source must be the absolute path of a file");
        Ok(Self { server: url.join("/")?, mount: mount.to_owned(), key: key.to_owned(), token_file, namespace })
    }

    /// It is read for each call, since Vault's agent replaces it.
    fn token(&self) -> anyhow::Result<Secret> {
        let text = Secret::new(match &self.token_file {
            Some(file) => fs::read_to_string(file).context("the file of token-source cannot be read")?,
            None => std::env::var("VAULT_TOKEN").unwrap_or_default(),
        });
        ensure!(
            !text.expose().trim().is_empty(),
            "there is no token: put one in the file of token-source, or in VAULT_TOKEN"
        );
        Ok(Secret::new(text.expose().trim()))
    }

    async fn call(&self, operation: &str, body: Value) -> anyhow::Result<Data> {
        let (path, token) = (format!("{}/{operation}/{}", self.mount, self.key), self.token()?);
        let mut headers = vec![("x-vault-token", token.expose().to_owned())];
        headers.extend(self.namespace.clone().map(|namespace| ("x-vault-namespace", namespace)));
        let (client, url) = (Client::new(Vec::new())?, self.server.join(&format!("v1/{path}"))?);
        let answer = client.post_json(&url, &headers, body.to_string().into_bytes(), Duration::ZERO).await;
        let answer = answer.with_context(|| format!("{} cannot be reached", self.server))?;
        let (status, body) = (answer.status, Zeroizing::new(answer.body));
        let Reply { data, errors } = serde_json::from_slice(&body).unwrap_or_default();
        data.filter(|_| status == 200).with_context(|| {
            let said = errors.join(" ").replace(token.expose(), "…").split_whitespace().collect::<Vec<_>>().join(" ");
            format!("{path} at {} answered {status}: {said:.MAX_QUOTED_CHARS$}", self.server)
        })
    }

    /// A new key in base64, and the same key wrapped. Unlike `encrypt`, `datakey` never creates the key that it names.
    pub async fn generate(&self) -> anyhow::Result<(Secret, String)> {
        let Data { plaintext, ciphertext } = self.call("datakey/plaintext", json!({ "bits": 256 })).await?;
        Ok((plaintext, ciphertext.context("the answer has no ciphertext")?))
    }

    pub async fn unwrap(&self, wrapped: &str) -> anyhow::Result<Secret> {
        Ok(self.call("decrypt", json!({ "ciphertext": wrapped })).await?.plaintext)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_segment_is_the_key() {
        let transit = Transit::new("transit+https://vault.example/team/transit/id?token-source=file:/run/t").unwrap();
        assert_eq!((transit.mount.as_str(), transit.key.as_str()), ("team/transit", "id"));
        assert_eq!((transit.server.as_str(), transit.token_file), ("https://vault.example/", Some("/run/t".into())));
    }

    #[test]
    fn a_refusal_repeats_no_token() {
        for rest in [
            "hvs.4711@vault.example/a/b",
            "v.example/a/b?token=hvs.4711",
            "v.example/a/b?token-source=hvs.4711",
            "v.example/4711",
        ] {
            let refusal = Transit::new(&format!("transit+https://{rest}")).err().unwrap();
            assert!(!format!("{refusal:#}").contains("4711"), "{refusal:#}");
        }
    }
}
