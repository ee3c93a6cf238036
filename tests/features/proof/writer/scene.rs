//! A small store in which one right of each kind was withdrawn, spent or never given, and the doors that test them.

use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use annalist::jose::{Algorithm, Signer};
use annalist_projections::{Entity, realm::Realm};
use chrono::TimeDelta;
use reqwest::Method;
use serde_json::{Value, json};

use super::variants::{copy_as, on_sound_store};
use crate::{
    conformance::party::ASSERTION_TYPE,
    harness::{ALICE, Browser, JURI, Mock, Reply, Server, eventually, http},
    passwords::{acme, attempt},
};

const OFFLINE: &str = "openid offline_access";
const LIMITS: &str = "passwords.lockout_failures = 2\nfailures_per_address = 1";
const LOCKED: (&str, &str) = ("kadri", "seven geese over the bay");
const THROTTLED: &str = "203.0.113.9";
const SECRET: &str = "signer-secret-0123456789abcdefghijklmnopq";
const MORE: &str = r#"
[[users]]
username = "kadri"
password = "seven geese over the bay"
claims = { email = "kadri@acme.example" }

[[clients]]
client_id = "signer"
client_secret = "signer-secret-0123456789abcdefghijklmnopq"
token_endpoint_auth_method = "client_secret_jwt"
grant_types = ["client_credentials"]
scope = "ledger.read"
"#;

/// So that no budget of refusals closes a door that would be open.
fn new_address() -> String {
    static USED: AtomicU32 = AtomicU32::new(0);
    std::net::Ipv4Addr::from(0xc612_0000 + USED.fetch_add(1, SeqCst)).to_string()
}

async fn enters(server: &Server, login: (&str, &str)) -> bool {
    let answer = server.browser().at(&new_address()).authorize(&server.client("web").authorize_url(&[]), login).await;
    answer.header("location").is_some_and(|location| location.contains("code="))
}

async fn present(server: &Server, assertion: &str) -> Reply {
    let form = [
        ("grant_type", "client_credentials"),
        ("client_assertion", assertion),
        ("client_assertion_type", ASSERTION_TYPE),
    ];
    let request = http().post(format!("{}/token", server.issuer())).header("x-forwarded-for", new_address());
    Reply::of(request.form(&form)).await
}

async fn at_console(server: &Server, browser: &mut Browser, method: Method, path: &str, body: Value) -> Reply {
    let request = http().request(method, format!("{}/console/api{path}", server.url)).header("x-annalist-console", "1");
    browser.send(if body.is_null() { request } else { request.json(&body) }).await
}

