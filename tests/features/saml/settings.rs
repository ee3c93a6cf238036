//! What makes a client or a provider one of SAML, and what keeps the protocols apart.

use serde_json::json;

use super::{
    application::{Application, metadata},
    peer::PEER,
};
use crate::harness::{ACME, Reply, Server, http};

#[tokio::test]
async fn metadata_in_a_realm_file_gives_the_client_its_name_and_consumers() {
    let table = format!("[[clients]]\nsaml_metadata = '''{}'''", metadata("https://wiki.example", "", ""));
    let server = Server::acme_with(&table).await;
    let path = "/realms/acme/clients/https%3A%2F%2Fwiki.example";
    let client = server.get(path).await.ok();
    assert_eq!((&client["protocol"], &client["secrets"]), (&json!("saml"), &json!([])));
    assert_eq!(client["redirect_uris"], json!(["https://wiki.example/acs", "https://wiki.example/other"]));
    server.apply(&format!("{ACME}\n{}", table.replace("/other", "/third"))).await.ok();
    assert_eq!(server.get(path).await.ok()["redirect_uris"][1], "https://wiki.example/third");
}

#[tokio::test]
async fn a_mistake_is_refused_by_the_name_of_its_field() {
    let server = Server::acme().await;
    let described = |attributes: &str, content: &str| metadata("https://wiki.example", attributes, content);
    let plain = described("", "");
    for (table, mut settings, field) in [
        ("clients", json!({ "protocol": "saml", "client_id": "a" }), "redirect_uris"),
        ("clients", json!({ "saml_metadata": "<a/>" }), "saml_metadata"),
        ("clients", json!({ "saml_metadata": plain.replace("HTTP-POST", "PAOS") }), "saml_metadata"),
        ("clients", json!({ "saml_metadata": plain, "client_id": "another" }), "saml_metadata"),
        (
            "clients",
            json!({ "saml_metadata": plain.replace("https://wiki.example/acs", "app://acs") }),
            "redirect_uris",
        ),
        ("clients", json!({ "saml_metadata": described(r#"AuthnRequestsSigned="true""#, "") }), "saml_metadata"),
        (
            "clients",
            json!({ "saml_metadata": described("", &PEER.key_descriptor("").replace("MII", "AAA")) }),
            "saml_metadata",
        ),
        ("clients", json!({ "saml_metadata": plain, "name_id_format": "kerberos" }), "name_id_format"),
        ("clients", json!({ "saml_metadata": plain, "saml_encrypt_assertions": true }), "saml_encrypt_assertions"),
        ("clients", json!({ "saml_metadata": plain, "saml_logout_url": "javascript:a()" }), "saml_logout_url"),
        ("clients", json!({ "saml_metadata": plain, "grant_types": ["client_credentials"] }), "grant_types"),
        ("clients", json!({ "saml_metadata": plain, "client_secret": "s".repeat(40) }), "client_secret"),
        ("clients", json!({ "saml_metadata": plain, "protocol": "openid" }), "saml_metadata"),
        ("providers", json!({ "saml_metadata": plain }), "saml_metadata"),
        ("providers", json!({ "saml_metadata": "http://idp.example/metadata" }), "saml_metadata"),
        ("providers", json!({ "saml_metadata": "https://idp.example/m", "issuer": "https://idp.example" }), "issuer"),
    ] {
        if table == "providers" {
            settings["name"] = "corp".into();
        }
        let detail = server.admin("POST", &format!("/realms/acme/{table}"), settings.clone()).await.problem(400);
        assert!(detail.starts_with(&format!("{field}: ")), "{detail}: {settings}");
    }
}

#[tokio::test]
async fn neither_protocol_serves_the_others_clients() {
    let server = Server::acme().await;
    let app = Application::add(&server, "wiki", json!({})).await;
    let mut posing = server.client("spa");
    (posing.id, posing.redirect_uri) = (app.id.clone(), format!("{}/acs", app.id));
    server.browser().get(&posing.authorize_url(&[])).await.error_page("invalid_client");
    for endpoint in ["token", "par", "device_authorization", "introspect", "revoke"] {
        let reply = posing.post(endpoint, &[("grant_type", "client_credentials"), ("token", "a")]).await;
        assert_eq!(reply.json()["error"], "invalid_client", "{endpoint}");
    }
    server
        .browser()
        .get(&format!("{}/logout?client_id={}", server.issuer(), app.id))
        .await
        .error_page("invalid_request");
    server.browser().get(&format!("{}?client_id=web", app.url("start"))).await.error_page("invalid_request");

    let wishes = json!({
        "redirect_uris": ["https://rp.example/cb"], "protocol": "saml", "name_id_format": "email",
        "saml_metadata": metadata("https://rp.example", "", ""),
    });
    let registered = Reply::of(http().post(format!("{}/register", server.issuer())).json(&wishes)).await.ok();
    let client = server.get(&format!("/realms/acme/clients/{}", registered["client_id"].as_str().unwrap())).await.ok();
    assert_eq!(
        [&client["protocol"], &client["saml_metadata"], &client["name_id_format"]],
        [&json!("openid"), &json!(null), &json!(null)]
    );
}
