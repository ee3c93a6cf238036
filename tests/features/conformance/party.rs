//! A relying party with a key, a browser and an address of its own, which authenticates as it is registered to.

use std::sync::{
    Arc,
    atomic::{AtomicU16, Ordering},
};

use annalist_events::Clock;
use reqwest::RequestBuilder;
use serde_json::{Value, json};

use super::{
    jwt::{Key, changed, sha256, unique, verified},
    stage::{self, CERTIFICATE_HEADER},
};
use crate::harness::{Browser, Client, Reply, Server, http};

pub const CALLBACK: &str = "https://rp.example/cb";
pub const ASSERTION_TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
pub type Form<'a> = &'a [(&'a str, &'a str)];

#[derive(Clone)]
pub struct Party {
    pub client: Client,
    /// As the server described the client when it was made.
    pub settings: Value,
    pub key: Key,
    pub browser: Browser,
    /// The response type and mode that it asks for.
    pub variant: (&'static str, &'static str),
    pub dpop: Option<Key>,
    /// Changes to the claims of its assertions.
    pub assertion_changes: Value,
    clock: Clock,
    stage: Option<Arc<Server>>,
}

/// Failures are rationed by address, so no two parties share one.
pub fn fresh_address() -> String {
    static NEXT: AtomicU16 = AtomicU16::new(1);
    format!("2001:db8:{:x}::1", NEXT.fetch_add(1, Ordering::Relaxed))
}

pub fn registration(server: &Server, metadata: &Value) -> RequestBuilder {
    let metadata = changed(json!({ "redirect_uris": [CALLBACK] }), metadata);
    http().post(format!("{}/register", server.issuer())).header("x-forwarded-for", fresh_address()).json(&metadata)
}

impl Party {
    fn described(server: &Server, settings: Value, key: Key) -> Self {
        let address = fresh_address();
        Self {
            client: Client::described(&server.issuer(), &settings).at(&address),
            settings,
            key,
            browser: server.browser().at(&address),
            variant: ("code", ""),
            dpop: None,
            assertion_changes: Value::Null,
            clock: server.setup.clock.clone(),
            stage: None,
        }
    }

    /// One that an administrator registers.
    pub async fn new(server: &Server, settings: Value) -> Self {
        let key = Key::new("ES256");
        let usual = json!({ "client_id": unique(), "redirect_uris": [CALLBACK], "jwks": key.jwks() });
        let created = server.admin("POST", "/realms/acme/clients", changed(usual, &settings)).await.ok();
        Self::described(server, created, key)
    }

    /// One that registers itself. Its key has no `kid`.
    pub async fn registered(server: &Server, metadata: Value) -> Self {
        let key = Key { kid: None, ..Key::new("ES256") };
        let usual = json!({ "client_name": "Relying party", "contacts": ["rp@rp.example"], "jwks": key.jwks() });
        let reply = Reply::of(registration(server, &changed(usual, &metadata))).await;
        let answer = reply.ok();
        assert_eq!((reply.status, reply.header("content-type")), (201, Some("application/json")));
        assert_eq!(answer["client_secret"].is_string(), answer["client_secret_expires_at"].is_u64());
        assert!(answer["registration_access_token"].is_string() && answer["registration_client_uri"].is_string());
        Self::described(server, answer, key)
    }

    /// One that an administrator registers on the shared server.
    pub async fn staged(settings: Value) -> Self {
        let server = stage::shared().await;
        Self::new(&server, settings).await.keeping(server)
    }

    pub fn keeping(self, server: Arc<Server>) -> Self {
        Self { stage: Some(server), ..self }
    }

    pub fn server(&self) -> &Server {
        self.stage.as_ref().unwrap()
    }

    pub fn now(&self) -> i64 {
        self.clock.now().timestamp()
    }

    pub fn url(&self, endpoint: &str) -> String {
        format!("{}/{endpoint}", self.client.issuer)
    }

    /// The same party, with this header in place of any that it had. An empty value takes the header out.
    pub fn sending(&self, name: &'static str, value: &str) -> Self {
        let mut party = self.clone();
        party.client.headers.retain(|(known, _)| *known != name);
        party.client.headers.extend((!value.is_empty()).then(|| (name, value.to_owned())));
        party
    }

    pub fn showing(&self, certificate: &str) -> Self {
        self.sending(CERTIFICATE_HEADER, &stage::encoded(certificate))
    }

    pub fn proving(&self, key: Option<Key>) -> Self {
        Self { dpop: key, ..self.clone() }
    }

    pub fn asserting(&self, changes: Value) -> Self {
        Self { assertion_changes: changes, ..self.clone() }
    }

