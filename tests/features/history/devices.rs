//! Browsers, systems, networks and devices in login history.

use serde_json::{Value, json};

use super::{SYDNEY, TALLINN, each, holder_of, located};
use crate::harness::{ALICE, Browser, JURI, Server};

const FIREFOX: &str = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0";
const SAFARI: &str = "Mozilla/5.0 (iPhone; CPU iPhone OS 18_5 like Mac OS X) Version/18.5 Mobile/15E148 Safari/604.1";
const COOKIE: &str = "annalist_acme_device";

/// The browser was closed before, so only its lasting cookie is left.
async fn enter(server: &Server, browser: &mut Browser, login: (&str, &str)) {
    browser.cookies.retain(|name, _| name == COOKIE);
    server.client("web").code(browser, login, &[]).await;
}

async fn logins(server: &Server, query: &str) -> Value {
    server.get(&format!("/realms/acme/logins?outcome=success&{query}")).await.ok()["logins"].take()
}

async fn rows(server: &Server, query: &str) -> Value {
    server.get(&format!("/realms/acme/logins/summary?outcome=success&{query}")).await.ok()["rows"].take()
}

#[tokio::test]
async fn a_device_outlasts_its_sessions_and_is_erased_with_its_person() {
    let mut server = located().start().await;
    let mut desk = server.browser().at(TALLINN).with("user-agent", FIREFOX);
    let mut phone = server.browser().at(SYDNEY).with("user-agent", SAFARI);
    enter(&server, &mut desk, ALICE).await;
    server.restart().await;
    enter(&server, &mut desk, ALICE).await;
    enter(&server, &mut phone, ALICE).await;
    enter(&server, &mut desk, JURI).await;

    let all = each(&logins(&server, "").await, "device_id");
    let (of_desk, of_phone) = (all[0].as_str().unwrap(), all[1].as_str().unwrap());
    assert_eq!(all, json!([of_desk, of_phone, of_desk, of_desk]));
    assert_ne!(of_desk, of_phone);
    assert_eq!(
        rows(&server, "by=device_id&distinct=user_id&min=2").await,
        json!([{"device_id": of_desk, "count": 3, "distinct": 2}])
    );
    assert_eq!(
        rows(&server, "user=alice&by=browser,os,asn").await,
        json!([
            {"browser": "Firefox", "os": "Linux", "asn": 64_192, "count": 2},
            {"browser": "Safari", "os": "iOS", "asn": 64_203, "count": 1},
        ])
    );
    assert_eq!(each(&logins(&server, "user=alice&new=device_id").await, "device_id"), json!([of_phone, of_desk]));
    assert_eq!(each(&logins(&server, &format!("device_id={of_phone}")).await, "ip"), json!([SYDNEY]));

    let analyst = holder_of(&server, "pseudonymised_analyst").await;
    for path in
        ["/realms/acme/logins", "/realms/acme/logins/summary?by=device_id", "/events", "/realms/acme/logins/export"]
    {
        let veiled = analyst("GET", path, Value::Null).await;
        assert!(veiled.status == 200 && !veiled.text.contains(of_desk), "{path}: {}", veiled.text);
    }
    analyst("GET", &format!("/realms/acme/logins?device_id={of_desk}"), Value::Null).await.problem(403);

    assert!(server.get("/events?limit=1000").await.text.contains(of_phone));
    server.admin("POST", "/realms/acme/users/alice/erase", json!({"reason": "Asked for"})).await.ok();
    assert_eq!(each(&logins(&server, "").await, "device_id"), json!([of_desk, null, null, null]));
    assert!(!server.get("/events?limit=1000").await.text.contains(of_phone));
}

#[tokio::test]
async fn an_id_from_history_makes_no_cookie_and_a_browser_that_keeps_none_is_no_device() {
    let server = Server::acme().await;
    enter(&server, &mut server.browser(), ALICE).await;
    let seen = logins(&server, "").await[0]["device_id"].take();
    let mut forger = server.browser();
    let page = forger.get(&server.client("web").authorize_url(&[])).await;
    let line = page.headers.get_all("set-cookie").iter().find(|line| line.as_bytes().starts_with(COOKIE.as_bytes()));
    assert!(line.unwrap().to_str().unwrap().ends_with("HttpOnly; Max-Age=34560000"));
    forger.cookies.insert(COOKIE.into(), seen.as_str().unwrap().into());
    forger.log_in(&page, ALICE).await.callback();
    assert_eq!(each(&logins(&server, "").await, "device_id"), json!([null, seen]));
}
