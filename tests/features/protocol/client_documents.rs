//! Clients whose `client_id` is the URL of their metadata.

use serde_json::{Value, json};

use super::{administer, text};
use crate::{
    conformance::jwt::changed,
    harness::{ALICE, Client, Mock, Reply, Server, http},
};

const PATH: &str = "/client.json";
const NOTES: &str = "https://notes.example/mcp";

struct Scene {
    server: Server,
    publisher: Mock,
    client: Client,
}

impl Scene {
    async fn new() -> Self {
        let api = format!("[[apis]]\nname = 'notes'\naudience = '{NOTES}'\nscopes = ['notes.read']");
        let (server, publisher) = (Server::acme_with(&api).await, Mock::start());
        let described =
            json!({ "client_id": publisher.serve(PATH, 404, ""), "redirect_uris": ["https://agent.example/cb"] });
        let scene = Self { client: Client::described(&server.issuer(), &described), server, publisher };
        scene.set(json!({ "client_id_metadata_hosts": ["127.0.0.1"], "registration_scopes": ["notes.read"] })).await;
        scene.publish(json!({}));
        scene
    }

    async fn set(&self, settings: Value) {
        self.server.admin("PATCH", "/realms/acme", settings).await.ok();
    }

    fn publish(&self, changes: Value) {
        let usual = json!({
            "client_id": self.client.id,
            "client_name": "Agent",
            "redirect_uris": ["https://agent.example/cb", "http://localhost/cb"],
            "grant_types": ["authorization_code", "refresh_token", "client_credentials", "urn:example:unknown"],
        });
        self.publisher.serve(PATH, 200, changed(usual, &changes));
    }

    async fn open(&self) -> Reply {
        self.server.browser().get(&self.client.authorize_url(&[])).await
    }

    async fn tokens(&self) -> Value {
        self.client.sign_in(&mut self.server.browser(), ALICE, "notes.read offline_access").await
    }

    async fn administer(&self, method: &str, body: Value) -> Value {
        let id: String = url::form_urlencoded::byte_serialize(self.client.id.as_bytes()).collect();
        administer(&self.server, method, &format!("clients/{id}"), body).await
    }

    async fn is_advertised(&self) -> bool {
        let metadata =
            Reply::of(http().get(format!("{}/.well-known/openid-configuration", self.server.issuer()))).await;
        metadata.ok()["client_id_metadata_document_supported"] == true
    }
}

#[tokio::test]
async fn a_document_registers_its_client_which_gets_a_token_for_the_resource_alone() {
    let scene = Scene::new().await;
    scene.publish(json!({ "trusted": true, "scope": "ledger.write elsewhere", "access_token_ttl": 86_400 }));
    let (client, mut browser) = (&scene.client, scene.server.browser());
    let page = browser.get(&client.authorize_url(&[("scope", ""), ("resource", "HTTPS://Notes.example/mcp")])).await;
    let page = browser.log_in(&page, ALICE).await;
    assert_eq!(page.select("#publisher bdi", None), ["127.0.0.1"]);
    assert!(page.text.contains("agent.example") && !page.has("#local-warning"));
    let tokens = client.redeem(&browser.finish(page, ALICE).await.callback()["code"]).await.ok();
    assert_eq!(tokens["scope"], "openid notes.read");
    assert_eq!(client.introspect(&tokens["access_token"]).await["aud"], NOTES);
    assert_ne!(client.refresh(&tokens["refresh_token"]).await.ok()["refresh_token"], tokens["refresh_token"]);

    let stored = scene.administer("GET", Value::Null).await;
    assert_eq!(stored["grant_types"], json!(["authorization_code", "refresh_token"]));
    assert_eq!(
        [&stored["self_registered"], &stored["trusted"], &stored["access_token_ttl"]],
        [&json!(true), &json!(false), &Value::Null]
    );
    assert!(!text(&stored["scope"]).contains("ledger") && scene.is_advertised().await);
    assert_eq!(scene.publisher.received(PATH).len(), 1);
}

#[tokio::test]
async fn nothing_is_fetched_unless_the_realm_lists_the_host() {
    let scene = Scene::new().await;
    for (hosts, words) in [(json!(["agent.example"]), "not among"), (json!([]), "no active client")] {
        scene.set(json!({ "client_id_metadata_hosts": hosts })).await;
        assert!(scene.open().await.error_page("invalid_client").contains(words));
    }
    assert!(!scene.is_advertised().await && scene.publisher.received(PATH).is_empty());
    for host in ["https://agent.example", "*.example", "Agent.example", "agent.example:443", ""] {
        let reply = scene.server.admin("PATCH", "/realms/acme", json!({ "client_id_metadata_hosts": [host] })).await;
        assert!(reply.problem(400).contains("whole host name"), "{host}");
    }
}