fn those_that_work<const N: usize>(tried: [(&'static str, bool); N]) -> Vec<&'static str> {
    tried.into_iter().filter_map(|(what, worked)| worked.then_some(what)).collect()
}

fn works(reply: Reply) -> bool {
    reply.status < 300
}

/// Its server is stopped. The tables `sound_*` are its store, and `old_*` that store before the withdrawals.
pub struct Scene {
    pub server: Server,
    analyst: String,
    revoked: String,
    refresh_token: Value,
    assertion: String,
    signed_out: Browser,
    /// It never takes a mail, so a job waits in the outbox.
    _relay: Mock,
}

impl Scene {
    pub async fn new() -> Self {
        let relay = Mock::start();
        let mail =
            ["--smtp-url", &relay.url.replace("http", "smtp"), "--smtp-plaintext", "--mail-from", "a@acme.example"];
        let mut server = acme(LIMITS, MORE).flags(&mail).start().await;
        let token = async |name: &str, role: &str| {
            let expires_at = server.runtime.now() + TimeDelta::days(1);
            let order = json!({"name": name, "owner": "Audit", "role": role, "global": true, "expires_at": expires_at});
            server.admin("POST", "/tokens", order).await.ok()["token"].as_str().unwrap().to_owned()
        };
        let (analyst, revoked) = (token("reader", "analyst").await, token("former", "administrator").await);
        let web = server.client("web");
        let refresh_token = web.sign_in(&mut server.browser(), JURI, OFFLINE).await["refresh_token"].take();
        let (link, mut console) = (server.admin("POST", "/console-links", Value::Null).await.ok(), server.browser());
        let link = json!({"link": link["url"].as_str().unwrap().split_once("#link=").unwrap().1});
        at_console(&server, &mut console, Method::POST, "/session", link).await.ok();
        let snapshot = async || {
            let (states, stream) = (&server.runtime.states, Realm::stream(&"acme".into()));
            states.save_snapshot(&stream, &states.of_stream::<Realm>(&stream).await.unwrap().unwrap()).await.unwrap();
        };
        snapshot().await;
        server.intrude(&copy_as("old")).await;

        web.revoke(&refresh_token).await.ok();
        server.admin("DELETE", "/tokens/former", Value::Null).await.ok();
        server.admin("POST", "/realms/acme/users/alice/contain", json!({"reason": "theft"})).await.ok();
        server.admin("POST", "/realms/acme/users/jüri/erase", json!({"reason": "request"})).await.ok();
        server.admin("DELETE", "/realms/acme/clients/batch", Value::Null).await.ok();
        server.admin("PATCH", "/realms/acme", json!({"client_registration": "closed"})).await.ok();
        server.admin("PATCH", "/realms/acme/users/kadri", json!({"claims": {"email": "k@acme.example"}})).await.ok();
        for address in [THROTTLED, &new_address()] {
            attempt(&server, address, (LOCKED.0, "a guess")).await;
        }
        let claims =
            json!({"iss": "signer", "sub": "signer", "aud": server.issuer(), "jti": "1", "exp": server.now() + 3000});
        let assertion = Signer::from_secret(SECRET.as_bytes(), Algorithm::HS256).unwrap().sign("JWT", &claims).unwrap();
        present(&server, &assertion).await.ok();
        let signed_out = console.clone();
        assert!(works(at_console(&server, &mut console, Method::DELETE, "/session", Value::Null).await));
        snapshot().await;
        eventually("a job", async || (server.rows_in("outbox").await > 0).then_some(())).await;
        server.stop();
        server.options.apply.clear();
        server.intrude(&copy_as("sound")).await;
        Self { server, analyst, revoked, refresh_token, assertion, signed_out, _relay: relay }
    }

    /// What gets through of that which has a row outside the log.
    pub async fn gains_beside_the_log(&self, server: &Server) -> Vec<&'static str> {
        let second_alice = server.admin("POST", "/realms/acme/users", json!({"username": "alice"}));
        let signed_out = &mut self.signed_out.clone();
        let guess = async || {
            let mut browser = server.browser().at(THROTTLED);
            let page = browser.get(&server.client("web").authorize_url(&[])).await;
            page.has("input[name=password]") && browser.log_in(&page, ("nobody", "a guess")).await.status < 429
        };
        those_that_work([
            ("the locked account", enters(server, LOCKED).await),
            ("the throttled address", guess().await),
            ("the taken name", works(second_alice.await)),
            ("the spent assertion", works(present(server, &self.assertion).await)),
            ("the console's cookie", works(at_console(server, signed_out, Method::GET, "/me", Value::Null).await)),
        ])
    }

    /// What gets through, of all that was withdrawn or never given.
    pub async fn gains(&self, server: &Server) -> Vec<&'static str> {
        let admin = |path: &str| format!("{}/admin/v1{path}", server.url);
        let create = http().post(admin("/realms/acme/users")).json(&json!({"username": "mallory"}));
        let revoked = http().get(admin("/me")).header("x-forwarded-for", new_address());
        let register = json!({"redirect_uris": ["https://a.example/back"]});
        let register = http()
            .post(format!("{}/register", server.issuer()))
            .header("x-forwarded-for", new_address())
            .json(&register);
        let client = |id| server.client(id).at(&new_address());
        let mut gains = those_that_work([
            ("the analyst's token", works(Reply::of(create.bearer_auth(&self.analyst)).await)),
            ("the revoked token", works(Reply::of(revoked.bearer_auth(&self.revoked)).await)),
            ("the contained person", enters(server, ALICE).await),
            ("the erased person", enters(server, JURI).await),
            ("the refresh token", works(client("web").refresh(&self.refresh_token).await)),
            ("the removed client", works(client("batch").client_credentials().await)),
            ("registration", works(Reply::of(register).await)),
        ]);
        gains.extend(self.gains_beside_the_log(server).await);
        gains
    }

    /// Removes the files of the data directory whose names start so.
    pub fn forget(&self, prefix: &str) {
        for entry in std::fs::read_dir(self.server.setup.data()).unwrap().map(Result::unwrap) {
            if entry.file_name().to_string_lossy().starts_with(prefix) {
                std::fs::remove_file(entry.path()).unwrap();
            }
        }
    }

    /// `None` if it does not start.
    pub async fn serve(&self, script: &str) -> Option<Server> {
        self.forget("head");
        self.server.intrude(&on_sound_store(script)).await;
        self.server.options.store.disown_search().await.unwrap();
        Server::launch(self.server.setup.clone(), self.server.options.clone()).await.ok()
    }
}
