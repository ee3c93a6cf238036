//! Containing and releasing.

use annalist_events::{Secret, SecretId, client::ClientEvent};
use serde_json::json;

use super::{Story, accepted, fault, session::signed_in};
use crate::domain::{
    containment::{self, Reason},
    session,
};

fn reason() -> Reason {
    Reason::new(Some("incident 7")).unwrap()
}

#[test]
fn a_reason_is_required() {
    for text in [None, Some("  "), Some("two\nlines")] {
        assert_eq!(fault(Reason::new(text)), "reason");
    }
}

#[test]
fn every_containment_is_recorded_and_a_release_only_if_there_was_one() {
    let mut story = Story::new();
    let mut mari = story.user(json!({"username": "mari"}));
    for _ in 0..2 {
        assert_eq!(
            story.carry_out(&mut mari, |_, it| containment::contain_user(Some(it), &reason())),
            ["UserContained"]
        );
    }
    for expected in [&["UserReleased"][..], &[]] {
        assert_eq!(story.carry_out(&mut mari, |_, it| containment::release_user(Some(it), &reason())), expected);
    }
}

#[test]
fn a_released_client_does_not_get_its_secrets_back() {
    let mut story = Story::new();
    let mut client = story.client(json!({}));
    let (secret_id, secret) = (SecretId::new(story.now), Some(Secret::new("copied")));
    story.then_client(&mut client, [ClientEvent::ClientSecretSet { secret_id, others_expire_at: story.now, secret }]);
    let contained = containment::contain_client(Some(&client), &reason());
    story.then_client(&mut client, contained.events);
    let released = containment::release_client(Some(&client), &reason());
    story.then_client(&mut client, released.events);
    assert!(client.is_active() && client.secrets.is_empty());
}

#[test]
fn a_session_that_is_over_can_still_be_contained() {
    let mut story = Story::new();
    let (_, open) = signed_in(&mut story);
    let mut over = open.clone();
    story.then(&open.id, &mut over, session::end(Some(&open), "logout", None).events);
    assert_eq!(accepted(&containment::contain_session(Some(&over), &reason())), ["SessionEnded"]);
}
