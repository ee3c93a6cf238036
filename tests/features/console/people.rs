//! People sign in to the console at their realm's own pages, with a second factor.

use serde_json::{Value, json};

use super::{Visitor, recorded};
use crate::{
    factors::Phone,
    harness::{ALICE, JURI, Reply, Server},
};

const ROLE: &str = "/realms/acme/users/alice/roles/auditor";

async fn with_auditor() -> Server {
    let server = Server::acme().await;
    server.admin("PUT", ROLE, Value::Null).await.ok();
    server
}

impl Visitor {
    async fn follow(&mut self, reply: &Reply) -> Reply {
        self.browser.get(reply.header("location").unwrap_or_else(|| panic!("no redirect: {reply:?}"))).await
    }

    /// The realm's first page.
    async fn begin(&mut self, query: &str) -> Reply {
        let away = self.browser.get(&format!("{}/sign-in?{query}", self.url)).await;
        self.follow(&away).await
    }

    /// Up to the redirect that leads back to the console.
    async fn prove(&mut self, server: &Server, query: &str, login: (&str, &str)) -> Reply {
        let page = self.begin(query).await;
        let enrolment = self.browser.log_in(&page, login).await;
        Phone::enrol(server, &mut self.browser, &enrolment).await.1
    }

    /// Where the console sends the browser next, below its own URL.
    async fn land(&mut self, back: &Reply) -> String {
        self.follow(back).await.header("location").unwrap().strip_prefix(&self.url).unwrap().to_owned()
    }

    async fn alice(server: &Server) -> Self {
        let mut visitor = Self::at(server);
        let back = visitor.prove(server, "", ALICE).await;
        assert_eq!(visitor.land(&back).await, "/");
        visitor
    }
}

#[tokio::test]
async fn a_person_signs_in_with_two_factors_and_lands_on_the_view_that_they_asked_for() {
    let server = with_auditor().await;
    let mut visitor = Visitor::at(&server);
    let back = visitor.prove(&server, "realm=acme&next=%2Frealms%2Facme%2Fusers%3Fq%3Da", ALICE).await;
    assert_eq!(Visitor::at(&server).land(&back).await, "/realms/acme/users?q=a#error=expired", "another browser");
    assert_eq!(visitor.land(&back).await, "/realms/acme/users?q=a");
    assert_eq!(visitor.land(&back).await, "/realms/acme/users?q=a#error=expired", "a second time");

    let me = visitor.me().await.ok();
    assert_eq!([&me["name"], &me["home"], &me["roles"][0]["realm"]], ["alice", "acme", "acme"]);
    let signed_in = server.events("type=ConsoleSignedIn&user=alice").await;
    assert_eq!((signed_in.len(), &signed_in[0]["actor"]), (1, &me["actor"]));
    let logins = server.get("/realms/acme/logins?client=annalist.console").await.ok();
    assert_eq!(logins["logins"][0]["session_id"], signed_in[0]["session_id"]);
    assert_eq!(server.events("type=CodeIssued,TokensIssued").await, [Value::Null; 0]);
}

#[tokio::test]
async fn a_sign_in_that_fails_says_why() {
    let server = with_auditor().await;
    let mut visitor = Visitor::at(&server);
    let back = visitor.prove(&server, "next=https%3A%2F%2Fapp.example", JURI).await;
    assert_eq!(visitor.land(&back).await, "/#error=no_role");
    visitor.me().await.problem(401);
    assert_eq!(recorded(&server, "ConsoleSignInRefused", "reason").await, ["no_role"]);

    let mut visitor = Visitor::at(&server);
    let page = visitor.begin("").await;
    let back = visitor.browser.submit(&page, &[("cancel", "yes")]).await;
    assert_eq!(visitor.land(&back).await, "/#error=cancelled");

    server.admin("DELETE", ROLE, Value::Null).await.ok();
    for (query, word) in [("realm=nowhere", "unknown_realm"), ("", "realm_needed")] {
        let reply = visitor.browser.get(&format!("{}/sign-in?{query}", visitor.url)).await;
        assert_eq!(reply.header("location").unwrap(), format!("{}/#error={word}", visitor.url));
    }
}

