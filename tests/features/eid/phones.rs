//! Smart-ID's notifications and Mobile-ID: every way in which they end.

use annalist::authn::eid::{
    Advice, Country, Failure, Level,
    Method::{self, MobileId, SmartId},
    Pending, PersonalCode, Phone, Progress, Prompt, TextFormat,
};
use annalist_events::Secret;
use annalist_projections::eid::Revocation;
use chrono::{NaiveDate, TimeDelta};
use serde_json::json;

use super::{OK, PROMPT, Rig, WAITS, estonian, phone};

#[tokio::test]
async fn a_person_is_the_same_with_every_method() {
    let rig = Rig::new();
    for method in Method::ALL {
        let login = rig.sign_in(method, "60001019906").await.unwrap();
        assert_eq!((login.method, login.level), (method, Level::Qualified));
        assert_eq!(login.person.code.identifier(), "PNOEE-60001019906");
        assert_eq!(login.person.given_name, "MARY ÄNN");
        assert_eq!(login.person.surname, "O’CONNEŽ-ŠUSLIK TESTNUMBER");
        assert_eq!(login.person.birth_date, NaiveDate::from_ymd_opt(2000, 1, 1));
    }
}

#[tokio::test]
async fn latvians_and_lithuanians_sign_in_and_a_birth_date_may_be_unknown() {
    let rig = Rig::new();
    for (country, digits, born) in [
        (Country::LT, OK, NaiveDate::from_ymd_opt(1905, 4, 4)),
        (Country::LV, "320000-00032", NaiveDate::from_ymd_opt(2011, 1, 1)),
        (Country::LV, "329999-99709", None),
    ] {
        let code = PersonalCode::parse(country, digits).unwrap();
        let pending = rig.methods().start_smart_id(&code, &PROMPT).await.unwrap();
        let person = rig.finish(&pending, None).await.unwrap().person;
        assert_eq!((person.code, person.birth_date), (code, born));
    }
    let (code, phone) = (PersonalCode::parse(Country::LT, OK).unwrap(), Phone::parse(Country::LT, "60000666").unwrap());
    let pending = rig.methods().start_mobile_id(&code, &phone, &PROMPT).await.unwrap();
    assert_eq!(rig.finish(&pending, None).await.unwrap().person.code, code);
    // The same digits in Estonia are someone else's.
    let pending = rig.methods().start_mobile_id(&estonian(OK), &phone, &PROMPT).await.unwrap();
    assert_eq!(rig.finish(&pending, None).await.unwrap_err(), Failure::WrongPerson);
}

#[tokio::test]
async fn the_phone_shows_our_code_and_a_stored_sign_in_waits_for_the_answer() {
    let (rig, code, config) = (Rig::new(), estonian(WAITS), bincode::config::standard());
    for method in [SmartId, MobileId] {
        let started = match method {
            SmartId => rig.methods().start_smart_id(&code, &PROMPT).await,
            _ => rig.methods().start_mobile_id(&code, &phone(), &PROMPT).await,
        };
        let stored = bincode::serde::encode_to_vec(started.unwrap(), config).unwrap();
        let (pending, _): (Pending, _) = bincode::serde::decode_from_slice(&stored, config).unwrap();
        let screen = rig.screen().await;
        assert_eq!(screen["verification_code"], pending.verification_code().unwrap());
        assert_eq!((pending.method(), &screen["text"]), (method, &json!("Wine shop")));
        assert!(matches!(rig.poll(&pending, None).await, Ok(Progress::Waiting)));
        rig.control("/answer", json!({"person": code.identifier()})).await.ok();
        assert_eq!(rig.finish(&pending, None).await.unwrap().person.code, code);
        rig.clock.advance(TimeDelta::minutes(5));
        assert_eq!(rig.poll(&pending, None).await.unwrap_err(), Failure::Timeout);
    }
}

