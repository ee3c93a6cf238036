//! An erasure reaches a person's names wherever they were typed or given.

use annalist_events::store::Access;
use serde_json::{Value, json};

use super::places_with;
use crate::{
    harness::Server,
    investigation::{INTRUDER, each, order},
};

/// All that the master key can still open of the log, in small letters.
async fn readable(server: &Server) -> String {
    let rows = server.runtime.log.read_all(0, 10_000).await.unwrap();
    format!("{:?}", server.runtime.log.decode(rows, Access::Everything).await.unwrap()).to_lowercase()
}

async fn try_name(server: &Server, name: &str) {
    server.browser().at(INTRUDER).authorize(&server.client("web").authorize_url(&[]), (name, "a guess")).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_name_goes_with_its_owner_whenever_it_was_typed_or_searched_for() {
    let mut server = Server::acme().await;
    let search = async |server: &Server, query: &str| {
        server.get(&format!("/realms/acme/logins?{query}")).await.ok()["logins"].take()
    };
    for early in ["Zephyrine", "zephyr@post.example", "bystander"] {
        try_name(&server, early).await;
        assert_eq!(each(&search(&server, &format!("username={early}")).await, "username"), [early]);
    }
    server.advance(86_400);
    let account = json!({ "username": "zephyrine", "claims": { "email": "zephyr@post.example" } });
    let id = server.admin("POST", "/realms/acme/users", account).await.ok()["id"].take();
    server.admin("PATCH", "/realms/acme/users/zephyrine", json!({ "username": "zephyr.new" })).await.ok();
    try_name(&server, "zephyrine").await;
    server.admin("DELETE", "/realms/acme/users/zephyr.new", Value::Null).await.ok();
    try_name(&server, "ZEPHYR.new").await;
    assert_eq!(search(&server, "user=zephyrine").await.as_array().unwrap().len(), 2);
    server.get("/events?realm=acme&actor=zephyrine").await.ok();
    server.get("/realms/acme/users?q=zephyr").await.ok();

    let erase = format!("/realms/acme/users/{}/erase", id.as_str().unwrap());
    server.admin("POST", &erase, json!({ "dry_run": true })).await.ok();
    assert_eq!(search(&server, "username=zephyr.new").await[0]["username"], "ZEPHYR.new");
    order(&server, erase.strip_prefix("/realms/acme/").unwrap()).await.ok();
    for confirmation in ["user=zephyrine", "username=zephyr@post.example", "username=zephyr.new"] {
        assert_eq!(search(&server, confirmation).await, json!([]), "{confirmation}");
    }
    let log = readable(&server).await;
    assert!(!log.contains("zephyr") && log.contains("bystander"));
    assert_eq!(places_with(&server, &["zephyr".into(), "Zephyr".into()]).await, [""; 0]);
    assert_eq!(each(&search(&server, "").await, "ip"), [INTRUDER; 5]);
    server.stop();
    server.cli(&["verify"]).ok();
    server.cli(&["rebuild", "--check"]).ok();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_clients_contact_and_a_tokens_owner_go_with_the_person_that_they_name() {
    let mut server = Server::acme().await;
    let (hers, other, client) = ("Zephyr@post.example", "desk@post.example", "/realms/acme/clients/shop");
    let account = json!({ "username": "zephyrine", "claims": { "email": hers } });
    server.admin("POST", "/realms/acme/users", account).await.ok();
    server
        .add_client(json!({ "client_id": "shop", "redirect_uris": ["https://shop.example/cb"], "contacts": [hers] }))
        .await;
    for contacts in [json!([hers, other]), json!([other, hers])] {
        assert_eq!(server.admin("PATCH", client, json!({ "contacts": contacts })).await.ok()["contacts"], contacts);
    }
    server.admin("PATCH", client, json!({ "contacts": vec![other; 21] })).await.problem(400);
    for (name, owner) in [("hers", "zephyrine"), ("ours", "The night shift")] {
        let expires_at = chrono::DateTime::from_timestamp(server.now() + 3600, 0);
        let token =
            json!({ "name": name, "owner": owner, "role": "auditor", "global": true, "expires_at": expires_at });
        server.admin("POST", "/tokens", token).await.ok();
    }

    order(&server, "users/zephyrine/erase").await.ok();
    for _ in 0..2 {
        assert_eq!(server.get(client).await.ok()["contacts"], json!([other]));
        let tokens = server.get("/tokens").await.ok().to_string();
        assert!(!tokens.contains("zephyr") && tokens.contains("The night shift") && tokens.contains("hers"));
        assert!(!readable(&server).await.contains("zephyr"));
        server.restart().await;
    }
    server.stop();
    server.cli(&["verify"]).ok();
    server.cli(&["rebuild", "--check"]).ok();
}
