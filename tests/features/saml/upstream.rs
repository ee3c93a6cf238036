//! Signing in through an upstream SAML provider.

use annalist::xml::{self, CIPHERS, saml::metadata::ServiceProvider};
use bergshamra::core::algorithm;
use serde_json::json;

use super::{
    application::our_metadata,
    peer::{CLASSES, MFA, PEER, STRANGER, all_found, found},
    provider::{ENTITY, Visit, metadata, realm_with},
};
use crate::{
    federation::partner::{last_login, person},
    harness::{ALICE, Mock, Server},
};

async fn consumer_metadata(server: &Server) -> String {
    server.browser().get(&format!("{}/saml/sp/metadata", server.issuer())).await.text
}

fn with_attributes(assertion: &str, attributes: &[(&str, &str)]) -> String {
    let element = |(name, value): &(&str, &str)| {
        format!(r#"<saml:Attribute Name="{name}"><saml:AttributeValue>{value}</saml:AttributeValue></saml:Attribute>"#)
    };
    let end = "</saml:AttributeStatement>";
    assertion.replace(end, &(attributes.iter().map(element).collect::<String>() + end))
}

#[tokio::test]
async fn another_annalist_is_a_provider_with_signed_requests_and_encrypted_assertions() {
    let (upstream, server) = (Server::acme().await, Server::acme().await);
    let last_certificate = |xml: &str| all_found(xml, r#"use="signing">.*?<ds:X509Certificate>([^<]+)"#).pop();
    let in_use = found(&our_metadata(&server, "").await, "<ds:X509Certificate>([^<]+)");
    assert_eq!(last_certificate(&consumer_metadata(&server).await), Some(in_use));
    let application =
        json!({ "saml_metadata": consumer_metadata(&server).await, "require_signed_request_object": true });
    upstream.admin("POST", "/realms/acme/clients", application).await.ok();
    let described = our_metadata(&upstream, "")
        .await
        .replace("<md:IDPSSODescriptor ", r#"<md:IDPSSODescriptor WantAuthnRequestsSigned="true" "#);
    let provider = json!({ "name": "corp", "saml_metadata": described, "claim_map": { "email": "" } });
    server.admin("POST", "/realms/acme/providers", provider).await.ok();

    let (mut here, mut there) = (server.browser(), upstream.browser());
    let sent = here.get(&server.client("web").authorize_url(&[("idp", "corp"), ("scope", "openid profile")])).await;
    let form = there.authorize(sent.header("location").unwrap(), ALICE).await;
    assert!(super::peer::carried(&form).contains("EncryptedAssertion"));
    let page = here.submit(&form, &[]).await;
    let claims = person(&server, &mut here, page).await;
    assert_eq!((&claims["name"], &claims["amr"]), (&json!("Alice Tamm"), &json!(["fed"])));
    assert_eq!(last_login(&server).await, "upstream:corp success");
}

#[tokio::test]
async fn either_signature_will_do_and_encryption_is_none() {
    let server = realm_with("").await;
    let key = ServiceProvider::read(&consumer_metadata(&server).await).unwrap().encryption_key.unwrap().certificate;
    let mut subs = Vec::new();
    for cipher in [None, Some(CIPHERS[0]), Some(CIPHERS[3])] {
        for (signs_assertion, signs_response) in [(true, false), (false, true), (true, true), (false, false)] {
            let mut visit = Visit::begin(&server, &[]).await;
            let signed = |xml: String, signs: bool| if signs { PEER.sign(&xml) } else { xml };
            let mut content = signed(visit.assertion("kati"), signs_assertion);
            if let Some(cipher) = cipher {
                content = format!(
                    "<saml:EncryptedAssertion>{}</saml:EncryptedAssertion>",
                    xml::encrypt(&content, &key, cipher).unwrap()
                );
            }
            let claims = visit.bring(&signed(visit.response(&content), signs_response)).await;
            assert_eq!(
                claims.is_some(),
                signs_assertion || signs_response,
                "{cipher:?} {signs_assertion} {signs_response}"
            );
            subs.extend(claims.map(|claims| claims["sub"].clone()));
        }
    }
    subs.dedup();
    assert_eq!(subs.len(), 1);
}

#[tokio::test]
async fn attributes_become_claims_and_none_can_stand_in_for_the_name_id() {
    let server = realm_with("trust_email_verified = true\nclaim_map = { family_name = 'urn:corp:last' }").await;
    let mut visit = Visit::begin(&server, &[]).await;
    let attributes = [("urn:oid:0.9.2342.19200300.100.1.3", "kati@corp.example"), ("urn:corp:last", "Karu")];
    let assertion = PEER.sign(&with_attributes(&visit.assertion("kati"), &attributes));
    let kati = visit.bring(&visit.response(&assertion)).await.unwrap();
    assert_eq!(
        [&kati["email"], &kati["email_verified"], &kati["family_name"]],
        [&json!("kati@corp.example"), &json!(true), &json!("Karu")]
    );

    let mut visit = Visit::begin(&server, &[]).await;
    let assertion = PEER.sign(&with_attributes(&visit.assertion("mallory"), &[("sub", "kati")]));
    assert_ne!(visit.bring(&visit.response(&assertion)).await.unwrap()["sub"], kati["sub"]);

    let mut visit = Visit::begin(&server, &[]).await;
    let assertion = PEER.sign(&with_attributes(&visit.assertion("mati"), &[("mail", "alice@acme.example")]));
    assert_eq!(visit.bring(&visit.response(&assertion)).await, None);
    assert_eq!(last_login(&server).await, "upstream:corp link_required");
}

/// Each is signed by the provider's own key, so only the check in question can refuse it.
#[tokio::test]
async fn an_assertion_that_is_not_for_this_sign_in_is_refused() {
    let server = realm_with("").await;
    let sample = Visit::begin(&server, &[]).await;
    let times = |seconds| [sample.time(seconds), sample.time(-seconds)];
    let ([later, earlier], [soon, lately]) = (times(600), times(100));
    let changes = [
        ("(<saml:Issuer>)[^<]*", "${1}https://other.example".to_owned(), false),
        ("(<saml:Audience>)[^<]*", "${1}https://other.example".to_owned(), false),
        ("<saml:AudienceRestriction>.*</saml:AudienceRestriction>", String::new(), false),
        (
            "</saml:Conditions>",
            "<saml:AudienceRestriction><saml:Audience>b</saml:Audience></saml:AudienceRestriction>$0".to_owned(),
            false,
        ),
        ("</saml:Conditions>", r#"<saml:ProxyRestriction Count="0"/>$0"#.to_owned(), false),
        (r#"(Recipient=")[^"]*"#, "${1}https://other.example/acs".to_owned(), false),
        (r#"(InResponseTo=")[^"]*"#, format!("${{1}}{}", sample.request_id), false),
        (r#"InResponseTo="[^"]*""#, String::new(), false),
        ("cm:bearer", "cm:holder-of-key".to_owned(), false),
        (r#" NotOnOrAfter="[^"]*"/>"#, "/>".to_owned(), false),
        (r#"(NotOnOrAfter=")[^"]*("/>)"#, format!("${{1}}{earlier}$2"), false),
        (r#"(NotOnOrAfter=")[^"]*(">)"#, format!("${{1}}{earlier}$2"), false),
        (r#"(NotBefore=")[^"]*"#, format!("${{1}}{later}"), false),
        (r#"(AuthnInstant=")[^"]*"#, format!("${{1}}{later}"), false),
        ("<saml:AuthnStatement .*</saml:AuthnStatement>", String::new(), false),
        (
            "<saml:NameID>",
            r#"<saml:NameID Format="urn:oasis:names:tc:SAML:2.0:nameid-format:transient">"#.to_owned(),
            false,
        ),
        ("<saml:NameID>ka", "$0<a/>".to_owned(), false),
        (r#"(NotBefore=")[^"]*"#, format!("${{1}}{}", soon.replace('Z', "1234Z")), true),
        (r#"(NotOnOrAfter=")[^"]*("/>)"#, format!("${{1}}{lately}$2"), true),
    ];
    for (pattern, replacement, is_fine) in changes {
        let mut visit = Visit::begin(&server, &[]).await;
        let good = visit.assertion("kati");
        let changed = regex::Regex::new(pattern).unwrap().replace(&good, &replacement);
        assert_ne!(changed, good);
        assert_eq!(
            visit.bring(&visit.response(&PEER.sign(&changed))).await.is_some(),
            is_fine,
            "{pattern} {replacement}"
        );
    }
    for (from, to, reason) in [
        ("/saml/sp/acs", "/elsewhere", "upstream_invalid"),
        (ENTITY, "https://other.example", "upstream_invalid"),
        ("status:Success", "status:Responder", "upstream_error"),
    ] {
        let mut visit = Visit::begin(&server, &[]).await;
        assert_eq!(
            visit.bring(&visit.response(&PEER.sign(&visit.assertion("kati"))).replacen(from, to, 1)).await,
            None
        );
        assert_eq!(last_login(&server).await, format!("upstream:corp {reason}"));
    }
}

#[tokio::test]
async fn a_signature_of_any_other_kind_is_refused() {
    let server = realm_with("").await;
    let transform = format!(r#"<ds:Transform Algorithm="{}"/>"#, algorithm::EXC_C14N);
    for (from, to) in [
        (algorithm::RSA_SHA256, algorithm::HMAC_SHA256),
        (algorithm::SHA256, algorithm::SHA1),
        (&transform, &transform.repeat(2)),
        (&transform, &transform.replace(algorithm::EXC_C14N, algorithm::C14N)),
        ("</ds:Signature>", "<ds:Object/></ds:Signature>"),
    ] {
        let mut visit = Visit::begin(&server, &[]).await;
        let assertion = PEER.sign_as(&visit.assertion("kati"), |template| template.replace(from, to));
        assert_eq!(visit.bring(&visit.response(&assertion)).await, None, "{to}");
    }
}

#[tokio::test]
async fn a_response_works_once_and_only_in_the_browser_that_asked() {
    let server = realm_with("").await;
    let (mut visit, mut other) = (Visit::begin(&server, &[]).await, Visit::begin(&server, &[]).await);
    let assertion = visit.assertion("kati");
    let response = visit.response(&PEER.sign(&assertion));
    assert!(other.browser.get(&visit.consumer()).await.error_page("invalid_request").contains("posted"));
    assert_eq!(other.browser.send(visit.form(&response)).await.status, 400);

    // Posted from another site, it comes without cookies, and our own page posts it again.
    let (again, mut before) = (server.browser().send(visit.form(&response)).await, visit.browser.clone());
    let page = visit.browser.submit(&again, &[]).await;
    assert!(visit.outcome(page).await.is_some());
    assert_eq!(before.send(visit.form(&response)).await.status, 400);
    assert_eq!(server.browser().submit(&again, &[]).await.status, 400);

    let same_id = assertion.replace(&visit.request_id, &other.request_id);
    assert_eq!(other.bring(&other.response(&PEER.sign(&same_id))).await, None);
}

#[tokio::test]
async fn a_second_factor_counts_only_if_the_assertion_shows_one() {
    let server = realm_with("trust_second_factor = true").await;
    let entra = (
        "http://schemas.microsoft.com/claims/authnmethodsreferences",
        "http://schemas.microsoft.com/claims/multipleauthn",
    );
    let password = format!("{CLASSES}:Password");
    for (class, attribute, has_two) in
        [(MFA, ("a", "b"), true), (&password, entra, true), (&password, ("amr", "mfa"), false)]
    {
        let mut visit = Visit::begin(&server, &[]).await;
        let assertion = with_attributes(&visit.assertion("kati").replace(&password, class), &[attribute]);
        let claims = visit.bring(&visit.response(&PEER.sign(&assertion))).await.unwrap();
        assert_eq!(claims["acr"] == "2", has_two, "{class} {attribute:?}");
    }
}

#[tokio::test]
async fn a_forced_sign_in_must_be_fresh() {
    let server = realm_with("").await;
    assert!(!Visit::begin(&server, &[]).await.request.contains("ForceAuthn"));
    for (age, is_fresh) in [(3600, false), (0, true)] {
        let mut visit = Visit::begin(&server, &[("prompt", "login")]).await;
        assert!(visit.request.contains(r#"ForceAuthn="true""#));
        let assertion = visit.assertion("kati");
        let dated = assertion
            .replace(&found(&assertion, r#"(AuthnInstant="[^"]*)"#), &format!("AuthnInstant=\"{}", visit.time(-age)));
        assert_eq!(visit.bring(&visit.response(&PEER.sign(&dated))).await.is_some(), is_fresh);
    }
}

#[tokio::test]
async fn metadata_at_a_url_is_read_again_for_a_new_key() {
    let mock = Mock::start();
    let url = mock.serve("/metadata", 200, metadata(&PEER));
    let server = Server::acme_with(&format!("[[providers]]\nname = 'corp'\nsaml_metadata = '{url}'")).await;
    let is_accepted = async |signer: &super::peer::Peer| {
        let mut visit = Visit::begin(&server, &[]).await;
        visit.bring(&visit.response(&signer.sign(&visit.assertion("kati")))).await.is_some()
    };
    assert_eq!([is_accepted(&PEER).await, is_accepted(&PEER).await], [true; 2]);
    assert_eq!(mock.received("/metadata").len(), 1);
    assert!(!is_accepted(&STRANGER).await);
    mock.serve("/metadata", 200, metadata(&STRANGER));
    assert_eq!([is_accepted(&STRANGER).await, is_accepted(&PEER).await], [true, false]);

    let test = async || server.admin("POST", "/realms/acme/providers/corp/test", json!({})).await.text;
    assert!(test().await.contains("people are sent to https://idp.example/sso"));
    mock.serve("/metadata", 200, metadata(&PEER).replace("HTTP-Redirect", "HTTP-POST"));
    assert!(test().await.contains("no SingleSignOnService for HTTP-Redirect"));
}
