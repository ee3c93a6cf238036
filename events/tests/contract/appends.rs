//! Streams, expected revisions, repeats, several streams at once, and group commit.

use annalist_events::{
    Error, Stream,
    store::{
        Access, Append,
        Expected::{Any, NoStream, Revision, StreamExists},
        Log, Write,
    },
    system::SystemEvent,
    verify::{Anchors, Verification},
};
use chrono::TimeDelta;
use futures_util::future::join_all;

use crate::{
    samples::{all, one_time, plain, stream, username},
    store::{Steps, Store},
};

async fn places(log: &Log, name: &str) -> Vec<(u64, u64)> {
    let events = log.stream(&stream(name), Access::Personal).await.unwrap();
    events.iter().map(|event| (event.revision, event.position)).collect()
}

#[tokio::test]
async fn revisions_count_from_zero_and_positions_from_one() {
    let log = Store::new().await;
    let first = plain(&log, "a", NoStream, 2);
    assert_eq!(log.write(first.clone()).await.unwrap(), 2);
    log.write(plain(&log, "b", NoStream, 1)).await.unwrap();
    log.write(plain(&log, "a", Revision(1), 1)).await.unwrap();

    let log = log.reopen().await;
    assert_eq!(places(&log, "a").await, [(0, 1), (1, 2), (2, 4)]);
    assert_eq!(places(&log, "b").await, [(0, 3)]);
    assert_eq!(places(&log, "never").await, []);
    let read = log.decode(log.read_all(1, 1).await.unwrap(), Access::Personal).await.unwrap().remove(0);
    let sent = &first.events[1];
    assert_eq!((read.id, &read.envelope, &read.event), (sent.id, &sent.envelope, &sent.event));
    assert_eq!(log.streams::<SystemEvent>(None, 10).await.unwrap(), [stream("a"), stream("b")]);
    assert_eq!(log.streams::<SystemEvent>(Some(&stream("a")), 10).await.unwrap(), [stream("b")]);
    let chosen = log.read_positions(&[4, 1, 99]).await.unwrap();
    assert_eq!(chosen.iter().map(|row| row.position).collect::<Vec<_>>(), [1, 4]);
}

#[tokio::test]
async fn a_stream_that_was_taken_to_be_new_and_is_not_fails_only_its_own_append() {
    // These are not guarded, so the commit does not ask first whether they exist.
    const RUNS: [&str; 2] = ["019ca9b5-3c10-7747-8c1e-5b0a6a3f9d21", "019ca9b5-3c10-7747-8c1e-5b0a6a3f9d22"];
    let log = Store::new().await;
    let first = plain(&log, RUNS[0], NoStream, 2);
    log.write(first.clone()).await.unwrap();
    let mut batch = Vec::new();
    for write in [plain(&log, RUNS[1], NoStream, 1), plain(&log, RUNS[0], NoStream, 1), first] {
        batch.push(log.prepare(all([write])).await.unwrap());
    }
    let results: Vec<_> = log.commit(batch).await.into_iter().map(|it| it.map(|done| done.position)).collect();
    assert!(matches!(results[..], [Ok(3), Err(Error::WrongRevision(_)), Ok(2)]), "{results:?}");
    assert_eq!(log.rows_in("events").await, 3);

    log.sql("UPDATE events SET position = 4, stream = 'system-forged' WHERE position = 3").await;
    let refusal = log.write(plain(&log, RUNS[1], NoStream, 1)).await.unwrap_err();
    assert!(matches!(&refusal, Error::Tampered(why) if why.contains("behind the signed head")), "{refusal}");
}

#[tokio::test]
async fn each_expectation_holds_only_where_it_should() {
    let log = Store::new().await;
    #[rustfmt::skip]
    let cases = [
        (0, Any, true), (0, NoStream, true), (0, StreamExists, false), (0, Revision(0), false),
        (2, Any, true), (2, NoStream, false), (2, StreamExists, true),
        (2, Revision(0), false), (2, Revision(1), true), (2, Revision(2), false), (2, Revision(u64::MAX), false),
    ];
    for (number, (length, expected, holds)) in cases.into_iter().enumerate() {
        let name = number.to_string();
        log.write(plain(&log, &name, NoStream, length)).await.unwrap();
        for count in [0, 1] {
            match log.write(plain(&log, &name, expected, count)).await {
                Ok(_) => assert!(holds, "{expected:?} held for {length} events"),
                Err(error) => assert!(!holds && matches!(error, Error::WrongRevision(at) if at == stream(&name))),
            }
        }
        assert_eq!(places(&log, &name).await.len(), length + usize::from(holds));
    }
}

#[tokio::test]
async fn a_repeat_writes_nothing_and_answers_with_the_first_position() {
    let log = Store::new().await;
    for expected in [NoStream, Revision(2), Any, StreamExists] {
        let write = plain(&log, "a", expected, 2);
        let position = log.write(write.clone()).await.unwrap();
        log.write(plain(&log, "a", Any, 1)).await.unwrap();
        assert_eq!(log.write(write).await.unwrap(), position);
        assert_eq!(log.head().size(), position + 1);
    }
}

#[tokio::test]
async fn a_partial_or_misplaced_repeat_is_a_conflict() {
    let log = Store::new().await;
    let first = plain(&log, "a", NoStream, 2);
    log.write(first.clone()).await.unwrap();
    let mut longer = Write { expected: Any, ..first.clone() };
    longer.events.extend(plain(&log, "a", Any, 1).events);
    for write in [longer, Write { expected: Revision(0), ..first.clone() }] {
        assert!(matches!(log.write(write).await, Err(Error::WrongRevision(_))));
    }
    assert_eq!(log.write(Write { stream: stream("b"), ..first }).await.unwrap(), 4, "ids count within one stream");
}

