//! Each way in which an attempt can fail gives the person a message, and login history a row.

use super::*;

const DECLINED: &str = "You declined";
const LATE: &str = "not entered in time";
const NO_ACCOUNT: &str = "could not reach an active account";
const LATER: &str = "not working at the moment";
const UNAVAILABLE: &str = "not available here";
const CERTIFICATE: &str = "certificate cannot be accepted";
const UNVERIFIED: &str = "could not verify the signature";

/// Each case is a person of the simulator, the reason in the log, and words of the message.
async fn assert_failures(choice: &str, method: &str, cases: &[(&str, &str, &str)]) {
    let gate = Gate::start().await;
    let mut visit = gate.visit(&gate.client("bank"), &[]).await;
    for (person, reason, words) in cases {
        visit.sign_in(choice, person).await;
        assert!(visit.notice().contains(words), "{reason}: {}", visit.notice());
        assert_holds(&gate.logins("").await[0], json!({ "outcome": "failure", "method": method, "reason": reason }));
    }
    assert_eq!((gate.logins("").await.len(), gate.server.events("type=UserCreated").await.len()), (cases.len(), 0));
    // None of them is a dead end.
    visit.sign_in(choice, JAAK).await;
    visit.code();
}

#[tokio::test]
async fn smart_ids_end_results() {
    let cases = [
        ("30403039917", "user_refused", DECLINED),
        ("30403039928", "user_refused_interaction", DECLINED),
        ("37001010160", "user_refused_cert_choice", DECLINED),
        ("30403039972", "wrong_vc", "wrong verification code"),
        ("30403039983", "timeout", LATE),
        ("37001010171", "document_unusable", "Open the app"),
        ("37001010182", "account_unusable", "Open the app"),
        ("37001010193", "interaction_not_supported", "Update it"),
        ("37001010203", "protocol_failure", LATER),
        ("37001010214", "server_error", LATER),
        ("37001010225", "expected_linked_session", LATER),
        ("37001010236", "unknown_result", LATER),
    ];
    assert_failures("sid_ee", "smart_id", &cases).await;
}

#[tokio::test]
async fn smart_ids_statuses() {
    let cases = [
        ("36001014004", "bad_request", UNAVAILABLE),
        ("36001014015", "unauthorized", UNAVAILABLE),
        ("36001014037", "forbidden", UNAVAILABLE),
        ("36001014048", "no_account", NO_ACCOUNT),
        ("36001014712", "no_suitable_account", NO_ACCOUNT),
        ("36001014723", "account_needs_attention", NO_ACCOUNT),
        ("36001014803", "client_too_old", UNAVAILABLE),
        ("36001015807", "maintenance", LATER),
        ("37001010029", "session_gone", LATE),
    ];
    assert_failures("sid_ee", "smart_id", &cases).await;
}

#[tokio::test]
async fn mobile_ids_results_and_statuses() {
    let cases = [
        ("50001018908", "timeout", LATE),
        ("60001019928", "not_mid_client", NO_ACCOUNT),
        ("60001019950", "user_cancelled", DECLINED),
        ("60001019961", "signature_hash_mismatch", "SIM card"),
        ("60001019983", "phone_absent", "could not be reached"),
        ("60001019947", "delivery_error", "could not be reached"),
        ("60001019972", "sim_error", "SIM card"),
        ("36001014004", "bad_request", UNAVAILABLE),
        ("36001014015", "unauthorized", UNAVAILABLE),
        ("36001014059", "unexpected_status", UNAVAILABLE),
        ("36001015001", "service_error", LATER),
        ("37001010029", "session_gone", LATE),
    ];
    assert_failures("mid_ee", "mobile_id", &cases).await;
}

#[tokio::test]
async fn certificates_and_signatures_that_do_not_hold() {
    let cases = [
        ("37001010037", "certificate_revoked", CERTIFICATE),
        ("37001010051", "certificate_expired", CERTIFICATE),
        ("37001010062", "certificate_untrusted", CERTIFICATE),
        ("37001010073", "signature_invalid", UNVERIFIED),
        ("37001010127", "revocation_unavailable", LATER),
    ];
    assert_failures("idcard_ee", "id_card", &cases).await;
    assert_failures("sid_ee", "smart_id", &[cases[0], ("37001010084", "wrong_person", UNVERIFIED)]).await;
}

#[tokio::test]
async fn what_the_card_software_reports() {
    let gate = Gate::start().await;
    let mut visit = gate.visit(&gate.client("bank"), &[]).await;
    let cases = [
        (("card_error", "ERR_WEBEID_USER_CANCELLED"), "user_cancelled", DECLINED),
        (("card_error", "ERR_WEBEID_USER_TIMEOUT"), "timeout", LATE),
        (("card_error", "ERR_WEBEID_NATIVE_UNAVAILABLE"), "card_software_missing", "Install it"),
        (("card_error", "ERR_WEBEID_VERSION_MISMATCH"), "card_software_outdated", "Install it"),
        (("card_error", "<anything else>"), "card_error", "could not be read"),
        (("token", "{}"), "malformed_token", UNVERIFIED),
    ];
    for (field, reason, words) in cases {
        visit.begin("idcard_ee", JAAK).await;
        visit.submit(&[field]).await;
        assert!(visit.notice().contains(words), "{reason}: {}", visit.notice());
        assert_eq!(gate.logins("").await[0]["reason"], reason);
    }
}

#[tokio::test]
async fn a_person_who_never_answers_times_out() {
    let gate = Gate::start().await;
    let mut visit = gate.visit(&gate.client("bank"), &[]).await;
    visit.begin("sid_ee", WAITS).await;
    gate.server.advance(301);
    let check = visit.page.url.join(&format!("?{}&check=yes", visit.page.url.query().unwrap())).unwrap();
    assert!(visit.browser.get(check.as_str()).await.text.contains(LATE));
    assert_holds(&gate.logins("").await[0], json!({ "reason": "timeout", "username": format!("PNOEE-{WAITS}") }));
}

#[tokio::test]
async fn a_failure_is_recorded_once_as_soon_as_the_script_sees_it() {
    let gate = Gate::start().await;
    let endings: [Changes<'_>; 3] = [&[], &[("back", "yes")], &[("cancel", "yes")]];
    for (count, ending) in (1..).zip(endings) {
        let mut visit = gate.visit(&gate.client("bank"), &[]).await;
        visit.begin("sid_ee", "30403039917").await;
        let watch = format!("{}&watch=yes", visit.page.url);
        for _ in 0..2 {
            assert_eq!(visit.browser.get(&watch).await.ok(), json!({ "is_over": true }));
            assert_eq!(gate.logins("").await.len(), count);
        }
        visit.submit(ending).await;
        let logins = gate.logins("").await;
        assert_eq!((logins.len(), &logins[0]["reason"]), (count, &json!("user_refused")));
    }
}

#[tokio::test]
async fn an_attempt_that_is_cancelled_is_recorded() {
    let gate = Gate::start().await;
    let mut visit = gate.visit(&gate.client("bank"), &[]).await;
    visit.begin("mid_ee", WAITS).await;
    visit.submit(&[("cancel", "yes")]).await;
    let expected = json!({ "method": "mobile_id", "reason": "abandoned", "username": format!("PNOEE-{WAITS}") });
    assert_holds(&gate.logins("").await[0], expected);
}
