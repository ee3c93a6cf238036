//! A store of version 0.1.0 lets the same people into the same clients.

use serde_json::json;

use super::{each, patch, read, send};
use crate::harness::{ALICE, Client, Server, Setup};

const STORE: &[u8] = include_bytes!("../../fixtures/0.1.0-access.db");
const FILE: &str = include_str!("../../fixtures/0.1.0-access.toml");
const WRITTEN_AT: &str = "2027-01-01T03:50:30Z";
const REFRESH_TOKEN: &str = "AaLPXjFTeWCMrOesqz-Pb_ceVyyQThMoDkxeiiVLiQImF2jm";

fn client(server: &Server, id: &str) -> Client {
    Client { id: id.into(), ..Client::of_file(FILE, &server.issuer(), "by-file") }
}

async fn let_in(server: &Server, id: &str) -> String {
    let mut names = Vec::new();
    for name in ["ann", "bob", "cat", "dan"] {
        let form = [("grant_type", "password"), ("username", name), ("password", ALICE.1), ("scope", "openid")];
        names.extend((client(server, id).post("token", &form).await.status == 200).then_some(name));
    }
    names.join(" ")
}

#[tokio::test(flavor = "multi_thread")]
async fn the_same_people_get_in_and_every_group_is_an_entity() {
    let mut server = Setup::new(&[FILE]).with_log(STORE, WRITTEN_AT).start().await;
    for (id, people) in
        [("by-file", "ann bob"), ("emptied", "ann bob dan"), ("by-group", "ann"), ("by-user", "bob"), ("for-dan", "")]
    {
        assert_eq!(let_in(&server, id).await, people, "{id}");
    }
    let tokens = client(&server, "by-file").refresh(&json!(REFRESH_TOKEN)).await.ok();
    let groups =
        async |server: &Server| client(server, "by-file").userinfo(&tokens["access_token"]).await.ok()["groups"].take();
    assert_eq!(groups(&server).await, json!(["tellers", "untabled"]));
    assert_eq!(
        each(&read(&server, "groups").await["groups"], "name"),
        ["empty", "leavers", "strict", "tellers", "untabled"]
    );
    assert_eq!(each(&read(&server, "groups/tellers/members").await["users"], "username"), ["ann", "bob"]);
    assert_eq!(each(&read(&server, "users?standing=held").await["users"][0]["holds"], "id").len(), 2);
    assert_eq!(patch(&server, "clients/emptied", json!({ "client_name": "Emptied" })).await["scope"], "openid");

    patch(&server, "groups/tellers", json!({ "name": "cashiers" })).await;
    send(&server, "DELETE", "groups/untabled").await.ok();
    send(&server, "DELETE", "clients/by-user/assignments/users/bob").await.ok();
    server.stop();
    server.cli(&["rebuild", "--check"]).ok();
    server.restart().await;
    assert_eq!(groups(&server).await, json!(["cashiers"]));
    assert_eq!([let_in(&server, "by-group").await, let_in(&server, "by-user").await], ["", ""]);
    assert_eq!(server.events("type=GroupsRegistered").await.len(), 1);
}
