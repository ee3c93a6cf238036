//! Commits to streams outside the map of revisions, which a node that has the log to itself makes with no lock.

use std::collections::HashSet;

use annalist_events::{
    Error,
    store::{
        Append,
        Expected::{Any, NoStream, Revision, StreamExists},
    },
    verify::{Anchors, Verification},
};
use futures_util::future::join_all;
use rand::{Rng, SeedableRng, rngs::StdRng};

use crate::{
    samples::{all, one_time, plain, unguarded},
    store::{Steps, Store},
};

#[tokio::test]
async fn nodes_that_take_long_turns_and_never_catch_up_answer_as_one_would() {
    let store = Store::new().await;
    let nodes = [store.clone(), store.other_node().await];
    let names: Vec<String> = (0..20).map(|_| unguarded(&store)).collect();
    let (mut random, mut lengths, mut spent, mut turn) = (StdRng::seed_from_u64(7), [0_u64; 20], HashSet::new(), 0);
    for step in 0..200 {
        turn += usize::from(random.random_ratio(1, 6));
        let (node, number) = (&nodes[turn % 2], random.random_range(0..names.len()));
        let (length, count) = (lengths[number], random.random_range(0..3));
        let right = length.checked_sub(1).map_or(NoStream, Revision);
        let (expected, holds) = match random.random_range(0..8) {
            0 => (Any, true),
            1 => (NoStream, length == 0),
            2 => (StreamExists, length > 0),
            3 => (Revision(length), false),
            4 => (Revision(0), length == 1),
            _ => (right, true),
        };
        let once = random.random_bool(0.4).then(|| random.random_range(0..40).to_string());
        let consumes = once.iter().map(|id| one_time(node, id)).collect();
        let answer = node.append(Append { consumes, ..all([plain(node, &names[number], expected, count)]) }).await;
        if !holds {
            assert!(matches!(answer, Err(Error::WrongRevision(_))), "step {step}: {answer:?}");
        } else if once.is_some_and(|id| !spent.insert(id)) {
            assert!(matches!(answer, Err(Error::Consumed)), "step {step}: {answer:?}");
        } else {
            lengths[number] += count as u64;
            assert_eq!(answer.unwrap(), lengths.iter().sum::<u64>(), "step {step}");
        }
    }
    let verified = Verification::begin(store.database(), Anchors::default()).await.unwrap().run().await.unwrap();
    assert_eq!(verified.size, lengths.iter().sum::<u64>());
}

#[tokio::test]
async fn a_one_time_value_is_used_once_even_by_a_rival_that_leaves_the_head_as_it_is() {
    let store = Store::new().await;
    let other = store.other_node().await;
    for round in 0..20 {
        let consumes = vec![one_time(&store, &round.to_string())];
        let with_event = Append { consumes: consumes.clone(), ..all([plain(&store, &unguarded(&store), NoStream, 1)]) };
        let answers = join_all([store.append(with_event), other.append(Append { consumes, writes: vec![] })]).await;
        assert!(matches!(answers[..], [Ok(_), Err(Error::Consumed)] | [Err(Error::Consumed), Ok(_)]), "{answers:?}");
    }
}

#[tokio::test]
async fn nothing_is_written_on_a_head_that_was_rolled_back_or_altered() {
    for edit in [None, Some("time = time + 1"), Some("format = format + 1")] {
        let store = Store::new().await;
        let write = || store.write(plain(&store, &unguarded(&store), NoStream, 1));
        store.save_head().await;
        write().await.unwrap();
        match edit {
            Some(edit) => store.sql(&format!("UPDATE head SET {edit}")).await,
            None => store.roll_back().await,
        }
        assert!(matches!(write().await, Err(Error::Tampered(_) | Error::Format(_))), "{edit:?}");
        assert_eq!(store.rows_in("events").await, u64::from(edit.is_some()));
    }
}
