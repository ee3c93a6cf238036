//! What a client learns: the ID token, its attributes, and ages.

use std::collections::BTreeSet;

use chrono::DateTime;

use super::*;
use crate::harness::{CHALLENGE, header_of};

const CLAIMS: &str = "https://id.authentigate.eu/claims";

#[tokio::test]
async fn a_pushed_request_ends_in_the_documented_responses() {
    let gate = Gate::start().await;
    let (bank, scope) = (gate.client("bank"), format!("openid {CLAIMS}/name {CLAIMS}/age_over"));
    let request =
        bank.request(&[("scope", &scope), ("acr_values", HIGH), ("age_comparator", "18"), ("ui_locales", "et en")]);
    let pushed = bank.post("par", &pairs(&request)).await;
    assert_eq!((pushed.status, pushed.header("cache-control")), (201, Some("no-cache, no-store")));
    assert_eq!(pushed.json()["expires_in"], 90);

    let url = format!(
        "{}/authorize?client_id=bank&request_uri={}",
        gate.issuer,
        pushed.json()["request_uri"].as_str().unwrap()
    );
    let mut visit = gate.visit_in(Browser::default(), &url).await;
    assert_eq!(visit.page.url.path(), "/realms/gate/login");
    visit.sign_in("sid_ee", JAAK).await;
    assert_holds(&json!(visit.page.callback()), json!({ "state": "the-state", "redirect_uri": bank.redirect_uri }));

    let tokens = bank.redeem(&visit.code()).await.ok();
    assert_holds(&tokens, json!({ "token_type": "Bearer", "expires_in": 3600, "scope": scope, "refresh_token": null }));
    assert!(!tokens["access_token"].as_str().unwrap().contains('.'));
    assert_eq!(header_of(tokens["id_token"].as_str().unwrap())["alg"], "RS256");
    let id = claims(&tokens, "id_token");
    let attributes = json!({ format!("{CLAIMS}/name"): "JAAK-KRISTJAN JÕEORG", format!("{CLAIMS}/age_over"): true });
    let expected = json!({
        "iss": gate.issuer, "aud": "bank", "client_id": "bank", "acr": HIGH, "amr": ["smart_id"], "acr_values": HIGH,
        "response_type": "code", "scope": scope, "state": "the-state", "nonce": "the-nonce", "ui_locales": "et en",
        "redirect_uri": bank.redirect_uri, "code_challenge": CHALLENGE, "code_challenge_method": "S256",
        "age_comparator": "18", "attributes": attributes,
    });
    assert_holds(&id, expected);
    assert!(id["jti"].is_string());
    let consent = gate.server.events("type=ConsentGiven").await;
    assert_eq!(consent[0]["data"]["scopes"], json!(scope.split(' ').collect::<Vec<_>>()));
}

#[tokio::test]
async fn each_attribute_is_keyed_by_its_scope_as_it_was_requested() {
    let gate = Gate::start().await;
    let eidas = "https://eidas.europa.eu/attributes/naturalperson";
    let mut expected = json!({
        "given_name": "JAAK-KRISTJAN", format!("{eidas}/FirstName"): "JAAK-KRISTJAN", "birthdate": "1980-01-08",
        "family_name": "JÕEORG", format!("{eidas}/FamilyName"): "JÕEORG",
    });
    let short = json!({
        "name": "JAAK-KRISTJAN JÕEORG", "personal_code": JAAK, "eid_issuing_country": "EE", "age_over": true, "age_under": false,
    });
    for (name, value) in short.as_object().unwrap() {
        (expected[name], expected[format!("{CLAIMS}/{name}")]) = (value.clone(), value.clone());
    }
    let scope = expected.as_object().unwrap().keys().fold("openid".to_owned(), |scope, name| format!("{scope} {name}"));
    let changes = [("scope", scope.as_str()), ("age_comparator", "21")];
    assert_eq!(gate.id_token(&gate.client("bank"), &changes, ("mid_ee", JAAK)).await["attributes"], expected);

    // The shop has registered the long name only.
    let id = gate
        .id_token(&gate.client("shop"), &[("scope", "openid age_over"), ("age_comparator", "21")], ("sid_ee", JAAK))
        .await;
    assert_eq!(id["attributes"], json!({ "age_over": true }));
}

#[tokio::test]
async fn a_person_comes_of_age_at_midnight_in_the_baltic_states() {
    let gate = Gate::start().await;
    let (bank, changes) = (gate.client("bank"), [("scope", "openid age age_over age_under"), ("age_comparator", "18")]);
    let attributes = async || gate.id_token(&bank, &changes, ("sid_ee", CHILD)).await["attributes"].clone();
    // The child was born on 1 January 2011.
    let midnight = DateTime::parse_from_rfc3339("2029-01-01T00:00:00+02:00").unwrap().timestamp();
    gate.server.advance(midnight - 600 - gate.server.now());
    assert_eq!(attributes().await, json!({ "age": 17, "age_over": false, "age_under": true }));
    gate.server.advance(600);
    assert_eq!(attributes().await, json!({ "age": 18, "age_over": true, "age_under": false }));
}