    pub fn is_fapi(&self) -> bool {
        self.settings["profile"] == "fapi2"
    }

    pub fn assertion_claims(&self) -> Value {
        let (id, now) = (&self.client.id, self.now());
        let audience = if self.is_fapi() { self.client.issuer.clone() } else { self.url("token") };
        let usual =
            json!({ "iss": id, "sub": id, "aud": audience, "jti": unique(), "iat": now, "nbf": now, "exp": now + 60 });
        changed(usual, &self.assertion_changes)
    }

    pub fn assertion(&self) -> String {
        self.key.sign(&Value::Null, &self.assertion_claims())
    }

    /// A DPoP proof: for userinfo with a token, and otherwise for a POST.
    pub fn proof(&self, endpoint: &str, token: Option<&str>, [header, claims]: [Value; 2]) -> String {
        let (key, method) = (self.dpop.as_ref().unwrap(), if token.is_some() { "GET" } else { "POST" });
        let usual = json!({ "jti": unique(), "htm": method, "htu": self.url(endpoint), "iat": self.now(), "ath": token.map(sha256) });
        let mut full = json!({ "typ": "dpop+jwt", "jwk": key.jwk() });
        full.as_object_mut().unwrap().extend(header.as_object().cloned().unwrap_or_default());
        key.sign(&full, &changed(usual, &claims))
    }

    /// The same party, with a proof for one request unless it has one already.
    fn with_proof(&self, endpoint: &str, token: Option<&str>) -> Self {
        match self.dpop.is_some() && self.client.headers.iter().all(|(name, _)| *name != "dpop") {
            true => self.sending("dpop", &self.proof(endpoint, token, Default::default())),
            false => self.clone(),
        }
    }

    pub async fn post(&self, endpoint: &str, form: Form<'_>) -> Reply {
        let mut client = if endpoint == "token" { self.with_proof(endpoint, None).client } else { self.client.clone() };
        let credential = match self.settings["token_endpoint_auth_method"].as_str() {
            Some("private_key_jwt") => {
                vec![("client_assertion", self.assertion()), ("client_assertion_type", ASSERTION_TYPE.into())]
            }
            Some("client_secret_post") => vec![("client_secret", client.secret.take().unwrap())],
            _ => Vec::new(),
        };
        let credential = credential.iter().map(|(name, value)| (*name, value.as_str()));
        let kept: Vec<_> = credential.filter(|(name, _)| form.iter().all(|(own, _)| own != name)).collect();
        client.post(endpoint, &[form, &kept].concat()).await
    }

    pub async fn grant(&self, grant_type: &str, form: Form<'_>) -> Reply {
        self.post("token", &[&[("grant_type", grant_type)], form].concat()).await
    }

    pub async fn for_itself(&self) -> Reply {
        self.grant("client_credentials", &[]).await
    }

    pub async fn refresh(&self, tokens: &Value) -> Reply {
        self.grant("refresh_token", &[("refresh_token", tokens["refresh_token"].as_str().unwrap())]).await
    }

    /// A request to userinfo with the party's headers, and no token yet.
    pub fn resource(&self) -> RequestBuilder {
        self.client
            .headers
            .iter()
            .fold(http().get(self.url("userinfo")), |request, (name, value)| request.header(*name, value))
    }

    pub async fn userinfo_under(&self, scheme: &str, token: &str) -> Reply {
        let request = self.with_proof("userinfo", Some(token)).resource();
        Reply::of(request.header("authorization", format!("{scheme} {token}"))).await
    }

    pub fn scheme(&self) -> &'static str {
        if self.dpop.is_some() { "DPoP" } else { "Bearer" }
    }

    pub async fn userinfo(&self, token: &str) -> Reply {
        self.userinfo_under(self.scheme(), token).await
    }

    pub async fn jwks(&self) -> Value {
        Reply::of(http().get(self.url("jwks"))).await.ok()
    }

    /// The claims of a JWT that the realm signed for this party.
    pub async fn verify(&self, token: &str) -> Value {
        let claims = verified(token, &self.jwks().await, self.client.secret.as_deref()).expect("a valid signature");
        assert_eq!((&claims["iss"], &claims["aud"]), (&json!(self.client.issuer), &json!(self.client.id)));
        claims
    }

    /// The `reason` of each of its events of this type.
    pub async fn reasons(&self, server: &Server, event_type: &str) -> Vec<String> {
        let events = server.events(&format!("realm=acme&client={}&type={event_type}", self.client.id)).await;
        events.iter().map(|event| event["data"]["reason"].as_str().unwrap_or_default().to_owned()).collect()
    }
}
