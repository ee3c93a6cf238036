//! How a node follows the log, and what its observers are told.

use std::sync::Arc;

use annalist_events::{Recorded, Stream, store::Observer};
use parking_lot::Mutex;

use crate::{
    samples::Person,
    store::{Steps, Store},
};

#[derive(Default)]
struct Listener {
    revisions: Mutex<Vec<u64>>,
    erasures: Mutex<u64>,
}

impl Observer for Listener {
    fn written(&self, events: &[Recorded]) {
        self.revisions.lock().extend(events.iter().map(|event| event.revision));
    }

    fn moved(&self, _: &Stream, revision: u64) {
        self.revisions.lock().push(revision);
    }

    fn forget_all(&self) {
        *self.erasures.lock() += 1;
    }
}

#[tokio::test]
async fn an_observer_hears_of_each_event_once_whichever_node_wrote_it() {
    let log = Store::new().await;
    let (other, listener) = (log.other_node().await, Arc::new(Listener::default()));
    log.observe(Arc::<Listener>::downgrade(&listener));
    let person = Person::create(&other).await;
    log.write(person.does(&log, [Person::password()])).await.unwrap();
    assert_eq!(*listener.revisions.lock(), [0, 1, 2]);
    person.erase(&other).await;
    log.catch_up().await.unwrap();
    assert_eq!(*listener.revisions.lock(), [0, 1, 2, 3]);
    assert_eq!(*listener.erasures.lock(), 1);
}

#[tokio::test]
async fn a_type_is_found_whichever_node_wrote_it_and_whenever_this_one_started() {
    let log = Store::new().await;
    let person = Person::create(&log).await;
    let (other, start) = (log.other_node().await, log.head().size());
    let found = async |after| {
        other.catch_up().await.unwrap();
        let rows = other.read_types(&["UserCreated", "UserErased"], after, u64::MAX, 10).await.unwrap();
        rows.into_iter().map(|row| row.kind).collect::<Vec<_>>()
    };
    assert_eq!(found(0).await, ["UserCreated"]);
    assert_eq!(found(start).await, [""; 0]);
    Person::create(&other).await;
    assert_eq!(found(start).await, ["UserCreated"]);
    let seen = other.head().size();
    person.erase(&log).await;
    assert_eq!(found(seen).await, ["UserErased"]);
    assert_eq!(found(other.head().size()).await, [""; 0]);
}
