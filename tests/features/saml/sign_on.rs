//! Signing in to a SAML application.

use annalist::xml::{self, Document, saml::names::ENCRYPTED_ASSERTION};
use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::json;

use super::{
    application::{Application, metadata, our_metadata, signatures},
    peer::{BINDINGS, CLASSES, MFA, PEER, STRANGER, all_found, carried, escaped, found, query, status, text},
};
use crate::{
    factors::{Phone, history},
    harness::{ALICE, Server, claims_of, eventually, http},
};

fn attribute(response: &str, name: &str) -> Vec<String> {
    let whole = all_found(response, &format!(r#"<saml:Attribute Name="{name}"[^>]*>(.*?)</saml:Attribute>"#));
    all_found(&whole.concat(), "<saml:AttributeValue>([^<]*)<")
}

fn context(class: &str) -> String {
    format!(
        "<samlp:RequestedAuthnContext><saml:AuthnContextClassRef>{class}</saml:AuthnContextClassRef></samlp:RequestedAuthnContext>"
    )
}

#[tokio::test]
async fn a_request_gets_a_signed_assertion_and_one_session_serves_both_protocols() {
    let server = Server::acme().await;
    let mappers = json!([{ "claim": "urn:acme:desk", "value": "['<a&b>', user.username]" }]);
    let settings = json!({ "scope": "profile email groups", "mappers": mappers, "trusted": false });
    let (app, mut browser) = (Application::add(&server, "wiki", settings).await, server.browser());
    let url = format!("{}?{}&RelayState={}", app.url("sso"), query(&app.request("", "")), escaped("/a?b=\"c\""));
    let page = browser.authorize(&url, ALICE).await;
    assert_eq!(page.select("form", Some("action")), ["https://wiki.example/acs"]);
    assert_eq!(page.callback()["RelayState"], "/a?b=\"c\"");

    let response = carried(&page);
    assert_eq!(
        (status(&response).as_str(), signatures(&response, &our_metadata(&server, "").await)),
        ("Success", Some(2))
    );
    assert_eq!(all_found(&response, r#"InResponseTo="([^"]*)""#), ["_asked"; 2]);
    assert_eq!(all_found(&response, r#"(?:Destination|Recipient)="([^"]*)""#), ["https://wiki.example/acs"; 2]);
    assert_eq!(
        [text(&response, "saml:Issuer"), text(&response, "saml:Audience")],
        [app.url("metadata"), app.id.clone()]
    );
    assert_eq!(text(&response, "saml:AuthnContextClassRef"), format!("{CLASSES}:PasswordProtectedTransport"));
    assert_eq!(
        [attribute(&response, "email"), attribute(&response, "groups")],
        [["alice@acme.example"], ["customers"]]
    );
    assert_eq!(attribute(&response, "urn:acme:desk"), ["&lt;a&amp;b&gt;", "alice"]);
    assert!(attribute(&response, "policy_number").is_empty());

    let tokens = server.client("web").sign_in(&mut browser, ("nobody", "is asked"), "openid").await;
    assert_eq!(claims_of(tokens["id_token"].as_str().unwrap())["sub"], text(&response, "saml:NameID"));
    assert_eq!(status(&carried(&app.ask(&mut browser, "", "").await)), "Success");
    assert_eq!(history(&server).await, ["password success", "sso success", "sso success"]);
    assert_eq!(server.get("/realms/acme/logins?limit=1").await.ok()["logins"][0]["client_id"], app.id);
}

#[tokio::test]
async fn a_posted_request_finds_the_session_and_a_link_needs_no_request() {
    let server = Server::acme().await;
    let (app, mut browser) = (Application::add(&server, "wiki", json!({})).await, server.browser());
    let started = browser.authorize(&format!("{}?client_id={}&RelayState=home", app.url("start"), app.id), ALICE).await;
    assert_eq!((status(&carried(&started)).as_str(), started.callback()["RelayState"].as_str()), ("Success", "home"));
    assert!(!carried(&started).contains("InResponseTo"));

    let form = [("SAMLRequest", STANDARD.encode(app.request("", "")))];
    let without_cookies = server.browser().send(http().post(app.url("sso")).form(&form)).await;
    let response = carried(&browser.get(without_cookies.header("location").unwrap()).await);
    assert_eq!([status(&response), found(&response, r#"InResponseTo="([^"]*)""#)], ["Success", "_asked"]);
}

#[tokio::test]
async fn a_request_can_forbid_pages_force_a_sign_in_or_step_up() {
    let server = Server::acme().await;
    let phone = Phone::of_alice(&server).await;
    let (app, mut browser) = (Application::add(&server, "wiki", json!({})).await, server.browser());
    assert_eq!(status(&carried(&app.ask(&mut browser, r#"IsPassive="true""#, "").await)), "Responder NoPassive");
    let page = app.ask(&mut browser, "", &context(MFA)).await;
    let page = browser.log_in(&page, ALICE).await;
    let first = carried(&browser.submit(&page, &[("otp", &phone.next_code(&server))]).await);
    assert_eq!(text(&first, "saml:AuthnContextClassRef"), MFA);

    server.advance(60);
    let signed_in_at = |response: &str| found(response, r#"AuthnInstant="([^"]+)""#);
    let passive = carried(&app.ask(&mut browser, r#"IsPassive="1""#, &context(&format!("{CLASSES}:Password"))).await);
    assert_eq!(text(&passive, "saml:AuthnContextClassRef"), format!("{CLASSES}:Password"));
    assert_eq!(signed_in_at(&passive), signed_in_at(&first));
    assert!(app.ask(&mut browser, r#"ForceAuthn="1""#, "").await.has("input[name=password]"));
    let both = app.ask(&mut browser, r#"ForceAuthn="true" IsPassive="true""#, "").await;
    assert_eq!(status(&carried(&both)), "Responder NoPassive");
    let kerberos = app.ask(&mut browser, "", &context(&format!("{CLASSES}:Kerberos"))).await;
    assert_eq!(status(&carried(&kerberos)), "Responder NoAuthnContext");
}

#[tokio::test]
async fn a_session_of_one_factor_is_stepped_up_and_a_forced_sign_in_is_newer() {
    let server = Server::acme().await;
    let (app, mut browser) = (Application::add(&server, "wiki", json!({})).await, server.browser());
    let signed_in_at = |response: &str| found(response, r#"AuthnInstant="([^"]+)""#);
    let first = app.sign_in(&mut browser).await;
    server.advance(60);
    let page = app.ask(&mut browser, r#"ForceAuthn="true""#, "").await;
    assert!(signed_in_at(&carried(&browser.log_in(&page, ALICE).await)) > signed_in_at(&first));

    let passive = app.ask(&mut browser, r#"IsPassive="true""#, &context(MFA)).await;
    assert_eq!(status(&carried(&passive)), "Responder NoPassive");
    let microsoft = "http://schemas.microsoft.com/claims/multipleauthn";
    let page = app.ask(&mut browser, "", &context(microsoft)).await;
    let (_, page) = Phone::enrol(&server, &mut browser, &page).await;
    assert_eq!(text(&carried(&page), "saml:AuthnContextClassRef"), microsoft);
}

#[tokio::test]
async fn a_policy_holds_for_a_saml_application_too() {
    let server = Server::acme().await;
    let app = Application::add(&server, "vault", json!({})).await;
    crate::policies::add(&server, "closed", &format!("client.id == '{}'", app.id), "deny").await;
    assert_eq!(status(&app.sign_in(&mut server.browser()).await), "Responder RequestDenied");
    assert_eq!(crate::policies::logins(&server).await, ["failure password policy closed"]);
}

#[tokio::test]
async fn whom_the_access_rule_refuses_gets_no_assertion() {
    let server = Server::acme().await;
    let app = Application::add(&server, "vault", json!({ "assigned_groups": ["tellers"] })).await;
    let mut browser = server.browser();
    let response = app.sign_in(&mut browser).await;
    assert_eq!((status(&response).as_str(), response.contains("Assertion ")), ("Responder RequestDenied", false));
    let page = browser.get(&format!("{}?client_id={}", app.url("start"), app.id)).await;
    assert_eq!((page.status, page.select("#error", None).concat().as_str()), (403, "access_denied"));
    assert!(server.events("type=TokensIssued").await.is_empty());
}

#[tokio::test]
async fn the_name_id_is_as_the_administrator_or_else_the_request_says() {
    let server = Server::acme_with(
        "[[users]]\nusername = 'eve'\npassword = 'a long walk by the quay'\nclaims = { email = 'ceo@acme.example' }",
    )
    .await;
    let mut browser = server.browser();
    let policy = |format: &str| format!(r#"<samlp:NameIDPolicy Format="urn:oasis:names:tc:SAML:{format}"/>"#);
    let (email, transient) = (policy("1.1:nameid-format:emailAddress"), policy("2.0:nameid-format:transient"));
    let free = Application::add(&server, "free", json!({})).await;
    let persistent = text(&free.sign_in(&mut browser).await, "saml:NameID");
    let mut name = async |app: &Application<'_>, policy: &str| {
        let response = carried(&app.ask(&mut browser, "", policy).await);
        if status(&response) == "Success" { text(&response, "saml:NameID") } else { status(&response) }
    };
    assert_eq!(name(&free, &email).await, "alice@acme.example");
    assert_eq!(name(&free, &policy("1.1:nameid-format:unspecified")).await, persistent);
    assert!(name(&free, &transient).await.starts_with('_'));
    assert_eq!(name(&free, &policy("2.0:nameid-format:kerberos")).await, "Requester InvalidNameIDPolicy");
    for (host, settings, expected) in [
        ("named", json!({ "name_id_format": "unspecified" }), "alice"),
        ("mapped", json!({ "mappers": [{ "claim": "name_id", "value": "user.claims.policy_number" }] }), "P-1001"),
        ("narrow", json!({ "scope": "profile" }), "Requester InvalidNameIDPolicy"),
    ] {
        assert_eq!(name(&Application::add(&server, host, settings).await, &email).await, expected);
    }
    assert_ne!(
        name(&Application::add(&server, "own", json!({ "subject_type": "pairwise" })).await, "").await,
        persistent
    );
    let other = "<saml:Subject><saml:NameID>someone else</saml:NameID></saml:Subject>";
    assert_eq!(name(&free, other).await, "Responder AuthnFailed");

    let mut eve = server.browser();
    let page = free.ask(&mut eve, "", "").await;
    assert!(!carried(&eve.finish(page, ("eve", "a long walk by the quay")).await).contains("ceo@"));
    assert_eq!(status(&carried(&free.ask(&mut eve, "", &email).await)), "Requester InvalidNameIDPolicy");
}

#[tokio::test]
async fn a_response_goes_only_to_a_registered_consumer_and_bad_xml_to_nobody() {
    let server = Server::acme().await;
    let app =
        Application::add(&server, "wiki", json!({ "saml_metadata": metadata("https://wiki.example", "", "") })).await;
    let mut browser = server.browser();
    app.sign_in(&mut browser).await;
    for (attributes, path) in [
        ("", "acs"),
        (r#"AssertionConsumerServiceIndex="4""#, "other"),
        (r#"AssertionConsumerServiceURL="https://wiki.example/other""#, "other"),
    ] {
        let page = app.ask(&mut browser, attributes, "").await;
        assert_eq!(page.select("form", Some("action")), [format!("https://wiki.example/{path}")]);
    }
    let artifact = app.ask(&mut browser, &format!(r#"ProtocolBinding="{BINDINGS}:HTTP-Artifact""#), "").await;
    assert_eq!(status(&carried(&artifact)), "Requester UnsupportedBinding");

    let good = app.request("", "");
    for (request, fault) in [
        (app.request(r#"AssertionConsumerServiceURL="https://wiki.example/acs/""#, ""), "consumer URL"),
        (app.request(r#"AssertionConsumerServiceIndex="3""#, ""), "consumer URL"),
        (good.replace("https://wiki.example", "web"), "no active SAML client"),
        (good.replace("/saml/sso", "/elsewhere"), "Destination"),
        (good.replace("AuthnRequest", "LogoutRequest"), "takes a SAML 2.0 AuthnRequest"),
        (format!("<!DOCTYPE a [<!ENTITY b 'c'>]>{good}"), "DOCTYPE"),
        (app.request("", &("<a>".repeat(40) + &"</a>".repeat(40))), "32 elements deep"),
        (app.request("", &" ".repeat(2_000_000)), "may inflate to 128 KiB"),
        (app.request("", "<!---->"), "comment"),
        (app.request("", "\n<a b>"), "malformed at line 2"),
    ] {
        let page = browser.get(&format!("{}?{}", app.url("sso"), query(&request))).await;
        assert!(page.error_page("invalid_request").contains(fault), "{fault}: {}", page.text);
    }
}

#[tokio::test]
async fn an_application_that_signs_its_requests_is_held_to_it() {
    let server = Server::acme().await;
    let described = metadata("https://wiki.example", r#"AuthnRequestsSigned="true""#, &PEER.key_descriptor(""));
    let app = Application::add(&server, "wiki", json!({ "saml_metadata": described })).await;
    let (request, mut browser) = (app.request("", ""), server.browser());
    let plain = format!("{}&RelayState={}", query(&request), escaped("/a"));
    let mut get = async |query: String| browser.get(&format!("{}?{query}", app.url("sso"))).await;
    assert!(get(PEER.sign_query(&plain)).await.has("input[name=password]"));
    for (query, fault) in [
        (plain.clone(), "must sign"),
        (STRANGER.sign_query(&plain), "not by a key"),
        (PEER.sign_query(&plain).replace("State=%2fa", "State=%2fb"), "not by a key"),
        (PEER.sign_query(&query(&request)) + "&Relay%53tate=x", "not by a key"),
        (format!("{plain}&raw_query={}", escaped(&PEER.sign_query(&plain))), "must sign"),
        (PEER.sign_query(&plain).replace("sha256", "sha1"), "SHA-256 or better"),
    ] {
        assert!(get(query).await.error_page("invalid_request").contains(fault), "{fault}");
    }
    let mut post = async |xml: String| {
        browser.send(http().post(app.url("sso")).form(&[("SAMLRequest", STANDARD.encode(xml))])).await.status
    };
    assert_eq!(post(PEER.sign(&request)).await, 303);
    let wrapped = app.request("", &PEER.sign(&request.replace("_asked", "_inner")));
    for xml in [
        request.clone(),
        STRANGER.sign(&request),
        PEER.sign(&request).replace("Version=", r#"IsPassive="1" Version="#),
        wrapped,
    ] {
        assert_eq!(post(xml).await, 400);
    }
}

#[tokio::test]
async fn an_assertion_is_encrypted_for_an_application_that_wants_it() {
    let server = Server::acme().await;
    let (mut browser, ours) = (server.browser(), our_metadata(&server, "").await);
    for (host, usage, wish, is_encrypted) in [
        ("a", r#"use="encryption""#, None, true),
        ("b", r#"use="encryption""#, Some(false), false),
        ("c", "", None, false),
        ("d", "", Some(true), true),
    ] {
        let described = metadata(&format!("https://{host}.example"), "", &PEER.key_descriptor(usage));
        let app =
            Application::add(&server, host, json!({ "saml_metadata": described, "saml_encrypt_assertions": wish }))
                .await;
        let response = app.sign_in(&mut browser).await;
        assert_eq!(response.contains("alice@acme.example"), !is_encrypted, "{host}");
        if is_encrypted {
            let document = Document::message(&response).unwrap();
            let holder = document.root().child(ENCRYPTED_ASSERTION).unwrap();
            let plain = xml::decrypt(holder, std::slice::from_ref(&PEER.decrypting)).unwrap();
            assert_eq!([signatures(&response, &ours), signatures(&plain, &ours)], [Some(1); 2]);
            assert_eq!(attribute(&plain, "email"), ["alice@acme.example"]);
        }
    }
}

#[tokio::test]
async fn the_next_key_is_published_before_it_signs_and_a_pinned_one_goes_on_signing() {
    let mut server = Server::acme().await;
    let before = our_metadata(&server, "").await;
    server.restart().await;
    assert_eq!(our_metadata(&server, "").await, before);
    let certificates = |xml: &str| all_found(xml, "<ds:X509Certificate>([^<]+)<");
    let [current, next] = <[String; 2]>::try_from(certificates(&before)).unwrap();

    let kid = server.browser().get(&format!("{}/jwks", server.issuer())).await.ok()["keys"][0]["kid"].clone();
    let pinned = Application::add(&server, "pinned", json!({ "signing_kid": kid })).await;
    let (moving, mut browser) = (Application::add(&server, "moving", json!({})).await, server.browser());
    server.admin("POST", "/realms/acme/keys/rotate", json!({})).await.ok();
    let response = moving.sign_in(&mut browser).await;
    assert_eq!((&certificates(&response)[0], signatures(&response, &before)), (&next, Some(2)));
    assert_eq!(certificates(&our_metadata(&server, "").await)[0], next);
    assert_eq!(certificates(&pinned.sign_in(&mut browser).await)[0], current);
    assert_eq!(certificates(&our_metadata(&server, "?client_id=https://pinned.example").await), [current]);
}

#[tokio::test]
async fn keys_rotate_on_a_schedule_only_if_the_realm_asks_for_that() {
    let server = Server::acme().await;
    Application::add(&server, "static", json!({})).await;
    let before = our_metadata(&server, "").await;
    server.advance(100 * 86_400);
    let realm = server.runtime.realms.named(&"acme".into()).await.unwrap().unwrap();
    annalist::admin::keys::keep_schedule(&server.runtime, &realm).await.unwrap();
    assert_eq!(our_metadata(&server, "").await, before);

    server.admin("PATCH", "/realms/acme", json!({ "key_rotation_days": 91 })).await.ok();
    server.advance(120);
    eventually("the rotation", async || (our_metadata(&server, "").await != before).then_some(())).await;
}
