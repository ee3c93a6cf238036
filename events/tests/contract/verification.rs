//! Each kind of tampering, done to a real store, and where verification says that it is.

use annalist_events::{
    checkpoint::Checkpoint,
    merkle::{self, Frontier},
    store::{
        Database,
        Expected::Any,
        Mode,
        sql::{Engine, Sql},
    },
    verify::{Anchors, Failure, Verification},
};

use crate::{
    samples::{Person, plain},
    store::{Steps, Store},
};

/// Twelve events: a person at 1 and 2, the stream `system-a` at 3 to 10, and another person at 11 and 12.
async fn history() -> (Store, Person) {
    let log = Store::new().await;
    Person::create(&log).await;
    log.write(plain(&log, "a", Any, 8)).await.unwrap();
    let person = Person::create(&log).await;
    (log, person)
}

async fn verify(log: &Store, anchors: Anchors) -> Result<Checkpoint, Failure> {
    let database = Database::connect(&log.location, Mode::ReadOnly).await.unwrap();
    let verified = async { Verification::begin(&database, anchors).await?.run().await }.await;
    database.close().await;
    verified
}

async fn fault(log: &Store, anchors: Anchors) -> String {
    match verify(log, anchors).await {
        Err(Failure::Found(fault)) => fault.to_string(),
        other => panic!("no fault was found: {other:?}"),
    }
}

fn since(checkpoint: Checkpoint) -> Anchors {
    Anchors { key: None, checkpoint: Some(checkpoint) }
}

/// Mends the stored hashes up to a position, as a careful intruder would.
async fn mend_hashes(log: &Store, up_to: u64) -> Frontier {
    let mut frontier = Frontier::default();
    for row in log.database().rows(0, up_to, up_to).await.unwrap() {
        let hashes = frontier.push(merkle::leaf_hash(row.text().unwrap().as_bytes()));
        let update = Sql::new("UPDATE events SET hashes = ? WHERE position = ?").bind(hashes).bind(row.position);
        log.database().execute(update).await.unwrap();
    }
    frontier
}

#[tokio::test]
async fn a_sound_log_verifies_at_every_size_while_it_is_written() {
    let log = Store::new().await;
    let mut earlier = log.head().checkpoint();
    for count in [0, 1, 999, 1, 1500] {
        log.write(plain(&log, "a", Any, count)).await.unwrap();
        let anchors = Anchors { key: Some(log.verifier_key().clone()), checkpoint: Some(earlier) };
        earlier = verify(&log, anchors).await.unwrap();
        assert_eq!(earlier, log.head().checkpoint());
    }
    let person = Person::create(&log).await;
    let mut verification = log.verification().await.unwrap();
    assert!(verification.step().await.unwrap());
    person.erase(&log).await;
    assert_eq!(verification.run().await.unwrap().size, 2503);

    log.sql("DELETE FROM events WHERE position BETWEEN 990 AND 2100").await;
    assert_eq!(fault(&log, Anchors::default()).await, "positions 990 to 2100: the event is missing");
}

#[tokio::test]
async fn a_changed_row_is_named() {
    let (log, _) = history().await;
    log.sql("CREATE TABLE sound AS SELECT * FROM events").await;
    let copy = |to| {
        format!(
            "INSERT INTO events (position, stream, revision, id, type, body, sealed, hashes) \
             SELECT {to}, 'system-x', 0, id, type, body, sealed, hashes FROM sound WHERE position = 3"
        )
    };
    let set = |change: &str, position| format!("UPDATE events SET {change} WHERE position = {position}");
    let shift = "UPDATE events SET position = position + 100 WHERE position > 4; \
                 UPDATE events SET position = position - 99 WHERE position > 100";
    for (tampering, expected) in [
        (set("body = replace(body, 'v2', 'v9')", 5), "position 5: the event's body does not match its hash"),
        (set("body = body || ' '", 12), "position 12: the event's body does not match its hash"),
        (set("body = 'gone'", 5), "position 5: the event's body cannot be read"),
        (set("body = NULL", 5), "position 5: the event's body is missing"),
        (set("stream = 'system-b'", 10), "position 10: the stream column does not match the event's body"),
        (set("revision = 50", 10), "position 10: the revision column does not match the event's body"),
        (set("revision = -1", 10), "position 10: a column holds a value of the wrong kind"),
        (set("id = 'other'", 4), "position 4: the id column does not match the event's body"),
        (set("type = 'Other'", 4), "position 4: the type column does not match the event's body"),
        (set("hashes = substr(hashes, 1, 32)", 8), "position 8: the hashes column has the wrong length"),
        (set("sealed = NULL", 2), "position 2: the sealed column does not hold the parts that the body lists"),
        (
            set("sealed = (SELECT sealed FROM sound WHERE position = 12)", 2),
            "position 2: the sealed part origin was altered",
        ),
        ("DELETE FROM events WHERE position = 1".into(), "position 1: the event is missing"),
        ("DELETE FROM events WHERE position IN (6, 7)".into(), "positions 6 to 7: the event is missing"),
        ("DELETE FROM events WHERE position > 9".into(), "positions 10 to 12: the event is missing"),
        (copy(13), "position 13: an event was inserted behind the signed head"),
        (copy(-4), "position 0: an event was inserted before the first"),
        (format!("{shift}; {}", copy(5)), "position 5: the event here was written at position 3"),
        (
            [set("position = 99", 5), set("position = 5", 6), set("position = 6", 99)].join(";"),
            "position 5: the event here was written at position 6",
        ),
    ] {
        log.sql(&tampering).await;
        assert_eq!(fault(&log, Anchors::default()).await, expected, "{tampering}");
        log.sql("DELETE FROM events; INSERT INTO events SELECT * FROM sound").await;
    }
    assert_eq!(verify(&log, Anchors::default()).await.unwrap().size, 12);
}

