//! What must be in the log before anyone is answered.

use annalist_events::{Secret, store::sql::Engine};

use super::rows_where;
use crate::harness::{ALICE, Server, Setup};

#[tokio::test(flavor = "multi_thread")]
async fn no_claims_leave_before_a_tokens_first_use_is_durable() {
    let server = Server::acme().await;
    let web = server.client("web");
    let token = web.sign_in(&mut server.browser(), ALICE, "openid profile").await["access_token"].take();
    let (stall, mend) = match server.runtime.log.database().engine() {
        Engine::Sqlite => {
            ("CREATE TRIGGER stop BEFORE INSERT ON events BEGIN SELECT RAISE(ABORT, 'no'); END", "DROP TRIGGER stop")
        }
        Engine::Postgres => (
            "ALTER TABLE events ADD CONSTRAINT stop CHECK (false) NOT VALID",
            "ALTER TABLE events DROP CONSTRAINT stop",
        ),
    };
    server.intrude(stall).await;
    let form = [("token", token.as_str().unwrap())];
    let (one, other, introspected) =
        tokio::join!(web.userinfo(&token), web.userinfo(&token), web.post("introspect", &form));
    assert_eq!([one.status, other.status, introspected.status], [503; 3]);

    server.intrude(mend).await;
    let (one, other) = tokio::join!(web.userinfo(&token), web.userinfo(&token));
    assert_eq!((one.status, other.status, rows_where(&server, "type = 'TokenUsed'").await), (200, 200, 1));
    server.intrude(stall).await;
    assert_eq!(web.userinfo(&token).await.ok()["name"], "Alice Tamm", "a later use writes nothing");
    server.intrude(mend).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn starting_with_a_new_bootstrap_token_is_an_event() {
    const SET: &str = "type = 'BootstrapTokenSet'";
    let mut server = Setup::new(&[]).start().await;
    server.restart().await;
    assert_eq!(rows_where(&server, SET).await, 1);
    let first = server.options.admin_token.replace(Secret::new("another-token-for-tests-0123456789"));
    server.restart().await;
    assert_eq!(rows_where(&server, SET).await, 2);
    server.options.admin_token = first;
    server.restart().await;
    assert_eq!(server.events("type=BootstrapTokenSet").await.len(), 3);
    assert_eq!(rows_where(&server, "body LIKE '%token-for-tests%'").await, 0);
}