#[tokio::test]
async fn a_client_that_asks_only_for_a_comparison_learns_nothing_else() {
    let gate = Gate::start().await;
    let shop = gate.client("shop");
    let named = r#"{"id_token":{"birthdate":null,"name":null},"userinfo":{"personal_code":null}}"#;
    let changes = [("scope", "openid age_over"), ("age_comparator", "18"), ("claims", named)];
    let tokens = gate.tokens(&shop, &changes, ("idcard_ee", JAAK)).await;
    let (id, userinfo) = (claims(&tokens, "id_token"), shop.userinfo(&tokens["access_token"]).await.ok());
    assert_eq!(userinfo, json!({ "sub": id["sub"], "attributes": { "age_over": true } }));
    let told = json!([id, shop.introspect(&tokens["access_token"]).await]).to_string();
    let user = gate.admin("GET", &format!("/users/PNOEE-{JAAK}"), Value::Null).await.ok();
    for secret in [JAAK, "JAAK", "1980-", user["id"].as_str().unwrap(), user["username"].as_str().unwrap()] {
        assert!(!told.contains(secret), "{secret} in {told}");
    }
}

#[tokio::test]
async fn an_unknown_date_of_birth_is_an_error_and_never_a_guess() {
    let gate = Gate::start().await;
    let (bank, undated) = (gate.client("bank"), "329999-99709");
    for scope in ["openid age", "openid age_over", "openid age_under", "openid birthdate"] {
        let mut visit = gate.visit(&bank, &[("scope", scope), ("age_comparator", "18")]).await;
        visit.sign_in("sid_lv", undated).await;
        let (error, words) = redirected(&visit.page, Some("the-state"));
        assert_eq!((error.as_str(), words.as_str()), ("access_denied", "this person's date of birth is not known"));
    }
    assert_eq!(gate.server.events("type=AccessRefused").await[0]["data"]["reason"], "birth_date_unknown");
    let id = gate.id_token(&bank, &[("scope", "openid personal_code")], ("sid_lv", undated)).await;
    assert_eq!(id["attributes"], json!({ "personal_code": undated }));
}

#[tokio::test]
async fn a_subject_is_the_same_for_every_method_and_another_for_each_sector_and_country() {
    let gate = Gate::start().await;
    let (bank, mut subjects) = (gate.client("bank"), BTreeSet::new());
    for (choice, method) in [("sid_ee", "smart_id"), ("mid_ee", "mobile_id"), ("idcard_ee", "id_card")] {
        let id = gate.id_token(&bank, &[], (choice, JAAK)).await;
        assert_holds(&id, json!({ "amr": [method], "acr": HIGH, "attributes": {} }));
        assert_eq!(gate.logins("").await[0]["method"], method);
        subjects.insert(id["sub"].to_string());
    }
    assert_eq!((subjects.len(), gate.server.events("type=UserCreated").await.len()), (1, 1));
    subjects.insert(gate.id_token(&gate.client("shop"), &[], ("sid_ee", JAAK)).await["sub"].to_string());
    subjects.insert(gate.id_token(&bank, &[], ("sid_lt", JAAK)).await["sub"].to_string());
    assert_eq!(subjects.len(), 3);
}

#[tokio::test]
async fn there_is_no_single_sign_on_and_a_token_outlives_the_session() {
    let gate = Gate::start().await;
    let bank = gate.client("bank");
    let mut visit = gate.visit(&bank, &[]).await;
    visit.sign_in("sid_ee", JAAK).await;
    let tokens = bank.redeem(&visit.code()).await.ok();
    assert!(!gate.visit_in(visit.browser.clone(), &bank.authorize_url(&[])).await.offers().is_empty());
    let silent = visit.browser.get(&bank.authorize_url(&[("prompt", "none")])).await;
    assert_eq!(redirected(&silent, Some("the-state")).0, "login_required");
    gate.server.advance(3000);
    assert!(bank.is_active(&tokens["access_token"]).await);
}

#[tokio::test]
async fn discovery_lists_the_scopes_levels_and_languages() {
    let gate = Gate::start().await;
    let metadata = Browser::default().get(&format!("{}/.well-known/openid-configuration", gate.issuer)).await.ok();
    assert_eq!(metadata["pushed_authorization_request_endpoint"], format!("{}/par", gate.issuer));
    let lists = [
        ("scopes_supported", vec!["birthdate", "https://id.authentigate.eu/claims/age_under"]),
        ("acr_values_supported", vec![HIGH, "sid_lv", "idcard"]),
        ("ui_locales_supported", vec!["et", "en", "lv", "lt"]),
    ];
    for (list, members) in lists {
        assert!(members.iter().all(|member| metadata[list].as_array().unwrap().contains(&json!(member))), "{list}");
    }
}
