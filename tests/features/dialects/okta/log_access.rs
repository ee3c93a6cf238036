//! Who may read the System Log, and what they see of people.

use chrono::TimeDelta;
use serde_json::json;

use super::{
    FILE, JO, JO_ID, Org, failed,
    logs::{ADDRESS, each},
    text,
};
use crate::harness::{ACME, ADMIN_TOKEN, ALICE, Browser, Reply, Setup, http};

const LOGINS: (&str, &str) = ("filter", r#"eventType eq "user.session.start""#);

impl Org {
    async fn token_of(&self, role: &str, realm: &str) -> String {
        let order = json!({
            "name": format!("{role}-{realm}"), "owner": "Mari Mets", "role": role, "realm": realm,
            "expires_at": self.server.runtime.now() + TimeDelta::days(1),
        });
        text(&self.server.admin("POST", "/tokens", order).await.ok()["token"]).to_owned()
    }
}

#[tokio::test]
async fn it_takes_a_role_in_this_realm_and_each_read_and_refusal_is_an_event() {
    let org = Org::of(&[FILE, ACME]).await;
    org.server.client("web").sign_in(&mut Browser::default(), ALICE, "openid").await;
    let users_token = org.tokens("webapp", "openid").await["access_token"].take();
    failed(&Reply::of(http().get(format!("{}/api/v1/logs", org.url))).await, 401, "E0000011");
    for wrong in ["not-a-token", text(&users_token)] {
        failed(&org.logs_for(wrong, &[]).await, 401, "E0000011");
    }
    for (role, realm) in [("helpdesk", "okta"), ("analyst", "acme")] {
        failed(&org.logs_for(&org.token_of(role, realm).await, &[]).await, 403, "E0000006");
    }
    assert_eq!(org.server.events("type=AdminAuthenticationFailed").await.len(), 2);
    let refusals = org.server.events("type=AdminRequestRefused").await;
    assert_eq!(each(&json!(refusals), "/data/route"), ["/api/v1/logs"; 2]);

    let analyst = org.token_of("analyst", "okta").await;
    assert_eq!(each(&org.logs_for(&analyst, &[LOGINS]).await.ok(), "/actor/alternateId"), [JO.0]);
    let read = org.server.events("type=AuditRead&realm=okta").await.remove(0);
    assert_eq!((text(&read["actor"]), text(&read["data"]["action"])), ("admin:analyst-okta", "system_log.search"));
    assert_eq!(read["data"]["query"]["filter"], LOGINS.1);

    org.server.admin("DELETE", "/tokens/analyst-okta", json!(null)).await.ok();
    failed(&org.logs_for(&analyst, &[]).await, 401, "E0000011");
    let standard = http().get(format!("{}/api/v1/logs", org.server.issuer()));
    assert_eq!(Reply::of(standard.header("authorization", format!("SSWS {ADMIN_TOKEN}"))).await.status, 404);
}

#[tokio::test]
async fn a_pseudonymised_analyst_sees_patterns_and_no_person() {
    let org = Org::start().await;
    org.story().await;
    org.post("", json!({ "username": "mistyped-name", "password": JO.1 })).await;
    let analyst = org.token_of("pseudonymised_analyst", "okta").await;
    let own_id = org.admin("GET", &format!("/users/{}", JO.0), json!(null)).await["id"].take();
    let (veiled, plain) = (org.logs_for(&analyst, &[]).await, org.logs(&[]).await);
    for personal in [JO.0, JO_ID, "Jo Park", ADDRESS, "Rarebrowser", "mistyped-name"] {
        assert!(plain.text.contains(personal) && !veiled.text.contains(personal), "{personal}");
    }
    assert!(!veiled.text.contains(text(&own_id)));
    assert!(each(&plain.ok(), "/eventType").starts_with(&each(&veiled.ok(), "/eventType")));

    let actors = each(&org.logs_for(&analyst, &[LOGINS]).await.ok(), "/actor/id");
    assert!(actors[0] == actors[1] && actors[1] != actors[2], "{actors:?}");
    for search in [("q", JO.0), ("filter", r#"client.ipAddress eq "203.0.113.77""#), ("filter", "not actor.id pr")] {
        failed(&org.logs_for(&analyst, &[search]).await, 403, "E0000006");
    }
}

#[tokio::test]
async fn an_erased_person_leaves_their_entries_and_no_name_even_in_a_search_for_them() {
    let org = Org::start().await;
    org.story().await;
    let before = each(&org.logs(&[LOGINS]).await.ok(), "/uuid");
    org.logs(&[("filter", &format!("actor.alternateId eq \"{}\"", JO.0))]).await.ok();
    let al = org.admin("POST", "/users", json!({ "username": "al" })).await["id"].take();
    org.logs(&[("q", &format!("al {JO_ID}"))]).await.ok();
    org.logs(&[("q", "Jo Park"), ("filter", r#"actor.displayName eq "Jo Park" or actor.alternateId eq "al""#)])
        .await
        .ok();
    let asked = org.server.events("type=AuditRead&realm=okta").await.pop().unwrap()["data"]["query"].take();
    assert_eq!(asked["filter"], format!(r#"actor.displayName eq "<withheld>" or actor.alternateId eq {al}"#));
    assert_eq!(asked["q"], "<withheld> <withheld>");
    org.admin("POST", &format!("/users/{}/erase", JO.0), json!({ "reason": "asked for" })).await;

    assert_eq!(each(&org.logs(&[LOGINS]).await.ok(), "/uuid"), before);
    let (entries, reads) = (org.logs(&[]).await.text, json!(org.server.events("type=AuditRead").await).to_string());
    assert!(entries.contains("user.lifecycle.delete.completed"));
    for personal in [JO.0, JO_ID, "Jo Park", ADDRESS, "Rarebrowser"] {
        assert!(!entries.contains(personal) && !reads.contains(personal), "{personal}");
    }
}

#[tokio::test]
async fn every_answer_says_how_many_requests_are_left() {
    let header =
        |reply: &Reply, name: &str| reply.header(&format!("x-rate-limit-{name}")).unwrap().parse::<i64>().unwrap();
    let unlimited = Org::start().await;
    let reply = unlimited.logs_for(ADMIN_TOKEN, &[]).await;
    assert!(header(&reply, "remaining") == header(&reply, "limit") && header(&reply, "limit") > 0);

    let server = Setup::new(&[FILE]).flags(&["--rate-limit", "2"]).start().await;
    let org = Org { url: format!("{}/realms/okta", server.url), server };
    let mut reset = 0;
    for (status, remaining) in [(200, 1), (200, 0), (429, 0)] {
        let reply = org.logs_for(ADMIN_TOKEN, &[]).await;
        assert_eq!((reply.status, header(&reply, "limit"), header(&reply, "remaining")), (status, 2, remaining));
        reset = header(&reply, "reset");
    }
    assert!(reset <= org.server.now() + 31);
    org.server.advance(reset - org.server.now());
    assert_eq!(org.logs_for(ADMIN_TOKEN, &[]).await.status, 200);
}
