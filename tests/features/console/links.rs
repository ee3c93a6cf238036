//! One-time links, and how the visits that they begin end.

use annalist::http::admin::routes;
use annalist_events::Secret;
use serde_json::{Value, json};

use super::{Visitor, bootstrap, link, recorded, token};
use crate::harness::{ADMIN_TOKEN, Server, Setup, http};

#[tokio::test]
async fn the_command_prints_a_link_that_a_scanner_cannot_spend_and_that_works_once() {
    let server = Server::acme().await;
    let printed = server.cli(&["console"]).ok();
    let (link, mut visitor) = (printed.trim(), Visitor::at(&server));
    assert!(link.starts_with(&format!("{}/console/#link=", server.url)), "{link}");
    let scanned = server.browser().get(link).await;
    assert_eq!((scanned.status, scanned.header("set-cookie")), (200, None));
    visitor.me().await.problem(401);

    let entered = visitor.enter(link).await;
    let cookie = entered.header("set-cookie").unwrap();
    assert!(cookie.contains("HttpOnly") && cookie.contains("SameSite=Strict"), "{cookie}");
    let me = visitor.me().await.ok();
    assert_eq!([&me["actor"], &me["name"], &me["roles"][0]["role"]], ["admin:bootstrap", "bootstrap", "administrator"]);
    assert!(Visitor::at(&server).enter(link).await.problem(401).contains("has been used"));

    assert_eq!(recorded(&server, "ConsoleSignedIn", "method").await, ["link"]);
    assert_eq!(server.events("type=ConsoleLinkIssued").await[0]["actor"], "admin:bootstrap");
    let secret = link.split_once('=').unwrap().1;
    assert!(!server.get("/events/export").await.text.contains(secret));
}

#[tokio::test]
async fn a_link_that_is_cut_short_old_or_of_a_revoked_token_is_refused_on_record() {
    let server = Server::acme().await;
    let (mut visitor, old) = (Visitor::at(&server), link(&server, ADMIN_TOKEN).await);
    assert!(visitor.enter(&old[..old.len() - 4]).await.problem(401).contains("not valid"));
    visitor.send("POST", "/session", json!({})).await.problem(400);
    server.advance(601);
    assert!(visitor.enter(&old).await.problem(401).contains("expired"));
    let revoked = link(&server, &token(&server, "auditor", None).await).await;
    server.admin("DELETE", "/tokens/auditor", Value::Null).await.ok();
    assert!(visitor.enter(&revoked).await.problem(401).contains("revoked"));
    let reasons = recorded(&server, "ConsoleSignInRefused", "reason").await;
    assert_eq!(reasons, ["link_unknown", "link_expired", "token_ended"]);
}

#[tokio::test]
async fn signing_out_ends_every_copy_of_the_cookie_on_every_node_and_no_other_visit() {
    let server = Server::acme().await;
    let (mut visitor, mut other) = (bootstrap(&server).await, bootstrap(&server).await);
    // SQLite has one node only.
    let mut second = None;
    if server.setup.database.is_some() {
        let options = server.setup.options(&server.setup.dir.path().join("second"), "127.0.0.1:0");
        second = Some(Server::launch(server.setup.clone(), options).await.unwrap());
    }
    let mut copied = Visitor { browser: visitor.browser.clone(), ..Visitor::at(second.as_ref().unwrap_or(&server)) };
    copied.me().await.ok();
    visitor.send("POST", "/console-links", Value::Null).await.problem(403);
    visitor.send("DELETE", "/session", Value::Null).await.ok();
    assert!(visitor.browser.cookies.is_empty());
    copied.me().await.problem(401);
    other.me().await.ok();
    assert_eq!(server.events("type=ConsoleSignedOut").await.len(), 1);
}

