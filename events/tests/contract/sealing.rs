//! Sealed parts, erasure, snapshots and the master key.

use annalist_events::{
    Error, Event, UserId,
    key_id::Owner,
    store::{Access, Location, Log, sql::Sql},
    user::UserEvent,
};
use chrono::TimeDelta;
use futures_util::future::try_join_all;

use crate::{
    samples::{ADDRESS, EMAIL, PASSWORD_HASH, Person},
    store::{Steps, Store},
};

/// Which of the address, the e-mail address and the password hash a reader gets.
async fn readable(log: &Log, person: &Person, access: Access) -> [bool; 3] {
    let events = log.stream(&person.stream(), access).await.unwrap();
    let has_address = events.iter().any(|event| event.envelope.origin.is_some());
    let has_password = events.iter().any(|event| event.event == Person::password().into());
    [has_address, format!("{events:?}").contains(EMAIL), has_password]
}

fn holds(bytes: &[u8], piece: &[u8]) -> bool {
    bytes.windows(piece.len()).any(|window| window == piece)
}

#[tokio::test]
async fn parts_are_stored_sealed_and_secrets_open_only_for_folding() {
    let log = Store::new().await;
    let person = Person::create(&log).await;
    for row in log.read_all(0, 10).await.unwrap() {
        let stored = [row.body.unwrap().into_bytes(), row.sealed.unwrap()].concat();
        assert!([ADDRESS, EMAIL, PASSWORD_HASH].iter().all(|text| !holds(&stored, text.as_bytes())));
    }
    let log = log.reopen().await;
    assert_eq!(readable(&log, &person, Access::Personal).await, [true, true, false]);
    assert_eq!(readable(&log, &person, Access::Everything).await, [true, true, true]);
}

#[tokio::test]
async fn a_part_does_not_open_in_another_event() {
    let log = Store::new().await;
    let person = Person::create(&log).await;
    log.write(person.does(&log, [Person::password()])).await.unwrap();
    log.sql("UPDATE events SET sealed = (SELECT sealed FROM events WHERE position = 2) WHERE position = 3").await;
    let error = log.stream(&person.stream(), Access::Everything).await.unwrap_err();
    assert_eq!(error.to_string(), "the log is not intact: event 3 has a sealed part that was altered");
}

#[tokio::test]
async fn erasure_closes_one_persons_parts_on_every_node_and_keeps_the_reason() {
    let log = Store::new().await;
    let other = log.other_node().await;
    let (erased, kept) = (Person::create(&log).await, Person::create(&log).await);
    assert_eq!(readable(&other, &erased, Access::Everything).await, [true; 3]);
    erased.erase(&log).await;

    for node in [log.clone(), other, log.reopen().await] {
        assert_eq!(readable(&node, &erased, Access::Everything).await, [false; 3]);
        assert_eq!(readable(&node, &kept, Access::Everything).await, [true; 3]);
    }
    let last = log.stream(&erased.stream(), Access::Personal).await.unwrap().pop().unwrap();
    assert!(matches!(last.event, Event::User(UserEvent::UserErased { reason: Some(_), .. })));
}

#[tokio::test]
async fn nothing_new_is_kept_about_an_erased_person() {
    let log = Store::new().await;
    let person = Person::create(&log).await;
    let racing = log.prepare(crate::samples::all([person.does(&log, [Person::password()])])).await.unwrap();
    person.erase(&log).await;
    log.commit(vec![racing]).await.remove(0).unwrap();
    log.clock().advance(TimeDelta::days(40));
    log.write(person.does(&log, [Person::password()])).await.unwrap();
    log.save_snapshot(&person.stream(), 4, Owner::User(person.0), "1", b"state").await.unwrap();

    assert_eq!(readable(&log, &person, Access::Everything).await, [false; 3]);
    assert_eq!(log.rows_in("snapshots").await, 0);
    assert_eq!(log.verification().await.unwrap().run().await.unwrap().size, 5);
}

