//! `annalist realms import`. The move from a real Keycloak is in tests/peers.

use serde_json::{Value, json};

use super::{PASSWORD, bcrypt_hash};
use crate::harness::{Client, Output, Server, Setup, claims_of};

const SECRET: &str = "the-secret-of-web-0123456789";

fn person(name: &str) -> Value {
    json!({
        "id": format!("id-of-{name}"), "username": name, "enabled": true, "email": format!("{name}@corp.example"),
        "emailVerified": true, "attributes": { "floor": ["3"] }, "realmRoles": ["staff"], "groups": ["/it/ops"],
        "credentials": [{ "type": "password", "algorithm": "bcrypt", "hashedSaltedValue": bcrypt_hash() }],
    })
}

fn export() -> Value {
    let mapper = |kind: &str, mut config: Value| {
        config["access.token.claim"] = "true".into();
        json!({ "name": kind, "protocolMapper": format!("oidc-{kind}-mapper"), "config": config })
    };
    json!({
        "realm": "corp", "enabled": true, "accessTokenLifespan": 120,
        "roles": {
            "realm": [{ "name": "staff" }, { "name": "oncall", "composites": { "client": { "web": ["edit"] } } }],
            "client": { "web": [{ "name": "edit" }] },
        },
        "groups": [{ "name": "it", "realmRoles": ["oncall"], "subGroups": [{ "name": "ops" }] }],
        "clientScopes": [],
        "clients": [{
            "clientId": "web", "secret": SECRET, "directAccessGrantsEnabled": true,
            "redirectUris": ["https://web.example/callback", "https://web.example/pages/*"],
            "protocolMappers": [
                mapper("usermodel-attribute", json!({ "user.attribute": "floor", "claim.name": "at.floor", "jsonType.label": "int" })),
                mapper("group-membership", json!({ "claim.name": "teams", "full.path": "true" })),
                mapper("script-based", json!({})),
            ],
        }],
        "users": [person("mari"), person("peeter")],
    })
}

struct Move {
    server: Server,
    export: Value,
}

impl Move {
    async fn new() -> Self {
        Self { server: Setup::new(&[]).start().await, export: export() }
    }

    fn run(&self, flags: &[&str]) -> Output {
        let path = self.server.setup.file("corp.json", self.export.to_string());
        self.server.cli(&[&["realms", "import", path.as_str(), "--json"], flags].concat())
    }

    async fn admin(&self, method: &str, path: &str, body: Value) -> u16 {
        self.server.admin(method, &format!("/realms/corp{path}"), body).await.status
    }

    /// The claims of the access token, if the person gets one.
    async fn token(&self, username: &str, password: &str) -> Option<Value> {
        let issuer = format!("{}/realms/corp", self.server.url);
        let web = Client::described(
            &issuer,
            &json!({ "client_id": "web", "client_secret": SECRET, "redirect_uris": ["https://web.example/callback"] }),
        );
        let form = [("grant_type", "password"), ("username", username), ("password", password)];
        web.post("protocol/openid-connect/token", &form).await.json()["access_token"].as_str().map(claims_of)
    }

    fn log_size(&self) -> u64 {
        self.server.runtime.log.head().size()
    }
}

fn reason(report: &Value, name: &str) -> String {
    let left = report["left"].as_array().unwrap().iter().filter(|it| it["name"].as_str().unwrap().contains(name));
    left.map(|it| it["reason"].as_str().unwrap()).collect()
}

#[tokio::test]
async fn a_realm_comes_with_its_tokens_and_the_report_names_the_rest() {
    let it = Move::new().await;
    let out = it.server.setup.file("corp.toml", "");
    let plan = it.run(&["--dry-run", "--out", &out]).json();
    assert_eq!((&plan["users"]["created"], it.admin("GET", "", Value::Null).await), (&json!(2), 404));
    let file = std::fs::read_to_string(&out).unwrap();
    assert!(file.contains("client_id = \"web\"") && !file.contains(SECRET), "{file}");

    let report = it.run(&[]).json();
    assert!(
        reason(&report, "pages/*").contains("wildcard") && reason(&report, "script-based").contains("no counterpart")
    );
    let token = it.token("mari", PASSWORD).await.unwrap();
    // Its life counts from the request, and `iat` is not before the password was checked.
    assert!((110..=120).contains(&(token["exp"].as_i64().unwrap() - token["iat"].as_i64().unwrap())), "{token}");
    let claims = ["sub", "realm_access", "resource_access", "at", "teams"].map(|name| token[name].clone());
    let roles = [json!({ "roles": ["oncall", "staff"] }), json!({ "web": { "roles": ["edit"] } })];
    assert_eq!(json!(claims), json!(["id-of-mari", roles[0], roles[1], { "floor": 3 }, ["/it/ops"]]));

    let size = it.log_size();
    let again = it.run(&[]).json();
    assert_eq!((&again["changes"], &again["users"]["unchanged"], it.log_size()), (&json!([]), &json!(2), size));
}

