//! No last event of a guarded stream can be hidden, whatever is done to the map of revisions.

use annalist_events::{
    Error,
    store::{Access, Expected::Any},
};

use crate::{
    samples::{Person, plain, stream},
    store::{MASTER_KEY, Steps, Store},
};

const OLD_MAP: &str = "DELETE FROM revisions; INSERT INTO revisions SELECT * FROM old_revisions";
/// A stream that is not guarded.
const RUN: &str = "019ca9b5-3c10-7747-8c1e-5b0a6a3f9d21";

#[tokio::test]
async fn a_hidden_last_event_fails_reads_and_writes_with_any_map() {
    for map in ["SELECT 1", OLD_MAP, "DELETE FROM revisions"] {
        let log = Store::new().await;
        log.write(plain(&log, "a", Any, 2)).await.unwrap();
        log.sql("CREATE TABLE old_revisions AS SELECT * FROM revisions").await;
        log.write(plain(&log, "a", Any, 1)).await.unwrap();
        log.write(plain(&log, "b", Any, 5)).await.unwrap();
        log.sql(&format!("UPDATE events SET stream = 'system-c' WHERE position = 3; {map}")).await;

        let reopened = log.open_with(MASTER_KEY).await.unwrap();
        for node in [&*log, &reopened] {
            let read = node.stream(&stream("a"), Access::Personal).await;
            assert!(matches!(read, Err(Error::Tampered(why)) if why == "revision 2 of system-a is missing"), "{map}");
            assert!(matches!(node.read_beginnings(&[stream("a")], 15).await, Err(Error::Tampered(_))), "{map}");
        }
        assert!(matches!(log.write(plain(&log, "a", Any, 1)).await, Err(Error::Tampered(_))), "{map}");
    }
}

#[tokio::test]
async fn a_map_that_is_behind_damaged_or_gone_is_made_again() {
    let log = Store::new().await;
    let other = log.other_node().await;
    log.write(plain(&log, "a", Any, 1)).await.unwrap();
    log.sql("CREATE TABLE old_revisions AS SELECT * FROM revisions").await;
    for (round, damage) in (1..).zip([OLD_MAP, "DELETE FROM revisions WHERE id > 256", "DELETE FROM revisions"]) {
        other.write(plain(&log, "a", Any, 1)).await.unwrap();
        other.write(plain(&log, RUN, Any, 3)).await.unwrap();
        log.sql(damage).await;
        log.write(plain(&log, "a", Any, 1)).await.unwrap();
        log.sql(damage).await;
        assert_eq!(other.stream(&stream("a"), Access::Personal).await.unwrap().len(), 1 + 2 * round);
    }
}

#[tokio::test]
async fn a_commit_on_the_path_of_tokens_leaves_the_map_alone() {
    let log = Store::new().await;
    log.sql("DROP TABLE revisions").await;
    log.write(plain(&log, RUN, Any, 3)).await.unwrap();
    assert_eq!(log.stream(&stream(RUN), Access::Personal).await.unwrap().len(), 3);
}

#[tokio::test]
async fn zeros_in_place_of_a_lasting_key_pass_for_no_erasure() {
    let log = Store::new().await;
    let (erased, person) = (Person::create(&log).await, Person::create(&log).await);
    erased.erase(&log).await;
    let zeros = format!("(SELECT wrapped FROM keys WHERE id = 'user/{}/profile')", erased.0);
    log.sql(&format!("UPDATE keys SET wrapped = {zeros} WHERE id = 'user/{}/credentials'", person.0)).await;
    let node = log.reopen().await;
    assert_eq!(node.stream(&erased.stream(), Access::Everything).await.unwrap().len(), 3);
    assert!(matches!(node.stream(&person.stream(), Access::Everything).await, Err(Error::Tampered(_))));
}