#[tokio::test]
async fn a_trick_that_only_one_database_allows_is_named_too() {
    let (log, _) = history().await;
    let (trick, expected) = match log.database().engine() {
        Engine::Sqlite => (
            "UPDATE events SET stream = CAST(stream AS BLOB) WHERE position = 10",
            "position 10: a column holds a value of the wrong kind",
        ),
        Engine::Postgres => (
            "CREATE TABLE shadow () INHERITS (events); INSERT INTO shadow SELECT * FROM events WHERE position = 10",
            "position 10: the event's revision does not follow the one before it in its stream",
        ),
    };
    log.sql(trick).await;
    assert_eq!(fault(&log, Anchors::default()).await, expected);
}

#[tokio::test]
async fn odd_bytes_in_a_row_do_not_hide_behind_its_neighbours() {
    let (log, _) = history().await;
    if log.database().engine() == Engine::Postgres {
        let refused = log.database().run_script("UPDATE events SET body = body || chr(0)").await;
        return assert!(refused.is_err(), "PostgreSQL's text cannot hold them");
    }
    log.sql("CREATE TABLE sound AS SELECT * FROM events").await;
    let wrong_kind = "a column holds a value of the wrong kind";
    for (change, expected) in [
        ("body = concat(body, char(0), 'x')", "the event's body cannot be read"),
        ("id = concat(id, char(0))", "the id column does not match the event's body"),
        (
            "id = substr(id, 2), stream = concat(stream, substr(id, 1, 1))",
            "the stream column does not match the event's body",
        ),
        ("type = CAST(x'ff' AS TEXT)", wrong_kind),
        ("body = CAST(body AS BLOB)", wrong_kind),
        ("hashes = concat(hashes, 'x')", "the hashes column has the wrong length"),
        ("sealed = 'x'", "the sealed column does not hold the parts that the body lists"),
        ("revision = revision + 0.5", wrong_kind),
        ("time = ''", "the time column does not match the event's body"),
    ] {
        log.sql(&format!("UPDATE events SET {change} WHERE position = 10")).await;
        assert_eq!(fault(&log, Anchors::default()).await, format!("position 10: {expected}"), "{change}");
        log.sql("DELETE FROM events; INSERT INTO events SELECT * FROM sound").await;
    }
}

#[tokio::test]
async fn rows_read_the_same_beside_one_that_is_out_of_the_ordinary() {
    let (log, _) = history().await;
    log.sql("UPDATE events SET sealed = substr(hashes, 1, 0) WHERE position = 3").await;
    let before = log.database().rows(0, 12, 12).await.unwrap();
    assert_eq!((before[2].sealed.as_deref(), before[3].sealed.as_deref()), (Some(&[][..]), None));
    log.sql("UPDATE events SET time = '' WHERE position = 12").await;
    let after = log.database().rows(0, 12, 12).await.unwrap();
    assert!(before[..11] == after[..11] && before[11] != after[11]);
}

