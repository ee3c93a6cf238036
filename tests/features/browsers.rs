//! The pages, single sign-on, and the things that browsers do.

use serde_json::json;

use crate::harness::{ACME, ALICE, Browser, Client, JURI, Reply, Server, Setup, claims_of};

async fn id_token(client: &Client, callback: &Reply) -> serde_json::Value {
    claims_of(client.redeem(&callback.callback()["code"]).await.ok()["id_token"].as_str().unwrap())
}

#[tokio::test]
async fn single_sign_on_remembers_the_person_and_their_consent() {
    let server = Server::acme().await;
    let (web, spa, mut browser) = (server.client("web"), server.client("spa"), server.browser());
    let first = id_token(&web, &browser.authorize(&web.authorize_url(&[]), ALICE).await).await;
    server.advance(100);

    let silent =
        id_token(&web, &browser.get(&web.authorize_url(&[("prompt", "none"), ("max_age", "200")])).await).await;
    assert_eq!((&silent["auth_time"], &silent["sid"]), (&first["auth_time"], &first["sid"]));
    let methods = server.get("/realms/acme/logins/summary?by=method").await.ok();
    assert_eq!(methods["rows"], json!([{"method": "password", "count": 1}, {"method": "sso", "count": 1}]));
    assert_eq!(browser.get(&spa.authorize_url(&[("prompt", "none")])).await.callback()["error"], "consent_required");
    let more = browser.get(&web.authorize_url(&[("scope", "openid policy")])).await;
    assert_eq!(more.select("[data-scope] .strong", None), ["Confirm who you are", "Your policy"]);
    assert_eq!(browser.submit(&more, &[("decision", "deny")]).await.callback()["error"], "access_denied");
    assert!(browser.get(&web.authorize_url(&[("prompt", "consent")])).await.has("button[name=decision]"));

    for demand in [("prompt", "login"), ("max_age", "50"), ("max_age", "0")] {
        let page = browser.get(&web.authorize_url(&[demand])).await;
        assert_eq!(page.select("input[name=username]", Some("value")), ["alice"], "{demand:?}");
        // The sign-in form is no consent form.
        assert!(browser.submit(&page, &[("decision", "allow")]).await.has("input[name=password]"));
    }
    let stolen = browser.clone();
    let again = id_token(&web, &browser.authorize(&web.authorize_url(&[("prompt", "login")]), ALICE).await).await;
    assert!(again["auth_time"].as_i64() >= first["auth_time"].as_i64().map(|time| time + 100));
    assert_eq!({ stolen }.get(&web.authorize_url(&[("prompt", "none")])).await.callback()["error"], "login_required");
}

#[tokio::test]
async fn tabs_back_and_double_clicks_each_reach_the_client() {
    let server = Server::acme().await;
    let (web, mut browser) = (server.client("web"), server.browser());
    let mut tabs = Vec::new();
    for name in ["older", "newer"] {
        tabs.push((
            name,
            browser.get(&web.authorize_url(&[("state", name), ("nonce", name), ("prompt", "consent")])).await,
        ));
    }
    for (name, page) in tabs.iter().rev() {
        let consent = browser.log_in(page, ALICE).await;
        let (mut one, mut other) = (browser.clone(), browser.clone());
        let clicks = tokio::join!(
            one.submit(&consent, &[("decision", "allow")]),
            other.submit(&consent, &[("decision", "allow")])
        );
        let after_back = browser.finish(page.clone(), ALICE).await;
        for reply in [clicks.0, clicks.1, after_back] {
            assert_eq!((reply.status, &*reply.callback()["state"]), (303, *name));
            assert_eq!(id_token(&web, &reply).await["nonce"], *name);
        }
    }
    let page = browser.get(&web.authorize_url(&[("prompt", "login")])).await;
    server.advance(2 * 3600);
    let page = browser.log_in(&page, ALICE).await;
    assert!(page.select("#notice", None)[0].contains("too long"));
    assert_eq!(browser.finish(page, ALICE).await.callback()["state"], "the-state");
}

#[tokio::test]
async fn a_stale_or_garbled_cookie_is_no_session() {
    let server = Server::acme().await;
    let (web, mut stale) = (server.client("web"), server.browser());
    web.code(&mut stale, ALICE, &[]).await;
    server.advance(1801);
    let garbled = ["%%%", "AAAA", "\"", "="]
        .map(|value| Browser::default().with("cookie", &format!("x; annalist_acme_session={value}")));
    for mut browser in garbled.into_iter().chain([stale]) {
        let callback = browser.get(&web.authorize_url(&[("prompt", "none")])).await.callback();
        assert_eq!((&*callback["error"], &*callback["state"]), ("login_required", "the-state"));
    }
}

