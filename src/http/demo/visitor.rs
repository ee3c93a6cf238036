//! The demo application's calls to the protocol, made from a given address without a network in between.

use std::sync::Arc;

use annalist_events::{Digest, Origin};
use anyhow::{Context as _, anyhow, bail};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde_json::Value;

use super::{CLIENT_ID, REALM, home};
use crate::{
    domain::dialects::Endpoint,
    protocols::oauth::{
        self, AuthorizationServer, Context, MutualTls, Presented,
        grants::{self, Tokens},
        userinfo::{self, Userinfo},
    },
    runtime::{LiveRealm, Params, RequestContext, Runtime},
};

const CLIENT: (&str, &str) = ("client_id", CLIENT_ID);

pub(super) struct Visitor<'a> {
    runtime: &'a Runtime,
    /// The demo's client has no keys and no certificate, so it needs nothing that the node's own has kept.
    server: AuthorizationServer,
    pub realm: Arc<LiveRealm>,
    origin: Origin,
}

pub(super) fn challenge(verifier: &str) -> String {
    URL_SAFE_NO_PAD.encode(Digest::of(&[verifier.as_bytes()]).0)
}

fn encode(pairs: &[(&str, &str)]) -> String {
    url::form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish()
}

pub(super) fn form(pairs: &[(&str, &str)]) -> anyhow::Result<Params> {
    Params::parse(encode(pairs).as_bytes()).map_err(explain)
}

pub(super) fn explain(error: impl Into<oauth::Error>) -> anyhow::Error {
    let error = error.into();
    anyhow!("Annalist answered {}: {}.", error.code, error.description)
}

impl<'a> Visitor<'a> {
    pub async fn new(runtime: &'a Runtime, origin: Origin) -> anyhow::Result<Self> {
        Ok(Self {
            runtime,
            server: AuthorizationServer::new(MutualTls::default()),
            realm: runtime.realms.named(&REALM.into()).await?.context("the demo realm is missing")?,
            origin,
        })
    }

    pub fn at(&self, endpoint: Endpoint) -> Context<'_> {
        let (origin, presented) = (self.origin.clone(), Presented::default());
        let request = RequestContext {
            runtime: self.runtime,
            realm: &self.realm,
            endpoint,
            method: "POST",
            origin,
            languages: "",
            now: self.runtime.now(),
        };
        Context { request, server: &self.server, presented }
    }

    /// The authorization request. The challenge is the state too, since both tie the answer to this browser.
    pub fn link(&self, verifier: &str) -> String {
        let (challenge, callback) = (challenge(verifier), format!("{}/callback", home(self.runtime)));
        let query = encode(&[
            CLIENT,
            ("response_type", "code"),
            ("redirect_uri", &callback),
            ("scope", "openid profile email"),
            ("state", &challenge),
            ("code_challenge", &challenge),
            ("code_challenge_method", "S256"),
        ]);
        format!("{}?{query}", self.realm.url_of(Endpoint::Authorization))
    }

    async fn token(&self, pairs: &[(&str, &str)]) -> anyhow::Result<Tokens> {
        grants::token(&self.at(Endpoint::Token), &form(&[&[CLIENT], pairs].concat())?).await.map_err(explain)
    }

    pub async fn redeem(&self, code: &str, verifier: &str) -> anyhow::Result<Tokens> {
        let callback = format!("{}/callback", home(self.runtime));
        self.token(&[
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &callback),
            ("code_verifier", verifier),
        ])
        .await
    }

    pub async fn refresh(&self, tokens: &Tokens) -> anyhow::Result<Tokens> {
        self.token(&[
            ("grant_type", "refresh_token"),
            ("refresh_token", tokens.refresh_token.as_deref().unwrap_or_default()),
        ])
        .await
    }

    pub async fn userinfo(&self, access_token: &str) -> anyhow::Result<Value> {
        match userinfo::userinfo(
            &self.at(Endpoint::Userinfo),
            &form(&[("access_token", access_token)])?,
            &Params::default(),
        )
        .await
        .map_err(explain)?
        {
            Userinfo::Json(claims) => Ok(serde_json::from_str(&claims)?),
            _ => bail!("userinfo is not JSON"),
        }
    }
}
