//! A realm's eID settings: what is refused, and what keeps the simulator out of production.

use annalist::authn::eid::{
    self, Failure,
    Method::{self, IdCard, MobileId, SmartId},
};
use annalist_events::Secret;
use serde_json::{Value, json};

use super::{OK, Rig};

#[tokio::test]
async fn the_simulator_counts_only_where_it_is_allowed_and_the_realm_is_on_loopback() {
    let mut rig = Rig::new();
    assert_eq!(Method::ALL.map(|method| rig.methods().offers(method)), [true; 3]);
    rig.table(SmartId).allow_test_authorities = false;
    rig.realm.settings.eid.mobile_id = None;
    assert_eq!(Method::ALL.map(|method| rig.methods().offers(method)), [false, false, true]);

    let mut rig = Rig::new();
    rig.url = "https://login.bank.example/realms/gate".into();
    for method in Method::ALL {
        assert!(!rig.methods().offers(method));
        assert_eq!(rig.refusal(method, OK).await, Failure::NotConfigured);
    }
    rig.realm.settings.url = Some(rig.url.clone());
    let mistake = eid::check(&rig.realm).unwrap_err().to_string();
    assert!(mistake.ends_with("counts only in a realm whose URL is loopback"), "{mistake}");
}

/// One whose name does not mark it as a test authority.
fn certificate(is_ca: rcgen::IsCa) -> String {
    let mut params = rcgen::CertificateParams::default();
    params.is_ca = is_ca;
    params.self_signed(&rcgen::KeyPair::generate().unwrap()).unwrap().pem()
}

#[test]
fn a_mistake_names_its_field_and_its_cause() {
    let mut rig = Rig::new();
    let live = certificate(rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained));
    for (method, patch, start) in [
        (
            IdCard,
            json!({"allow_test_authorities": false}),
            "authorities: `TEST of Annalist eID simulator root` is a test",
        ),
        (IdCard, json!({"authorities": "/etc/ssl/ca.pem"}), "authorities: must hold the text of one or more PEM"),
        (
            IdCard,
            json!({"authorities": certificate(rcgen::IsCa::NoCa)}),
            "authorities: `rcgen self signed cert` is not",
        ),
        (IdCard, json!({"authorities": live, "revocation": "unchecked"}), "revocation: may be `unchecked` only where"),
        (IdCard, json!({"url": "https://card.example"}), "url: is not a setting of this method"),
        (IdCard, json!({"policies": ["*"]}), "policies: `*` is not like 1.3.6.1"),
        (IdCard, json!({"ocsp_url": "ldap://ocsp.example"}), "ocsp_url: must be an http or https URL"),
        (MobileId, json!({"level": "advanced"}), "level: is not a setting of this method"),
        (MobileId, json!({"url": "http://127.0.0.1/mid-api"}), "url: must be an https URL"),
        (SmartId, json!({"tls_pins": []}), "tls_pins: must list 1 to 32 keys"),
        (SmartId, json!({"tls_pins": ["sha256//short"]}), "tls_pins: must list 1 to 32 keys"),
        (SmartId, json!({"relying_party_name": Value::Null}), "relying_party_name: must not be empty"),
    ] {
        let usual = rig.table(method).clone();
        let mut fields = json!(usual);
        fields.as_object_mut().unwrap().extend(patch.as_object().unwrap().clone());
        *rig.table(method) = serde_json::from_value(fields).unwrap();
        let mistake = eid::check(&rig.realm).unwrap_err().to_string();
        assert!(mistake.starts_with(&format!("eid.{}.{start}", method.name())), "{mistake}");
        *rig.table(method) = usual;
    }
    rig.realm.provider_secrets.insert("eid:mobile_id".into(), Secret::new("0000000A-0000-0000-0000-000000000000"));
    let mistake = eid::check(&rig.realm).unwrap_err().to_string();
    assert_eq!(mistake, "eid.mobile_id.relying_party_uuid: must be a UUID, in lower case and with hyphens");
}
