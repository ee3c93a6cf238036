//! A realm with an upstream provider that says whatever a test tells it to.

use std::collections::HashMap;

use annalist::jose::{Algorithm, KeyType, PrivateKey, Signer};
use serde_json::{Value, json};

use crate::harness::{Browser, Mock, Reply, Server, claims_of};

pub const SECRET: &str = "partner secret/0123456789";

pub struct Partner {
    pub mock: Mock,
    pub server: Server,
    pub signer: Signer,
}

/// The parameters that the provider was sent.
pub type Sent = HashMap<String, String>;

pub fn new_key(kid: &str) -> (Signer, Value) {
    let key = PrivateKey::generate(KeyType::P256).unwrap();
    let mut jwk = key.public().to_jwk();
    jwk.insert("kid".into(), kid.into());
    (Signer::new(&key, Algorithm::ES256, kid).unwrap(), json!({ "keys": [jwk] }))
}

pub fn notice(page: &Reply) -> String {
    page.select("#notice", None).concat()
}

pub fn metadata(mock: &Mock) -> Value {
    let url = &mock.url;
    json!({
        "issuer": url,
        "authorization_endpoint": format!("{url}/authorize"),
        "token_endpoint": format!("{url}/token"),
        "jwks_uri": format!("{url}/jwks"),
        "authorization_response_iss_parameter_supported": true,
    })
}

impl Partner {
    pub async fn start() -> Self {
        Self::with("").await
    }

    /// `more` is further settings of the provider, or further tables.
    pub async fn with(more: &str) -> Self {
        let (mock, (signer, jwks)) = (Mock::start(), new_key("first"));
        mock.serve("/.well-known/openid-configuration", 200, metadata(&mock));
        mock.serve("/jwks", 200, jwks);
        Self { server: Server::acme_with(&Self::table(&mock.url, more)).await, mock, signer }
    }

    pub fn table(issuer: &str, more: &str) -> String {
        format!(
            "[[providers]]\nname = 'partner'\ndisplay_name = 'Partner <Bank>'\nissuer = '{issuer}'\n\
             client_id = 'acme'\nclient_secret = '{SECRET}'\n{more}"
        )
    }

    pub fn authorize_url(&self, changes: &[(&str, &str)]) -> String {
        self.server.client("web").authorize_url(&[&[("scope", "openid profile email")], changes].concat())
    }

    pub async fn leave(&self, browser: &mut Browser, changes: &[(&str, &str)]) -> Sent {
        browser.get(&self.authorize_url(&[&[("idp", "partner")], changes].concat())).await.callback()
    }

    /// A good ID token's claims, with `changes`. `null` takes one out.
    pub fn claims(&self, sent: &Sent, changes: &Value) -> Value {
        let now = self.server.now();
        let mut claims = json!({
            "iss": self.mock.url, "aud": "acme", "sub": "p-1", "nonce": sent["nonce"], "iat": now, "exp": now + 300,
            "name": "Kati Karu", "email": "kati@partner.example", "email_verified": true,
        });
        claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        claims.as_object_mut().unwrap().retain(|_, value| !value.is_null());
        claims
    }

    pub fn issue(&self, id_token: &str) {
        self.mock.serve("/token", 200, json!({ "access_token": "at", "token_type": "Bearer", "id_token": id_token }));
    }

    pub fn way_back(&self, sent: &Sent, answer: &[(&str, &str)]) -> String {
        let parameters = [&[("state", sent["state"].as_str())], answer].concat();
        url::Url::parse_with_params(&sent["redirect_uri"], parameters).unwrap().into()
    }

    /// Has the provider vouch for somebody, and gives the URL that it sends them back to.
    pub fn vouch(&self, sent: &Sent, changes: &Value) -> String {
        self.issue(&self.signer.sign("JWT", &self.claims(sent, changes)).unwrap());
        self.way_back(sent, &[("code", "the-code"), ("iss", &self.mock.url)])
    }

    /// There and back again.
    pub async fn visit(&self, browser: &mut Browser, changes: Value) -> Reply {
        let sent = self.leave(browser, &[]).await;
        browser.get(&self.vouch(&sent, &changes)).await
    }
}

/// Consents if asked to, and gives the ID token's claims and userinfo in one.
pub async fn person(server: &Server, browser: &mut Browser, mut page: Reply) -> Value {
    if page.has("button[name=decision]") {
        page = browser.submit(&page, &[("decision", "allow")]).await;
    }
    let web = server.client("web");
    let tokens = web.redeem(&page.callback()["code"]).await.ok();
    let mut claims = claims_of(tokens["id_token"].as_str().unwrap());
    let userinfo = web.userinfo(&tokens["access_token"]).await.ok();
    claims.as_object_mut().unwrap().extend(userinfo.as_object().unwrap().clone());
    claims
}

/// The latest row of login history: its method, and `success` or its reason.
pub async fn last_login(server: &Server) -> String {
    let login = server.get("/realms/acme/logins?limit=1").await.ok()["logins"][0].clone();
    let outcome = login["reason"].as_str().or(login["outcome"].as_str());
    format!("{} {}", login["method"].as_str().unwrap(), outcome.unwrap())
}
