//! Expired personal data is destroyed, holds aside.

use std::fs;

use serde_json::{Value, json};

use super::{DAY, beside, in_the_past, rows_where, texts, until_there_is};
use crate::{
    harness::{ALICE, JURI, Server, eventually},
    privacy::contents,
};

const EXPIRED: &str = "type = 'PersonalDataExpired'";

async fn addresses(server: &Server) -> Vec<String> {
    texts(server.get("/realms/acme/logins").await.ok()["logins"].as_array().unwrap(), "ip")
}

#[tokio::test(flavor = "multi_thread")]
async fn old_traces_are_destroyed_everywhere_but_those_of_a_person_under_a_hold() {
    let mut server = in_the_past(100, &["--destroy-after-days", "30"]).start().await;
    let web = server.client("web");
    web.sign_in(&mut server.browser().at("203.0.113.1").with("user-agent", "OldBrowser/1"), ALICE, "openid").await;
    web.sign_in(&mut server.browser().at("203.0.113.2"), JURI, "openid").await;
    server.browser().at("203.0.113.3").authorize(&web.authorize_url(&[]), ("nobody", "wrong")).await;
    server.admin("PUT", "/realms/acme/users/jüri/hold", json!({"reason": "case 7"})).await.ok();
    assert_eq!(addresses(&server).await, ["203.0.113.3", "203.0.113.2", "203.0.113.1"]);

    server.advance(100 * DAY);
    until_there_is(&server, EXPIRED).await;
    web.sign_in(&mut server.browser().at("203.0.113.4"), ALICE, "openid").await;
    assert_eq!(addresses(&server).await, ["203.0.113.4", "none", "203.0.113.2", "none"]);
    assert_eq!(server.events("ip=203.0.113.1").await, Vec::<Value>::new());
    assert_eq!(server.events("type=LoginFailed").await[0]["erased"], json!(["origin", "username"]));
    assert_eq!(server.get("/realms/acme/users/alice").await.ok()["claims"]["name"], "Alice Tamm");
    for (name, bytes) in contents(&server.options).await {
        for trace in ["203.0.113.1", "203.0.113.3", "OldBrowser"] {
            assert!(!bytes.windows(trace.len()).any(|window| window == trace.as_bytes()), "{trace} in {name}");
        }
    }

    server.admin("DELETE", "/realms/acme/users/jüri/hold", Value::Null).await.ok();
    eventually("the held traces to go", async || (addresses(&server).await[2] == "none").then_some(())).await;
    server.admin("POST", "/realms/acme/users/jüri/erase", json!({"reason": "request"})).await.ok();
    server.stop();
    server.cli(&["verify"]).ok();
    server.cli(&["rebuild", "--check"]).ok();

    // The mark of an expired key excuses no other.
    let mark = "(SELECT wrapped FROM keys WHERE id LIKE 'realm/acme/activity/%' ORDER BY id LIMIT 1)";
    server.intrude(&format!("UPDATE keys SET wrapped = {mark} WHERE id = 'realm/acme/credentials'")).await;
    let said = server.cli(&["verify"]).failed();
    assert!(said.contains("key realm/acme/credentials was destroyed, and no event says so"), "{said}");
}

#[tokio::test(flavor = "multi_thread")]
async fn expiry_reaches_into_the_archive_without_changing_a_file() {
    let mut server = in_the_past(200, &["--archive-after-days", "30", "--destroy-after-days", "120"]).start().await;
    let folder = beside(&server.setup, "archive");
    server.client("web").sign_in(&mut server.browser().at("203.0.113.1"), ALICE, "openid").await;
    server.advance(100 * DAY);
    until_there_is(&server, "type = 'LoginSucceeded' AND body IS NULL").await;
    assert_eq!(rows_where(&server, EXPIRED).await, 0);
    let files = fs::read_dir(&folder).unwrap().count();
    server.advance(100 * DAY);
    until_there_is(&server, EXPIRED).await;
    server.stop();

    assert_eq!(fs::read_dir(&folder).unwrap().count(), files);
    server.cli(&["rebuild", "--check", "--archive-dir", &folder]).ok();
    let mut options = server.options.clone();
    (options.read_only, options.apply) = (true, Vec::new());
    assert_eq!(addresses(&Server::launch(server.setup.clone(), options).await.unwrap()).await, ["none"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn no_snapshot_keeps_what_has_expired() {
    const SNAPSHOT: &str = "EXISTS (SELECT 1 FROM snapshots WHERE stream LIKE 'grant-%')";
    let mut server = in_the_past(100, &["--destroy-after-days", "30"]).start().await;
    let web = server.client("web");
    let mut tokens = web.sign_in(&mut server.browser(), ALICE, "openid offline_access").await;
    for _ in 0..annalist_projections::SNAPSHOT_EVERY {
        tokens = web.refresh(&tokens["refresh_token"]).await.ok();
    }
    until_there_is(&server, SNAPSHOT).await;
    server.advance(100 * DAY);
    until_there_is(&server, EXPIRED).await;
    assert_eq!(rows_where(&server, SNAPSHOT).await, 0);
    server.stop();
    server.cli(&["rebuild", "--check"]).ok();
}
