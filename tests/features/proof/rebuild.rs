//! `annalist rebuild`, and `--check`.

use annalist::actors;
use annalist_events::{
    Envelope, Stream, UserId,
    store::{Database, Location, Mode},
    user::UserEvent,
};
use annalist_projections::{SNAPSHOT_EVERY, user::User};
use serde_json::json;

use crate::harness::Server;

/// Ada's stream is long enough to have a snapshot.
async fn with_a_snapshot() -> Server {
    let server = Server::with_people(&[], &["ada", "bob"]).await;
    for number in 0..SNAPSHOT_EVERY + 2 {
        server.admin("PATCH", "/realms/acme/users/ada", json!({"claims": {"nickname": number.to_string()}})).await.ok();
    }
    server.add_client(json!({"client_id": "batch", "grant_types": ["client_credentials"]})).await;
    server
}

fn differences(server: &Server) -> String {
    server.cli(&["rebuild", "--check"]).failed()
}

#[tokio::test(flavor = "multi_thread")]
async fn what_is_dropped_is_made_again_and_the_log_is_untouched() {
    let mut server = with_a_snapshot().await;
    let ada = server.admin("PATCH", "/realms/acme/users/ada", json!({})).await.ok();
    server.stop();
    let (before, names) = (server.cli(&["verify", "--json"]).json(), server.rows_in("names").await);
    assert!(server.cli(&["rebuild", "--check"]).ok().contains("agree with the log"));

    server.intrude("DELETE FROM names; DELETE FROM snapshots").await;
    let tables = match server.options.store.location() {
        Location::Sqlite(path) => Location::Sqlite(path.with_file_name("search.db")),
        shared => shared,
    };
    let tables = Database::connect(&tables, Mode::Rebuildable).await.unwrap();
    tables.run_script("DELETE FROM event_index").await.unwrap();
    tables.close().await;
    let said = differences(&server);
    assert_eq!(said.matches("holds is missing").count() as u64, names);
    assert!(said.contains("event_index"), "{said}");
    assert_eq!(server.rows_in("names").await, 0, "a check mends nothing");

    assert!(server.cli(&["rebuild"]).ok().starts_with("Rebuilt"));
    assert_eq!((server.rows_in("names").await, server.rows_in("snapshots").await), (names, 1));
    assert_eq!(server.cli(&["rebuild", "--check", "--json"]).json()["count"], 0);
    assert_eq!(server.cli(&["verify", "--json"]).json(), before);
    server.restart().await;
    assert_eq!(server.admin("PATCH", "/realms/acme/users/ada", json!({})).await.ok(), ada);
    server.admin("POST", "/realms/acme/users", json!({"username": "bob"})).await.problem(409);
}

#[tokio::test(flavor = "multi_thread")]
async fn forged_names_and_wrong_snapshots_are_named_and_mended() {
    let mut server = with_a_snapshot().await;
    let named =
        async |name| server.runtime.states.named::<User>(&User::name(&"acme".into(), name)).await.unwrap().unwrap();
    let (mut wrong, bob) = ((*named("ada").await).clone(), format!("user-{}", named("bob").await.id));
    let ada = format!("user-{}", wrong.id);
    wrong.entity.profile.username = "mallory".into();
    server.runtime.states.save_snapshot(&ada.as_str().into(), &wrong).await.unwrap();
    server.stop();
    server
        .intrude(&format!(
            "UPDATE names SET stream = '{ada}' WHERE stream = '{bob}'; INSERT INTO names VALUES ('stray', 'user-nobody'); \
             INSERT INTO snapshots SELECT '{bob}', 0, key_id, sealed FROM snapshots"
        ))
        .await;

    let said = differences(&server);
    for expected in [
        format!("snapshots: that of {ada} is not what its events add up to"),
        format!("snapshots: that of {bob} was altered"),
        format!("names: one that {bob} holds is given to {ada}"),
        "names: one is given to user-nobody, which does not hold it".into(),
    ] {
        assert!(said.contains(&expected), "{expected}\n{said}");
    }
    server.cli(&["rebuild"]).ok();
    server.cli(&["rebuild", "--check"]).ok();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_name_that_two_accounts_came_to_hold_is_reported() {
    let mut server = Server::with_people(&[], &["ada"]).await;
    // As an earlier version did once the name's row was deleted.
    let (now, profile) = (server.runtime.now(), json!({"username": "ada"}).as_object().cloned());
    let (second, created) = (UserId::new(now), UserEvent::UserCreated { fields: Vec::new(), profile });
    let envelope = Envelope { realm: Some("acme".into()), user_id: Some(second), ..server.runtime.own_envelope() };
    server.runtime.journal.write(actors::onto(Stream::of::<UserEvent>(second), envelope, created, now)).await.unwrap();
    server.stop();
    assert!(server.cli(&["rebuild"]).failed().contains("Names that two streams hold: 1."));

    server.restart().await;
    server.admin("PATCH", "/realms/acme/users/ada", json!({"username": "ada.first"})).await.ok();
    server.stop();
    server.cli(&["rebuild"]).ok();
    server.restart().await;
    assert_eq!(server.get("/realms/acme/users/ada").await.ok()["id"], json!(second));
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_is_rebuilt_from_a_log_that_is_not_intact() {
    let mut server = Server::with_people(&[], &["ada"]).await;
    server.stop();
    server.intrude("DELETE FROM names; UPDATE events SET type = 'Other' WHERE position = 2").await;
    let said = server.cli(&["rebuild"]).failed();
    assert!(said.contains("the log is not intact, so nothing is made from it: position 2"), "{said}");
    assert_eq!(server.rows_in("names").await, 0);
}
