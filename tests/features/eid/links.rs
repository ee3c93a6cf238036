//! Smart-ID's QR codes and same-device links.

use std::collections::HashMap;

use annalist::authn::eid::{Callback, Failure, Pending, Progress};
use chrono::TimeDelta;
use serde_json::json;
use url::Url;

use super::{PROMPT, Rig};
use crate::harness::{Reply, http};

const CALLBACK: &str = "https://login.example/back?value=RrKjjT4a";

async fn start(rig: &Rig, callback_url: Option<&str>) -> Pending {
    rig.methods().start_smart_id_link(callback_url, &PROMPT).await.unwrap()
}

/// Follows the same-device link as a browser would, up to the redirect back.
async fn follow(pending: &Pending) -> Callback {
    let reply = Reply::of(http().get(pending.same_device_link().unwrap())).await;
    let back = reply.header("location").unwrap();
    assert!(back.starts_with(&format!("{CALLBACK}&")), "{back}");
    let query: HashMap<_, _> = Url::parse(back).unwrap().query_pairs().into_owned().collect();
    Callback {
        session_secret_digest: query["sessionSecretDigest"].clone(),
        user_challenge_verifier: query["userChallengeVerifier"].clone(),
    }
}

#[tokio::test]
async fn whoever_scans_the_qr_code_signs_in() {
    let rig = Rig::new();
    for callback_url in [None, Some(CALLBACK)] {
        let pending = start(&rig, callback_url).await;
        assert_eq!((pending.verification_code(), pending.same_device_link().is_some()), (None, callback_url.is_some()));
        let scan = json!({"link": pending.qr_link(rig.clock.now()), "person": "PNOLV-040404-10003"});
        assert_eq!(rig.control("/scan", scan).await.ok(), json!({"callback": null}));
        assert_eq!(rig.finish(&pending, None).await.unwrap().person.code.identifier(), "PNOLV-040404-10003");
    }
}

#[tokio::test]
async fn an_old_or_altered_qr_code_is_refused_by_the_app() {
    let rig = Rig::new();
    let pending = start(&rig, None).await;
    let old = pending.qr_link(rig.clock.now()).unwrap();
    rig.clock.advance(TimeDelta::seconds(60));
    let fresh = pending.qr_link(rig.clock.now()).unwrap();
    for (link, error) in
        [(old, "the QR code is not this moment's"), (fresh.replace("=eng", "=est"), "authCode is wrong")]
    {
        let reply = rig.control("/scan", json!({ "link": link })).await;
        assert_eq!((reply.status, &reply.json()["error"]), (400, &json!(error)));
    }
    assert!(matches!(rig.poll(&pending, None).await, Ok(Progress::Waiting)));
}

#[tokio::test]
async fn a_same_device_sign_in_counts_only_with_its_own_callback() {
    let rig = Rig::new();
    let (pending, another) = (start(&rig, Some(CALLBACK)).await, start(&rig, Some(CALLBACK)).await);
    let (own, other) = (follow(&pending).await, follow(&another).await);
    assert!(matches!(rig.poll(&pending, None).await, Ok(Progress::AwaitingCallback)));
    for mixed in [
        Callback { session_secret_digest: other.session_secret_digest, ..own.clone() },
        Callback { user_challenge_verifier: other.user_challenge_verifier, ..own.clone() },
    ] {
        assert_eq!(rig.poll(&pending, Some(&mixed)).await.unwrap_err(), Failure::CallbackMismatch);
    }
    let login = rig.finish(&pending, Some(&own)).await.unwrap();
    assert_eq!(login.person.code.identifier(), "PNOEE-40404040009");
}
