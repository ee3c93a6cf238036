//! Rotating the master key, and starting with a wrong one or none.

use std::{fs, sync::Arc};

use annalist_events::Secret;
use serde_json::json;

use super::{rows_where, without_secrets};
use crate::harness::{ACME, ALICE, JURI, Output, Server, Setup};

const NEW_KEY: &str = "/////////////////////////////////////////w8=";

fn rotate(setup: &Setup, new_key: &str) -> Output {
    Output::of(setup.command(&["rotate-master-key"]).env("ANNALIST_NEW_MASTER_KEY", new_key))
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_rotation_only_the_new_key_opens_the_log_and_nothing_else_has_changed() {
    let mut server = Server::acme().await;
    let (web, mut browser) = (server.client("web"), server.browser());
    let tokens = web.sign_in(&mut browser, ALICE, "openid offline_access").await;
    server.admin("POST", "/realms/acme/users/jüri/erase", json!({"reason": "request"})).await.ok();
    let key = server.get("/log/key").await.text;
    server.stop();
    assert!(server.cli(&["rotate-master-key"]).failed().contains("set ANNALIST_NEW_MASTER_KEY"));
    assert!(rotate(&server.setup, "short").failed().contains("32 bytes in base64"));
    let old_key = server.options.store.master_key.clone().unwrap();
    assert!(rotate(&server.setup, old_key.expose()).failed().contains("the same as the old"));
    rotate(&server.setup, NEW_KEY).ok();

    let refusal = Server::launch(server.setup.clone(), server.options.clone()).await.err().unwrap();
    assert!(refusal.contains("the master key in ANNALIST_MASTER_KEY does not open this log"), "{refusal}");
    server.options.store.master_key = Some(Secret::new(NEW_KEY));
    server.restart().await;
    web.refresh(&tokens["refresh_token"]).await.ok();
    assert!(browser.get(&web.authorize_url(&[])).await.callback().contains_key("code"));
    assert_eq!(server.get("/log/key").await.text, key);
    assert_eq!(server.events("type=MasterKeyRotated").await.len(), 1);
    server.runtime.log.verification().await.unwrap().run().await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rotation_that_fails_half_way_changes_no_key() {
    let mut server = Server::acme().await;
    server.stop();
    server.intrude("INSERT INTO keys (id, wrapped) SELECT 'zzz', wrapped FROM keys WHERE id = 'log'").await;
    assert!(rotate(&server.setup, NEW_KEY).failed().contains("key zzz was altered"));
    server.restart().await;
    server.client("web").sign_in(&mut server.browser(), ALICE, "openid").await;
    assert_eq!(rows_where(&server, "type = 'MasterKeyRotated'").await, 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn nodes_that_were_given_both_keys_serve_through_a_rotation_and_others_make_no_key() {
    let unprepared = Server::acme().await;
    if unprepared.setup.database.is_none() {
        assert!(rotate(&unprepared.setup, NEW_KEY).failed().contains("SQLite allows one at a time"));
        return;
    }
    let mut options = unprepared.setup.options(&unprepared.setup.dir.path().join("second"), "127.0.0.1:0");
    options.store.new_master_key = Some(Secret::new(NEW_KEY));
    let mut prepared = Server::launch(unprepared.setup.clone(), options).await.unwrap();
    prepared.client("web").sign_in(&mut prepared.browser(), ALICE, "openid").await;
    assert!(rotate(&prepared.setup, NEW_KEY).ok().contains("restart any other now"));

    prepared.client("web").sign_in(&mut prepared.browser(), JURI, "openid").await;
    let refusal = unprepared.admin("POST", "/realms/acme/users", json!({"username": "ada"})).await.problem(503);
    assert!(refusal.contains("master key"), "{refusal}");
    drop(unprepared);
    (prepared.options.store.master_key, prepared.options.store.new_master_key) = (Some(Secret::new(NEW_KEY)), None);
    prepared.restart().await;
    prepared.runtime.log.verification().await.unwrap().run().await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_key_in_the_data_directory_is_replaced_survives_a_crash_and_is_never_made_anew() {
    let setup = Arc::new(Setup::new(&[ACME]));
    let mut options = setup.options(&setup.data(), "127.0.0.1:0");
    options.store.master_key = None;
    if setup.database.is_some() {
        assert!(Server::launch(setup, options).await.err().unwrap().contains("set ANNALIST_MASTER_KEY"));
        return;
    }
    let mut server = Server::launch(setup.clone(), options).await.unwrap();
    server.stop();
    let (file, next) = (setup.data().join("master.key"), setup.data().join("master.key.new"));
    let old = fs::read_to_string(&file).unwrap();
    let keeping = |path: &str| without_secrets(&setup, &["rotate-master-key", "--keep-old-key", path]);
    assert!(without_secrets(&setup, &["rotate-master-key"]).failed().contains("--keep-old-key FILE or --discard"));
    assert!(keeping("data/master.key").failed().contains("outside the data directory"));
    assert!(keeping(&setup.file("taken", "an earlier key")).failed().contains("holds something else"));
    assert!(keeping("nowhere/old.key").failed().contains("cannot keep the old key"));
    assert_eq!((fs::read_to_string(&file).unwrap(), next.exists()), (old.clone(), false));
    keeping("old.key").ok();
    assert_eq!(fs::read_to_string(setup.dir.path().join("old.key")).unwrap(), old);
    let new = fs::read_to_string(&file).unwrap();
    assert!(new != old && !next.exists());

    fs::write(&file, &old).unwrap();
    let refusal = Server::launch(setup.clone(), server.options.clone()).await.err().unwrap();
    assert!(refusal.contains("master.key does not open this log"), "{refusal}");
    // As a crash between the commit and the renaming leaves it.
    fs::write(&next, &new).unwrap();
    server.restart().await;
    server.client("web").sign_in(&mut server.browser(), ALICE, "openid").await;
    server.stop();
    without_secrets(&setup, &["rotate-master-key", "--discard-old-key"]).ok();
    assert_eq!((fs::read_to_string(&file).unwrap(), next.exists()), (new, false));

    fs::remove_file(&file).unwrap();
    let refusal = Server::launch(setup.clone(), server.options.clone()).await.err().unwrap();
    assert!(refusal.contains("this log's master key is missing") && !file.exists(), "{refusal}");
}
