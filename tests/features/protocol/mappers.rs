//! Mappers: where their claims go, what they cannot say, and what a failure costs.

use serde_json::{Value, json};

use crate::harness::{ACME, ALICE, JURI, Reply, Server, claims_of};

const SCOPE: &str = "openid profile offline_access policy ledger.read";

async fn try_web(server: &Server, change: Value) -> Reply {
    server.admin("PATCH", "/realms/acme/clients/web", change).await
}

async fn set_mappers(server: &Server, mappers: Value) {
    try_web(server, json!({"access_token_format": "jwt", "mappers": mappers})).await.ok();
}

/// The claims of the ID token, of the access token and at userinfo.
async fn claims(server: &Server, login: (&str, &str), scope: &str) -> [Value; 3] {
    let web = server.client("web");
    let tokens = web.sign_in(&mut server.browser(), login, scope).await;
    let [id, access] = ["id_token", "access_token"].map(|name| claims_of(tokens[name].as_str().unwrap()));
    [id, access, web.userinfo(&tokens["access_token"]).await.ok()]
}

fn each(places: &[Value; 3], claim: &str) -> Value {
    places.iter().map(|claims| claims[claim].clone()).collect()
}

/// The TOML blocks of the manual.
fn documented() -> String {
    let blocks = include_str!("../../../docs/mappers.md").split("```toml\n").skip(1);
    blocks.filter_map(|block| block.split("```").next()).collect()
}

#[tokio::test]
async fn a_claim_goes_to_the_places_that_its_mapper_names() {
    let server = Server::acme().await;
    let places = ["id_token", "access_token", "userinfo"];
    let mut mappers = Vec::from(places.map(|place| json!({"claim": place, "value": "client.id", "in": [place]})));
    mappers.push(json!({"claim": "policy", "value": "user.claims.policy_number.lowerAscii()"}));
    set_mappers(&server, mappers.into()).await;
    let of_alice = claims(&server, ALICE, "openid").await;
    assert_eq!(
        places.map(|place| each(&of_alice, place)),
        [json!(["web", null, null]), json!([null, "web", null]), json!([null, null, "web"])]
    );
    assert_eq!(each(&of_alice, "policy"), json!(["p-1001", "p-1001", "p-1001"]));
    assert!(claims(&server, JURI, "openid").await.iter().all(|claims| claims.get("policy").is_none()));

    try_web(&server, json!({"access_token_format": "reference"})).await.ok();
    let tokens = server.client("web").sign_in(&mut server.browser(), ALICE, SCOPE).await;
    let seen = server.client("ledger").introspect(&tokens["access_token"]).await;
    assert_eq!(
        [&seen["access_token"], &seen["policy"], &seen["userinfo"]],
        [&json!("web"), &json!("p-1001"), &Value::Null]
    );
}

#[tokio::test]
async fn a_scopes_mappers_work_only_with_it_and_the_clients_come_last() {
    let server = Server::acme().await;
    let of_scope = json!([{"claim": "tags", "value": "['insured']"}, {"claim": "tier", "value": "'basic'"}]);
    server.admin("PATCH", "/realms/acme/scopes/policy", json!({"mappers": of_scope})).await.ok();
    set_mappers(&server, json!([{"claim": "tags", "value": "user.groups"}, {"claim": "tier", "value": "'gold'"}]))
        .await;
    let [with, ..] = claims(&server, ALICE, "openid policy").await;
    assert_eq!([&with["tags"], &with["tier"]], [&json!(["insured", "customers"]), &json!("gold")]);
    assert_eq!(claims(&server, ALICE, "openid").await[0]["tags"], json!(["customers"]));
}

#[tokio::test]
async fn the_manuals_mappers_give_what_it_says() {
    let server = Server::acme().await;
    server.apply(&format!("{ACME}\n{}", documented())).await.ok();
    server.admin("PUT", "/realms/acme/roles/wiki%2Feditor/holders/alice", Value::Null).await.ok();
    let preview = server.get("/realms/acme/clients/wiki/preview/alice?scope=openid").await.ok();
    assert_eq!(preview["id_token"]["domain"], "acme.example");
    assert_eq!([&preview["access_token"]["roles"], &preview["id_token"]["roles"]], [&json!(["editor"]), &Value::Null]);
}

#[tokio::test]
async fn no_mapper_gives_a_claim_of_the_servers_own() {
    let server = Server::acme().await;
    let forged =
        ["iss", "sub", "aud", "exp", "scope", "acr", "amr", "azp", "nonce", "cnf", "act", "active", "client_id"];
    for claim in forged {
        let refusal = try_web(&server, json!({"mappers": [{"claim": claim, "value": "'forged'"}]})).await;
        assert!(refusal.problem(400).contains("the server itself sets"), "{claim}");
    }
    let all = Value::from_iter(forged.into_iter().chain(["groups", "token_type"]).map(|claim| (claim, "forged")));
    set_mappers(&server, json!([{"value": all.to_string()}, {"value": "{'kept': 1}"}])).await;
    let mut places = claims(&server, ALICE, SCOPE).await;
    assert_eq!(each(&places, "kept"), json!([1, 1, 1]));
    assert!(places[1].get("token_type").is_none());
    for claims in &mut places {
        claims["token_type"].take();
        assert!(!claims.to_string().contains("forged"), "{claims}");
    }
}

