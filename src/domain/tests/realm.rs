//! A realm's settings and definitions.

use annalist_events::Secret;
use annalist_projections::realm::Realm;
use serde_json::json;

use super::{Story, ValidationError, fault, names, table};
use crate::domain::{client, dialects, realm};

#[test]
fn settings_are_checked_field_by_field() {
    for (field, good, bad) in [
        ("name", json!("acme-2"), json!("acme/2")),
        ("url", json!("https://id.example/acme"), json!("https://id.example/admin")),
        ("issuer_path", json!("/oauth2/default"), json!("/oauth2/")),
        ("dialect", json!("standard"), json!("unheard_of")),
        ("key_rotation_days", json!(0), json!(3651)),
        ("failures_per_address", json!(1), json!(0)),
        ("code_ttl", json!(600), json!(601)),
    ] {
        let check = |value| {
            let mut settings = json!({"name": "acme"});
            settings[field] = value;
            fault(realm::check_settings(&table(settings)))
        };
        assert_eq!([check(good), check(bad)], ["", field]);
    }
}

#[test]
fn a_near_miss_gets_a_suggestion() {
    let said = |typed| ValidationError::unknown("scope", "scope", typed, ["ledger", "notes"]).message;
    assert_eq!(said("Ledgr"), "there is no scope `Ledgr`; did you mean `ledger`?");
    assert_eq!(said("zzz"), "there is no scope `zzz`");
}

#[test]
fn no_definition_passes_for_another_or_names_what_is_not_there() {
    let mut wanted = Story::new().realm.entity;
    assert_eq!(fault(realm::check_claim(&table(json!({"name": "sub"})))), "name");
    wanted.apis.insert("ledger".into(), table(json!({"name": "ledger", "audience": "https://api.example"})));
    for (api, field) in [
        (json!({"name": "notes", "scopes": ["notes.read"]}), ""),
        (json!({"name": "notes", "scopes": ["email"]}), "scopes"),
        (json!({"name": "notes", "audience": "https://api.example"}), "audience"),
    ] {
        wanted.apis.insert("notes".into(), table(api));
        assert_eq!(fault(realm::check_api(&wanted, dialects::DEFAULT, &wanted.apis["notes"])), field);
    }
    wanted.scopes.insert("policy".into(), table(json!({"name": "policy", "claims": ["policy_number"]})));
    assert_eq!(fault(realm::check_references(&wanted)), "claims");
}

#[test]
fn only_what_differs_is_recorded() {
    let mut story = Story::new();
    story.change_realm(|realm| drop(realm.apis.insert("ledger".into(), table(json!({"name": "ledger"})))));
    let when = |edit: &dyn Fn(&mut Realm)| {
        let mut wanted = story.realm.entity.clone();
        edit(&mut wanted);
        names(&realm::reconcile(Some(&story.realm), &wanted, story.now))
    };
    assert_eq!(when(&|_| {}), [""; 0]);
    assert_eq!(when(&|wanted| wanted.settings.self_sign_up = true), ["RealmChanged"]);
    assert_eq!(when(&|wanted| wanted.apis.clear()), ["DefinitionRemoved"]);
    assert_eq!(
        when(&|wanted| realm::set_api_secret(wanted, "ledger", Some(Secret::new("s")), story.now)),
        ["ApiSecretSet"]
    );
}

#[test]
fn a_convention_brings_those_that_were_split_from_it_unless_they_are_off() {
    use annalist_projections::convention::Convention::*;
    for (stated, expected) in [
        (json!({"open_introspection": true}), vec![OpenIntrospection, IdTokenIntrospection, HolderInIntrospection]),
        (
            json!({"open_introspection": true, "id_token_introspection": false}),
            vec![OpenIntrospection, HolderInIntrospection],
        ),
        (json!({"open_introspection": false, "id_token_introspection": true}), vec![IdTokenIntrospection]),
    ] {
        let settings = table(json!({"conventions": stated}));
        assert_eq!(realm::conventions_of(&settings, dialects::DEFAULT), expected);
    }
}

#[test]
fn a_new_realm_and_a_new_client_are_recorded_with_their_defaults() {
    let story = Story::new();
    let created = json!(realm::reconcile(None, &story.realm, story.now)[0]);
    assert_eq!(created["settings"]["eid"]["starts_per_person"], 5);
    let settings = table(json!({"client_id": "job", "grant_types": ["client_credentials"]}));
    let wanted = client::Wanted { settings, secret: Some(Some(Secret::generate())), ..client::Wanted::default() };
    let created = json!(client::reconcile(&story.realm, dialects::DEFAULT, None, &wanted, story.now).unwrap()[0]);
    assert_eq!(
        (&created["settings"]["require_pkce"], &created["settings"]["subject_type"]),
        (&json!(false), &json!("public"))
    );
}
