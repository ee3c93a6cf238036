//! Accounts that a provider made.

use annalist_events::user::UserEvent;
use annalist_projections::{State, user::User};
use serde_json::json;

use super::{Story, linked, names, passkey, password_set};
use crate::domain::{factors, source};

/// As version 0.1.0 recorded it.
fn made_earlier(story: &mut Story) -> State<User> {
    story.set_partner(false);
    let created =
        UserEvent::UserCreated { fields: Vec::new(), profile: json!({"username": "kati"}).as_object().cloned() };
    story.self_made(|_, _| vec![created, linked("partner")])
}

#[test]
fn a_password_is_given_and_works_only_while_the_provider_allows_it() {
    let mut story = Story::new();
    let mut kati = story.made_by_partner();
    assert_eq!(source::add_way_in(&story.realm, &kati, password_set("new")), Err(source::NOT_ALLOWED));
    story.set_partner(true);
    story.carry_out(&mut kati, |story, it| source::add_way_in(&story.realm, it, password_set("new")).into());
    assert!(source::allows_local_sign_in(&story.realm, &kati));
    story.set_partner(false);
    assert!(!source::allows_local_sign_in(&story.realm, &kati));
    assert!(source::allows_provider(&story.realm, &kati, "partner"));
    assert!(!source::allows_provider(&story.realm, &kati, "other"));
}

#[test]
fn a_local_account_stays_one_when_it_is_linked() {
    let mut story = Story::new();
    for mut local in [story.user(json!({"username": "staff"})), story.signed_up()] {
        story.then_user(&mut local, [linked("partner")]);
        assert_eq!(local.source, None);
    }
}

#[test]
fn an_earlier_password_is_kept_until_it_is_removed() {
    let mut story = Story::new();
    let mut kati = made_earlier(&mut story);
    story.then_user(&mut kati, [password_set("earlier")]);
    assert_eq!(names(&source::add_way_in(&story.realm, &kati, password_set("new")).unwrap()), ["PasswordSet"]);
    story.then_user(&mut kati, [UserEvent::PasswordRemoved {}]);
    assert!(!source::allows_local_sign_in(&story.realm, &kati));
}

#[test]
fn a_new_passkey_does_not_pass_for_an_earlier_one() {
    let mut story = Story::new();
    let mut kati = made_earlier(&mut story);
    story.carry_out(&mut kati, |story, it| factors::enrol(it, &[], passkey(story), &[]));
    assert!(!source::allows_local_sign_in(&story.realm, &kati));
}
