//! What a running node does when someone else writes its database.

use annalist_events::{
    Error,
    store::{Access, Expected::Any, sql::Engine},
};

use crate::{
    samples::{plain, stream},
    store::{MASTER_KEY, Steps, Store},
};

fn assert_tampered<T>(result: Result<T, Error>, words: &str) {
    match result {
        Err(Error::Tampered(problem)) => assert!(problem.contains(words), "{problem}"),
        other => panic!("expected {words}, got {:?}", other.err()),
    }
}

#[tokio::test]
async fn a_row_slipped_in_behind_the_head_is_never_read_or_signed() {
    let log = Store::new().await;
    log.write(plain(&log, "a", Any, 1)).await.unwrap();
    log.sql(
        "INSERT INTO events (position, stream, revision, id, type, body, sealed, hashes) \
             SELECT 2, stream, 1, id, type, \
         replace(body, '\"position\":1,\"revision\":0', '\"position\":2,\"revision\":1'), sealed, hashes FROM events",
    )
    .await;
    assert_eq!(log.reopen().await.stream(&stream("a"), Access::Personal).await.unwrap().len(), 1);
    assert_eq!(log.read_all(0, 10).await.unwrap().len(), 1);
    assert_tampered(log.write(plain(&log, "b", Any, 1)).await, "behind the signed head, at or after position 2");
    assert_eq!(log.database().head().await.unwrap().size(), 1);
}

#[tokio::test]
async fn a_head_that_the_logs_key_did_not_sign_stops_the_node() {
    let log = Store::new().await;
    log.write(plain(&log, "a", Any, 1)).await.unwrap();
    log.sql("UPDATE head SET size = 2").await;
    assert_tampered(log.write(plain(&log, "a", Any, 1)).await, "not signed");
    assert_tampered(log.open_with(MASTER_KEY).await, "not signed");
    log.sql("UPDATE head SET size = 1").await;
    assert_tampered(log.catch_up().await, "not signed");
}

#[tokio::test]
async fn a_rollback_stops_a_node_that_saw_more() {
    let log = Store::new().await;
    log.write(plain(&log, "a", Any, 2)).await.unwrap();
    log.save_head().await;
    log.write(plain(&log, "a", Any, 1)).await.unwrap();
    let seen = log.head().checkpoint();
    log.roll_back().await;
    assert_tampered(log.write(plain(&log, "a", Any, 1)).await, "rolled back");
    assert_tampered(log.reopen().await.check_extends(seen).await, "do not extend the 3");
}

#[tokio::test]
async fn a_fork_that_has_grown_longer_is_not_extended() {
    let log = Store::new().await;
    log.write(plain(&log, "a", Any, 2)).await.unwrap();
    let shared = log.head().checkpoint();
    log.save_head().await;
    log.write(plain(&log, "a", Any, 1)).await.unwrap();
    log.roll_back().await;
    let fork = log.reopen().await;
    fork.write(plain(&log, "b", Any, 5)).await.unwrap();

    fork.check_extends(shared).await.unwrap();
    assert_tampered(fork.check_extends(log.head().checkpoint()).await, "do not extend the 3");
    assert_tampered(log.write(plain(&log, "c", Any, 1)).await, "do not extend the 3");
    assert_eq!(log.rows_in("events").await, 7, "the node must sign nothing on top of a fork");
}

#[tokio::test]
async fn a_reader_refuses_a_gap_and_a_moved_row() {
    let log = Store::new().await;
    log.write(plain(&log, "a", Any, 4)).await.unwrap();
    log.sql("UPDATE events SET stream = 'system-b', revision = 0 WHERE position = 4").await;
    assert_tampered(log.stream(&stream("b"), Access::Personal).await, "event 4 is not at");
    log.sql("DELETE FROM events WHERE position = 2").await;
    assert_tampered(log.stream(&stream("a"), Access::Personal).await, "revision 1 of system-a is missing");
    assert_tampered(log.read_all(0, 10).await, "is missing");
}

#[tokio::test]
async fn a_failed_commit_changes_nothing_and_the_next_one_works() {
    let log = Store::new().await;
    log.write(plain(&log, "a", Any, 1)).await.unwrap();
    let (fail, mend) = match log.database().engine() {
        Engine::Sqlite => {
            ("CREATE TRIGGER stop BEFORE UPDATE ON head BEGIN SELECT RAISE(ABORT, 'full'); END", "DROP TRIGGER stop")
        }
        Engine::Postgres => {
            ("ALTER TABLE head ADD CONSTRAINT stop CHECK (size < 2)", "ALTER TABLE head DROP CONSTRAINT stop")
        }
    };
    log.sql(fail).await;
    assert!(matches!(log.write(plain(&log, "a", Any, 2)).await, Err(Error::Database(_))));
    assert_eq!((log.head().size(), log.rows_in("events").await), (1, 1));
    log.sql(mend).await;
    assert_eq!(log.write(plain(&log, "a", Any, 1)).await.unwrap(), 2);
}

#[tokio::test]
async fn a_newer_format_is_refused() {
    let log = Store::new().await;
    log.sql("UPDATE head SET format = 2").await;
    assert!(matches!(log.open_with(MASTER_KEY).await, Err(Error::Format(_))));
}

#[tokio::test]
async fn opening_chosen_positions_passes_over_none() {
    let log = Store::new().await;
    log.write(plain(&log, "a", Any, 5)).await.unwrap();
    log.sql("DELETE FROM events WHERE position = 3").await;
    let open =
        async |positions: &[u64]| log.open_positions(positions, Access::Personal, |it| Ok(it.body.position)).await;
    assert_eq!(open(&[5, 4, 5]).await.unwrap(), [4, 5]);
    assert_eq!(open(&[4, 1]).await.unwrap(), [1, 4]);
    assert_tampered(open(&[2, 3, 4]).await, "event 3 is missing");
    assert_tampered(open(&[1, 3]).await, "event 3 is missing");
    assert_tampered(open(&[5, 6]).await, "event 6 is missing");
    assert_tampered(log.open_range(0, 5, |_| Access::Personal, |_| Ok(())).await, "between 1 and 5 is missing");
}
