//! Where the console is served, and under which policy.

use std::sync::Arc;

use serde_json::{Value, json};

use super::{Visitor, bootstrap, link};
use crate::harness::{ACME, ADMIN_TOKEN, Reply, Server, Setup, http};

#[tokio::test]
async fn every_view_is_one_page_under_a_strict_policy_and_its_files_can_be_revalidated() {
    let server = Server::acme().await;
    let page = server.browser().get(&format!("{}/console/realms/acme/users", server.url)).await;
    let policy = page.header("content-security-policy").unwrap();
    for rule in ["default-src 'none'", "script-src 'self';", "frame-ancestors 'none'", "require-trusted-types-for"] {
        assert!(policy.contains(rule), "{policy}");
    }
    let script = page.url.join(&page.select("script[src]", Some("src"))[0]).unwrap();
    assert!(script.path().starts_with("/console/assets/"), "{script}");
    let fresh = Reply::of(http().get(script.clone())).await;
    assert_eq!(fresh.header("content-type"), Some("text/javascript; charset=utf-8"));
    assert_eq!(Reply::of(http().get(script).header("if-none-match", fresh.header("etag").unwrap())).await.status, 304);
    for (path, status) in [("", 200), ("/assets/admin/routes.js", 200), ("/assets/none.js", 404), ("s", 404)] {
        assert_eq!(server.browser().get(&format!("{}/console{path}", server.url)).await.status, status, "{path}");
    }
    server.admin("POST", "/realms", json!({ "name": "own", "url": "https://own.example" })).await.ok();
    assert_eq!(server.browser().with("host", "own.example").get(page.url.as_str()).await.status, 404);
}

#[tokio::test]
async fn on_a_host_of_its_own_it_is_nowhere_else_and_nothing_else_is_there() {
    let server = Setup::new(&[ACME]).flags(&["--console-url", "https://console.example"]).start().await;
    let link = link(&server, ADMIN_TOKEN).await;
    assert!(link.starts_with("https://console.example/#link="), "{link}");
    assert_eq!(Visitor::at(&server).enter(&link).await.status, 404);
    assert_eq!(server.browser().get(&format!("{}/console", server.url)).await.status, 404);

    let mut visitor = Visitor { url: server.url.clone(), browser: server.browser().with("host", "console.example") };
    let entered = visitor.enter(&link).await;
    let cookie = entered.header("set-cookie").unwrap();
    assert!(cookie.starts_with("__Host-") && cookie.contains("; Secure"), "{cookie}");
    visitor.me().await.ok();
    for path in ["/admin/v1/me", "/realms/acme/.well-known/openid-configuration"] {
        let reply = visitor.browser.send(http().get(format!("{}{path}", server.url)).bearer_auth(ADMIN_TOKEN)).await;
        assert!(reply.select("script[src]", Some("src"))[0].starts_with("/assets/"), "{path} is a view of the console");
    }
}

#[tokio::test]
async fn a_console_url_that_is_unsafe_stops_the_server_from_starting() {
    for (url, words) in [
        ("http://console.example", "must be https"),
        ("https://console.example/?a=b", "must be like"),
        ("https://login.example/console", "another host"),
    ] {
        let setup = Setup::new(&[]).flags(&["--public-url", "https://login.example", "--console-url", url]);
        let options = setup.options(&setup.data(), "127.0.0.1:0");
        let refusal = Server::launch(Arc::new(setup), options).await.err().unwrap();
        assert!(refusal.contains(words), "{url}: {refusal}");
    }
}

#[tokio::test]
async fn a_read_only_server_has_visits_of_its_own_that_change_nothing() {
    let mut original = Server::acme().await;
    let mut from_original = bootstrap(&original).await;
    original.stop();
    let mut options = original.options.clone();
    options.read_only = true;
    options.apply.clear();
    let copy = Server::launch(original.setup.clone(), options).await.unwrap();
    let size = copy.runtime.log.head().size();
    from_original.me().await.problem(401);

    let (mut visitor, link) = (Visitor::at(&copy), link(&copy, ADMIN_TOKEN).await);
    visitor.enter(&link).await.ok();
    Visitor::at(&copy).enter(&link).await.problem(401);
    let me = visitor.me().await.ok();
    assert!(me["read_only"] == true && !me["roles"].to_string().contains("\"administer\""), "{me}");
    visitor.send("GET", "/realms/acme/users/alice", Value::Null).await.ok();
    visitor.send("DELETE", "/realms/acme/users/alice", Value::Null).await.problem(403);
    let mut copied = visitor.clone();
    visitor.send("DELETE", "/session", Value::Null).await.ok();
    copied.me().await.problem(401);
    assert_eq!(copy.runtime.log.head().size(), size);
}