#[tokio::test]
async fn keys_that_many_want_at_once_are_made_once_and_never_for_an_erased_person() {
    let log = Store::new().await;
    let (other, erased) = (log.other_node().await, Person::create(&log).await);
    erased.erase(&log).await;
    log.clock().advance(TimeDelta::days(40));
    let people: Vec<Person> = (0..8).map(|_| Person(UserId::new(log.clock().now()))).collect();
    let sealing = people.iter().chain([&erased]).flat_map(|person| {
        [&*log, &other, &*log].map(|node| node.prepare(crate::samples::all([person.does(node, [Person::password()])])))
    });
    for committed in log.commit(try_join_all(sealing).await.unwrap()).await {
        committed.unwrap();
    }

    let reopened = log.reopen().await;
    for person in &people {
        let events = reopened.stream(&person.stream(), Access::Everything).await.unwrap();
        assert_eq!(events.iter().filter(|it| it.event == Person::password().into()).count(), 3);
    }
    assert_eq!(readable(&reopened, &erased, Access::Everything).await, [false; 3]);
    reopened.verification().await.unwrap().run().await.unwrap();
}

#[tokio::test]
async fn a_destroyed_key_is_in_no_row_and_after_a_scrub_in_no_file() {
    let log = Store::new().await;
    let person = Person::create(&log).await;
    let wrapped = async || -> Vec<Vec<u8>> {
        let rows = log.database().fetch(Sql::new("SELECT wrapped FROM keys WHERE id LIKE 'user/%'")).await.unwrap();
        rows.iter().map(|row| row.get(0).unwrap()).collect()
    };
    let keys = wrapped().await;
    person.erase(&log).await;
    log.database().scrub().await.unwrap();

    assert_eq!(wrapped().await, [[0; 60]; 3]);
    if let Location::Sqlite(path) = &log.location {
        for file in std::fs::read_dir(path.parent().unwrap()).unwrap() {
            let bytes = std::fs::read(file.unwrap().path()).unwrap();
            assert!(keys.iter().all(|key| !holds(&bytes, key)));
        }
    }
}

#[tokio::test]
async fn a_missing_key_is_an_error_and_never_passes_for_an_erasure() {
    let log = Store::new().await;
    let person = Person::create(&log).await;
    log.sql("DELETE FROM keys WHERE id LIKE 'user/%/profile'").await;
    let read = log.reopen().await.stream(&person.stream(), Access::Personal).await;
    assert!(matches!(read, Err(Error::MissingKey(key)) if key == Owner::User(person.0).profile()));
}

#[tokio::test]
async fn a_snapshot_opens_only_for_its_stream_revision_and_format() {
    let log = Store::new().await;
    let (person, other) = (Person::create(&log).await, Person::create(&log).await);
    let save = async || log.save_snapshot(&person.stream(), 1, Owner::User(person.0), "1", b"state").await.unwrap();
    save().await;
    assert_eq!(log.load_snapshot(&person.stream(), "1").await.unwrap(), Some((1, b"state".to_vec())));
    assert_eq!(log.load_snapshot(&person.stream(), "2").await.unwrap(), None);
    for forgery in ["revision = 2", "revision = -1", "key_id = 'cookie'", "key_id = 'none'"] {
        log.sql(&format!("UPDATE snapshots SET {forgery}")).await;
        assert_eq!(log.load_snapshot(&person.stream(), "1").await.unwrap(), None, "{forgery}");
        save().await;
    }
    log.sql(&format!("UPDATE snapshots SET stream = '{}'", other.stream())).await;
    assert_eq!(log.load_snapshot(&other.stream(), "1").await.unwrap(), None);

    save().await;
    person.erase(&log).await;
    assert_eq!(log.rows_in("snapshots").await, 0);
}

#[tokio::test]
async fn a_wrong_or_malformed_master_key_opens_nothing() {
    let log = Store::new().await;
    let wrong = log.open_with("BwcHBwcHBwcHBwcHBwcHBwcHBwcHBwcHBwcHBwcHBwc=").await;
    assert!(matches!(wrong, Err(Error::WrongMasterKey)));
    let short = log.open_with("c2hvcnQ=").await.err().unwrap();
    assert!(short.to_string().starts_with("the master key must be 32 bytes in base64"));
}
