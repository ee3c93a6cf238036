//! A real server on loopback with a movable clock, a browser with a cookie jar, and a client application.

mod browser;
mod client;
mod keys;
mod mock;
mod postgres;
mod reply;
mod server;

pub use browser::Browser;
pub use client::{CHALLENGE, Client, VERIFIER};
pub use mock::{Mock, Received};
pub use reply::{Reply, claims_of, header_of};
pub use server::{ADMIN_TOKEN, Output, Server, Setup};

pub const ACME: &str = include_str!("../../realms/acme.toml");
pub const ALICE: (&str, &str) = ("alice", "plum tree on the north wall");
pub const JURI: (&str, &str) = ("jüri", "õunapuu õitseb mais 🌸");

/// Waits for something that the server does in the background.
pub async fn eventually<T>(what: &str, mut probe: impl AsyncFnMut() -> Option<T>) -> T {
    for _ in 0..1200 {
        if let Some(found) = probe().await {
            return found;
        }
        tokio::time::sleep(std::time::Duration::from_millis(50)).await;
    }
    panic!("never happened: {what}");
}

pub fn http() -> reqwest::Client {
    let builder = reqwest::Client::builder().no_proxy().tls_certs_only([]).redirect(reqwest::redirect::Policy::none());
    builder.pool_max_idle_per_host(0).build().unwrap()
}
