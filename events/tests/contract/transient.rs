//! What is in flight: values, counters and one-time values.

use annalist_events::{
    Error, Time,
    store::{Append, Log, OneTime, sql::Sql},
};
use chrono::TimeDelta;
use futures_util::future::join_all;

use crate::{
    samples::one_time,
    store::{Steps, Store},
};

fn in_minutes(log: &Log, minutes: i64) -> Time {
    log.clock().now() + TimeDelta::minutes(minutes)
}

fn consume(value: &OneTime) -> Append {
    Append { writes: Vec::new(), consumes: vec![value.clone()] }
}

#[tokio::test]
async fn a_value_is_shared_until_it_is_replaced_removed_or_expired() {
    let log = Store::new().await;
    let other = log.other_node().await;
    for id in ["kept", "removed"] {
        log.put_transient(id, b"first", in_minutes(&log, 1)).await.unwrap();
    }
    other.put_transient("kept", b"second", in_minutes(&log, 5)).await.unwrap();
    let removals = join_all([log.remove_transient("removed"), other.remove_transient("removed")]).await;
    assert_eq!(removals.into_iter().filter(|removed| *removed.as_ref().unwrap()).count(), 1);
    assert_eq!(log.get_transient("removed").await.unwrap(), None);

    log.clock().advance(TimeDelta::minutes(4));
    assert_eq!(log.sweep().await.unwrap(), 0);
    assert_eq!(log.get_transient("kept").await.unwrap().unwrap(), b"second");
    log.clock().advance(TimeDelta::minutes(2));
    assert_eq!(log.get_transient("kept").await.unwrap(), None);
    assert!(!log.remove_transient("kept").await.unwrap());
    assert_eq!(log.sweep().await.unwrap(), 1);
}

#[tokio::test]
async fn a_database_writer_can_neither_read_a_value_nor_prolong_it() {
    let log = Store::new().await;
    log.put_transient("192.0.2.1", b"plain words", in_minutes(&log, 1)).await.unwrap();
    let row = log.database().fetch(Sql::new("SELECT id, sealed FROM transient")).await.unwrap().remove(0);
    assert!(!row.get::<&str>(0).unwrap().contains("192.0.2.1"));
    assert!(!String::from_utf8_lossy(row.get(1).unwrap()).contains("plain words"));
    log.sql("UPDATE transient SET expires_at = expires_at + 1").await;
    assert_eq!(log.get_transient("192.0.2.1").await.unwrap(), None);
}

#[tokio::test]
async fn a_counter_loses_no_addition_and_starts_again_when_it_expires() {
    let log = Store::new().await;
    let nodes = [log.clone(), log.other_node().await];
    assert_eq!(log.count_transient("tries", 0, in_minutes(&log, 1)).await.unwrap(), 0);
    assert_eq!(log.rows_in("transient").await, 0);
    let adds = (0..20).map(|number| nodes[number % 2].count_transient("tries", 1, in_minutes(&log, 1)));
    let mut counts: Vec<u64> = join_all(adds).await.into_iter().map(Result::unwrap).collect();
    counts.sort_unstable();
    assert_eq!(counts, (1..=20).collect::<Vec<_>>());
    assert_eq!(log.count_transient("tries", 5, in_minutes(&log, 60)).await.unwrap(), 25);

    log.clock().advance(TimeDelta::minutes(2));
    assert_eq!(log.count_transient("tries", 0, in_minutes(&log, 1)).await.unwrap(), 0);
    assert_eq!(log.count_transient("tries", 3, in_minutes(&log, 10)).await.unwrap(), 3);
    log.clock().advance(TimeDelta::minutes(9));
    assert_eq!(log.count_transient("tries", 0, in_minutes(&log, 1)).await.unwrap(), 3);
}

#[tokio::test]
async fn a_one_time_value_is_used_once_even_with_no_event() {
    let log = Store::new().await;
    let (nodes, jti) = ([log.clone(), log.other_node().await], one_time(&log, "jti"));
    log.put_transient("jti", b"another kind of row", jti.expires_at).await.unwrap();
    let uses = join_all((0..20).map(|number| nodes[number % 2].append(consume(&jti)))).await;
    assert_eq!(uses.iter().filter(|answer| answer.is_ok()).count(), 1);
    assert_eq!(uses.iter().filter(|answer| matches!(answer, Err(Error::Consumed))).count(), 19);
    assert_eq!(log.head().size(), 0);

    log.clock().advance(TimeDelta::minutes(2));
    assert!(matches!(log.append(consume(&jti)).await, Err(Error::Consumed)), "expiry must not allow a replay");
    log.append(consume(&one_time(&log, "jti"))).await.unwrap();
}

#[tokio::test]
async fn when_values_fill_their_room_only_new_values_are_refused() {
    let log = Store::new().await;
    let too_large = log.put_transient("large", &[0; 65_537], in_minutes(&log, 1)).await.unwrap_err();
    assert_eq!(too_large.to_string(), "a value in flight may take 64 KiB");
    log.put_transient("early", b"1", in_minutes(&log, 60)).await.unwrap();
    let expires_at = in_minutes(&log, 1).timestamp_micros();
    log.sql(&format!(
        "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 199998) \
         INSERT INTO transient (id, expires_at) SELECT 'value/' || i, {expires_at} FROM n"
    ))
    .await;

    let log = log.reopen().await;
    log.put_transient("last", b"1", in_minutes(&log, 1)).await.unwrap();
    assert!(matches!(log.put_transient("new", b"1", in_minutes(&log, 1)).await, Err(Error::Busy)));
    log.put_transient("early", b"2", in_minutes(&log, 60)).await.unwrap();
    assert_eq!(log.count_transient("tries", 1, in_minutes(&log, 1)).await.unwrap(), 1);
    log.append(consume(&one_time(&log, "jti"))).await.unwrap();
}

#[tokio::test]
async fn a_node_recalls_what_it_has_counted_spent_and_removed_when_the_table_is_rolled_back() {
    let (log, folder) = (Store::new().await, tempfile::tempdir().unwrap());
    let (file, jti, soon) = (folder.path().join("spent"), one_time(&log, "jti"), in_minutes(&log, 1));
    // As a crash can leave it.
    std::fs::write(&file, [1, 2, 3]).unwrap();
    log.keep_memory_in(file.clone()).await.unwrap();
    log.put_transient("visit", b"", soon).await.unwrap();
    log.count_transient("tries", 1, soon).await.unwrap();
    log.save_memory().await.unwrap();
    log.sql("CREATE TABLE old_transient AS SELECT * FROM transient").await;
    log.count_transient("tries", 2, soon).await.unwrap();
    log.append(consume(&jti)).await.unwrap();
    assert!(log.remove_transient("visit").await.unwrap());
    log.save_memory().await.unwrap();

    let restarted = log.reopen().await;
    restarted.keep_memory_in(file).await.unwrap();
    for node in [&*log, &restarted] {
        log.sql("DELETE FROM transient; INSERT INTO transient SELECT * FROM old_transient").await;
        assert_eq!(node.count_transient("tries", 0, soon).await.unwrap(), 3);
        assert_eq!(node.count_transient("tries", 1, soon).await.unwrap(), 4);
        assert!(matches!(node.append(consume(&jti)).await, Err(Error::Consumed)));
        assert_eq!(node.get_transient("visit").await.unwrap(), None);
        assert!(!node.remove_transient("visit").await.unwrap());
        node.put_transient("visit", b"another", soon).await.unwrap();
        assert_eq!(node.get_transient("visit").await.unwrap().unwrap(), b"another");
    }
}
