//! A session's life.

use annalist_events::{SessionId, clock::seconds, session::SessionEvent, user::UserEvent};
use annalist_projections::{State, session::Session, user::User};
use serde_json::json;

use super::{Refusal, Story, accepted, refused, table};
use crate::domain::session;

/// A session that goes idle after 10 minutes, and lasts 15.
pub(super) fn signed_in(story: &mut Story) -> (State<User>, State<Session>) {
    let mari = story.user(json!({"username": "mari"}));
    story.envelope.user_id = Some(mari.id);
    let login = SessionEvent::LoginSucceeded {
        method: "password".into(),
        amr: vec!["pwd".into()],
        provider: None,
        provider_auth_time: None,
        user_epoch: 0,
        idle_seconds: 600,
        expires_at: story.now + seconds(900),
        username: None,
    };
    (mari, story.start(&SessionId::new(story.now), vec![login]))
}

#[test]
fn use_keeps_a_session_from_going_idle_and_never_revives_it_or_lengthens_its_life() {
    let mut story = Story::new();
    let (mari, idle) = signed_in(&mut story);
    let mut used = idle.clone();
    story.wait(599);
    story.then(&idle.id, &mut used, session::rely_on(Some(&idle), story.now).events);
    story.wait(1);
    assert_eq!(refused(session::rely_on(Some(&idle), story.now)), Refusal::Ended("session_ended"));
    assert_eq!(session::obstacle(&story.realm, &used, &mari, None, story.now), None);
    story.wait(300);
    assert_eq!(session::obstacle(&story.realm, &used, &mari, None, story.now), Some("session_expired"));
}

#[test]
fn a_client_can_only_shorten_it_and_a_reset_ends_it() {
    let mut story = Story::new();
    let (mut mari, open) = signed_in(&mut story);
    story.wait(60);
    for (client, expected) in
        [(json!({"session_ttl": 61}), None), (json!({"session_ttl": 60}), Some("session_expired"))]
    {
        assert_eq!(session::obstacle(&story.realm, &open, &mari, Some(&table(client)), story.now), expected);
    }
    story.then_user(&mut mari, [UserEvent::UserDisabled {}, UserEvent::UserEnabled {}]);
    assert_eq!(session::obstacle(&story.realm, &open, &mari, None, story.now), Some("user_reset"));
}

#[test]
fn it_ends_once() {
    let mut story = Story::new();
    let (_, mut open) = signed_in(&mut story);
    let logout = session::end(Some(&open), "logout", None);
    assert_eq!(accepted(&logout), ["SessionEnded"]);
    story.then(&open.id.clone(), &mut open, logout.events);
    assert_eq!(accepted(&session::end(Some(&open), "logout", None)), [""; 0]);
    assert_eq!(refused(session::rely_on(Some(&open), story.now)), Refusal::Ended("session_ended"));
}
