//! Authentigate, and eID sign-in in any realm, against the simulator.

mod assurance;
mod attributes;
mod evidence;
mod methods;
mod outcomes;
mod pages;
mod request_errors;
mod signed_requests;
mod standard_realm;
mod token_errors;

use annalist::simulator::{Simulator, SimulatorOptions};
use serde_json::{Value, json};

use super::{assert_holds, claims};
use crate::{
    conformance::jwt::{Key, changed, unique},
    harness::{Browser, Client, Reply, Server, Setup, http},
};

const FILE: &str = include_str!("../../../realms/authentigate.toml");
const GENEROUS: &str = "[realm.eid]\nstarts_per_person = 1000\nstarts_per_address = 1000";
const HIGH: &str = "http://eidas.europa.eu/LoA/high";
const NOT_AUTHENTICATED: &str = "Client authentication failed (e.g., unknown client, no client authentication \
    included, or unsupported authentication method).";

// The simulator's people.
const JAAK: &str = "38001085718";
const CHILD: &str = "61101012257";
const WAITS: &str = "37001010018";

type Changes<'a> = &'a [(&'a str, &'a str)];

struct Gate {
    server: Server,
    simulator: Simulator,
    file: String,
    realm: String,
    issuer: String,
}

impl Gate {
    async fn start() -> Self {
        Self::serving(&format!("{FILE}\n{GENEROUS}")).await
    }

    /// The realm of this file, with the simulator's methods.
    async fn serving(file: &str) -> Self {
        let setup = Setup::new(&[]);
        let options =
            SimulatorOptions { answer_after_ms: 0, clock: setup.clock.clone(), ..SimulatorOptions::default() };
        let simulator = Simulator::start(options).unwrap();
        let path = setup.file("realm.toml", format!("{file}\n{}", simulator.realm_tables()));
        let server = setup.flags(&["--apply", &path]).start().await;
        let realm = toml::from_str::<Value>(file).unwrap()["realm"]["name"].as_str().unwrap().to_owned();
        Self { issuer: format!("{}/realms/{realm}", server.url), server, simulator, file: file.to_owned(), realm }
    }

    fn client(&self, id: &str) -> Client {
        Client::of_file(&self.file, &self.issuer, id)
    }

    /// `path` is below the realm.
    async fn admin(&self, method: &str, path: &str, body: Value) -> Reply {
        self.server.admin(method, &format!("/realms/{}{path}", self.realm), body).await
    }

    /// The newest first.
    async fn logins(&self, query: &str) -> Vec<Value> {
        self.admin("GET", &format!("/logins?{query}"), Value::Null).await.ok()["logins"].as_array().unwrap().clone()
    }

    /// A client that authenticates by `private_key_jwt`.
    async fn client_with_key(&self) -> (Client, Key) {
        let key = Key::new("RS256");
        let settings = json!({
            "client_id": "bank321", "redirect_uris": ["https://bank321.example/callback"],
            "token_endpoint_auth_method": "private_key_jwt", "jwks": key.jwks(),
        });
        (Client::described(&self.issuer, &self.admin("POST", "/clients", settings).await.ok()), key)
    }

    /// A JWT of that client's, with the claims that an assertion and a request object share.
    fn sign(&self, key: &Key, changes: &Value) -> String {
        let (now, audience) = (self.server.now(), format!("{}/token", self.issuer));
        let own = json!({ "iss": "bank321", "sub": "bank321", "aud": audience, "jti": unique(), "iat": now, "exp": now + 300 });
        key.sign(&json!({}), &changed(own, changes))
    }

    async fn simulate(&self, path: &str, body: Value) -> Value {
        Reply::of(http().post(format!("{}{path}", self.simulator.url())).json(&body)).await.ok()
    }

    /// What the phones have been shown, oldest first.
    async fn phones(&self) -> Vec<Value> {
        Reply::of(http().get(format!("{}/sessions", self.simulator.url()))).await.ok().as_array().unwrap().clone()
    }