#[tokio::test]
async fn mended_hashes_only_widen_the_range() {
    let (log, _) = history().await;
    let early = Checkpoint { size: 4, root: mend_hashes(&log, 4).await.root() };
    log.sql("UPDATE events SET body = replace(body, 'v2', 'v9') WHERE position = 5").await;
    mend_hashes(&log, 5).await;
    assert_eq!(fault(&log, Anchors::default()).await, "positions 5 to 6: the events do not match their hash");
    let frontier = mend_hashes(&log, 12).await;
    assert_eq!(fault(&log, Anchors::default()).await, "positions 1 to 8: the events do not match the signed head");
    assert_eq!(fault(&log, since(early)).await, "positions 5 to 8: the events do not match the signed head");
    log.database().execute(Sql::new("UPDATE head SET frontier = ?").bind(frontier.to_bytes())).await.unwrap();
    assert!(fault(&log, since(early)).await.starts_with("positions 5 to 12: the head is not signed by the log's key"));
}

#[tokio::test]
async fn revisions_and_times_must_be_in_order_even_where_the_hashes_agree() {
    let (log, _) = history().await;
    log.sql(
        "UPDATE events SET revision = 8, body = replace(body, '\"revision\":7', '\"revision\":8') WHERE position = 10",
    )
    .await;
    mend_hashes(&log, 12).await;
    assert!(fault(&log, Anchors::default()).await.starts_with("position 10: the event's revision does not follow"));
    log.sql("UPDATE events SET body = replace(body, '\"time\":\"2', '\"time\":\"1') WHERE position = 7").await;
    mend_hashes(&log, 12).await;
    assert_eq!(fault(&log, Anchors::default()).await, "position 7: the event is older than the one before it");
}

#[tokio::test]
async fn only_a_checkpoint_shows_a_rollback_or_a_rewrite_by_the_keys_holder() {
    let (log, _) = history().await;
    log.save_head().await;
    log.write(plain(&log, "a", Any, 3)).await.unwrap();
    let kept = log.head().checkpoint();
    log.roll_back().await;
    assert_eq!(verify(&log, Anchors::default()).await.unwrap().size, 12);
    assert!(fault(&log, since(kept)).await.starts_with("positions 13 to 15: the log ends before the checkpoint"));

    log.reopen().await.write(plain(&log, "b", Any, 5)).await.unwrap();
    assert_eq!(verify(&log, Anchors::default()).await.unwrap().size, 17);
    assert!(fault(&log, since(kept)).await.starts_with("positions 1 to 15: the events are not the ones"));
}

#[tokio::test]
async fn another_log_does_not_pass_under_this_logs_key() {
    let ((log, _), other) = (history().await, Store::new().await);
    let anchors = Anchors { key: Some(other.verifier_key().clone()), checkpoint: None };
    assert_eq!(fault(&log, anchors).await, "positions 1 to 12: the log is signed by another key than the one given");
    log.sql("DELETE FROM head").await;
    assert_eq!(fault(&log, Anchors::default()).await, "the head row is missing");
}

#[tokio::test]
async fn a_key_may_be_gone_only_by_erasure_and_must_then_stay_gone() {
    let (log, person) = history().await;
    let key = format!("user/{}/credentials", person.0);
    log.sql("CREATE TABLE sound AS SELECT * FROM keys").await;
    let restore = "DELETE FROM keys; INSERT INTO keys SELECT * FROM sound";
    let overwrite = async |byte: u8| {
        let update = Sql::new("UPDATE keys SET wrapped = ? WHERE id = ?").bind(vec![byte; 60]).bind(key.as_str());
        log.database().execute(update).await.unwrap();
    };

    overwrite(0).await;
    let expected = format!("position 12: the event's key {key} was destroyed, and no event says so");
    assert_eq!(fault(&log, Anchors::default()).await, expected);
    overwrite(7).await;
    let with_master_key = log.verification().await.unwrap().run().await.unwrap_err();
    assert_eq!(with_master_key.to_string(), format!("position 12: the event's key {key} was altered"));
    log.sql(&format!("DELETE FROM keys WHERE id = '{key}'")).await;
    assert_eq!(fault(&log, Anchors::default()).await, format!("position 12: the event's key {key} is missing"));
    log.sql(&format!("{restore} WHERE id <> 'lookup'")).await;
    assert_eq!(fault(&log, Anchors::default()).await, "the lookup key is missing or was altered");

    log.sql(restore).await;
    person.erase(&log).await;
    assert_eq!(verify(&log, Anchors::default()).await.unwrap().size, 13);
    log.sql(&format!("UPDATE keys SET wrapped = (SELECT wrapped FROM sound WHERE id = '{key}') WHERE id = '{key}'"))
        .await;
    assert!(
        fault(&log, Anchors::default()).await.starts_with("position 13: a key of the person that this event erased")
    );
}
