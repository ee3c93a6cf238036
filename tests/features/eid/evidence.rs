//! A login's evidence, as an auditor verifies it later.

use annalist::authn::eid::{Evidence, Failure, Method};
use chrono::TimeDelta;
use serde_json::{Value, json};

use super::{OK, Rig};

fn verify(kept: &Value, authorities: Option<&str>) -> Result<Value, Failure> {
    serde_json::from_value::<Evidence>(kept.clone()).unwrap().verify(authorities).map(|verified| json!(verified))
}

#[tokio::test]
async fn evidence_verifies_offline_against_the_auditors_own_authorities() {
    let (mut rig, mut stranger) = (Rig::new(), Rig::new());
    let root = rig.table(Method::SmartId).tls_authorities.clone().unwrap();
    let mut logins = Vec::new();
    for method in Method::ALL {
        logins.push(rig.sign_in(method, OK).await.unwrap());
    }
    drop(rig);
    for login in logins {
        let kept = json!(login.evidence);
        let verified = verify(&kept, Some(&root)).unwrap();
        assert_eq!(verified, verify(&kept, None).unwrap());
        assert_eq!([&verified["person"], &verified["method"]], [&json!(login.person), &json!(login.method)]);
        assert_eq!(verified["authority"], "TEST of Annalist eID simulator root");
        assert_eq!(verified["revocation_checked"], true);
        let others = &stranger.table(login.method).authorities;
        assert_eq!(verify(&kept, Some(others)), Err(Failure::CertificateUntrusted));
    }
}

#[tokio::test]
async fn evidence_that_was_altered_does_not_verify() {
    let rig = Rig::new();
    for method in Method::ALL {
        let login = rig.sign_in(method, OK).await.unwrap();
        let (kept, other) = (json!(login.evidence), json!(rig.sign_in(method, "38001085718").await.unwrap().evidence));
        for (path, value, reason) in [
            ("/challenge", other["challenge"].clone(), "signature_invalid"),
            ("/signed", other["signed"].clone(), "signature_invalid"),
            ("/ocsp", other["ocsp"].clone(), "revocation_unavailable"),
            ("/ocsp", json!([kept["ocsp"][0]]), "revocation_unavailable"),
            ("/authorities", json!([]), "certificate_untrusted"),
            ("/at", json!(login.evidence.at + TimeDelta::minutes(3)), "revocation_unavailable"),
            ("/at", json!(login.evidence.at - TimeDelta::minutes(20)), "revocation_unavailable"),
        ] {
            let mut altered = kept.clone();
            *altered.pointer_mut(path).unwrap() = value;
            assert_eq!(verify(&altered, None).unwrap_err().reason(), reason, "{method:?} {path}");
        }
    }
}
