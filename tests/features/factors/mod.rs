//! Second factors: authenticator apps, recovery codes, passkeys, and who must use them.

pub mod authenticator;
mod codes;
pub mod passkeys;
mod requirements;

use annalist_events::{Category, Envelope, Stream};
use serde_json::{Value, json};

use crate::harness::{ACME, ALICE, Browser, Client, Reply, Server, Setup, claims_of};

/// A person's authenticator app, and the recovery codes that came with it.
pub struct Phone {
    key: String,
    pub recovery_codes: Vec<String>,
}

impl Phone {
    pub fn reading(page: &Reply) -> Self {
        let key = page.select("#key", None).pop().unwrap_or_else(|| panic!("no key: {page:?}"));
        Self { key: key.replace(' ', ""), recovery_codes: Vec::new() }
    }

    pub fn code_at(&self, time: i64) -> String {
        let key = totp_rs::Secret::try_from_base32(&self.key).unwrap();
        totp_rs::Builder::new().with_secret(key).build().unwrap().generate(time as u64).to_string()
    }

    /// Waits for a code that was not used yet.
    pub fn next_code(&self, server: &Server) -> String {
        server.advance(30);
        self.code_at(server.now())
    }

    /// From the enrolment page to whatever follows the recovery codes.
    pub async fn enrol(server: &Server, browser: &mut Browser, page: &Reply) -> (Self, Reply) {
        let mut phone = Self::reading(page);
        let codes = browser.submit(page, &[("otp", &phone.next_code(server))]).await;
        phone.recovery_codes = codes.select("#recovery-codes li", None);
        (phone, browser.submit(&codes, &[]).await)
    }

    pub async fn of_alice(server: &Server) -> Self {
        let mut browser = server.browser();
        let page = browser.authorize(&server.client("web").authorize_url(&[("acr_values", "2")]), ALICE).await;
        Self::enrol(server, &mut browser, &page).await.0
    }
}

/// The example realm, with more lines in its `[realm]` table.
pub async fn acme_where(settings: &str) -> Server {
    Setup::new(&[&ACME.replace("[realm]\n", &format!("[realm]\n{settings}\n"))]).start().await
}

/// Consents if asked to, and gives the claims of the ID token.
pub async fn id_token(client: &Client, browser: &mut Browser, page: Reply) -> Value {
    assert!(!page.has("input[name=password]"), "{}", page.text);
    let code = browser.finish(page, ALICE).await.callback()["code"].clone();
    claims_of(client.redeem(&code).await.ok()["id_token"].as_str().unwrap())
}

/// Each row's method, and its reason or else `success`, oldest first.
pub async fn history(server: &Server) -> Vec<String> {
    let logins = server.get("/realms/acme/logins").await.ok();
    let row = |login: &Value| {
        format!("{} {}", login["method"].as_str().unwrap(), login["reason"].as_str().unwrap_or("success"))
    };
    logins["logins"].as_array().unwrap().iter().rev().map(row).collect()
}

#[track_caller]
pub fn assert_says(page: &Reply, words: &str) {
    let notice = page.select("#notice", None).concat();
    assert!(notice.contains(words), "{} {notice:?} {}", page.status, page.text);
}

/// Puts an event straight into the log, at the end of Alice's stream.
pub async fn happen_to_alice<C: Category>(server: &Server, event: C) {
    let id = server.get("/realms/acme/users/alice").await.ok()["id"].as_str().unwrap().parse().unwrap();
    let envelope = Envelope { realm: Some("acme".into()), user_id: Some(id), ..server.runtime.own_envelope() };
    let write = annalist::actors::onto(Stream::of::<C>(id), envelope, event, server.runtime.now());
    server.runtime.journal.write(write).await.unwrap();
}

pub async fn client_with(server: &Server, mut settings: Value) -> Client {
    (settings["client_id"], settings["redirect_uris"]) = (json!("vault"), json!(["https://vault.example/callback"]));
    server.add_client(settings).await
}
