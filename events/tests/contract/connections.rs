//! A connection whose work failed or was cut short goes to its next user in good order.

use std::time::Duration;

use annalist_events::store::sql::{Engine, Sql};
use tokio::time::timeout;

use crate::store::Store;

/// More than a pool has connections.
const ROUNDS: u64 = 20;

fn insert(number: u64) -> Sql {
    Sql::new("INSERT INTO numbers VALUES (?)").bind(number)
}

#[tokio::test]
async fn a_transaction_that_is_dropped_or_has_failed_leaves_nothing_and_no_lock() {
    let log = Store::new().await;
    log.sql("CREATE TABLE numbers (number BIGINT PRIMARY KEY)").await;
    for number in 0..ROUNDS {
        let mut transaction = log.database().begin().await.unwrap();
        transaction.execute(insert(number)).await.unwrap();
        if number % 2 == 0 {
            transaction.execute(insert(number)).await.unwrap_err();
        }
        drop(transaction);
        assert_eq!(log.database().execute(insert(number)).await.unwrap(), 1);
    }
    let seen = log.reopen().await.database().count(Sql::new("SELECT count(*) FROM numbers")).await.unwrap();
    assert_eq!(seen, ROUNDS, "a statement ran inside a transaction that was left open");
}

#[tokio::test]
async fn a_query_that_is_given_up_does_not_answer_the_next() {
    let log = Store::new().await;
    let slow = match log.database().engine() {
        Engine::Postgres => "SELECT CAST(-1 AS BIGINT) FROM pg_sleep(0.02)",
        Engine::Sqlite => {
            "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 50000) SELECT -max(i) FROM n"
        }
    };
    for number in 0..ROUNDS {
        drop(timeout(Duration::from_millis(2), log.database().fetch(Sql::new(slow))).await);
        assert_eq!(log.database().count(Sql::new("SELECT ?").bind(number)).await.unwrap(), number);
    }
}

#[tokio::test]
async fn a_closed_database_opens_no_connection() {
    let log = Store::new().await;
    log.database().head().await.unwrap();
    log.database().close().await;
    assert!(log.database().head().await.is_err());
}
