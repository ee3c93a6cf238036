//! The outbox, and reading only the events that a side effect wants.

use annalist_events::store::{Expected::Any, Leased, Outbox, Turn, sql::Sql};
use chrono::TimeDelta;
use futures_util::future::join_all;

use crate::{
    samples::{Person, plain},
    store::{Steps, Store},
};

fn jobs(positions: impl IntoIterator<Item = u64>) -> Vec<(u64, Vec<u8>)> {
    positions.into_iter().map(|position| (position, format!("job {position}").into())).collect()
}

async fn lease(log: &Store, outbox: &Outbox, turn: Turn) -> Vec<Leased> {
    outbox.lease(turn, 100, log.clock().now() + TimeDelta::minutes(1)).await.unwrap()
}

#[tokio::test]
async fn only_events_of_the_wanted_types_are_read() {
    let log = Store::new().await;
    for _ in 0..3 {
        log.write(plain(&log, "a", Any, 1)).await.unwrap();
        Person::create(&log).await;
    }
    let rows = log.read_types(&["PasswordSet", "UserErased"], 3, 100, 100).await.unwrap();
    assert_eq!(rows.iter().map(|row| row.position).collect::<Vec<_>>(), [6, 9]);
}

#[tokio::test]
async fn two_nodes_store_each_job_once_and_lease_it_once() {
    let log = Store::new().await;
    let outboxes = [Outbox::new(&log, "mail").unwrap(), Outbox::new(&log.other_node().await, "mail").unwrap()];
    assert_eq!(outboxes[0].cursor(10).await.unwrap(), 10);
    outboxes[0].store(jobs(11..=20), 20).await.unwrap();
    outboxes[1].store(jobs(11..=25), 30).await.unwrap();
    outboxes[0].store(jobs(21..=22), 22).await.unwrap();
    assert_eq!(outboxes[0].cursor(99).await.unwrap(), 30);
    assert!(lease(&log, &Outbox::new(&log, "other").unwrap(), Turn::First).await.is_empty());

    let leased = join_all(outboxes.iter().map(|outbox| lease(&log, outbox, Turn::First))).await;
    let mut leased: Vec<_> = leased.into_iter().flatten().map(|job| (job.position, job.payload.unwrap())).collect();
    leased.sort();
    assert_eq!(leased, jobs(11..=25));
}

#[tokio::test]
async fn a_job_comes_back_when_its_lease_ends_or_its_retry_is_due() {
    let log = Store::new().await;
    let outbox = Outbox::new(&log, "mail").unwrap();
    outbox.cursor(0).await.unwrap();
    outbox.store(jobs([1]), 1).await.unwrap();
    let stale = lease(&log, &outbox, Turn::First).await.remove(0);
    log.clock().advance(TimeDelta::minutes(2));
    let job = lease(&log, &outbox, Turn::First).await.remove(0);
    assert_eq!(job.attempts, 2);

    let due_at = log.clock().now() + TimeDelta::hours(1);
    outbox.retry_at(&job, due_at).await.unwrap();
    outbox.retry_at(&stale, log.clock().now()).await.unwrap();
    assert!(lease(&log, &outbox, Turn::Retry).await.is_empty());
    let next_due = async |turn| outbox.next_due(turn).await.unwrap().map(|time| time.timestamp_micros());
    assert_eq!([next_due(Turn::First).await, next_due(Turn::Retry).await], [None, Some(due_at.timestamp_micros())]);
    log.clock().advance(TimeDelta::hours(1));
    assert!(lease(&log, &outbox, Turn::First).await.is_empty());
    assert_eq!(lease(&log, &outbox, Turn::Retry).await[0].attempts, 3);

    outbox.store(jobs([2]), 2).await.unwrap();
    assert_eq!(outbox.shed_failed(10).await.unwrap(), 1);
    outbox.remove(&lease(&log, &outbox, Turn::First).await[0]).await.unwrap();
    assert_eq!(outbox.waiting().await.unwrap(), 0);
}

#[tokio::test]
async fn a_job_is_sealed_to_its_row() {
    let log = Store::new().await;
    let outbox = Outbox::new(&log, "mail").unwrap();
    outbox.cursor(0).await.unwrap();
    outbox.store(jobs([1]), 1).await.unwrap();
    let row = log.database().fetch(Sql::new("SELECT sealed FROM outbox")).await.unwrap().remove(0);
    assert!(!String::from_utf8_lossy(row.get(0).unwrap()).contains("job 1"));
    log.sql("UPDATE outbox SET id = 2").await;
    assert_eq!(lease(&log, &outbox, Turn::First).await[0].payload, None);
}
