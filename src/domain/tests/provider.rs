//! Upstream providers and links.

use annalist_events::user::UserEvent;
use serde_json::json;

use super::{Story, accepted, fault, refused, table};
use crate::domain::{provider, source};

#[test]
fn settings_are_checked_field_by_field() {
    let issuer = "https://id.example";
    for (mut settings, field) in [
        (json!({"issuer": issuer}), ""),
        (json!({"issuer": "http://127.0.0.1:9"}), ""),
        (json!({}), "issuer"),
        (json!({"issuer": "http://id.example"}), "issuer"),
        (json!({"issuer": "https://me:secret@id.example"}), "issuer"),
        (json!({"issuer": "https://id.example/.well-known/openid-configuration"}), "issuer"),
        (json!({"issuer": issuer, "token_endpoint": issuer}), "token_endpoint"),
        (json!({"authorization_endpoint": issuer, "token_endpoint": issuer}), "userinfo_endpoint"),
        (json!({"issuer": issuer, "scope": "email"}), "scope"),
        (json!({"issuer": issuer, "claim_map": {"sub": "email"}}), "claim_map"),
        (json!({"issuer": issuer, "token_endpoint_auth_method": "none", "pkce": false}), "pkce"),
    ] {
        (settings["name"], settings["client_id"]) = ("partner".into(), "acme".into());
        assert_eq!(fault(provider::check(&table(settings.clone()))), field, "{settings}");
    }
}

#[test]
fn a_new_account_is_linked_and_bound_and_lacks_the_claims_that_it_cannot_hold() {
    let mut story = Story::new();
    let profile = table(json!({"username": "kati", "claims": {"name": "Kati", "given_name": 7, "shoe": "38"}}));
    let kati = story.self_made(|story, _| provider::enrol(&story.realm, profile, "partner", "7").unwrap());
    assert_eq!(json!(kati.profile.claims), json!({"name": "Kati"}));
    assert!(kati.links["partner"] == "7" && kati.source.as_ref().unwrap().is_bound);
}

#[test]
fn a_link_is_made_once_and_only_on_a_proof_that_still_stands() {
    let mut story = Story::new();
    let mut mari = story.user(json!({"username": "mari"}));
    let link = |story: &Story, user: &annalist_projections::user::User| {
        provider::link(&story.realm, Some(user), 0, "other", "7", story.now)
    };
    assert_eq!(story.carry_out(&mut mari, link), ["IdentityLinked"]);
    assert_eq!(accepted(&link(&story, &mari)), [""; 0]);
    story.then_user(&mut mari, [UserEvent::FactorsReset { reason: None }]);
    assert_eq!(refused(link(&story, &mari)).reason(), "conflict");
    let kati = story.made_by_partner();
    assert_eq!(refused(link(&story, &kati)), source::NOT_ALLOWED);
}
