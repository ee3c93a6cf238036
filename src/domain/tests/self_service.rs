//! What people do to their own accounts.

use annalist_events::{ClientUid, Secret, user::UserEvent};
use serde_json::{Value, json};

use super::{ADDRESS, Refusal, Story, Wanted, linked, passkey, password_set, refused, table};
use crate::domain::{
    factors,
    self_service::{self, Background, Purpose},
};

#[test]
fn nobody_signs_up_unless_the_realm_allows_it_or_twice() {
    let mut story = Story::new();
    let wanted = Wanted { profile: table(json!({"username": "mari"})), ..Wanted::default() };
    assert_eq!(refused(self_service::sign_up(&story.realm, None, &wanted, "en")).reason(), "conflict");
    let mari = story.signed_up();
    assert_eq!(refused(self_service::sign_up(&story.realm, Some(&mari), &wanted, "en")).reason(), "conflict");
}

#[test]
fn a_reset_of_an_unproved_account_leaves_nothing_of_whoever_signed_up() {
    let mut story = Story::new();
    let mut account = story.signed_up();
    story.carry_out(&mut account, |story, it| factors::enrol(it, &[], passkey(story), &[]));
    let consent = UserEvent::ConsentGiven { client_uid: ClientUid::new(story.now), scopes: Vec::new() };
    story.then_user(&mut account, [linked("partner"), consent]);

    let hash = Secret::new("owner's");
    let events =
        story.carry_out(&mut account, |story, it| self_service::reset_by_link(&story.realm, Some(it), it, &hash));
    assert_eq!(events, ["LoginStepPassed", "PasswordSet", "AccountClaimed", "UserChanged"]);
    assert!(account.factors.is_empty() && account.links.is_empty() && account.consents.is_empty());
    assert!(account.profile.has_verified_address() && account.profile.username == ADDRESS && account.epoch == 1);
}

#[test]
fn a_reset_of_a_verified_account_leaves_its_factors() {
    let mut story = Story::new();
    let mut mari = story.signed_up();
    story.carry_out(&mut mari, |story, it| factors::enrol(it, &[], passkey(story), &[]));
    story.then_user(&mut mari, [linked("partner")]);
    story.carry_out(&mut mari, |story, it| self_service::verify_email(&story.realm, Some(it), it));
    let hash = Secret::new("new");
    let events = story.carry_out(&mut mari, |story, it| self_service::reset_by_link(&story.realm, Some(it), it, &hash));
    assert_eq!(events, ["LoginStepPassed", "PasswordSet", "IdentityUnlinked"]);
}

#[test]
fn a_link_does_nothing_to_an_account_that_changed_after_it_was_opened() {
    let mut story = Story::new();
    let (seen, hash) = (story.signed_up(), Secret::new("new"));
    let [mut moved, mut reset] = [seen.clone(), seen.clone()];
    story.wait(1);
    story.change_user(&mut moved, |profile| drop(profile.claims.insert("email".into(), "boss@post.example".into())));
    story.then_user(&mut reset, [password_set("other")]);
    for now in [moved, reset] {
        assert_eq!(refused(self_service::verify_email(&story.realm, Some(&now), &seen)), Refusal::Expired);
        assert_eq!(refused(self_service::reset_by_link(&story.realm, Some(&now), &seen, &hash)), Refusal::Expired);
    }
}

#[test]
fn a_reset_is_mailed_only_to_an_address_that_speaks_for_the_account() {
    let mut story = Story::new();
    let unverified = story.user(json!({"username": "mari", "claims": {"email": ADDRESS}}));
    let (signed_up, federated) = (story.signed_up(), story.made_by_partner());
    for (user, is_set_by_administrator, position, expected) in [
        (&unverified, true, 6, true),
        (&unverified, true, 5, false),
        (&unverified, false, 6, false),
        (&signed_up, false, 6, true),
        (&federated, false, 6, false),
    ] {
        let background = Background { changed_at: 5, is_set_by_administrator, ..Background::default() };
        assert_eq!(background.allows(&story.realm, user, Purpose::ResetPassword, position), expected);
    }
}

#[test]
fn a_missing_claim_is_asked_for_verified_or_out_of_reach() {
    let story = Story::new();
    let required = ["name", "birthdate", "email_verified", "phone_number_verified"].map(String::from);
    let profile = table(json!({"claims": {"name": "Mari"}}));
    let shortfall = self_service::shortfall(&story.realm, &required, &profile);
    assert_eq!(shortfall.to_ask, ["birthdate", "email"]);
    assert_eq!((shortfall.needs_verifying, shortfall.out_of_reach), (true, Some("phone_number_verified")));
}

#[test]
fn an_answer_fills_a_gap_and_replaces_nothing() {
    let mut story = Story::new();
    let mut mari = story.user(json!({"username": "mari", "claims": {"name": "Mari"}}));
    let answers = json!({"name": "Eve", "email": ADDRESS}).as_object().cloned().unwrap();
    let events =
        story.carry_out(&mut mari, |story, it| self_service::supply_claims(&story.realm, Some(it), &answers, "en"));
    assert_eq!(events, ["UserChanged", "MailRequested"]);
    assert_eq!(
        Value::from(mari.profile.claims.clone()),
        json!({"name": "Mari", "email": ADDRESS, "email_verified": false})
    );
}

#[test]
fn answers_and_usernames_have_their_shapes() {
    for (claim, good, bad) in [
        ("email", ADDRESS, "mari@"),
        ("birthdate", "1990-02-28", "1990-02-30"),
        ("website", "https://a.example", "javascript:alert(1)"),
        ("zoneinfo", "Europe/Tallinn", "Tallinn"),
        ("phone_number", "+372 555 1234", "call me"),
    ] {
        assert_eq!((self_service::answer(claim, good), self_service::answer(claim, bad)), (Some(good.into()), None));
    }
    assert_eq!(self_service::username(" Ju\u{308}ri.M-1 ").as_deref(), Some("Jüri.M-1"));
    for typed in [ADDRESS, ".mari", "mari\u{fe0f}", "user-0123456789ab", &"a".repeat(65)] {
        assert_eq!(self_service::username(typed), None, "{typed}");
    }
}