#[tokio::test]
async fn a_visit_ends_when_idle_in_spite_of_polls_and_after_eight_hours_in_spite_of_use() {
    let server = Server::acme().await;
    let (mut busy, mut polling) = (bootstrap(&server).await, bootstrap(&server).await);
    polling.browser = polling.browser.with("x-annalist-background", "1");
    for step in 1..=24 {
        server.advance(20 * 60 + 1);
        let statuses = [busy.me().await.status, polling.me().await.status];
        assert_eq!(statuses.map(|status| status == 200), [step < 24, step < 2], "after {step} steps");
    }
}

#[tokio::test]
async fn a_visit_outlasts_a_restart_and_ends_with_its_token() {
    let mut server = Server::acme().await;
    let (mut first, global) = (bootstrap(&server).await, token(&server, "administrator", None).await);
    let mut auditor = Visitor::with_token(&server, &token(&server, "auditor", None).await).await;
    server.restart().await;
    first.me().await.ok();
    auditor.me().await.ok();
    first.send("DELETE", "/tokens/auditor", Value::Null).await.ok();
    assert!(auditor.me().await.problem(401).contains("revoked"));

    let changed = "another-admin-token-for-tests-0123456789";
    server.options.admin_token = Some(Secret::new(changed));
    server.restart().await;
    assert!(first.me().await.problem(401).contains("changed"));
    let mut second = Visitor::with_token(&server, changed).await;
    Visitor::with_token(&server, &global).await.send("POST", "/bootstrap/retire", Value::Null).await.ok();
    assert!(second.me().await.problem(401).contains("retired"));
}

#[tokio::test]
async fn the_api_takes_only_the_consoles_own_requests_and_its_cookie_opens_nothing_else() {
    let server = Server::acme().await;
    let mut visitor = bootstrap(&server).await;
    let url = format!("{}/api/me", visitor.url);
    visitor.browser.get(&url).await.problem(403);
    visitor.browser.get(&format!("{}/admin/v1/me", server.url)).await.problem(401);
    let with_token = http().get(&url).bearer_auth(ADMIN_TOKEN).header("x-annalist-console", "1");
    server.browser().send(with_token).await.problem(401);
    let preflight = http().request(reqwest::Method::OPTIONS, &url).header("origin", "https://app.example");
    let preflight = visitor.browser.send(preflight).await;
    assert_eq!((preflight.status, preflight.header("access-control-allow-origin")), (403, None));
    visitor.browser = visitor.browser.with("sec-fetch-site", "same-site");
    visitor.me().await.problem(403);
}

#[tokio::test]
async fn an_auditor_is_refused_every_route_that_changes_anything() {
    let server = Server::acme().await;
    let mut auditor = Visitor::with_token(&server, &token(&server, "auditor", None).await).await;
    let rights = auditor.me().await.ok()["roles"][0]["rights"].take();
    assert_eq!(rights, json!(["enter", "history", "diagnose", "inspect", "review", "prove", "read_approvals"]));
    auditor.send("GET", "/realms/acme/users/alice", Value::Null).await.ok();
    let changing: Vec<_> = routes().filter(|route| route.right.changes_state()).collect();
    for route in &changing {
        let path = route.path.replace("{realm}", "acme").replace("{user}", "alice").replace(['{', '}'], "");
        auditor.send(route.method, &path, json!({})).await.problem(403);
    }
    assert_eq!(server.events("type=AdminRequestRefused").await.len(), changing.len());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_link_that_was_spent_after_a_backup_stays_dead_when_that_is_restored() {
    let server = Server::acme().await;
    let (spent, backup) = (link(&server, ADMIN_TOKEN).await, server.setup.dir.path().join("backup"));
    server.cli(&["backup", "--out", backup.to_str().unwrap()]).ok();
    Visitor::at(&server).enter(&spent).await.ok();

    let target = Setup::new(&[]);
    target.cli(&["restore", backup.to_str().unwrap(), "--no-checkpoint"]).ok();
    let restored = target.start().await;
    assert!(Visitor::at(&restored).enter(&spent).await.problem(401).contains("expired"));
    bootstrap(&restored).await.me().await.ok();
}
