//! The servers that the tests run on. The certificates are throw-away ones, and their authority's key is gone.

use std::{
    sync::{Arc, Weak},
    thread,
    time::Duration,
};

use base64::{Engine, engine::general_purpose::STANDARD};
use reqwest::{Certificate, ClientBuilder};
use rustls::pki_types::{CertificateDer, pem::PemObject};
use tokio::sync::Mutex;

use crate::harness::{ACME, Server, Setup};

pub const BUFFY: (&str, &str) = ("buffy", "a stake in the old library");
pub const CERTIFICATE_HEADER: &str = "x-client-cert";
pub const TELLER: &str = include_str!("certificates/teller.pem");
pub const TELLER_NAME: &str = "CN=teller,O=Bank";
/// It has the teller's name, and no authority behind it.
pub const SELF_SIGNED: &str = include_str!("certificates/self-signed.pem");
/// The authority's, with the one name `CN=teller=O=Bank`.
pub const LOOKALIKE: &str = include_str!("certificates/lookalike.pem");
const AUTHORITY: &str = include_str!("certificates/authority.pem");
const SERVER: &str = include_str!("certificates/server.pem");
const LINGER: Duration = Duration::from_millis(300);

const TABLES: &str = r#"
[[apis]]
name = "archive"
audience = "https://archive.example"
secret = "archive-secret-0123456789abcdefghijklmno"
scopes = ["archive.read"]

[[users]]
username = "buffy"
password = "a stake in the old library"
[users.claims]
name = "Buffy Anne Summers"
given_name = "Buffy"
family_name = "Summers"
middle_name = "Anne"
nickname = "B"
profile = "https://people.example/buffy"
picture = "https://people.example/buffy.png"
website = "https://buffy.example"
gender = "female"
birthdate = "1981-01-19"
zoneinfo = "America/Los_Angeles"
locale = "en-US"
email = "buffy@acme.example"
email_verified = true
phone_number = "+15555550100"
phone_number_verified = true
address = { street_address = "1630 Revello Drive", locality = "Sunnydale", country = "US" }
"#;

/// A certificate as a proxy passes it on, and as `x5c` holds it.
pub fn encoded(pem: &str) -> String {
    STANDARD.encode(CertificateDer::from_pem_slice(pem.as_bytes()).unwrap())
}

fn setup(tables: &str) -> Setup {
    let setup = Setup::new(&[&format!("{ACME}\n{TABLES}\n{tables}")]);
    let authority = setup.file("authority.pem", AUTHORITY);
    setup.flags(&["--client-ca", &authority])
}

/// For a test that moves the clock, restarts or changes the realm.
pub async fn own() -> Server {
    setup("").flags(&["--client-cert-header", CERTIFICATE_HEADER]).start().await
}

/// A server that speaks TLS itself, and asks for certificates.
pub fn with_tls(tables: &str) -> Setup {
    let setup = setup(tables);
    let pem = setup.file("server.pem", SERVER);
    setup.flags(&["--tls-cert", &pem, "--tls-key", &pem, "--tls-client-certs"])
}

pub fn https() -> ClientBuilder {
    reqwest::Client::builder().no_proxy().tls_certs_only([Certificate::from_pem(AUTHORITY.as_bytes()).unwrap()])
}

/// A static is never dropped, so a thread holds the server, and lets it go once no test has wanted it for a moment.
async fn share(slot: &Mutex<Weak<Server>>, start: impl Future<Output = Server>) -> Arc<Server> {
    let mut slot = slot.lock().await;
    if let Some(server) = slot.upgrade() {
        return server;
    }
    let server = Arc::new(start.await);
    *slot = Arc::downgrade(&server);
    let held = server.clone();
    thread::spawn(move || {
        let mut idle_turns = 0;
        while idle_turns < 5 {
            thread::sleep(LINGER);
            idle_turns = if Arc::strong_count(&held) == 1 { idle_turns + 1 } else { 0 };
        }
    });
    server
}

pub async fn shared() -> Arc<Server> {
    static SLOT: Mutex<Weak<Server>> = Mutex::const_new(Weak::new());
    share(&SLOT, own()).await
}

pub async fn shared_with_tls() -> Arc<Server> {
    static SLOT: Mutex<Weak<Server>> = Mutex::const_new(Weak::new());
    share(&SLOT, async { with_tls("").start().await }).await
}
