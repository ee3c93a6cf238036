//! A client application, or an API.

use reqwest::RequestBuilder;
use serde_json::Value;

use super::{ACME, Browser, Reply, http};

pub const VERIFIER: &str = "a-verifier-that-is-long-enough-for-rfc-7636-0123456789";
/// The S256 challenge of `VERIFIER`.
pub const CHALLENGE: &str = "usnX74KF2StIdV3DqSeVdiC55qslWkcQgkgLc-hBwTE";

#[derive(Clone)]
pub struct Client {
    pub issuer: String,
    pub id: String,
    pub secret: Option<String>,
    pub redirect_uri: String,
    /// Sent with each of its requests.
    pub headers: Vec<(&'static str, String)>,
}

impl Client {
    pub fn of_acme(issuer: &str, id: &str) -> Self {
        Self::of_file(ACME, issuer, id)
    }

    /// `issuer` is what the endpoints' names are added to.
    pub fn of_file(file: &str, issuer: &str, id: &str) -> Self {
        let file: Value = toml::from_str(file).unwrap();
        let mut tables = ["clients", "apis"].into_iter().filter_map(|kind| file[kind].as_array()).flatten();
        Self::described(issuer, tables.find(|table| table["client_id"] == id || table["name"] == id).unwrap())
    }

    /// From a realm file's table or a registration's answer.
    pub fn described(issuer: &str, table: &Value) -> Self {
        let text = |value: &Value| value.as_str().map(str::to_owned);
        Self {
            issuer: issuer.to_owned(),
            id: text(&table["client_id"]).or(text(&table["name"])).unwrap(),
            secret: text(&table["client_secret"]).or(text(&table["secret"])),
            redirect_uri: text(&table["redirect_uris"][0]).unwrap_or_default(),
            headers: Vec::new(),
        }
    }

    pub fn with_secret(&self, secret: Option<&str>) -> Self {
        Self { secret: secret.map(str::to_owned), ..self.clone() }
    }

    pub fn with(&self, header: &'static str, value: &str) -> Self {
        let mut client = self.clone();
        client.headers.push((header, value.to_owned()));
        client
    }

    pub fn at(&self, address: &str) -> Self {
        self.with("x-forwarded-for", address)
    }

    /// The parameters of a code request with PKCE. `changes` replace them, and an empty value takes one out.
    pub fn request(&self, changes: &[(&str, &str)]) -> Vec<(String, String)> {
        let usual = [
            ("client_id", self.id.as_str()),
            ("redirect_uri", &self.redirect_uri),
            ("response_type", "code"),
            ("scope", "openid"),
            ("state", "the-state"),
            ("nonce", "the-nonce"),
            ("code_challenge", CHALLENGE),
            ("code_challenge_method", "S256"),
        ];
        let kept = usual.iter().filter(|(name, _)| !changes.iter().any(|(changed, _)| changed == name));
        kept.chain(changes)
            .filter(|(_, value)| !value.is_empty())
            .map(|(name, value)| (name.to_string(), value.to_string()))
            .collect()
    }

    pub fn authorize_url(&self, changes: &[(&str, &str)]) -> String {
        url::Url::parse_with_params(&format!("{}/authorize", self.issuer), self.request(changes)).unwrap().into()
    }

    fn with_headers(&self, request: RequestBuilder) -> RequestBuilder {
        self.headers.iter().fold(request, |request, (name, value)| request.header(*name, value))
    }

    /// Posts a form to an endpoint such as `token`: by Basic if there is a secret, else naming the client.
    pub async fn post(&self, endpoint: &str, form: &[(&str, &str)]) -> Reply {
        let (mut request, mut form) =
            (self.with_headers(http().post(format!("{}/{endpoint}", self.issuer))), form.to_vec());
        match &self.secret {
            Some(secret) => request = request.basic_auth(&self.id, Some(secret)),
            None if form.iter().all(|(name, _)| *name != "client_id") => form.push(("client_id", &self.id)),
            None => {}
        }
        Reply::of(request.form(&form)).await
    }

    pub async fn code(&self, browser: &mut Browser, login: (&str, &str), changes: &[(&str, &str)]) -> String {
        let mut callback = browser.authorize(&self.authorize_url(changes), login).await.callback();
        callback.remove("code").unwrap_or_else(|| panic!("no code: {callback:?}"))
    }

    pub async fn redeem(&self, code: &str) -> Reply {
        let form = [("code", code), ("redirect_uri", &self.redirect_uri), ("code_verifier", VERIFIER)];
        self.post("token", &[&[("grant_type", "authorization_code")], &form[..]].concat()).await
    }

    /// The whole code flow. Gives the token response.
    pub async fn sign_in(&self, browser: &mut Browser, login: (&str, &str), scope: &str) -> Value {
        self.redeem(&self.code(browser, login, &[("scope", scope)]).await).await.ok()
    }

    pub async fn refresh(&self, token: &Value) -> Reply {
        self.post("token", &[("grant_type", "refresh_token"), ("refresh_token", token.as_str().unwrap())]).await
    }

    pub async fn client_credentials(&self) -> Reply {
        self.post("token", &[("grant_type", "client_credentials")]).await
    }

    pub async fn introspect(&self, token: &Value) -> Value {
        self.post("introspect", &[("token", token.as_str().unwrap())]).await.ok()
    }

    pub async fn is_active(&self, token: &Value) -> bool {
        self.introspect(token).await["active"].as_bool().unwrap()
    }

    pub async fn revoke(&self, token: &Value) -> Reply {
        self.post("revoke", &[("token", token.as_str().unwrap())]).await
    }

    pub async fn userinfo(&self, token: &Value) -> Reply {
        Reply::of(
            self.with_headers(http().get(format!("{}/userinfo", self.issuer))).bearer_auth(token.as_str().unwrap()),
        )
        .await
    }
}
