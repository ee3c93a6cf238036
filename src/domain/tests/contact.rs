//! Addresses and phone numbers.

use annalist_events::{Principal, user::UserEvent};
use annalist_projections::{Entity, login_name::placeholder, user::User};
use serde_json::json;

use super::{ADDRESS, Story, names};
use crate::domain::contact;

#[test]
fn a_changed_number_or_address_is_unverified_whoever_changes_it() {
    for (claim, flag) in contact::VERIFIABLE {
        let mut story = Story::new();
        let mut mari = story.user(json!({"username": "mari", "claims": {claim: "1@a.example", flag: true}}));
        story.envelope.actor = Principal::User(mari.id);
        story.change_user(&mut mari, |profile| drop(profile.claims.insert("name".into(), "Mari".into())));
        assert_eq!(mari.profile.claims[flag], true);
        story.change_user(&mut mari, |profile| drop(profile.claims.insert(claim.into(), "2@a.example".into())));
        assert_eq!(mari.profile.claims[flag], false);
        story.change_user(&mut mari, |profile| drop(profile.claims.remove(claim)));
        assert_eq!(mari.profile.claims.get(flag), None);
    }
}

#[test]
fn only_an_unproved_address_is_forfeited() {
    let mut story = Story::new();
    let address = [User::name(&"acme".into(), ADDRESS)];
    let vouched_for = story.user(json!({"username": "mari", "claims": {"email": ADDRESS}}));
    assert_eq!(contact::forfeit(&vouched_for, &address), []);

    let mut stranger = story.signed_up();
    let events = contact::forfeit(&stranger, &address);
    assert_eq!(names(&events), ["UserChanged", "AddressForfeited"]);
    story.then_user(&mut stranger, events);
    assert!(!stranger.names().contains(&address[0]) && stranger.epoch == 1);
}

#[test]
fn an_unproved_address_stops_being_the_username_when_it_is_changed() {
    let mut story = Story::new();
    let profile = json!({"username": ADDRESS, "claims.email": ADDRESS}).as_object().cloned();
    let mut earlier = story.self_made(|_, _| vec![UserEvent::UserCreated { fields: Vec::new(), profile }]);
    story.change_user(&mut earlier, |profile| drop(profile.claims.insert("email".into(), "eve@post.example".into())));
    assert_eq!(earlier.profile.username, placeholder(earlier.id));
    story.change_user(&mut earlier, |profile| drop(profile.claims.insert("email_verified".into(), true.into())));
    assert_eq!(earlier.profile.username, "eve@post.example");
}

#[test]
fn an_account_that_has_had_a_proved_address_is_never_claimed() {
    let mut story = Story::new();
    let mut mari = story.signed_up();
    assert!(contact::can_be_claimed(&mari));
    story.change_user(&mut mari, |profile| drop(profile.claims.insert("email_verified".into(), true.into())));
    story.change_user(&mut mari, |profile| drop(profile.claims.insert("email".into(), "typo@post.example".into())));
    assert!(mari.has_only_claimed("typo@post.example") && !contact::can_be_claimed(&mari));
}
