//! The calls of the demo's browsers and clients, made from a given address without a network in between.

use std::sync::Arc;

use annalist_events::{Digest, Origin, Secret};
use anyhow::{Context as _, anyhow, bail};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde_json::Value;

use super::{CLIENT_ID, REALM, home};
use crate::{
    domain::dialects::Endpoint,
    login::{self, Browser, Step},
    protocols::oauth::{
        self, AuthorizationServer, Context, MutualTls, Presented, authorize,
        grants::{self, Tokens},
        userinfo::{self, Userinfo},
    },
    runtime::{LiveRealm, Params, RequestContext, Runtime},
};

pub(super) struct Visitor<'a> {
    runtime: &'a Runtime,
    /// The demo's client has no keys and no certificate, so it needs nothing that the node's own has kept.
    server: AuthorizationServer,
    pub realm: Arc<LiveRealm>,
    origin: Origin,
    client_id: &'static str,
    redirect_uri: String,
}

pub(super) fn challenge(verifier: &str) -> String {
    URL_SAFE_NO_PAD.encode(Digest::of(&[verifier.as_bytes()]).0)
}

fn encode(pairs: &[(&str, &str)]) -> String {
    url::form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish()
}

fn form(pairs: &[(&str, &str)]) -> anyhow::Result<Params> {
    Params::parse(encode(pairs).as_bytes()).map_err(explain)
}

fn query_of(url: &str) -> anyhow::Result<Params> {
    Params::parse(url.split_once('?').unwrap_or_default().1.as_bytes()).map_err(explain)
}

fn explain(error: impl Into<oauth::Error>) -> anyhow::Error {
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
            client_id: CLIENT_ID,
            redirect_uri: format!("{}/callback", home(runtime)),
        })
    }

    /// For another of the bank's clients than the demo application.
    pub fn using(self, client_id: &'static str) -> Self {
        Self { client_id, redirect_uri: format!("https://{client_id}.bank.example/callback"), ..self }
    }

    fn at(&self, endpoint: Endpoint) -> Context<'_> {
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
        let challenge = challenge(verifier);
        let query = encode(&[
            ("client_id", self.client_id),
            ("response_type", "code"),
            ("redirect_uri", &self.redirect_uri),
            ("scope", "openid profile email"),
            ("state", &challenge),
            ("code_challenge", &challenge),
            ("code_challenge_method", "S256"),
        ]);
        format!("{}?{query}", self.realm.url_of(Endpoint::Authorization))
    }

    pub fn logout_link(&self, id_token: &str) -> String {
        let query = encode(&[("id_token_hint", id_token), ("post_logout_redirect_uri", &home(self.runtime))]);
        format!("{}?{query}", self.realm.url_of(Endpoint::EndSession))
    }

    /// Goes through the code flow, and gives the password and consent if it is asked. `None` if the password is refused.
    pub async fn sign_in(
        &self,
        browser: &mut Browser,
        username: &str,
        password: &str,
    ) -> anyhow::Result<Option<Tokens>> {
        let verifier = Secret::generate();
        let request = query_of(&self.link(verifier.expose()))?;
        let mut step = authorize::authorize(&self.at(Endpoint::Authorization), browser, &request).await;
        loop {
            let page = match step.map_err(explain)? {
                Step::Redirect(url) => {
                    let answer = query_of(&url)?;
                    return self.redeem(answer.get("code").context("no code")?, verifier.expose()).await.map(Some);
                }
                Step::Data(_) => bail!("the sign-in gave no page"),
                Step::Show(page) if page.values["notice"].is_string() => return Ok(None),
                Step::Show(page) => page,
            };
            let request = page.values["request"].as_str().context("no form")?;
            let answers =
                form(&[("request", request), ("username", username), ("password", password), ("decision", "allow")])?;
            let cx = &self.at(Endpoint::Interaction);
            let progress = login::submit(cx, browser, &answers).await.map_err(explain)?;
            step = authorize::resume(cx, browser, progress).await;
        }
    }

    async fn token(&self, pairs: &[(&str, &str)]) -> anyhow::Result<Tokens> {
        grants::token(&self.at(Endpoint::Token), &form(&[&[("client_id", self.client_id)], pairs].concat())?)
            .await
            .map_err(explain)
    }

    pub async fn redeem(&self, code: &str, verifier: &str) -> anyhow::Result<Tokens> {
        self.token(&[
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &self.redirect_uri),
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
