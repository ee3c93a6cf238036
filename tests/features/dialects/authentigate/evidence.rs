//! Verifying a login again, and finding and erasing a person by personal code.

use super::*;

#[tokio::test]
async fn each_login_can_be_verified_again_years_later_and_without_the_server() {
    let mut gate = Gate::start().await;
    for method in ["sid_ee", "mid_ee", "idcard_ee"] {
        gate.tokens(&gate.client("bank"), &[], (method, JAAK)).await;
    }
    gate.server.advance(20 * 365 * 86_400);
    let logins = gate.logins("").await;
    assert_eq!(logins.len(), 3);
    for login in &logins {
        let verdict = gate.admin("POST", &format!("/logins/{}/verify", login["position"]), Value::Null).await.ok();
        assert_holds(&verdict, json!({ "valid": true, "user_id": login["user_id"] }));
        assert_holds(&verdict["signature"], json!({ "method": login["method"], "revocation_checked": true }));
    }
    assert_eq!(
        gate.server
            .events("type=AuditRead")
            .await
            .iter()
            .filter(|read| read["data"]["action"] == "login.verify")
            .count(),
        3
    );

    let position = logins[0]["position"].to_string();
    let verify = |more: &[&str]| gate.server.cli(&[&["eid", "verify", &position, "--realm", "gate"], more].concat());
    let printed = verify(&[]).ok();
    assert!(
        printed.contains("is valid") && printed.contains("JAAK-KRISTJAN JÕEORG") && printed.contains(JAAK),
        "{printed}"
    );
    let foreign = rcgen::generate_simple_self_signed(["elsewhere.example".to_owned()]).unwrap().cert.pem();
    assert!(verify(&["--authorities", &gate.server.setup.file("foreign.pem", foreign)]).failed().contains("NOT VALID"));

    let saved = verify(&["--json"]).ok();
    let altered = saved.replace(&gate.server.url, "https://elsewhere.example");
    gate.server.stop();
    let offline =
        |text: &str| gate.server.cli(&["eid", "verify", "--file", &gate.server.setup.file("login.json", text)]);
    assert_eq!(offline(&saved).ok(), printed);
    assert!(offline(&altered).failed().contains("NOT VALID"));
}

#[tokio::test]
async fn only_an_eid_login_of_the_realm_has_evidence() {
    let gate = Gate::start().await;
    gate.tokens(&gate.client("bank"), &[], ("sid_ee", JAAK)).await;
    gate.server.apply("[realm]\nname = \"other\"").await.ok();
    let position = gate.logins("").await[0]["position"].clone();
    gate.server.admin("POST", &format!("/realms/other/logins/{position}/verify"), Value::Null).await.problem(404);
    for position in ["1", "999999", "last"] {
        gate.admin("POST", &format!("/logins/{position}/verify"), Value::Null).await.problem(404);
    }
}

#[tokio::test]
async fn an_investigator_finds_contains_and_erases_a_person_by_personal_code() {
    let gate = Gate::start().await;
    let (bank, person) = (gate.client("bank"), format!("PNOEE-{JAAK}"));
    let before = gate.id_token(&bank, &[], ("sid_ee", JAAK)).await;
    gate.tokens(&bank, &[], ("sid_lv", "050405-10009")).await;
    let find =
        |code: &str| gate.server.cli(&["eid", "find", code, "--realm", "gate", "--json"]).json()["users"].clone();
    assert_eq!(
        [&find(JAAK)[0]["personal_code"], &find("05040510009")[0]["personal_code"]],
        [person.as_str(), "PNOLV-050405-10009"]
    );
    assert_eq!(find(CHILD), json!([]));
    gate.admin("POST", "/eid/find", json!({ "personal_code": "jaak" })).await.problem(400);
    let login = gate.logins(&format!("user={person}")).await.pop().unwrap();
    assert_eq!(login["user_id"], find(&person)[0]["id"]);

    gate.admin("POST", &format!("/users/{person}/contain"), json!({ "reason": "case 7" })).await.ok();
    let mut visit = gate.visit(&bank, &[]).await;
    visit.sign_in("mid_ee", JAAK).await;
    assert!(visit.notice().contains("cannot be used"));
    assert_holds(&gate.logins("").await[0], json!({ "reason": "user_contained", "user_id": login["user_id"] }));

    gate.server.cli(&["erase", &person, "--realm", "gate", "--reason", "case 8"]).ok();
    assert_eq!(find(JAAK), json!([]));
    gate.admin("POST", &format!("/logins/{}/verify", login["position"]), Value::Null).await.problem(410);
    let trail = json!([gate.server.events("").await, gate.logins("").await]).to_string();
    assert!(!trail.contains(JAAK) && !trail.contains("JAAK-KRISTJAN"));
    gate.server.cli(&["verify"]).ok();
    assert_ne!(gate.id_token(&bank, &[], ("sid_ee", JAAK)).await["sub"], before["sub"]);
}

#[tokio::test]
async fn the_log_holds_nothing_of_the_person_in_clear() {
    use base64::{Engine, engine::general_purpose::STANDARD};

    let gate = Gate::start().await;
    gate.tokens(&gate.client("bank"), &[("scope", "openid personal_code name")], ("sid_ee", JAAK)).await;
    let entries = gate.server.get("/log/entries?limit=1000").await.ok();
    let leaf = |entry: &Value| String::from_utf8(STANDARD.decode(entry.as_str().unwrap()).unwrap()).unwrap();
    let leaves: String = entries["entries"].as_array().unwrap().iter().map(leaf).collect();
    assert!(leaves.contains("EidVerified") && !leaves.contains(JAAK) && !leaves.contains("JAAK-KRISTJAN"));
}
