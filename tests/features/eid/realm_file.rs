//! The eID tables in a realm file, and their secrets.

use annalist::{
    authn::eid::{Method, Methods, Progress},
    simulator::{Simulator, SimulatorOptions},
};
use serde_json::json;

use super::{OK, PROMPT, estonian};
use crate::harness::{Server, Setup};

const REALM: &str = "[realm]\nname = \"gate\"\n";

async fn secret_events(server: &Server) -> usize {
    server.events("type=ProviderSecretSet").await.len()
}

#[tokio::test]
async fn the_uuid_comes_from_the_environment_is_never_shown_and_leaves_with_its_table() {
    let simulator = Simulator::start(SimulatorOptions { answer_after_ms: 0, ..SimulatorOptions::default() }).unwrap();
    let uuid = simulator.realm_tables().split("relying_party_uuid = \"").nth(1).map(|rest| &rest[..36]).unwrap();
    let file = format!("{REALM}{}", simulator.realm_tables().replace(uuid, "${SK_UUID}"));
    let mut server = Setup::new(&[]).start().await;
    assert!(server.apply(&file).await.problem(400).contains("SK_UUID is not set"));

    let application = json!({"file": file, "environment": {"SK_UUID": uuid}});
    let report = server.admin("POST", "/apply", application.clone()).await.ok().to_string();
    assert_eq!(server.admin("POST", "/apply", application).await.ok()["changes"], json!([]));
    assert_eq!(secret_events(&server).await, 2);
    let patched = server.admin("PATCH", "/realms/gate", json!({"eid": {"starts_per_person": 2}})).await.ok();
    for shown in [report, patched.to_string(), json!(server.events("realm=gate").await).to_string()] {
        assert!(shown.contains("tls_pins") && !shown.contains(uuid));
    }

    server.restart().await;
    let site = server.runtime.realms.named(&"gate".into()).await.unwrap().unwrap();
    let methods = Methods::of(&server.runtime, &site);
    let pending = methods.start_smart_id(&estonian(OK), &PROMPT).await.unwrap();
    assert!(matches!(methods.poll(&pending, None, std::time::Duration::ZERO).await, Ok(Progress::Done(_))));

    server.admin("PATCH", "/realms/gate", json!({"eid": {"mobile_id": null}})).await.ok();
    let site = server.runtime.realms.named(&"gate".into()).await.unwrap().unwrap();
    assert_eq!(Method::ALL.map(|method| Methods::of(&server.runtime, &site).offers(method)), [true, false, true]);
    assert_eq!(site.state.provider_secrets.keys().collect::<Vec<_>>(), ["eid:smart_id"]);
}

#[tokio::test]
async fn a_file_and_a_patch_are_both_checked() {
    let simulator = Simulator::start(SimulatorOptions::default()).unwrap();
    let file = format!("{REALM}{}", simulator.realm_tables());
    let server = Setup::new(&[&file]).start().await;
    let unasked = server.apply(&file.replace("allow_test_authorities = true\n", "")).await.problem(400);
    assert!(unasked.contains("is a test authority"), "{unasked}");
    for (patch, cause) in [
        (json!({"url": "https://login.bank.example"}), "only in a realm whose URL is loopback"),
        (json!({"eid": {"smart_id": {"relying_party_uuid": null}}}), "eid.smart_id.relying_party_uuid: is missing"),
        (json!({"eid": {"starts_per_address": 0}}), "must be 1 or more"),
        (json!({"eid": {"id_card": {"policys": []}}}), "did you mean `policies`?"),
    ] {
        let problem = server.admin("PATCH", "/realms/gate", patch).await.problem(400);
        assert!(problem.contains(cause), "{problem}");
    }
    assert_eq!(secret_events(&server).await, 2);
}
