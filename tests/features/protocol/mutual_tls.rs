//! Certificates that authenticate clients and bind their tokens, from a proxy's header or the server's own TLS.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::Identity;
use serde_json::json;

use super::{service, text};
use crate::{
    conformance::{
        jwt::sha256,
        party::Party,
        stage::{self, BUFFY, CERTIFICATE_HEADER, LOOKALIKE, SELF_SIGNED, TELLER, TELLER_NAME, encoded},
    },
    harness::Reply,
};

async fn named(field: &str, name: &str) -> Party {
    Party::staged(service(
        json!({ "token_endpoint_auth_method": "tls_client_auth", format!("tls_client_auth_{field}"): name }),
    ))
    .await
}

#[tokio::test]
async fn a_certificate_needs_the_authority_and_the_registered_name() {
    for (field, name) in [
        ("subject_dn", TELLER_NAME),
        ("subject_dn", "cn = Teller, o = Bank"),
        ("san_dns", "teller.example"),
        ("san_uri", "https://teller.example/id"),
    ] {
        let rp = named(field, name).await;
        rp.showing(TELLER).for_itself().await.ok();
        for stranger in [rp.showing(SELF_SIGNED), rp.showing(LOOKALIKE), rp.sending(CERTIFICATE_HEADER, "garbage")] {
            stranger.for_itself().await.refused(401, "invalid_client");
        }
        assert_eq!(
            rp.reasons(rp.server(), "ClientAuthenticationFailed").await,
            ["wrong_certificate", "wrong_certificate", "no_certificate"]
        );
    }
    named("subject_dn", "CN=teller").await.showing(TELLER).for_itself().await.refused(401, "invalid_client");
}

#[tokio::test]
async fn a_proxy_may_send_pem_or_base64_but_only_once() {
    let rp = named("subject_dn", TELLER_NAME).await;
    let pem = format!("-----BEGIN CERTIFICATE-----\n{}\n-----END CERTIFICATE-----\n", encoded(TELLER));
    for value in [utf8_percent_encode(&pem, NON_ALPHANUMERIC).to_string(), format!(":{}:", encoded(TELLER))] {
        let client = rp.client.with(CERTIFICATE_HEADER, &value);
        client.client_credentials().await.ok();
        client.with(CERTIFICATE_HEADER, &value).client_credentials().await.refused(401, "invalid_client");
    }
}

#[tokio::test]
async fn a_self_signed_certificate_must_be_in_the_clients_keys() {
    let mut jwks = crate::conformance::jwt::Key::new("ES256").jwks();
    jwks["keys"][0]["x5c"] = json!([encoded(SELF_SIGNED)]);
    let rp =
        Party::staged(service(json!({ "token_endpoint_auth_method": "self_signed_tls_client_auth", "jwks": jwks })))
            .await;
    rp.showing(SELF_SIGNED).for_itself().await.ok();
    rp.showing(TELLER).for_itself().await.refused(401, "invalid_client");
}

#[tokio::test]
async fn the_handshake_authenticates_and_binds_and_a_strangers_header_counts_for_nothing() {
    let mut setup = stage::with_tls(&format!(
        "[[clients]]\nclient_id = 'teller'\ngrant_types = ['password']\ntoken_endpoint_auth_method = 'tls_client_auth'\n\
         tls_client_auth_subject_dn = '{TELLER_NAME}'\ntls_client_certificate_bound_access_tokens = true"
    ));
    let proxy = setup.flags.iter().position(|flag| flag == "--trusted-proxy").unwrap() + 1;
    setup.flags[proxy] = "192.0.2.1".into();
    let server = setup.flags(&["--client-cert-header", CERTIFICATE_HEADER]).start().await;
    let holding = |pem: &str| stage::https().identity(Identity::from_pem(pem.as_bytes()).unwrap()).build().unwrap();
    let (teller, strangers) = (holding(TELLER), [holding(SELF_SIGNED), stage::https().build().unwrap()]);
    let call = async |client: &reqwest::Client, endpoint: &str, form: &[(&str, &str)]| {
        let request =
            client.post(format!("{}/{endpoint}", server.issuer())).header(CERTIFICATE_HEADER, encoded(TELLER));
        Reply::of(request.form(&[form, &[("client_id", "teller")]].concat())).await
    };
    let login = [("grant_type", "password"), ("username", BUFFY.0), ("password", BUFFY.1)];
    let tokens = call(&teller, "token", &login).await.ok();
    let token = text(&tokens["access_token"]);
    let der = base64::Engine::decode(&base64::engine::general_purpose::STANDARD, encoded(TELLER)).unwrap();
    assert_eq!(call(&teller, "introspect", &[("token", token)]).await.ok()["cnf"], json!({ "x5t#S256": sha256(der) }));
    call(&teller, "userinfo", &[("access_token", token)]).await.ok();
    for stranger in &strangers {
        call(stranger, "token", &login).await.refused(401, "invalid_client");
        assert!(
            call(stranger, "userinfo", &[("access_token", token)])
                .await
                .refused(401, "invalid_token")
                .contains("certificate")
        );
    }
}

#[tokio::test]
async fn the_headers_of_traefik_apache_and_envoy_are_read() {
    let rp = named("subject_dn", TELLER_NAME).await;
    let escape = |text: &str| utf8_percent_encode(text, NON_ALPHANUMERIC).to_string();
    let pem = |of| format!("-----BEGIN CERTIFICATE-----\n{}\n-----END CERTIFICATE-----\n", encoded(of));
    let joined = format!("{},{}", encoded(TELLER), encoded(SELF_SIGNED));
    let (own, strangers) = (escape(&pem(TELLER)), escape(&pem(SELF_SIGNED)));
    for value in [
        escape(&joined),
        joined,
        pem(TELLER).trim().replace('\n', " "),
        format!(r#"Hash=00;Cert="{own}";Subject="CN=teller,O=Bank""#),
        format!(r#"By=spiffe://edge;Hash=00;Chain="{own}{strangers}""#),
    ] {
        rp.client.with(CERTIFICATE_HEADER, &value).client_credentials().await.ok();
    }
    for value in [
        format!("{},{}", encoded(SELF_SIGNED), encoded(TELLER)),
        format!(r#"Hash=00;Cert="{own}";URI=,Hash=11;Cert="{strangers}""#),
        format!(r#"Hash=00;Subject="CN=\";Chain={own};";Cert="{strangers}""#),
    ] {
        rp.client.with(CERTIFICATE_HEADER, &value).client_credentials().await.refused(401, "invalid_client");
    }
}
