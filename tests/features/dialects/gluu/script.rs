//! The introspection script.

use serde_json::json;

use super::{Gluu, MARTA, introspect};
use crate::dialects::{assert_holds, claims};

const SCRIPT: &str = r#"introspection_script = '''{
    "mail": user == null ? "none" : user.claims.email,
    "own_scopes": ["openid", "email", "phone"].filter(scope, token.scope.contains(scope)),
    "tier": has(client.attributes.tier) ? client.attributes.tier : "basic",
    "sub": "forged", "active": false, "cnf": "forged", "token_type": "forged"
}'''"#;

#[tokio::test]
async fn its_claims_join_introspection_and_the_jwt_of_a_client_that_asks() {
    let gluu = Gluu::with(&format!("registration_attributes = [\"tier\"]\n{SCRIPT}"), "").await;
    for asks in [false, true] {
        let metadata = json!({
            "access_token_as_jwt": true, "tier": "gold",
            "run_introspection_script_before_access_token_as_jwt_creation_and_include_claims": asks,
        });
        let (client, _) = gluu.registered(metadata).await;
        let tokens = client.sign_in(&mut gluu.server.browser(), MARTA, "openid email").await;
        let added = json!({ "mail": "marta@gluu.example", "own_scopes": ["openid", "email"], "tier": "gold" });
        let (seen, jwt) = (introspect(&client, &tokens["access_token"]).await, claims(&tokens, "access_token"));
        assert!(!seen.text.contains("forged") && seen.ok()["active"] == true && !jwt.to_string().contains("forged"));
        assert_holds(&seen.ok(), added.clone());
        assert_holds(&jwt, if asks { added } else { json!({ "mail": null, "tier": null }) });
    }
    let own = gluu.legacy.client_credentials().await.ok();
    assert_holds(
        &introspect(&gluu.legacy, &own["access_token"]).await.ok(),
        json!({ "mail": "none", "tier": "basic" }),
    );
}

#[tokio::test]
async fn a_script_is_checked_when_it_is_set_and_fails_closed() {
    let gluu = Gluu::start().await;
    let set = async |script: &str| {
        gluu.server.admin("PATCH", "/realms/gluu", json!({ "introspection_script": script })).await
    };
    for (script, fault) in [
        ("{'a': ", "is not CEL"),
        ("{'a': usr.name}", "usr"),
        ("{'a': [1].map(x, [2].map(y, y))}", "must not nest or chain"),
        ("{'a': [1].map(x, x).map(x, x)}", "must not nest or chain"),
        (&format!("{}1{}", "(".repeat(2000), ")".repeat(2000)), "introspection_script"),
        (&format!("1{}", "+1".repeat(2000)), "introspection_script"),
        (&format!("token{}", ".a".repeat(2000)), "introspection_script"),
        (&" ".repeat(4097), "4096 bytes"),
    ] {
        let detail = set(script).await.problem(400);
        assert!(detail.contains(fault), "{detail}");
    }
    let token = &gluu.legacy.client_credentials().await.ok()["access_token"];
    for script in ["{'a': user.claims.email}", "'no map'", "{'a': 1 / 0}"] {
        set(script).await.ok();
        introspect(&gluu.legacy, token).await.refused(500, "server_error");
    }
}

#[tokio::test]
async fn a_script_that_fails_spends_no_refresh_token() {
    let gluu = Gluu::start().await;
    gluu.change_legacy(json!({ "access_token_format": "jwt", "script_claims_in_jwt": true })).await;
    let token = &gluu.legacy.sign_in(&mut gluu.server.browser(), MARTA, "openid").await["refresh_token"];
    gluu.server.admin("PATCH", "/realms/gluu", json!({ "introspection_script": "{'a': 1 / 0}" })).await.ok();
    gluu.legacy.refresh(token).await.refused(500, "server_error");
    gluu.server.admin("PATCH", "/realms/gluu", json!({ "introspection_script": "{'a': 1}" })).await.ok();
    assert_eq!(claims(&gluu.legacy.refresh(token).await.ok(), "access_token")["a"], 1);
}
