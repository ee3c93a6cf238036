//! Adding, spending and removing second factors.

use annalist_events::{Digest, Secret, user::UserEvent};
use serde_json::json;

use super::{Refusal, Story, accepted, passkey, password_set, refused};
use crate::domain::factors::{self, LAST_FACTOR, LAST_WAY_IN, MAX_PASSKEYS, NewFactor, TOO_MANY_PASSKEYS};

fn app() -> NewFactor {
    NewFactor::App { seed: Secret::new("seed") }
}

#[test]
fn the_first_factor_brings_recovery_codes_and_a_further_one_needs_a_factor() {
    let mut story = Story::new();
    let mut mari = story.user(json!({"username": "mari"}));
    let (one, two) = (["pwd".to_owned()], factors::with_second(&["pwd".to_owned()], factors::OTP));
    assert_eq!(
        story.carry_out(&mut mari, |_, it| factors::enrol(it, &one, app(), &[])),
        ["TotpAdded", "RecoveryCodesIssued"]
    );
    assert_eq!(refused(factors::enrol(&mari, &one, passkey(&story), &[])), Refusal::NotValid);
    for _ in 0..MAX_PASSKEYS {
        assert_eq!(
            story.carry_out(&mut mari, |story, it| factors::enrol(it, &two, passkey(story), &[])),
            ["PasskeyAdded"]
        );
    }
    assert_eq!(refused(factors::enrol(&mari, &two, passkey(&story), &[])), Refusal::Conflict(TOO_MANY_PASSKEYS));
}

#[test]
fn a_factor_is_owed_until_one_is_enrolled() {
    let mut story = Story::new();
    let mut mari = story.user(json!({"username": "mari"}));
    story.then_user(&mut mari, [UserEvent::SecondFactorRequired {}, UserEvent::FactorsReset { reason: None }]);
    assert!(mari.owes_factor);
    story.carry_out(&mut mari, |_, it| factors::enrol(it, &[], app(), &[]));
    assert!(!mari.owes_factor);
}

#[test]
fn a_recovery_code_works_once_and_not_after_the_last_factor() {
    let (mut story, codes) = (Story::new(), [Digest::of(&[b"one"]), Digest::of(&[b"two"])]);
    let mut mari = story.user(json!({"username": "mari"}));
    assert_eq!(refused(factors::renew_recovery_codes(&mari, &codes)), Refusal::NotFound);
    story.carry_out(&mut mari, |_, it| factors::enrol(it, &[], app(), &codes));
    assert_eq!(story.carry_out(&mut mari, |_, it| factors::spend_recovery_code(it, codes[0])), ["RecoveryCodeUsed"]);
    assert_eq!(refused(factors::spend_recovery_code(&mari, codes[0])), Refusal::NotValid);
    story.carry_out(&mut mari, |story, it| factors::remove(&story.realm, it, None, false));
    assert_eq!(refused(factors::spend_recovery_code(&mari, codes[1])), Refusal::NotValid);
}

#[test]
fn a_required_factor_and_the_last_way_in_stay() {
    let mut story = Story::new();
    let mut mari = story.user(json!({"username": "mari"}));
    story.carry_out(&mut mari, |story, it| factors::enrol(it, &[], passkey(story), &[]));
    let id = mari.factors.passkeys.keys().next().copied();
    assert_eq!(refused(factors::remove(&story.realm, &mari, None, false)), Refusal::NotFound);
    assert_eq!(refused(factors::remove(&story.realm, &mari, id, true)), Refusal::Conflict(LAST_FACTOR));
    assert_eq!(refused(factors::remove(&story.realm, &mari, id, false)), Refusal::Conflict(LAST_WAY_IN));
    story.then_user(&mut mari, [password_set("hash")]);
    assert_eq!(accepted(&factors::remove(&story.realm, &mari, id, false)), ["PasskeyRemoved"]);
}

#[test]
fn a_passkey_that_cannot_work_alone_is_no_way_in() {
    let mut story = Story::new();
    let mut kati = story.made_by_partner();
    story.carry_out(&mut kati, |story, it| factors::enrol(it, &[], passkey(story), &[]));
    let id = kati.factors.passkeys.keys().next().copied();
    assert_eq!(refused(factors::unlink(&story.realm, &kati, "partner")), Refusal::Conflict(LAST_WAY_IN));
    assert_eq!(accepted(&factors::remove(&story.realm, &kati, id, false)), ["PasskeyRemoved"]);
}

#[test]
fn an_eid_does_not_carry_over_to_a_later_second_factor() {
    assert_eq!(factors::with_second(&["smart_id".into(), "mfa".into()], factors::POP), ["pop", "mfa"]);
    assert_eq!(factors::with_second(&["pwd".into(), "otp".into()], factors::OTP), ["pwd", "otp", "mfa"]);
}
