//! The users of a Keycloak realm export.

use annalist_events::Secret;
use serde_json::{Value, json};

use super::{PASSWORD, import, pbkdf2_parts, sub_of, user};
use crate::harness::Server;

const ID: &str = "0b8f6c1e-7d0a-4f43-9a56-2f1d3c4b5a69";

fn password(salt: &str, value: &str, data: Value) -> Value {
    let secret = json!({ "value": value, "salt": salt, "additionalParameters": {} });
    json!({ "type": "password", "secretData": secret.to_string(), "credentialData": data.to_string() })
}

fn export(users: Value) -> String {
    serde_json::to_string_pretty(&json!({ "realm": "old", "users": users })).unwrap()
}

#[tokio::test]
async fn users_keep_their_id_and_password_and_what_stays_behind_is_named() {
    let server = Server::acme().await;
    let [salt, value] = pbkdf2_parts();
    let pbkdf2 = password(&salt, &value, json!({ "algorithm": "pbkdf2-sha256", "hashIterations": 1000 }));
    let hash = server.app.hasher.hash(&Secret::new(PASSWORD)).await.unwrap();
    let parts: Vec<&str> = hash.expose().split(['$', ',', '=']).collect();
    let ["", "argon2id", "v", "19", "m", memory, "t", passes, "p", lanes, salt, value] = parts[..] else { panic!() };
    let parameters = json!({ "type": ["id"], "version": ["1.3"], "memory": [memory], "parallelism": [lanes] });
    let passes: u32 = passes.parse().unwrap();
    let data = json!({ "algorithm": "argon2", "hashIterations": passes, "additionalParameters": parameters });
    let users = json!([
        { "id": ID, "username": "mari", "enabled": true, "firstName": "Mari", "lastName": "Maasikas",
          "email": "mari@old.example", "emailVerified": true, "groups": ["/north/staff"],
          "attributes": { "policyNumber": ["P-7"], "shoe": ["38"] }, "credentials": [{ "type": "otp" }, pbkdf2] },
        { "id": "k-2", "username": "peeter", "enabled": true, "credentials": [password(salt, value, data)] },
        { "id": "k-3", "username": "left", "enabled": false },
        { "id": "k-4", "username": "service-account-batch", "serviceAccountClientId": "batch" },
    ]);
    let report = import(&server, export(users), &["--json"]).json();
    assert_eq!(report["created"], 3);
    for words in ["second factors", "service accounts", "`shoe`"] {
        assert!(report["notes"].to_string().contains(words), "{report}");
    }

    assert_eq!([sub_of(&server, "mari").await, sub_of(&server, "peeter").await], [ID, "k-2"]);
    let mari = user(&server, "mari").await;
    let claims = json!({
        "name": "Mari Maasikas", "given_name": "Mari", "family_name": "Maasikas",
        "email": "mari@old.example", "email_verified": true, "policy_number": "P-7",
    });
    assert_eq!((&mari["claims"], &mari["groups"]), (&claims, &json!(["north/staff"])));
    assert_eq!(user(&server, "left").await["disabled"], true);
}

#[tokio::test]
async fn a_password_of_an_unknown_kind_is_a_fault_at_the_users_line() {
    let server = Server::acme().await;
    let unknown = password("c2FsdA==", "aGFzaA==", json!({ "algorithm": "md5", "hashIterations": 1 }));
    let printed =
        import(&server, export(json!([{ "username": "a" }, { "username": "b", "credentials": [unknown] }])), &[]);
    assert!(printed.failed().contains("line 7: credentials: the password is not"));
}
