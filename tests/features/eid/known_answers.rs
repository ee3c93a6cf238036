//! The worked examples that the services publish.

use annalist::authn::eid::{
    Bytes, Callback, mobile_id,
    signature::{Algorithm, Hash, Scheme},
    smart_id::{self, Flow, Link, Request, Transcript},
};
use annalist_events::Time;
use chrono::TimeDelta;

fn bytes(base64: &str) -> Bytes {
    serde_json::from_value(base64.into()).unwrap()
}

fn transcript() -> Transcript {
    let interactions = concat!(
        r#"[{"type":"confirmationMessage","displayText200":"Longer description of the transaction context"},"#,
        r#"{"type":"displayTextAndPIN","displayText60":"Short description of the transaction context"}]"#,
    );
    let request = Request {
        scheme: "smart-id".into(),
        relying_party_name: "DEMO".into(),
        brokered_name: "Example RP".into(),
        challenge: bytes("GYS+yoah6emAcVDNIajwSs6UB/M95XrDxMzXBUkwQJ9YFDipXXzGpPc7raWcuc2+TEoRc7WvIZ/7dU/iRXenYg=="),
        interactions: Bytes(interactions.into()),
        callback_url: Some("https://rp.example.com/callback-url?value=RrKjjT4aggzu27YBddX1bQ".into()),
        algorithm: Algorithm { scheme: Scheme::RsaPss, hash: Hash::Sha512 },
    };
    Transcript {
        request,
        server_random: "MTlop6EXCrQ6FOErcKjxUhbV".into(),
        user_challenge: "GnsWXXEjTCKR89fj9uo5u5ReBZ9JR7_pezLAI5jMS00".into(),
        interaction: "confirmationMessage".into(),
        flow: Flow::Web2App,
    }
}

fn link() -> Link {
    Link {
        base: "https://smart-id.com/device-link".into(),
        token: "wGIrqveE6AuGDATZKmR1mtAZ".into(),
        secret: bytes("B98ODiVCebRedSwdTk51zFSaGYyHtY1H2A0ocAi3/Ps="),
        language: "eng".into(),
        started_at: Time::default(),
    }
}

#[test]
fn the_verification_codes_are_the_published_ones() {
    assert_eq!(smart_id::verification_code(&transcript().request.challenge), "7180");
    assert_eq!(mobile_id::verification_code(&[0x2f, 0, 0, 0xb6]), "1462");
}

#[test]
fn the_device_links_are_the_published_ones() {
    let (link, request) = (link(), transcript().request);
    assert_eq!(
        link.for_same_device(&request).unwrap(),
        "https://smart-id.com/device-link?deviceLinkType=Web2App&sessionToken=wGIrqveE6AuGDATZKmR1mtAZ\
         &sessionType=auth&version=1.0&lang=eng&authCode=aegUh6gCKkXBJhhvtJqSTWB5_2W8TDQt5eZ7db6krv0"
    );
    assert_eq!(
        link.for_qr(&request, link.started_at + TimeDelta::milliseconds(22_900)),
        "https://smart-id.com/device-link?deviceLinkType=QR&elapsedSeconds=22&sessionToken=wGIrqveE6AuGDATZKmR1mtAZ\
         &sessionType=auth&version=1.0&lang=eng&authCode=OY1eHaD4UYedrBwtqUbSkpa0w7ttm4FllPkCD_3wlE0"
    );
}

#[test]
fn the_published_callback_ends_the_published_session() {
    let callback = Callback {
        session_secret_digest: "U4CKK13H1XFiyBofev9asqrzIrY5_Gszi_nL_zDKkBc".into(),
        user_challenge_verifier: "XtPfaGa8JnGtYrJjboooUf0KfY9sMEHrWFpSQrsUv9c".into(),
    };
    assert!(link().is_ended_by(&callback, &transcript()));
    assert!(!link().is_ended_by(&callback, &Transcript { flow: Flow::Qr, ..transcript() }));
}

#[test]
fn the_signed_payload_is_the_published_one() {
    assert_eq!(
        Bytes(Hash::Sha512.of(transcript().payload().as_bytes())).to_string(),
        "pKOjbNl/5Fy8NfrFqsj6pSn8W8O+Ik8rM33QSsbyD3J9qDJvEm90SboUciuY4wHGWa0Pnq8BgT3NJKmJiUDfKg=="
    );
}