#[tokio::test]
async fn a_form_counts_only_from_the_browser_that_got_it() {
    let server = Server::acme().await;
    let (url, mut own, mut victim) = (server.client("web").authorize_url(&[]), server.browser(), server.browser());
    let page = own.get(&url).await;
    victim.get(&url).await;
    for mut browser in [victim, server.browser(), own.clone().with("sec-fetch-site", "cross-site")] {
        let reply = browser.log_in(&page, ALICE).await;
        assert_eq!((reply.status, browser.cookies.get("annalist_acme_session")), (403, None));
    }
    assert_eq!(server.get("/realms/acme/logins").await.ok()["logins"], json!([]));
    let forged = Reply { text: page.text.replace(&page.hidden_fields()[0].1, "AAAA"), ..page };
    own.log_in(&forged, ALICE).await.error_page("invalid_request");
}

#[tokio::test]
async fn a_wrong_user_and_a_wrong_password_look_the_same() {
    let server = Server::acme().await;
    server.admin("PATCH", "/realms/acme/users/jüri", json!({ "disabled": true })).await.ok();
    let mut browser = server.browser();
    let page = browser.get(&server.client("web").authorize_url(&[])).await;
    let mut seen = Vec::new();
    for login in [("alice", "wrong"), ("nobody", "wrong"), JURI] {
        let reply = browser.log_in(&page, login).await;
        seen.push((reply.status, reply.text.replace(&reply.hidden_fields()[0].1, "").replace(login.0, "")));
    }
    assert!(seen.iter().all(|reply| *reply == seen[0]));
    let logins = server.get("/realms/acme/logins?outcome=failure").await.ok();
    let reasons: Vec<_> = logins["logins"].as_array().unwrap().iter().map(|login| &login["reason"]).collect();
    assert_eq!(reasons, ["user_disabled", "unknown_user", "wrong_password"]);
}

#[tokio::test]
async fn pages_are_locked_down_translated_and_keep_text_as_text() {
    let server = Setup::new(&[ACME]).flags(&["--public-url", "https://id.example"]).start().await;
    let markup = "<script>alert(1)</script>\"{client}";
    server.admin("PATCH", "/realms/acme/clients/web", json!({ "client_name": markup })).await.ok();
    let url = server.client("web").authorize_url(&[("login_hint", markup), ("ui_locales", "xx et")]);
    let page = server.browser().with("accept-language", "de").get(&url).await;
    assert_eq!(
        (page.select("html", Some("lang")), page.select("#username", Some("value"))),
        (vec!["et".into()], vec![markup.into()])
    );
    assert!(page.select(".lead", None)[0].contains(markup) && !page.has("script:not([src])"));
    let policy = page.header("content-security-policy").unwrap();
    assert!(
        policy.starts_with("default-src 'none'")
            && policy.contains("frame-ancestors 'none'")
            && !policy.contains("unsafe")
    );
    let cookie = page.header("set-cookie").unwrap();
    assert!(cookie.starts_with("__Host-") && cookie.contains("; Secure") && cookie.contains("; HttpOnly"), "{cookie}");
    let stylesheet = page.url.join(&page.select("link[rel=stylesheet]", Some("href"))[0]).unwrap();
    assert_eq!(server.browser().get(stylesheet.as_str()).await.header("content-type"), Some("text/css; charset=utf-8"));
}

#[tokio::test]
async fn a_logout_that_is_posted_without_cookies_asks_and_does_not_pretend() {
    let server = Server::acme().await;
    let (web, mut browser) = (server.client("web"), server.browser());
    web.code(&mut browser, ALICE, &[]).await;
    let form = [("client_id", "web"), ("post_logout_redirect_uri", "https://portal.example/bye")];
    let mut cross_site = server.browser();
    let page = cross_site.send(crate::harness::http().post(format!("{}/logout", server.issuer())).form(&form)).await;
    browser.cookies.extend(cross_site.cookies);
    assert_eq!(
        browser.submit(&page, &[("logout", "yes")]).await.header("location"),
        Some("https://portal.example/bye")
    );
    assert_eq!(server.events("type=SessionEnded").await.len(), 1);
}
