//! What a pseudonymised analyst sees.

use super::{Admin, each};
use crate::harness::{ALICE, Server};

const ADDRESS: &str = "203.0.113.77";

#[tokio::test]
async fn no_answer_names_a_person_and_patterns_still_show() {
    let server = Server::acme().await;
    let (web, analyst) = (server.client("web"), Admin::of(&server, "pseudonymised_analyst", Some("acme")).await);
    let browser = || server.browser().at(ADDRESS).with("user-agent", "Rarebrowser/1");
    browser().authorize(&web.authorize_url(&[]), (ALICE.0, "not the password")).await;
    web.sign_in(&mut browser(), ALICE, "openid").await;
    let alice = server.get("/realms/acme/users/alice").await.ok();

    let logins = "/realms/acme/logins";
    for path in [
        "/events?limit=1000",
        "/events/export?format=csv",
        "/events/export?format=ocsf",
        logins,
        &format!("{logins}/export"),
        &format!("{logins}/summary?by=user,username,ip"),
    ] {
        let (veiled, plain) = (analyst.get(path).await, server.get(path).await.text);
        assert!(veiled.status == 200 && plain.contains(ADDRESS), "{path}: {}", veiled.text);
        for personal in ["alice", "Tamm", ADDRESS, "Rarebrowser", "Mari Mets", alice["id"].as_str().unwrap()] {
            assert!(!veiled.text.contains(personal), "{path} shows {personal}");
        }
    }
    let seen = analyst.get(logins).await.ok()["logins"].take();
    assert_eq!(each(&seen, "outcome"), ["success", "failure"]);
    for field in ["user_id", "username", "ip"] {
        assert!(seen[0][field].is_string() && seen[0][field] == seen[1][field], "{seen}");
    }
    for search in ["user=alice", "username=alice", "ip=203.0.113.0/24"] {
        analyst.get(&format!("{logins}?{search}")).await.problem(403);
    }
}
