//! Unique names.

use annalist_events::{
    Error,
    store::{Expected::Any, Log, Name, Write},
};
use futures_util::future::join_all;

use crate::{
    samples::{all, plain, stream, username},
    store::{Steps, Store},
};

fn change(log: &Log, owner: &str, claims: &[&str], releases: &[&str]) -> Write {
    let [claims, releases] = [claims, releases].map(|names| names.iter().map(|name| username(name)).collect());
    Write { claims, releases, ..plain(log, owner, Any, 1) }
}

#[tokio::test]
async fn a_name_has_one_owner_until_that_owner_releases_it() {
    let log = Store::new().await;
    log.write(change(&log, "a", &["ada"], &[])).await.unwrap();
    log.write(change(&log, "a", &["ada"], &[])).await.unwrap();
    log.write(change(&log, "b", &[], &["ada"])).await.unwrap();
    assert!(matches!(log.write(change(&log, "b", &["ada"], &["ada"])).await, Err(Error::NameTaken("username"))));
    assert_eq!(log.owner_of(&username("ada")).await.unwrap(), Some(stream("a")));

    log.write(change(&log, "a", &[], &["ada"])).await.unwrap();
    assert_eq!(log.owner_of(&username("ada")).await.unwrap(), None);
    log.write(change(&log, "b", &["ada"], &[])).await.unwrap();
    assert_eq!(log.owner_of(&username("ada")).await.unwrap(), Some(stream("b")));
}

#[tokio::test]
async fn realms_and_kinds_have_names_of_their_own() {
    let log = Store::new().await;
    log.write(change(&log, "a", &["ada"], &[])).await.unwrap();
    let claims = vec![Name { realm: "other".into(), ..username("ada") }, Name { kind: "alias", ..username("ada") }];
    log.write(Write { claims, ..plain(&log, "b", Any, 1) }).await.unwrap();
    assert_eq!(log.rows_in("names").await, 3);
}

#[tokio::test]
async fn one_append_can_swap_two_names_but_not_claim_one_twice() {
    let log = Store::new().await;
    log.append(all([change(&log, "a", &["x"], &[]), change(&log, "b", &["y"], &[])])).await.unwrap();
    log.append(all([change(&log, "a", &["y"], &["x"]), change(&log, "b", &["x"], &["y"])])).await.unwrap();
    assert_eq!(log.owner_of(&username("x")).await.unwrap(), Some(stream("b")));
    assert_eq!(log.owner_of(&username("y")).await.unwrap(), Some(stream("a")));
    let twice = all([change(&log, "a", &["z"], &[]), change(&log, "b", &["z"], &[])]);
    assert!(matches!(log.append(twice).await, Err(Error::NameTaken(_))));
}

#[tokio::test]
async fn one_of_many_racing_claims_wins() {
    let log = Store::new().await;
    let nodes = [log.clone(), log.other_node().await];
    let claims = (0..20).map(|number| nodes[number % 2].write(change(&log, &number.to_string(), &["ada"], &[])));
    assert_eq!(join_all(claims).await.iter().filter(|answer| answer.is_ok()).count(), 1);
}

#[tokio::test]
async fn a_name_stays_taken_whatever_is_done_to_its_row() {
    for script in ["DELETE FROM names", "UPDATE names SET stream = 'system-b'"] {
        let log = Store::new().await;
        log.write(change(&log, "a", &["ada"], &[])).await.unwrap();
        log.sql(script).await;
        for node in [&*log, &log.reopen().await] {
            assert!(matches!(node.write(change(&log, "b", &["ada"], &[])).await, Err(Error::NameTaken(_))), "{script}");
            assert!(matches!(node.owner_of(&username("ada")).await, Err(Error::Tampered(_))), "{script}");
        }
        log.write(change(&log, "a", &[], &["ada"])).await.unwrap();
        assert_eq!((log.owner_of(&username("ada")).await.unwrap(), log.rows_in("names").await), (None, 0));
    }
}

#[tokio::test]
async fn a_map_of_names_that_is_old_damaged_or_gone_gives_no_name_until_a_survey() {
    let old_map = "DELETE FROM revisions; INSERT INTO revisions SELECT * FROM old_revisions";
    for damage in [old_map, "DELETE FROM revisions WHERE id > 1100000", "DELETE FROM revisions"] {
        let log = Store::new().await;
        log.write(change(&log, "c", &["cy"], &[])).await.unwrap();
        log.sql("CREATE TABLE old_revisions AS SELECT * FROM revisions").await;
        let outdated = log.survey_names().await.unwrap();
        log.write(change(&log, "a", &["ada"], &[])).await.unwrap();
        log.sql(&format!("DELETE FROM names; {damage}")).await;

        assert!(matches!(log.write(change(&log, "b", &["ada"], &[])).await, Err(Error::Open(_))), "{damage}");
        assert!(matches!(log.owner_of(&username("ada")).await, Err(Error::Open(_))), "{damage}");
        log.write(change(&log, "b", &[], &[])).await.unwrap();
        outdated.finish().await.unwrap();
        assert!(!log.has_map_of_names().await.unwrap(), "{damage}");

        let mut survey = log.survey_names().await.unwrap();
        survey.add(&log.name_hash(&username("ada")), &stream("a")).await.unwrap();
        survey.finish().await.unwrap();
        assert!(matches!(log.write(change(&log, "b", &["ada"], &[])).await, Err(Error::NameTaken(_))), "{damage}");
        log.write(change(&log, "b", &["bo"], &[])).await.unwrap();
    }
}
