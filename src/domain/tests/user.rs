//! An account's profile, its names and its eID.

use annalist_events::{
    Secret,
    user::{Identity, NameField, UserEvent},
};
use annalist_projections::user::User;
use serde_json::json;

use super::{Refusal, Story, Wanted, accepted, fault, names, password_set, refused, table};
use crate::domain::{login_name, revision, user};

const CODE: &str = "PNOEE-38001085718";

#[test]
fn a_new_profile_is_checked_field_by_field() {
    let story = Story::new();
    for (profile, field) in [
        (json!({"username": "mari", "sub": "4711", "claims": {"email": "m@a.example"}}), ""),
        (json!({"username": CODE, "personal_code": CODE}), ""),
        (json!({"username": " "}), "username"),
        (json!({"username": "mari\tmets"}), "username"),
        (json!({"username": "\u{200b}"}), "username"),
        (json!({"username": "0b8f6c1e-7d0a-4f43-9a56-2f1d3c4b5a69"}), "username"),
        (json!({"username": CODE.to_lowercase()}), "username"),
        (json!({"username": "mari", "personal_code": "38001085718"}), "personal_code"),
        (json!({"username": "mari", "sub": "õ"}), "sub"),
        (json!({"username": "mari", "scopes": ["unheard_of"]}), "scopes"),
        (json!({"username": "mari", "claims": {"email": "mari"}}), "claims.email"),
        (json!({"username": "mari", "claims": {"email_verified": "true"}}), "claims.email_verified"),
        (json!({"username": "mari", "claims": {"shoe": "38"}}), "claims.shoe"),
        (json!({"username": "mari", "claims": {"name": "a".repeat(33_000)}}), "claims"),
    ] {
        let wanted = Wanted { profile: table(profile.clone()), ..Wanted::default() };
        assert_eq!(fault(user::reconcile(&story.realm, None, &wanted)), field, "{profile}");
    }
}

#[test]
fn only_what_differs_is_recorded_and_the_sub_never_does() {
    let mut story = Story::new();
    let mut mari = story.user(json!({"username": "mari", "sub": "4711"}));
    story.then_user(&mut mari, [password_set("old")]);
    let when = |edit: fn(&mut Wanted)| {
        let mut wanted = Wanted { profile: mari.profile.clone(), ..Wanted::default() };
        edit(&mut wanted);
        user::reconcile(&story.realm, Some(&mari), &wanted).map(|events| names(&events))
    };
    assert_eq!(when(|wanted| wanted.disabled = Some(false)), Ok(vec![]));
    assert_eq!(when(|wanted| wanted.disabled = Some(true)), Ok(vec!["UserDisabled"]));
    assert_eq!(when(|wanted| wanted.profile.username = "tamm".into()), Ok(vec!["UserChanged"]));
    assert_eq!(when(|wanted| wanted.profile.username = "Maß".into()), Ok(vec!["UserChanged", "NameFolded"]));
    assert_eq!(when(|wanted| wanted.password_hash = Some(None)), Ok(vec!["PasswordRemoved"]));
    assert_eq!(when(|wanted| wanted.password_hash = Some(Some(Secret::new("new")))), Ok(vec!["PasswordSet"]));
    assert_eq!(fault(when(|wanted| wanted.profile.sub = None)), "sub");
}

#[test]
fn a_removed_or_erased_account_takes_no_change() {
    let mut story = Story::new();
    let mut mari = story.user(json!({"username": "mari"}));
    let mut erased = mari.clone();
    assert_eq!(story.carry_out(&mut mari, |_, mari| user::delete(Some(mari))), ["UserDeleted"]);
    assert_eq!(refused(user::delete(Some(&mari))), Refusal::NotFound);
    story.then_user(&mut erased, [UserEvent::UserErased { reason: None }]);
    assert_eq!(refused(user::delete(Some(&erased))), Refusal::Conflict("the person is erased"));
}

#[test]
fn an_earlier_name_is_folded_once_unless_it_would_pass_for_a_personal_code() {
    let mut story = Story::new();
    for (username, expected) in [("Maß", &["NameFolded"][..]), ("Mass", &[]), ("PNOEE-3800108\u{ad}5718", &[])] {
        let created =
            UserEvent::UserCreated { fields: Vec::new(), profile: json!({"username": username}).as_object().cloned() };
        let mut earlier = story.self_made(|_, _| vec![created]);
        assert_eq!(story.carry_out(&mut earlier, |_, it| login_name::fold(Some(it), NameField::Username)), expected);
        assert_eq!(accepted(&login_name::fold(Some(&earlier), NameField::Username)), [""; 0]);
        assert_eq!(earlier.names_in(NameField::Username).len(), 1 + expected.len());
    }
}

#[test]
fn a_certificate_says_who_a_person_is_unless_a_stronger_one_has() {
    let mut story = Story::new();
    let identity = |family_name: &str, is_basic| Identity {
        personal_code: CODE.into(),
        given_name: "Mari".into(),
        family_name: family_name.into(),
        birth_date: None,
        is_basic,
    };
    let certify = |story: &Story, user: Option<&User>, identity: Identity| {
        user::certify(&story.realm, user, "smart_id", &identity, None, "eid-1")
    };
    let mari = story.self_made(|story, _| certify(story, None, identity("Tamm", false)).unwrap());
    assert_eq!(mari.profile.claim("name"), Some("Mari Tamm"));
    assert_eq!(certify(&story, Some(&mari), identity("Tamm", false)), Ok(vec![]));
    assert_eq!(certify(&story, Some(&mari), identity("Kask", true)), Ok(vec![]));
    let married = certify(&story, Some(&mari), identity("Kask", false)).unwrap();
    assert_eq!(names(&married), ["UserChanged", "IdentityCertified"]);
    let other = story.user(json!({"username": "other"}));
    assert_eq!(certify(&story, Some(&other), identity("Tamm", false)), Err(Refusal::NotFound));
}

#[test]
fn a_change_that_names_an_earlier_revision_is_stale() {
    let mut story = Story::new();
    let mut mari = story.user(json!({"username": "mari"}));
    let seen = revision::of_user(&story.realm, &mari, story.now);
    assert_eq!(revision::check(Some(seen), seen), Ok(()));
    story.then_user(&mut mari, [UserEvent::UserDisabled {}]);
    let current = revision::of_user(&story.realm, &mari, story.now);
    assert_eq!([Some(seen), None].map(|named| revision::check(named, current)), [Err(Refusal::Stale), Ok(())]);
}
