//! A realm's keys.

use annalist_events::realm::RealmEvent;

use super::{Refusal, Story, accepted, names, refused};
use crate::{
    domain::keys::{self, Move, TOO_SOON},
    jose::{KeyType, PrivateKey},
    keys::{NewKey, Reference},
};

const DAY: i64 = 86_400;

fn fresh(kid: &str) -> [NewKey; 1] {
    [NewKey::new(&PrivateKey::generate(KeyType::P256).unwrap(), "sig", Some(kid))]
}

impl Story {
    /// `first` is in use, and `second` waits.
    fn with_keys() -> Self {
        let mut story = Self::new();
        story.record(keys::start(&fresh("first"), &fresh("second")));
        story.wait(1);
        story
    }

    fn record(&mut self, events: Vec<RealmEvent>) {
        let mut realm = self.realm.clone();
        self.then(&"acme".into(), &mut realm, events);
        self.realm = realm;
    }

    /// Gives the key that is in use afterwards.
    fn rotate(&mut self, kid: &str) -> Result<String, Refusal> {
        let decision = keys::rotate(&self.realm, &fresh(kid), self.now);
        self.record(decision.events);
        decision.result.map(|()| self.realm.keys.iter().find(|key| key.is_in_use()).unwrap().kid.clone())
    }
}

#[test]
fn a_key_signs_only_once_every_cached_key_set_has_it() {
    let mut story = Story::with_keys();
    assert_eq!(story.rotate("third").unwrap(), "second");
    story.wait(299);
    assert_eq!(story.rotate("fourth"), Err(TOO_SOON));
    story.wait(1);
    assert_eq!(story.rotate("fourth").unwrap(), "third");
}

#[test]
fn a_withdrawn_successor_is_replaced_and_then_waited_for() {
    let mut story = Story::with_keys();
    story.record(keys::withdraw(&story.realm, "second").events);
    assert_eq!(story.rotate("third"), Err(TOO_SOON));
    story.wait(300);
    assert_eq!(story.rotate("fourth").unwrap(), "third");
}

#[test]
fn the_schedule_rotates_when_it_is_due_and_clients_are_ready() {
    let mut story = Story::with_keys();
    let keep = |story: &Story| keys::keep_schedule(&story.realm, &fresh("third"), story.now);
    story.wait(90 * DAY);
    assert_eq!(accepted(&keep(&story)), [""; 0]);
    story.wait(DAY);
    assert_eq!(accepted(&keep(&story)), ["KeyActivated", "KeyAdded"]);
    story.record(keys::withdraw(&story.realm, "second").events);
    assert_eq!(accepted(&keep(&story)), ["KeyAdded"]);
}

#[test]
fn a_retired_key_outlives_its_tokens_and_its_pins() {
    let mut story = Story::with_keys();
    story.rotate("third").unwrap();
    story.wait(30 * DAY);
    assert_eq!(keys::expire(&story.realm, &[], story.now), []);
    story.wait(1);
    assert_eq!(keys::expire(&story.realm, &["first".into()], story.now), []);
    assert_eq!(names(&keys::expire(&story.realm, &[], story.now)), ["KeyWithdrawn"]);
}

#[test]
fn only_an_emergency_withdraws_a_key_in_use_and_no_kid_is_used_twice() {
    let mut story = Story::with_keys();
    assert_eq!(refused(keys::withdraw(&story.realm, "first")).reason(), "conflict");
    assert_eq!(refused(keys::withdraw(&story.realm, "unknown")), Refusal::NotFound);
    assert_eq!(refused(keys::import(&story.realm, &fresh("second")[0], false)).reason(), "conflict");
    story.record(keys::replace_all(&story.realm, &fresh("third"), &fresh("fourth")));
    assert_eq!(story.realm.keys.iter().map(|key| key.kid.as_str()).collect::<Vec<_>>(), ["third", "fourth"]);
}

#[test]
fn a_key_in_a_device_takes_over_once_every_cached_key_set_has_it() {
    let in_device =
        |id| NewKey::in_device(PrivateKey::generate(KeyType::P256).unwrap().public(), &Reference::new(&[id], None));
    let keep = |story: &Story| keys::keep_schedule(&story.realm, &[in_device(2)], story.now);
    let mut story = Story::with_keys();
    assert_eq!(keys::plan_move(&story.realm, &[], story.now), Move::Scheduled);

    story.record(keys::replace_successors(&story.realm, &[in_device(1)]));
    story.wait(300);
    assert_eq!(accepted(&keep(&story)), [""; 0], "only a move hastens the rotation");

    story.record(keys::replace_successors(&story.realm, &[in_device(3).taking_over()]));
    story.wait(299);
    assert_eq!(accepted(&keep(&story)), [""; 0]);
    story.wait(1);
    story.record(keep(&story).events);
    assert_eq!(keys::plan_move(&story.realm, &[], story.now), Move::Done);
    story.wait(300);
    assert_eq!(accepted(&keep(&story)), [""; 0]);
}
