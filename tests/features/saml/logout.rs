//! Single logout, begun at a SAML application or at an OpenID one.

use annalist::xml::saml::{binding, metadata::IdentityProvider};
use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::json;

use super::{
    application::{Application, metadata, our_metadata, signatures},
    peer::{BINDINGS, PEER, STRANGER, carried, carried_by, found, query, status, text},
};
use crate::harness::{ALICE, Browser, Reply, Server, http};

async fn unsigned<'s>(server: &'s Server, name: &str) -> Application<'s> {
    let settings = json!({ "saml_logout_url": format!("https://{name}.example/slo"), "name_id_format": "email" });
    Application::add(server, name, settings).await
}

/// It has a key, and takes logouts by POST only.
async fn posting(server: &Server) -> Application<'_> {
    let service = format!(
        r#"<SingleLogoutService Binding="{BINDINGS}:HTTP-POST" Location="https://desk.example/slo" ResponseLocation="https://desk.example/done"/>"#
    );
    let described = metadata("https://desk.example", "", &(PEER.key_descriptor(r#"use="signing""#) + &service));
    Application::add(server, "desk", json!({ "saml_metadata": described })).await
}

async fn send(app: &Application<'_>, browser: &mut Browser, request: &str) -> Reply {
    browser.get(&format!("{}?{}&RelayState=back", app.url("slo"), query(request))).await
}

async fn is_signed_in(app: &Application<'_>, browser: &mut Browser) -> bool {
    status(&carried(&app.ask(browser, r#"IsPassive="true""#, "").await)) == "Success"
}

#[tokio::test]
async fn a_logout_at_one_application_reaches_all_the_others() {
    let server = Server::acme().await;
    let (wiki, crm, desk) = (unsigned(&server, "wiki").await, unsigned(&server, "crm").await, posting(&server).await);
    let change = json!({ "frontchannel_logout_uri": "https://portal.example/out" });
    server.admin("PATCH", "/realms/acme/clients/web", change).await.ok();
    let (mut browser, ours) = (server.browser(), our_metadata(&server, "").await);
    let at_wiki = wiki.sign_in(&mut browser).await;
    let at_crm = crm.sign_in(&mut browser).await;
    let transient = r#"<samlp:NameIDPolicy Format="urn:oasis:names:tc:SAML:2.0:nameid-format:transient"/>"#;
    let at_desk = carried(&desk.ask(&mut browser, "", transient).await);
    let tokens = server.client("web").sign_in(&mut browser, ALICE, "openid").await;
    let moved = json!({ "claims": { "email": "tamm@acme.example", "email_verified": true } });
    server.admin("PATCH", "/realms/acme/users/alice", moved).await.ok();

    let page = send(&wiki, &mut browser, &wiki.logout_request(&at_wiki)).await;
    assert_eq!(server.client("web").userinfo(&tokens["access_token"]).await.status, 401);
    let [to_crm, to_desk, to_portal] = <[String; 3]>::try_from(page.select("iframe", Some("src"))).unwrap();
    assert!(to_portal.starts_with("https://portal.example/out?iss="));
    let policy = page.header("content-security-policy").unwrap();
    assert!([server.url.as_str(), "https://crm.example", "https://desk.example"].iter().all(|it| policy.contains(it)));

    let keys = IdentityProvider::read(&ours).unwrap().signing_keys;
    let signed_query = to_crm.strip_prefix("https://crm.example/slo?").unwrap();
    assert_eq!(binding::verify_query(signed_query, "SAMLRequest", &keys), Ok(true));
    let form = browser.get(&to_desk).await;
    assert_eq!(form.select("form", Some("action")), ["https://desk.example/slo"]);
    assert_eq!(signatures(&carried(&form), &ours), Some(1));
    for (request, response) in [(carried_by(&to_crm), at_crm), (carried(&form), at_desk)] {
        assert_eq!(text(&request, "saml:NameID"), text(&response, "saml:NameID"));
        assert_eq!(text(&request, "samlp:SessionIndex"), found(&response, r#"SessionIndex="([^"]+)""#));
    }

    let next = page.select("#next", Some("href")).concat();
    assert!(next.starts_with("https://wiki.example/slo?SAMLResponse=") && next.contains("&RelayState=back&"));
    assert_eq!(
        [status(&carried_by(&next)), found(&carried_by(&next), r#"InResponseTo="([^"]+)""#)],
        ["Success", "_asked"]
    );
    assert!(!is_signed_in(&crm, &mut browser).await);
}

#[tokio::test]
async fn a_logout_at_an_openid_application_reaches_saml_applications() {
    let server = Server::acme().await;
    let (wiki, mut browser) = (unsigned(&server, "wiki").await, server.browser());
    wiki.sign_in(&mut browser).await;
    let tokens = server.client("web").sign_in(&mut browser, ALICE, "openid").await;
    let page = browser
        .get(&format!("{}/logout?id_token_hint={}", server.issuer(), tokens["id_token"].as_str().unwrap()))
        .await;
    assert_eq!(text(&carried_by(&page.select("iframe", Some("src")).concat()), "saml:NameID"), "alice@acme.example");
    assert!(!is_signed_in(&wiki, &mut browser).await);
}

#[tokio::test]
async fn only_the_application_that_holds_a_session_can_end_it() {
    let server = Server::acme().await;
    let (wiki, crm, desk) = (unsigned(&server, "wiki").await, unsigned(&server, "crm").await, posting(&server).await);
    let mut browser = server.browser();
    let (at_wiki, at_desk) = (wiki.sign_in(&mut browser).await, desk.sign_in(&mut browser).await);
    let request = wiki.logout_request(&at_wiki);
    let index = found(&request, "(<samlp:SessionIndex>.*</samlp:SessionIndex>)");
    for (app, request, outcome) in [
        (&crm, crm.logout_request(&at_wiki), "Requester UnknownPrincipal"),
        (&wiki, request.replace("alice@", "juri@"), "Requester UnknownPrincipal"),
        (&wiki, request.replace("</samlp:SessionIndex>", "0</samlp:SessionIndex>"), "Requester UnknownPrincipal"),
        (
            &wiki,
            request.replace("Version=", r#"NotOnOrAfter="2020-01-01T00:00:00Z" Version="#),
            "Responder RequestDenied",
        ),
    ] {
        assert_eq!(status(&carried(&send(app, &mut browser, &request).await)), outcome);
    }
    assert!(
        send(&wiki, &mut browser, &request.replace(&index, "")).await.error_page("invalid_request").contains("signed")
    );

    // It is posted from the application's site, so no cookie comes with it.
    let post = async |xml: String| {
        server.browser().send(http().post(desk.url("slo")).form(&[("SAMLRequest", STANDARD.encode(xml))])).await
    };
    let request = desk.logout_request(&at_desk);
    assert_eq!([post(request.clone()).await.status, post(STRANGER.sign(&request)).await.status], [400; 2]);
    assert!(is_signed_in(&wiki, &mut browser).await);
    let page = post(PEER.sign(&request)).await;
    assert!(!is_signed_in(&wiki, &mut browser).await);
    for form in [browser.get(&page.select("#next", Some("href")).concat()).await, post(PEER.sign(&request)).await] {
        assert_eq!(
            [form.select("form", Some("action")).concat(), status(&carried(&form))],
            ["https://desk.example/done", "Success"]
        );
    }
}