#[tokio::test]
async fn someone_whose_scopes_leave_out_the_console_is_not_told_that_they_have_no_role() {
    let server = with_auditor().await;
    server.admin("PATCH", "/realms/acme/users/alice", json!({ "scopes": ["profile"] })).await.ok();
    let mut visitor = Visitor::at(&server);
    let back = visitor.prove(&server, "", ALICE).await;
    assert_eq!(visitor.land(&back).await, "/#error=not_allowed");
}

#[tokio::test]
async fn a_visit_ends_at_once_with_the_role_the_account_or_the_session() {
    const ALICE_PATH: &str = "/realms/acme/users/alice";
    for ending in ["role", "account", "containment", "session"] {
        let server = with_auditor().await;
        let mut visitor = Visitor::alice(&server).await;
        visitor.me().await.ok();
        match ending {
            "role" => {
                server.admin("DELETE", ROLE, Value::Null).await.ok();
                server.admin("PUT", ROLE, Value::Null).await
            }
            "account" => server.admin("PATCH", ALICE_PATH, json!({ "disabled": true })).await,
            "containment" => server.admin("POST", &format!("{ALICE_PATH}/contain"), json!({ "reason": "x" })).await,
            _ => {
                let id = server.events("type=ConsoleSignedIn").await[0]["session_id"].take();
                server.admin("DELETE", &format!("/realms/acme/sessions/{}", id.as_str().unwrap()), Value::Null).await
            }
        }
        .ok();
        assert_eq!(visitor.me().await.status, 401, "{ending}");
    }
}

#[tokio::test]
async fn work_keeps_the_session_alive_and_signing_out_ends_it() {
    let server = with_auditor().await;
    let mut visitor = Visitor::alice(&server).await;
    for _ in 0..3 {
        server.advance(20 * 60);
        visitor.me().await.ok();
    }
    assert!(visitor.begin("").await.has("input[name=password]"), "an hour-old sign-in begins no new visit");
    visitor.send("DELETE", "/session", Value::Null).await.ok();
    assert_eq!(recorded(&server, "SessionEnded", "cause").await, ["logout"]);
    visitor.me().await.problem(401);
}

#[tokio::test]
async fn a_policy_that_shuts_its_author_out_needs_confirming_and_then_ends_the_visit() {
    let server = Server::acme().await;
    server.admin("PUT", "/realms/acme/users/alice/roles/administrator", Value::Null).await.ok();
    crate::policies::add(&server, "strong", "client.id == 'annalist.console'", "second_factor").await;
    let mut visitor = Visitor::alice(&server).await;
    assert_eq!(crate::policies::logins(&server).await.last().unwrap(), "success totp strong");
    let policy = |name: &str, when: &str| json!({ "name": name, "when": when, "then": "deny" });
    visitor.send("POST", "/realms/acme/policies", policy("others", "client.id == 'web'")).await.ok();

    let mut office = policy("office", "!request.ip.inCidr('192.0.2.0/24')");
    let file = format!("{}\n{}", crate::harness::ACME, toml::to_string(&json!({ "policies": [office] })).unwrap());
    for (method, path, body) in [
        ("POST", "/realms/acme/policies", office.clone()),
        ("PATCH", "/realms/acme/policies/others", json!({ "when": "user.claims.unit == 'a'" })),
        ("POST", "/apply", json!({ "file": file })),
    ] {
        let reply = visitor.send(method, path, body).await;
        assert!(reply.problem(409).contains("keep you out") && reply.json()["field"] == "confirm", "{}", reply.text);
    }
    office["confirm"] = true.into();
    visitor.send("POST", "/realms/acme/policies", office).await.ok();
    assert!(visitor.me().await.problem(401).contains("policy"));
    super::bootstrap(&server).await.me().await.ok();
}