#[tokio::test]
async fn a_second_run_brings_what_changed_there() {
    let mut it = Move::new().await;
    it.run(&[]).ok();
    let (peeter, new) = (it.export["users"].as_array_mut().unwrap().pop().unwrap(), "another long password");
    it.export["users"][0]["username"] = "maria".into();
    it.export["users"][0]["groups"] = json!([]);
    it.export["users"][0]["credentials"][0]["hashedSaltedValue"] = bcrypt::hash(new, 4).unwrap().into();
    let plan = it.run(&["--dry-run"]).json();
    assert!(it.token("peeter", PASSWORD).await.is_some());
    let report = it.run(&[]).json();
    assert_eq!(
        (&report["users"]["updated"], &report["users"]["disabled"], &plan["users"]),
        (&json!(1), &json!(1), &report["users"])
    );
    assert_eq!((it.token("peeter", PASSWORD).await, it.token("maria", PASSWORD).await), (None, None));
    assert_eq!(it.token("maria", new).await.unwrap()["realm_access"], json!({ "roles": ["staff"] }));

    it.export["users"].as_array_mut().unwrap().push(peeter);
    it.run(&[]).ok();
    assert!(it.token("peeter", PASSWORD).await.is_some());
    // An export without users says nothing of them.
    it.export["users"] = Value::Null;
    assert!(it.run(&[]).failed().contains("this export has no users"));
}

#[tokio::test]
async fn a_second_run_brings_back_nothing_that_was_withdrawn_here() {
    let mut it = Move::new().await;
    it.export["users"].as_array_mut().unwrap().extend(["kati", "juhan"].map(person));
    it.run(&[]).ok();
    let own = "a password that was set here";
    for (method, path, body) in [
        ("PATCH", "/users/mari", json!({ "roles": [], "password": own })),
        ("DELETE", "/groups/it%2Fops", Value::Null),
        ("PATCH", "/users/peeter", json!({ "disabled": true })),
        ("DELETE", "/users/kati", Value::Null),
        ("POST", "/users/juhan/erase", json!({ "reason": "asked" })),
    ] {
        assert!(it.admin(method, path, body).await < 300, "{path}");
    }
    for enabled in [false, true] {
        it.export["users"][0]["firstName"] = format!("Mari {enabled}").into();
        it.export["users"][1]["enabled"] = enabled.into();
        assert_eq!(it.run(&[]).json()["users"]["departed"], 2);
    }
    let mari = it.token("mari", own).await.unwrap();
    assert_eq!(
        [&mari["given_name"], &mari["realm_access"], &mari["teams"]],
        [&json!("Mari true"), &Value::Null, &Value::Null]
    );
    for name in ["mari", "peeter", "kati", "juhan"] {
        assert_eq!(it.token(name, PASSWORD).await, None, "{name}");
    }
}

#[tokio::test]
async fn a_user_whose_name_cannot_come_is_still_disabled() {
    let mut it = Move::new().await;
    it.run(&[]).ok();
    it.export["users"][1]["email"] = "mari@corp.example".into();
    it.export["users"][1]["enabled"] = false.into();
    let output = it.run(&[]);
    assert!(output.stdout.contains("another account has this username or e-mail address"), "{}", output.stdout);
    output.failed();
    assert_eq!(it.token("peeter", PASSWORD).await, None);
}

#[tokio::test]
async fn nobody_gains_access_by_the_move() {
    let mut it = Move::new().await;
    it.export["authenticationFlows"] = json!([{ "id": "f", "alias": "gate", "builtIn": false }]);
    it.export["clients"][0]["authenticationFlowBindingOverrides"] = json!({ "browser": "f" });
    it.export["clients"].as_array_mut().unwrap().push(json!({ "clientId": "masked", "secret": "**********" }));
    it.export["users"][1]["credentials"].as_array_mut().unwrap().push(json!({ "type": "sms" }));
    let report = it.run(&[]).json();
    assert!(
        reason(&report, "web").contains("comes closed") && reason(&report, "masked").contains("masked"),
        "{report}"
    );
    assert_eq!((it.token("mari", PASSWORD).await, it.admin("GET", "/clients/masked", Value::Null).await), (None, 404));
    assert!(it.admin("PUT", "/clients/web/assignments/roles/staff", Value::Null).await < 300);
    it.run(&[]).ok();
    assert!(it.token("mari", PASSWORD).await.is_some());
    assert_eq!(it.token("peeter", PASSWORD).await, None);
}