#[tokio::test]
async fn every_end_result_has_its_reason_and_advice() {
    let rig = Rig::new();
    for (method, digits, reason, advice) in [
        (SmartId, "30403039917", "user_refused", Advice::Cancelled),
        (SmartId, "30403039928", "user_refused_interaction", Advice::Cancelled),
        (SmartId, "37001010160", "user_refused_cert_choice", Advice::Cancelled),
        (SmartId, "30403039972", "wrong_vc", Advice::WrongCode),
        (SmartId, "30403039983", "timeout", Advice::TimedOut),
        (SmartId, "37001010171", "document_unusable", Advice::CheckApp),
        (SmartId, "37001010182", "account_unusable", Advice::CheckApp),
        (SmartId, "37001010193", "interaction_not_supported", Advice::UpdateApp),
        (SmartId, "37001010203", "protocol_failure", Advice::TryLater),
        (SmartId, "37001010214", "server_error", Advice::TryLater),
        (SmartId, "37001010225", "expected_linked_session", Advice::TryLater),
        (SmartId, "37001010236", "unknown_result", Advice::TryLater),
        (MobileId, "50001018908", "timeout", Advice::TimedOut),
        (MobileId, "60001019928", "not_mid_client", Advice::NoAccount),
        (MobileId, "60001019950", "user_cancelled", Advice::Cancelled),
        (MobileId, "60001019961", "signature_hash_mismatch", Advice::SimProblem),
        (MobileId, "60001019983", "phone_absent", Advice::PhoneUnreachable),
        (MobileId, "60001019947", "delivery_error", Advice::PhoneUnreachable),
        (MobileId, "60001019972", "sim_error", Advice::SimProblem),
        (MobileId, "37001010236", "unknown_result", Advice::TryLater),
    ] {
        let failure = rig.refusal(method, digits).await;
        assert_eq!((failure.reason(), failure.advice(), failure.is_passing()), (reason, advice, false));
    }
    let pending = rig.methods().start_mobile_id(&estonian(WAITS), &phone(), &PROMPT).await.unwrap();
    rig.control("/answer", json!({"person": format!("PNOEE-{WAITS}"), "result": "EXPIRED_TRANSACTION"})).await.ok();
    assert_eq!(rig.poll(&pending, None).await.unwrap_err(), Failure::Timeout);
}

#[tokio::test]
async fn every_http_status_has_its_reason_and_advice() {
    let mut rig = Rig::new();
    for method in [SmartId, MobileId] {
        for (digits, reason, advice) in [
            ("36001014004", "bad_request", Advice::Unavailable),
            ("36001014015", "unauthorized", Advice::Unavailable),
            ("36001014037", "forbidden", Advice::Unavailable),
            ("36001014048", "no_account", Advice::NoAccount),
            ("36001014059", "unexpected_status", Advice::Unavailable),
            ("36001014712", "no_suitable_account", Advice::NoAccount),
            ("36001014723", "account_needs_attention", Advice::NoAccount),
            ("36001014803", "client_too_old", Advice::Unavailable),
            ("36001015001", "service_error", Advice::TryLater),
            ("36001015807", "maintenance", Advice::TryLater),
            ("37001010029", "session_gone", Advice::TimedOut),
        ] {
            let failure = rig.refusal(method, digits).await;
            assert_eq!((failure.reason(), failure.advice()), (reason, advice), "{method:?}");
        }
    }
    rig.realm.provider_secrets.insert("eid:smart_id".into(), Secret::new("00000000-0000-4000-8000-000000000000"));
    assert_eq!(rig.refusal(SmartId, OK).await, Failure::Unauthorized);
}