#[tokio::test]
async fn several_streams_are_written_together_or_not_at_all() {
    let log = Store::new().await;
    let claim = Write { claims: vec![username("ada")], ..plain(&log, "a", NoStream, 1) };
    let append = |expected| Append {
        writes: vec![claim.clone(), plain(&log, "b", expected, 1), plain(&log, "checked", NoStream, 0)],
        consumes: vec![one_time(&log, "request")],
    };
    assert!(matches!(log.append(append(StreamExists)).await, Err(Error::WrongRevision(at)) if at == stream("b")));
    for table in ["events", "names", "transient"] {
        assert_eq!(log.rows_in(table).await, 0);
    }
    let sound = append(NoStream);
    assert_eq!(log.append(sound.clone()).await.unwrap(), 2);
    log.write(plain(&log, "checked", NoStream, 1)).await.unwrap();
    assert_eq!(log.append(sound).await.unwrap(), 2, "a repeat succeeds though a checked stream has moved on");
}

#[tokio::test]
async fn in_one_commit_a_conflict_fails_only_its_own_append() {
    let log = Store::new().await;
    let claim = |name| Write { claims: vec![username("ada")], ..plain(&log, name, NoStream, 1) };
    let consume = |name| Append { consumes: vec![one_time(&log, "once")], ..all([plain(&log, name, NoStream, 1)]) };
    let first = plain(&log, "a", NoStream, 1);
    let mut batch = Vec::new();
    for append in [
        all([first.clone()]),
        all([plain(&log, "a", NoStream, 1)]),
        all([plain(&log, "a", Revision(0), 1)]),
        all([claim("b")]),
        all([claim("c")]),
        consume("d"),
        consume("e"),
        all([first]),
    ] {
        batch.push(log.prepare(append).await.unwrap());
    }
    let answers = log.commit(batch).await.into_iter();
    let answers: Vec<_> = answers.map(|answer| answer.map(|at| at.position).map_err(|why| why.to_string())).collect();
    let refused = |why: &str| Err(why.to_owned());
    #[rustfmt::skip]
    assert_eq!(answers, [
        Ok(1), refused("stream system-a is not at the expected revision"), Ok(2),
        Ok(3), refused("the username is already taken"),
        Ok(4), refused("a one-time value was already used"), Ok(1),
    ]);
    assert_eq!(log.rows_in("events").await, 4);
}

#[tokio::test]
async fn racing_writers_leave_no_gap_and_one_wins_each_revision() {
    let log = Store::new().await;
    let nodes = [log.clone(), log.other_node().await];
    for round in 0..5_u64 {
        let expected = round.checked_sub(1).map_or(NoStream, Revision);
        let race = |number: usize| {
            let node = &nodes[number % 2];
            async move {
                node.write(plain(node, &format!("own{number}"), expected, 1)).await.unwrap();
                node.write(plain(node, "shared", expected, 1)).await
            }
        };
        let (won, lost): (Vec<_>, Vec<_>) = join_all((0..10).map(race)).await.into_iter().partition(Result::is_ok);
        assert_eq!(won.len(), 1);
        assert!(lost.iter().all(|answer| matches!(answer, Err(Error::WrongRevision(_)))));
    }
    let verified = Verification::begin(log.database(), Anchors::default()).await.unwrap().run().await.unwrap();
    assert_eq!(verified.size, 55);
    for node in nodes {
        node.catch_up().await.unwrap();
        assert_eq!(node.head().checkpoint(), verified);
    }
}

#[tokio::test]
async fn time_never_runs_backwards_and_finds_its_position() {
    let log = Store::new().await;
    let start = log.clock().now();
    for (minutes, count) in [(10, 2), (10, 1), (-15, 1), (25, 3)] {
        log.clock().advance(TimeDelta::minutes(minutes));
        log.write(plain(&log, "a", Any, count)).await.unwrap();
    }
    let events = log.stream(&stream("a"), Access::Personal).await.unwrap();
    assert_eq!(events[2].time, events[3].time);
    for (minutes, position) in [(0, 0), (19, 2), (29, 4), (60, 7), (19, 2)] {
        assert_eq!(log.position_at(start + TimeDelta::minutes(minutes)).await.unwrap(), position);
    }
    log.write(plain(&log, "a", Any, 1)).await.unwrap();
    assert_eq!(log.position_at(start + TimeDelta::minutes(60)).await.unwrap(), 8);
}

#[tokio::test]
async fn a_large_append_is_written_whole() {
    let log = Store::new().await;
    assert_eq!(log.write(plain(&log, "a", NoStream, 1234)).await.unwrap(), 1234);
    assert_eq!(log.read_stream(&stream("a"), 1200, 100).await.unwrap().len(), 34);
}

#[tokio::test]
async fn a_malformed_append_is_refused_with_the_reason() {
    let log = Store::new().await;
    let mut huge = plain(&log, "a", Any, 1);
    huge.events[0].event = SystemEvent::ServerStarted { version: "x".repeat(256 * 1024) }.into();
    let misfiled = Write { stream: Stream::from("user-1"), ..plain(&log, "a", Any, 1) };
    for (append, reason) in [
        (all([plain(&log, "a", Any, 1), plain(&log, "a", Any, 1)]), "stream system-a appears twice in one append"),
        (all([misfiled]), "ServerStarted does not belong in stream user-1"),
        (all([huge]), "one event may take 256 KiB"),
        (all([plain(&log, "a", Any, 50_001)]), "one change may hold 50000 events, and this one has 50001"),
    ] {
        assert_eq!(log.append(append).await.unwrap_err().to_string(), reason);
    }
}