#[tokio::test]
async fn a_mapper_that_could_never_work_is_refused_with_its_cause() {
    let server = Server::acme().await;
    for (mapper, words) in [
        (json!({"claim": "a", "value": "user.usrname"}), "did you mean `username`"),
        (json!({"claim": "a", "value": "usr.username"}), "did you mean `user`"),
        (json!({"claim": "a", "value": "user.username.lower()"}), "no function `lower`"),
        (json!({"claim": "a", "value": "user.username +"}), "is not CEL"),
        (json!({"claim": "a"}), "must not be empty"),
        (json!({"claim": "a", "value": "1", "in": ["idtoken"]}), "id_token"),
    ] {
        let refusal = try_web(&server, json!({"mappers": [mapper]})).await.problem(400);
        assert!(refusal.contains(words), "{refusal}");
    }
    let refusal = try_web(&server, json!({"audiences": ["ledger"]})).await.problem(400);
    assert!(refusal.contains("one of that API's scopes"), "{refusal}");
}

#[tokio::test]
async fn a_client_that_registers_itself_gets_no_mapper_audience_or_role() {
    let server = Server::acme_with("[[roles]]\nname = 'root'").await;
    let metadata = json!({
        "redirect_uris": ["https://app.example/"], "audiences": ["web"], "roles": ["root"], "service_sub": "alice",
        "mappers": [{"claim": "all", "value": "user.claims"}],
    });
    let registered =
        Reply::of(crate::harness::http().post(format!("{}/register", server.issuer())).json(&metadata)).await;
    let id = registered.ok()["client_id"].take();
    let client = server.get(&format!("/realms/acme/clients/{}", id.as_str().unwrap())).await.ok();
    assert_eq!(
        json!([client["mappers"], client["audiences"], client["roles"], client["service_sub"]]),
        json!([[], [], [], null])
    );
}

#[tokio::test]
async fn a_mapper_that_fails_spends_no_code_or_refresh_token_and_quotes_no_value() {
    let server = Server::acme().await;
    let web = server.client("web");
    for place in ["id_token", "access_token"] {
        let failing = json!([{"claim": "sum", "value": "user.claims.policy_number * 2", "in": [place]}]);
        let code = web.code(&mut server.browser(), ALICE, &[("scope", SCOPE)]).await;
        set_mappers(&server, failing.clone()).await;
        let said = web.redeem(&code).await.refused(500, "server_error");
        assert!(!said.contains("P-1001"), "{said}");
        set_mappers(&server, json!([])).await;
        let tokens = web.redeem(&code).await.ok();

        set_mappers(&server, failing).await;
        web.refresh(&tokens["refresh_token"]).await.refused(500, "server_error");
        assert!(server.get("/realms/acme/clients/web/preview/alice").await.problem(400).contains("sum"));
        set_mappers(&server, json!([])).await;
        web.refresh(&tokens["refresh_token"]).await.ok();
    }
    assert_eq!(server.events("type=CodeReused,RefreshTokenReused").await.len(), 0);
}

#[tokio::test]
async fn a_client_that_acts_for_itself_has_its_own_roles_and_no_user() {
    let server = Server::acme_with("[[roles]]\nname = 'read'\n[[roles]]\nname = 'write'\nincludes = ['read']").await;
    let mappers = json!([{"claim": "who", "value": "user.username"}, {"claim": "roles", "value": "token.roles"}]);
    let change = async |change| {
        server.admin("PATCH", "/realms/acme/clients/batch-jwt", change).await.ok();
        claims_of(server.client("batch-jwt").client_credentials().await.ok()["access_token"].as_str().unwrap())
    };
    let token = change(json!({"mappers": mappers, "roles": ["write"], "audiences": ["archive"]})).await;
    assert_eq!(
        json!([token["roles"], token["aud"], token.get("who").is_some()]),
        json!([["read", "write"], ["ledger", "archive"], false])
    );
    assert_eq!(change(json!({"token_roles": ["read"]})).await["roles"], json!(["read"]));
}

#[tokio::test]
async fn the_preview_has_the_claims_of_the_real_tokens_and_starts_no_grant() {
    let server = Server::acme().await;
    set_mappers(&server, json!([{"claim": "all", "value": "[user.sub, user.groups, token.scope, token.acr]"}])).await;
    try_web(&server, json!({"claims_in_id_token": true, "subject_type": "pairwise"})).await.ok();
    let path = format!("/realms/acme/clients/web/preview/alice?scope={}", SCOPE.replace(' ', "+"));
    let preview = server.get(&path).await.ok();
    assert_eq!(server.events("type=TokensIssued,CodeIssued").await.len(), 0);
    assert_eq!(server.events("type=AuditRead").await[0]["data"]["action"], "user.preview");
    assert_eq!(preview["id_token"]["name"], "Alice Tamm");

    let lasting = |mut claims: Value| {
        let of_the_moment = ["iat", "exp", "auth_time", "jti", "sid", "nonce", "at_hash"];
        claims.as_object_mut().unwrap().retain(|name, _| !of_the_moment.contains(&name.as_str()));
        claims
    };
    let previewed = ["id_token", "access_token", "userinfo"].map(|place| lasting(preview[place].clone()));
    assert_eq!(previewed, claims(&server, ALICE, SCOPE).await.map(lasting));

    try_web(&server, json!({"access": "assigned"})).await.ok();
    assert_eq!(server.get(&path).await.ok(), json!({"refused": "not_assigned"}));
    server.get("/realms/acme/clients/web/preview/alice?scope=ledger.write").await.problem(400);
}