#[tokio::test]
async fn a_flaw_in_the_signature_the_certificate_or_the_ocsp_answer_refuses_every_method() {
    let rig = Rig::new();
    let unavailable = |cause: &str| Failure::RevocationUnavailable(cause.to_owned());
    for method in Method::ALL {
        for (digits, failure) in [
            ("37001010073", Failure::SignatureInvalid),
            ("37001010051", Failure::CertificateExpired),
            ("37001010062", Failure::CertificateUntrusted),
            ("37001010105", Failure::CertificateUnsuitable("has none of the method's policies")),
            ("37001010116", Failure::CertificateUnsuitable("is not for authentication")),
            ("37001010037", Failure::CertificateRevoked),
            ("37001010269", Failure::CertificateRevoked),
            ("37001010040", Failure::CertificateUnknown),
            ("37001010127", unavailable("the responder declined: TryLater")),
            ("37001010138", unavailable("the answer is too old")),
            ("37001010149", unavailable("the answer does not repeat our nonce")),
            ("37001010154", unavailable("the answer is not signed by the issuer or its responder")),
            ("37001010247", unavailable("the answer is not signed by the issuer or its responder")),
            ("37001010258", unavailable("the answer is about another certificate")),
        ] {
            assert_eq!(rig.refusal(method, digits).await, failure, "{method:?} {digits}");
        }
    }
    for method in [SmartId, MobileId] {
        assert_eq!(rig.refusal(method, "37001010084").await, Failure::WrongPerson);
    }
}

#[tokio::test]
async fn the_level_is_the_certificates_whatever_the_service_says() {
    let mut rig = Rig::new();
    assert_eq!(rig.refusal(SmartId, "37001010095").await, Failure::LevelTooLow);
    rig.table(SmartId).level = Level::Advanced;
    assert_eq!(rig.sign_in(SmartId, "37001010095").await.unwrap().level, Level::Advanced);
    assert_eq!(rig.sign_in(SmartId, OK).await.unwrap().level, Level::Qualified);
}

#[tokio::test]
async fn a_signature_from_another_environment_does_not_count() {
    let mut rig = Rig::new();
    rig.table(SmartId).scheme = None;
    assert_eq!(rig.refusal(SmartId, OK).await, Failure::SignatureInvalid);
}

#[tokio::test]
async fn each_revocation_setting_relaxes_only_its_own_check() {
    let mut rig = Rig::new();
    rig.table(MobileId).revocation = Revocation::Person;
    assert_eq!(rig.sign_in(MobileId, "37001010269").await.unwrap().evidence.ocsp.len(), 1);
    assert_eq!(rig.refusal(MobileId, "37001010037").await, Failure::CertificateRevoked);

    rig.table(MobileId).ocsp_nonce = Some(false);
    rig.sign_in(MobileId, "37001010149").await.unwrap();
    assert_eq!(rig.refusal(MobileId, "37001010138").await.reason(), "revocation_unavailable");

    let nowhere = format!("{}/nowhere", rig.simulator.url());
    rig.table(MobileId).ocsp_url = Some(nowhere);
    let failure = rig.refusal(MobileId, OK).await;
    assert_eq!(failure.to_string(), "revocation could not be checked: the responder answered with status 404");
}

#[tokio::test]
async fn a_message_reaches_the_phone_whole_or_not_at_all() {
    let (rig, code) = (Rig::new(), estonian(OK));
    let (longest, too_long) = ("õ".repeat(200), "õ".repeat(201));
    let saying = |message| Prompt { message: Some(message), ..PROMPT };
    let pending = rig.methods().start_smart_id(&code, &saying(&longest)).await.unwrap();
    assert_eq!(rig.screen().await["text"], longest);
    rig.finish(&pending, None).await.unwrap();
    assert_eq!(rig.methods().start_smart_id(&code, &saying(&too_long)).await.unwrap_err(), Failure::InvalidMessage);

    for (prompt, text, format, language) in [
        (saying("Pay 5 €"), "Pay 5 €", "GSM-7", "ENG"),
        (Prompt { language: "et", ..saying("Võta šokk") }, "Võta šokk", "UCS-2", "EST"),
        (Prompt { language: "lv", service: &longest, ..PROMPT }, &longest[..100], "UCS-2", "ENG"),
    ] {
        rig.methods().start_mobile_id(&code, &phone(), &prompt).await.unwrap();
        let screen = rig.screen().await;
        assert_eq!([&screen["text"], &screen["format"], &screen["language"]], [text, format, language]);
    }
    let unspellable = Prompt { format: Some(TextFormat::Gsm7), ..saying("Võta") };
    let refused = rig.methods().start_mobile_id(&code, &phone(), &unspellable).await;
    assert_eq!(refused.unwrap_err(), Failure::InvalidMessage);
}