#[tokio::test]
async fn a_wrong_url_or_document_is_refused_with_its_fault_and_is_not_remembered() {
    let scene = Scene::new().await;
    let (id, origin) = (&scene.client.id, &scene.publisher.url);
    for (client_id, words) in [
        (format!("{origin}/"), "must have a path"),
        (format!("{id}#a"), "no fragment"),
        (id.replace("//", "//me@"), "no fragment, name"),
        (format!("{origin}/a/..{PATH}"), "normal form"),
    ] {
        let page = scene.server.browser().get(&scene.client.authorize_url(&[("client_id", &client_id)])).await;
        assert!(page.error_page("invalid_client").contains(words), "{client_id}");
    }
    assert!(scene.publisher.received(PATH).is_empty());
    for (changes, words) in [
        (json!({ "client_id": format!("{origin}/other.json") }), "that very URL"),
        (json!({ "client_name": null }), "no client_name"),
        (json!({ "client_secret": "published" }), "cannot have a secret"),
        (json!({ "token_endpoint_auth_method": "client_secret_basic" }), "cannot have a secret"),
        (json!({ "redirect_uris": ["http://agent.example/cb"] }), "must use https"),
        (json!({ "redirect_uris": null }), "at least one URI"),
        (json!({ "padding": "a".repeat(5200) }), "larger than 5 KiB"),
    ] {
        scene.publish(changes);
        assert!(scene.open().await.error_page("invalid_client").contains(words), "{words}");
    }
    for (status, body, words) in [(302, "{}", "answered 302"), (404, "{}", "answered 404"), (200, "[]", "JSON object")]
    {
        scene.publisher.serve(PATH, status, body);
        assert!(scene.open().await.error_page("invalid_client").contains(words), "{words}");
    }
    assert!(scene.server.events("type=ClientDocumentAdopted").await.is_empty());
    scene.publish(json!({}));
    assert!(scene.open().await.has("input[name=password]"));
}

#[tokio::test]
async fn a_private_address_is_not_fetched_from() {
    let mut scene = Scene::new().await;
    scene.server.options.allow_outbound.clear();
    scene.server.restart().await;
    assert!(scene.open().await.error_page("invalid_client").contains("cannot be read"));
    assert!(scene.publisher.received(PATH).is_empty());
}

#[tokio::test]
async fn the_client_follows_its_document_and_an_outage_costs_it_no_token() {
    let scene = Scene::new().await;
    let tokens = scene.tokens().await;
    scene.publisher.serve(PATH, 502, "");
    scene.server.advance(601);
    scene.client.refresh(&tokens["refresh_token"]).await.refused(503, "temporarily_unavailable");
    scene.publish(json!({ "redirect_uris": ["https://agent.example/moved"] }));
    scene.client.refresh(&tokens["refresh_token"]).await.ok();
    assert!(scene.open().await.error_page("invalid_request").contains("redirect_uri"));
    assert_eq!(scene.server.events("type=ClientChanged").await[0]["data"]["fields"], json!(["redirect_uris"]));
}

#[tokio::test]
async fn first_requests_at_once_register_one_client_and_count_toward_the_quota() {
    let scene = Scene::new().await;
    scene.set(json!({ "registration_quota": 1 })).await;
    let pages = futures_util::future::join_all([(); 4].map(|()| scene.open())).await;
    assert!(pages.iter().all(|page| page.has("input[name=password]")));
    assert_eq!(scene.server.events("type=ClientDocumentAdopted").await.len(), 1);
    let id = format!("{}/second.json", scene.publisher.url);
    let document = json!({ "client_id": id, "client_name": "Second", "redirect_uris": [scene.client.redirect_uri] });
    scene.publisher.serve("/second.json", 200, document);
    assert_eq!(scene.server.browser().get(&scene.client.authorize_url(&[("client_id", &id)])).await.status, 403);
}

#[tokio::test]
async fn a_local_redirect_is_warned_of_and_confirmed_each_time() {
    let scene = Scene::new().await;
    let local = Client { redirect_uri: "http://localhost:49152/cb".into(), ..scene.client.clone() };
    let mut browser = scene.server.browser();
    local.sign_in(&mut browser, ALICE, "openid").await;
    assert!(browser.get(&local.authorize_url(&[])).await.has("#local-warning"));
    assert_eq!(browser.get(&local.authorize_url(&[("prompt", "none")])).await.callback()["error"], "consent_required");
    assert!(browser.get(&scene.client.authorize_url(&[])).await.callback().contains_key("code"));
}

#[tokio::test]
async fn what_an_administrator_withdraws_no_document_brings_back() {
    let mut scene = Scene::new().await;
    let tokens = scene.tokens().await;
    scene.set(json!({ "client_id_metadata_hosts": ["*"] })).await;
    let tokens = scene.client.refresh(&tokens["refresh_token"]).await.ok();
    scene.set(json!({ "client_id_metadata_hosts": [] })).await;
    scene.set(json!({ "client_id_metadata_hosts": ["*"] })).await;
    scene.client.refresh(&tokens["refresh_token"]).await.refused(400, "invalid_grant");
    assert!(!scene.client.is_active(&tokens["access_token"]).await);

    scene.administer("PATCH", json!({ "scope": "openid" })).await;
    scene.set(json!({ "registration_scopes": ["notes.read", "ledger.read"] })).await;
    scene.open().await;
    assert_eq!(scene.administer("GET", Value::Null).await["scope"], "openid ledger.read");

    scene.administer("PATCH", json!({ "disabled": true })).await;
    scene.server.advance(601);
    assert!(scene.open().await.error_page("invalid_client").contains("no active client"));
    scene.administer("DELETE", Value::Null).await;
    scene.server.restart().await;
    assert!(scene.open().await.error_page("invalid_client").contains("has removed this client"));

    let by_hand = json!({ "client_id": scene.client.id, "redirect_uris": [scene.client.redirect_uri] });
    let (registered, fetches) = (scene.server.add_client(by_hand).await, scene.publisher.received(PATH).len());
    registered.code(&mut scene.server.browser(), ALICE, &[]).await;
    assert_eq!(scene.publisher.received(PATH).len(), fetches);
}
