//! A service must pass both the pins and the usual validation before it is told anything.

use annalist::authn::eid::{Failure, Method};

use super::{OK, Rig};

const ANOTHER_PIN: &str = "sha256//AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=";

#[tokio::test]
async fn a_valid_certificate_needs_one_of_the_pins() {
    for method in [Method::SmartId, Method::MobileId] {
        let mut rig = Rig::new();
        let own = std::mem::replace(&mut rig.table(method).tls_pins, vec![ANOTHER_PIN.to_owned()]);
        assert_eq!(rig.refusal(method, OK).await, Failure::PinMismatch);
        assert!(rig.sessions().await.is_empty());
        rig.table(method).tls_pins.extend(own);
        rig.sign_in(method, OK).await.unwrap();
    }
}

#[tokio::test]
async fn a_pin_does_not_excuse_an_invalid_certificate() {
    let (mut rig, mut stranger) = (Rig::new(), Rig::new());
    let usual = rig.table(Method::SmartId).clone();
    let by_another_name = usual.url.as_ref().map(|url| url.replace("127.0.0.1", "localhost"));
    for (url, authorities) in [
        (usual.url.clone(), stranger.table(Method::SmartId).tls_authorities.clone()),
        (usual.url.clone(), None),
        (by_another_name, usual.tls_authorities.clone()),
    ] {
        let table = rig.table(Method::SmartId);
        (table.url, table.tls_authorities) = (url, authorities);
        let failure = rig.refusal(Method::SmartId, OK).await;
        assert!(matches!(&failure, Failure::Unreachable(cause) if cause.contains("certificate")), "{failure}");
        assert!(failure.is_passing());
    }
    assert!(rig.sessions().await.is_empty());
}
