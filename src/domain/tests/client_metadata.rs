//! A client's settings, its sector and its filter on groups.

use annalist_projections::client::ClientSettings;
use serde_json::{Value, json};

use super::{Story, fault, table};
use crate::domain::{client_metadata, dialects, groups_filter, sector::sector};

fn client(changes: &Value) -> ClientSettings {
    let mut settings = json!({"client_id": "app", "redirect_uris": ["https://app.example/callback"]});
    settings.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    table(settings)
}

#[track_caller]
fn assert_faults(cases: &[(Value, &str)]) {
    let story = Story::new();
    for (changes, field) in cases {
        assert_eq!(
            fault(client_metadata::check(&story.realm, dialects::DEFAULT, &client(changes))),
            *field,
            "{changes}"
        );
    }
}

#[test]
fn flows_scopes_and_lifetimes_must_fit() {
    assert_faults(&[
        (json!({}), ""),
        (json!({"client_id": client_metadata::CONSOLE_CLIENT_ID}), "client_id"),
        (json!({"redirect_uris": []}), "redirect_uris"),
        (json!({"response_types": ["code id_token"], "grant_types": ["authorization_code"]}), "response_types"),
        (json!({"token_endpoint_auth_method": "none", "grant_types": ["client_credentials"]}), "grant_types"),
        (json!({"scope": "openid unheard_of"}), "scope"),
        (json!({"code_ttl": 601}), "code_ttl"),
        (json!({"refresh_grace_seconds": 3601}), "refresh_grace_seconds"),
        (json!({"background_color": "red"}), "background_color"),
        (json!({"groups_filter": "("}), "groups_filter"),
    ]);
}

#[test]
fn uris_must_be_safe_to_show_and_to_redirect_to() {
    let redirect = |uri: &str| json!({"redirect_uris": [uri]});
    let two_hosts = ["https://a.example/", "https://b.example/"];
    assert_faults(&[
        (redirect("http://127.0.0.1:8000/"), ""),
        (redirect("com.example.app:/callback"), ""),
        (redirect("http://app.example/"), "redirect_uris"),
        (redirect("https://app.example/#here"), "redirect_uris"),
        (redirect("https://*.app.example/"), "redirect_uris"),
        (redirect("https://me:secret@app.example/"), "redirect_uris"),
        (redirect("javascript:alert(1)"), "redirect_uris"),
        (json!({"logo_uri": "https:logo.png"}), "logo_uri"),
        (json!({"frontchannel_logout_uri": "http://app.example/"}), "frontchannel_logout_uri"),
        (json!({"allowed_origins": ["https://app.example/"]}), "allowed_origins"),
        (json!({"subject_type": "pairwise", "redirect_uris": two_hosts}), "sector_identifier_uri"),
    ]);
}

#[test]
fn credentials_and_algorithms_need_their_keys() {
    let method = "token_endpoint_auth_method";
    assert_faults(&[
        (json!({method: "private_key_jwt", "jwks_uri": "https://app.example/jwks"}), ""),
        (json!({method: "private_key_jwt"}), method),
        (json!({method: "tls_client_auth"}), method),
        (json!({"id_token_signed_response_alg": "none"}), "id_token_signed_response_alg"),
        (json!({method: "none", "id_token_signed_response_alg": "HS256"}), "id_token_signed_response_alg"),
        (json!({"access_token_signing_alg": "HS256"}), "access_token_signing_alg"),
        (json!({"id_token_encrypted_response_alg": "RSA-OAEP-256"}), "id_token_encrypted_response_alg"),
        (json!({"id_token_encrypted_response_enc": "A256GCM"}), "id_token_encrypted_response_enc"),
        (json!({"ip_patterns": ["192.0.2"]}), "ip_patterns"),
        (json!({"signing_kid": "unknown"}), "signing_kid"),
    ]);
    assert_eq!(client_metadata::secret_bytes_needed(&client(&json!({"id_token_signed_response_alg": "HS384"}))), 48);
}

#[test]
fn only_a_host_of_ones_own_is_a_shared_sector() {
    for (changes, expected) in [
        (json!({}), "app.example"),
        (json!({"sector_identifier_uri": "https://group.example/uris"}), "group.example"),
        (json!({"redirect_uris": ["https://localhost/"]}), "client app"),
        (json!({"redirect_uris": ["myapp://app.example/"]}), "client app"),
    ] {
        assert_eq!(sector(&client(&changes)), expected);
    }
}

#[test]
fn a_filter_on_groups_is_a_pattern_of_bounded_size() {
    let filter = groups_filter::compile("^app-").unwrap();
    assert!(filter.is_match("app-users") && !filter.is_match("staff"));
    assert_eq!(fault(groups_filter::compile(r"(\w{100}){100}")), "groups_filter");
}
