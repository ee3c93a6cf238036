//! Passwords: their hashes, their policy, and what slows guessing.

mod directory_hashes;
mod guessing;
mod hashes;
mod policy;

use annalist::{
    actors::{Command, Decided},
    domain::Decision,
};
use annalist_events::{Secret, Time, UserId, user::UserEvent};
use annalist_projections::user::User;

use crate::harness::{ACME, Reply, Server, Setup};

/// The example realm, with more keys in its `[realm]` table and more tables at its end.
pub fn acme(settings: &str, tables: &str) -> Setup {
    Setup::new(&[&format!("{}\n{tables}", ACME.replacen("\n[realm]\n", &format!("\n[realm]\n{settings}\n"), 1))])
}

/// The answer to one sign-in, in a new browser.
pub async fn attempt(server: &Server, address: &str, login: (&str, &str)) -> Reply {
    let mut browser = server.browser().at(address);
    let page = browser.get(&server.client("web").authorize_url(&[])).await;
    browser.log_in(&page, login).await
}

pub async fn is_let_in(server: &Server, login: (&str, &str)) -> bool {
    let reply = attempt(server, "198.51.100.1", login).await;
    reply.has("button[name=decision]") || reply.header("location").is_some_and(|url| url.contains("code="))
}

pub async fn id_of(server: &Server, username: &str) -> UserId {
    server.get(&format!("/realms/acme/users/{username}")).await.ok()["id"].as_str().unwrap().parse().unwrap()
}

/// Actors live in an actix system, and the test's runtime is not one.
async fn among_actors<T: Send + 'static>(work: impl Future<Output = T> + Send + 'static) -> T {
    tokio::task::spawn_blocking(move || actix::System::new().block_on(work)).await.unwrap()
}

struct Append(UserEvent);

impl Command for Append {
    type Entity = User;
    type Reply = ();

    fn decide(&self, _: Option<&User>, _: Time) -> Decided<Self> {
        Decision::accept([self.0.clone()])
    }
}

pub async fn append(server: &Server, username: &str, event: UserEvent) {
    let id = id_of(server, username).await;
    let app = server.runtime.clone();
    among_actors(async move { app.actors.send(&id, app.own_envelope(), Append(event)).await }).await.unwrap().unwrap();
}

pub async fn set_hash(server: &Server, username: &str, hash: Secret, temporary: bool) {
    append(server, username, UserEvent::PasswordSet { reset: true, temporary, hash: Some(hash) }).await;
}
