//! The users of a Keycloak realm export.

use annalist_events::Secret;
use serde_json::{Value, json};

use super::{PASSWORD, bcrypt_hash, import, pbkdf2_parts, sub_of, user};
use crate::{factors::Phone, harness::Server, passwords::attempt};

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
    let hash = server.runtime.hasher.hash(&Secret::new(PASSWORD)).await.unwrap();
    let parts: Vec<&str> = hash.expose().split(['$', ',', '=']).collect();
    let ["", "argon2id", "v", "19", "m", memory, "t", passes, "p", lanes, salt, value] = parts[..] else { panic!() };
    let parameters = json!({ "type": ["id"], "version": ["1.3"], "memory": [memory], "parallelism": [lanes] });
    let passes: u32 = passes.parse().unwrap();
    let data = json!({ "algorithm": "argon2", "hashIterations": passes, "additionalParameters": parameters });
    let users = json!([
        { "id": ID, "username": "mari", "enabled": true, "firstName": "Mari", "lastName": "Maasikas",
          "email": "mari@old.example", "emailVerified": true, "groups": ["/north/staff"],
          "attributes": { "policyNumber": ["P-7"], "shoe": ["38"] }, "credentials": [pbkdf2] },
        { "id": "k-2", "username": "peeter", "enabled": true, "credentials": [password(salt, value, data)] },
        { "id": "k-3", "username": "left", "enabled": false, "credentials": [{ "type": "otp" }] },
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

fn with_password(username: &str, mut more: Value) -> Value {
    let hash = json!({ "type": "password", "algorithm": "bcrypt", "hashedSaltedValue": bcrypt_hash() });
    let others = more["credentials"].as_array().cloned().unwrap_or_default();
    more["credentials"] = [hash].into_iter().chain(others).collect();
    more["username"] = username.into();
    more["enabled"] = true.into();
    more
}

fn otp(value: &str, data: Value) -> Value {
    let secret = json!({ "value": value }).to_string();
    json!({ "credentials": [{ "type": "otp", "secretData": secret, "credentialData": data.to_string() }] })
}

#[tokio::test]
async fn an_authenticator_app_goes_on_working() {
    use totp_rs::Algorithm::{SHA1, SHA256, SHA512};
    let server = Server::acme().await;
    let data =
        |name, digits, period| json!({ "subType": "totp", "algorithm": name, "digits": digits, "period": period });
    let mut encoded = data("HmacSHA1", 6, 30);
    encoded["secretEncoding"] = "BASE32".into();
    let mut older = data("HmacSHA256", 7, 30);
    (older["type"], older["hashedSaltedValue"]) = ("totp".into(), "an older seed".into());
    let people = [
        ("usual", otp("DJmQfC73VGFhw7D4QJ8A", data("HmacSHA1", 6, 30)), "DJmQfC73VGFhw7D4QJ8A", SHA1, 6, 30),
        ("strong", otp("kx2PqW81LmZb0Tn5Rr7C", data("HmacSHA512", 8, 60)), "kx2PqW81LmZb0Tn5Rr7C", SHA512, 8, 60),
        ("encoded", otp("GEZDGNBVGY3TQOJQ", encoded), "1234567890", SHA1, 6, 30),
        ("older", json!({ "credentials": [older] }), "an older seed", SHA256, 7, 30),
    ];
    let users = people.iter().map(|(name, more, ..)| with_password(name, more.clone())).collect();
    assert_eq!(import(&server, export(users), &["--json"]).json()["notes"], json!([]));

    for (name, _, seed, algorithm, digits, period) in people {
        let app = totp_rs::Builder::new().with_secret(totp_rs::Secret::new(seed.as_bytes().into()));
        let app = app.with_algorithm(algorithm).with_digits(digits).with_step_duration(period).build_noncompliant();
        let code = app.generate(server.now() as u64).to_string();
        for is_first_use in [true, false] {
            let mut browser = server.browser();
            let page = browser.authorize(&server.client("web").authorize_url(&[]), (name, PASSWORD)).await;
            assert!(page.has("[name=otp]") && !page.has("#key"), "{name}");
            assert_eq!(browser.submit(&page, &[("otp", &code)]).await.has("[name=decision]"), is_first_use, "{name}");
        }
    }
}

#[tokio::test]
async fn a_factor_that_is_owed_or_cannot_be_imported_is_due() {
    let server = Server::acme().await;
    let counter = json!({ "subType": "hotp", "algorithm": "HmacSHA1", "digits": 6, "period": 30 });
    let people = [
        ("owes", json!({ "requiredActions": ["CONFIGURE_TOTP"] })),
        ("flagged", json!({ "totp": true })),
        ("counter", otp("DJmQfC73VGFhw7D4QJ8A", counter)),
        ("passkey", json!({ "credentials": [{ "type": "webauthn" }] })),
    ];
    import(&server, export(people.iter().map(|(name, more)| with_password(name, more.clone())).collect()), &[]).ok();
    for (name, _) in people {
        assert!(attempt(&server, "198.51.100.1", (name, PASSWORD)).await.has("#key"), "{name}");
    }
    let mut browser = server.browser();
    let page = browser.authorize(&server.client("web").authorize_url(&[]), ("owes", PASSWORD)).await;
    assert!(Phone::enrol(&server, &mut browser, &page).await.1.has("[name=decision]"));
}

#[tokio::test]
async fn an_app_that_could_never_be_checked_is_refused() {
    let server = Server::acme().await;
    let secret = "GEZDGNBVGY3TQOJQ";
    for (totp, field) in [
        (json!({ "secret": "GEZDGNBV" }), "totp.secret"),
        (json!({ "secret": "not base32!" }), "totp.secret"),
        (json!({ "secret": secret, "digits": 4 }), "totp.digits"),
        (json!({ "secret": secret, "period": 0 }), "totp.period"),
    ] {
        let batch = json!({ "users": [{ "username": "mari", "totp": totp }] });
        assert!(server.admin("POST", "/realms/acme/import", batch).await.problem(400).contains(field), "{totp}");
    }
}

#[tokio::test]
async fn what_comes_from_a_directory_or_through_a_group_is_counted() {
    let server = Server::acme().await;
    let below = json!([{ "name": "staff" }]);
    let realm = json!({
        "realm": "old",
        "groups": [{ "name": "north", "realmRoles": ["teller"], "subGroups": below }, { "name": "northern" }],
        "federatedUsers": [{ "id": "f:1:a" }, { "id": "f:1:b" }],
        "users": [
            { "username": "a", "federationLink": "ldap", "groups": ["/north/staff"], "attributes": [{ "shoe": "38" }] },
            { "username": "b", "groups": ["/northern"], "requiredActions": ["VERIFY_EMAIL", "CONFIGURE_TOTP"] },
        ],
    });
    let expected = [
        "(1 of the users): attributes that are a list and not an object",
        "(2 of the users): federated users, who live in a directory such as LDAP",
        "(1 of the users): roles that come through groups",
        "(1 of the users): the link to a directory such as LDAP, and any password that is kept there",
        "(1 of the users): the required action `VERIFY_EMAIL`",
    ];
    let report = import(&server, realm.to_string(), &["--json"]).json();
    assert_eq!(report["notes"], json!(expected.map(|note| format!("not imported {note}"))));
}

#[tokio::test]
async fn a_realm_file_that_was_written_by_hand_is_imported() {
    let server = Server::acme().await;
    let plain = |temporary| json!([{ "type": "password", "value": PASSWORD, "temporary": temporary }]);
    let first = json!({ "id": "k-1", "username": "mari", "enabled": true, "credentials": plain(false) });
    let second = json!({ "id": ID, "username": ID, "enabled": true, "credentials": plain(true) });
    let file = format!(r#"{{"realm": "old", "users": [{first}], "users": [{second}]}}"#);
    let report = import(&server, file, &["--json"]).json();
    assert_eq!(report["created"], 2);
    assert!(report["notes"].to_string().contains("usernames that are UUIDs"), "{report}");
    assert_eq!(sub_of(&server, "mari").await, "k-1");
    let renamed = user(&server, &format!("user-{ID}")).await;
    assert_eq!((&renamed["sub"], &renamed["temporary_password"]), (&json!(ID), &json!(true)));
}
