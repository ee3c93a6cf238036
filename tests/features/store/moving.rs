//! `annalist move`.

use std::sync::Arc;

use annalist_events::store::sql::Sql;

use super::{DAY, beside, in_the_past, serve, until_there_is, without_secrets};
use crate::harness::{ACME, ALICE, Output, Server, Setup};

/// Without PostgreSQL there is nowhere to move to, and only that refusal is tested.
#[tokio::test(flavor = "multi_thread")]
async fn a_log_moves_to_postgres_with_its_root_its_tokens_and_its_archive() {
    let setup = Arc::new(in_the_past(40, &["--archive-after-days", "30"]));
    if setup.database.is_none() {
        assert!(setup.cli(&["move"]).failed().contains("give --database"));
        return;
    }
    let mut on_sqlite = setup.options(&setup.data(), "127.0.0.1:0");
    on_sqlite.store.database = None;
    let mut old = Server::launch(setup.clone(), on_sqlite.clone()).await.unwrap();
    old.client("batch").client_credentials().await.ok();
    old.advance(40 * DAY);
    until_there_is(&old, "body IS NULL").await;
    let tokens = old.client("web").sign_in(&mut old.browser(), ALICE, "openid offline_access").await;
    assert!(setup.cli(&["move"]).failed().contains("stop the server first"));
    old.stop();

    let head = old.runtime.log.head().checkpoint();
    let moved = without_secrets(&setup, &["move", "--json"]).json();
    assert_eq!(moved, serde_json::json!({"events": head.size, "root": head.root, "unchecked": 1}));
    assert_eq!(setup.cli(&["move", "--json"]).json(), moved, "it can be run again");
    assert_eq!(setup.cli(&["verify", "--json"]).json()["root"], moved["root"]);
    assert!(
        Server::launch(setup.clone(), on_sqlite).await.err().unwrap().contains("this log was moved to postgres://")
    );

    let on_old = |arguments: &[&str]| Output::of(setup.command(arguments).env_remove("ANNALIST_DATABASE"));
    assert!(on_old(&["backup", "--out", "stale"]).failed().contains("this log was moved to"));
    assert!(on_old(&["verify"]).stderr.contains("warning: this log was moved to"));

    let new = serve(&setup).await.unwrap();
    new.client("web").refresh(&tokens["refresh_token"]).await.ok();
    new.client("web").sign_in(&mut new.browser(), ALICE, "openid").await;
    assert_eq!(new.events("type=LoginSucceeded").await.len(), 2);
    setup.cli(&["rebuild", "--check", "--archive-dir", &beside(&setup, "archive")]).ok();
    assert!(setup.cli(&["move"]).failed().contains("already holds a log"));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_old_files_lose_their_keys_once_the_move_is_confirmed_or_served() {
    for is_served in [false, true] {
        let setup = Arc::new(Setup::new(&[ACME]));
        if setup.database.is_none() {
            return;
        }
        let mut on_sqlite = setup.options(&setup.data(), "127.0.0.1:0");
        on_sqlite.store.database = None;
        let old = Server::launch(setup.clone(), on_sqlite).await.unwrap();
        let keys = old.runtime.log.database().fetch(Sql::new("SELECT wrapped FROM keys")).await.unwrap();
        drop(old);
        let keys_left = || {
            let read = |name| std::fs::read(setup.data().join(name)).unwrap_or_default();
            let bytes = [read("log.db"), read("log.db-wal")].concat();
            let is_left = |key: &&[u8]| bytes.windows(key.len()).any(|window| window == *key);
            keys.iter().map(|row| row.get::<&[u8]>(0).unwrap()).filter(is_left).count()
        };
        assert!(setup.cli(&["move", "--confirm"]).failed().contains("move it first"));
        setup.cli(&["move"]).ok();
        assert_eq!(keys_left(), keys.len(), "until then the move can be taken back");

        if is_served {
            drop(serve(&setup).await.unwrap());
        }
        assert_eq!(without_secrets(&setup, &["move", "--confirm", "--json"]).json()["destroyed"], !is_served);
        assert_eq!((keys_left(), setup.data().join("search.db").exists()), (0, false));
        let new = serve(&setup).await.unwrap();
        new.client("web").sign_in(&mut new.browser(), ALICE, "openid").await;
    }
}