#[tokio::test]
async fn a_folder_is_read_whole_or_not_at_all_however_it_was_saved() {
    let mut it = Move::new().await;
    let users = it.export.as_object_mut().unwrap().remove("users").unwrap();
    let part = |index: usize| json!({ "realm": "corp", "users": [users[index]] }).to_string();
    let saved = format!("\u{feff}{:#}", it.export).replace('\n', "\r\n");
    let path =
        it.server.setup.file("corp-realm.json", saved.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    it.server.setup.file("corp-users-1.json", part(1));
    let run = || it.server.cli(&["realms", "import", &path, "--json"]);
    assert!(run().failed().contains("corp-users-0.json is missing"));
    it.server.setup.file("corp-users-0.json", &part(0)[..200]);
    assert!(run().failed().contains("corp-users-0.json: the JSON ends too early"));
    assert_eq!(it.admin("GET", "", Value::Null).await, 404);
    it.server.setup.file("corp-users-0.json", part(0));
    assert_eq!(run().json()["users"]["created"], 2);
}

#[tokio::test]
async fn a_client_that_fails_to_come_once_is_disabled_and_keeps_what_was_withdrawn() {
    let mut it = Move::new().await;
    it.run(&[]).ok();
    assert!(it.admin("PUT", "/clients/web/assignments/users/mari", Value::Null).await < 300);
    for secret in ["${vault.web}", SECRET] {
        it.export["clients"][0]["secret"] = secret.into();
        it.run(&[]).ok();
        assert_eq!(it.token("mari", PASSWORD).await, None);
    }
    assert!(it.admin("PATCH", "/clients/web", json!({ "disabled": false })).await < 300);
    assert_eq!(
        [it.token("mari", PASSWORD).await.is_some(), it.token("peeter", PASSWORD).await.is_some()],
        [true, false]
    );
}

#[tokio::test]
async fn odd_items_give_nothing_and_stop_nothing() {
    let mut it = Move::new().await;
    it.export["roles"]["realm"].as_array_mut().unwrap().push(json!({ "name": "web/edit" }));
    it.export["users"][0]["attributes"]["photo"] = json!(["x".repeat(70_000)]);
    it.export["users"][1]["credentials"] = json!([{ "type": "password", "value": "${PEETER_PASSWORD}" }]);
    (it.export["bruteForceProtected"], it.export["maxFailureWaitSeconds"]) = (json!(true), json!(31_536_000));
    let out = it.server.setup.file("corp.toml", "");
    let report = it.run(&["--out", &out]).json();
    assert!(
        reason(&report, "mari").contains("photo is too large") && reason(&report, "peeter").contains("placeholder"),
        "{report}"
    );
    let mari = it.token("mari", PASSWORD).await.unwrap();
    assert_eq!((&mari["realm_access"]["roles"], &mari["resource_access"]), (&json!(["oncall", "staff"]), &Value::Null));
    assert_eq!(it.token("peeter", "${PEETER_PASSWORD}").await, None);
    it.server.cli(&["apply", &out]).ok();

    let part =
        it.server.setup.file("corp-users-0.json", json!({ "realm": "corp", "users": it.export["users"] }).to_string());
    assert!(it.server.cli(&["realms", "import", &part]).failed().contains("only users"));
}

#[tokio::test]
async fn a_built_in_flow_with_an_unusual_step_counts_as_the_realms_own() {
    let mut it = Move::new().await;
    for (authenticator, requirement, is_own) in [
        ("sms-authenticator", "REQUIRED", true),
        ("identity-provider-redirector", "REQUIRED", true),
        ("auth-username-password-form", "DISABLED", true),
        ("identity-provider-redirector", "ALTERNATIVE", false),
        ("auth-otp-form", "OPTIONAL", false),
    ] {
        let steps = json!([{ "authenticator": authenticator, "requirement": requirement }]);
        it.export["authenticationFlows"] =
            json!([{ "alias": "browser", "builtIn": true, "authenticationExecutions": steps }]);
        it.export["browserFlow"] = "browser".into();
        let report = it.run(&["--dry-run"]).json();
        assert_eq!(reason(&report, "web").contains("comes closed"), is_own, "{authenticator} {requirement}");
        assert!(!report["changes"].to_string().contains("\"require_second_factor\":true"));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_key_that_is_disabled_there_is_withdrawn_here_and_stays_so() {
    use base64::{Engine, engine::general_purpose::STANDARD};
    let mut it = Move::new().await;
    let private = STANDARD.encode(crate::conformance::jwt::Key::new("RS256").private.to_pkcs8());
    for (enabled, flags, is_published) in
        [("true", &[][..], true), ("false", &["--dry-run"], true), ("false", &[], false), ("true", &[], false)]
    {
        let config = json!({ "privateKey": [private], "kid": ["old"], "enabled": [enabled] });
        it.export["components"] =
            json!({ "org.keycloak.keys.KeyProvider": [{ "providerId": "rsa", "config": config }] });
        it.run(flags).json();
        let keys = it.server.get("/realms/corp/keys").await.ok()["keys"].take();
        assert_eq!(keys.as_array().unwrap().iter().any(|key| key["kid"] == "old"), is_published, "{enabled} {flags:?}");
        assert!(it.token("mari", PASSWORD).await.is_some());
    }
}