    async fn visit(&self, client: &Client, changes: Changes<'_>) -> Visit<'_> {
        self.visit_in(Browser::default(), &client.authorize_url(changes)).await
    }

    async fn visit_in(&self, mut browser: Browser, url: &str) -> Visit<'_> {
        let page = browser.get(url).await;
        let mut visit = Visit { gate: self, browser, page };
        visit.follow().await;
        visit
    }

    /// The whole flow. Gives the token response.
    async fn tokens(&self, client: &Client, changes: Changes<'_>, (method, person): (&str, &str)) -> Value {
        let mut visit = self.visit(client, changes).await;
        visit.sign_in(method, person).await;
        client.redeem(&visit.code()).await.ok()
    }

    async fn id_token(&self, client: &Client, changes: Changes<'_>, login: (&str, &str)) -> Value {
        claims(&self.tokens(client, changes, login).await, "id_token")
    }
}

/// A person at the pages, without JavaScript.
struct Visit<'a> {
    gate: &'a Gate,
    browser: Browser,
    page: Reply,
}

impl Visit<'_> {
    /// Follows the redirects that stay in the realm.
    async fn follow(&mut self) {
        while let Some(url) = self.page.header("location").filter(|url| url.starts_with(&self.gate.issuer)) {
            let url = url.to_owned();
            self.page = self.browser.get(&url).await;
        }
    }

    async fn submit(&mut self, fields: Changes<'_>) {
        self.page = self.browser.submit(&self.page, fields).await;
        self.follow().await;
    }

    /// `method` is as in `acr_values`, with its country.
    async fn begin(&mut self, method: &str, person: &str) {
        self.submit(&[("method", method)]).await;
        if self.page.has("#personal_code") {
            self.submit(&[("personal_code", person), ("phone", "60000666")]).await;
        }
    }

    async fn begin_link(&mut self, method: &str) -> String {
        self.submit(&[("method", method)]).await;
        self.submit(&[("qr", "yes")]).await;
        self.page.select("#app-link", Some("href")).concat()
    }

    /// Asks until the attempt has ended.
    async fn wait(&mut self) {
        for _ in 0..20 {
            if self.page.has("#confirmed") {
                self.submit(&[]).await;
            }
        }
    }

    async fn card_token(&self, person: &str) -> String {
        let nonce = self.page.select("form", Some("data-nonce")).concat();
        let challenge = json!({ "origin": self.gate.server.url, "nonce": nonce, "person": format!("PNOEE-{person}") });
        self.gate.simulate("/card", challenge).await.to_string()
    }

    async fn sign_in(&mut self, method: &str, person: &str) {
        self.begin(method, person).await;
        if self.page.has("[data-nonce]") {
            let token = self.card_token(person).await;
            self.submit(&[("token", &token)]).await;
        }
        self.wait().await;
    }

    #[track_caller]
    fn code(&self) -> String {
        let callback = self.page.callback();
        callback.get("code").unwrap_or_else(|| panic!("no code: {callback:?}")).clone()
    }

    fn notice(&self) -> String {
        self.page.select("#notice", None).concat()
    }

    fn offers(&self) -> Vec<String> {
        self.page.select("button[name=method]", Some("value"))
    }
}

/// Asserts that a refusal went to the client with its state, and gives its code and words.
#[track_caller]
fn redirected(reply: &Reply, state: Option<&str>) -> (String, String) {
    let mut callback = reply.callback();
    assert_eq!((callback.get("state").map(String::as_str), callback.get("code")), (state, None), "{callback:?}");
    (callback.remove("error").unwrap(), callback.remove("error_description").unwrap())
}

fn pairs(owned: &[(String, String)]) -> Vec<(&str, &str)> {
    owned.iter().map(|(name, value)| (name.as_str(), value.as_str())).collect()
}
