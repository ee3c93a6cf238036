//! Every store in tests/fixtures must open. `ANNALIST_NEW_FIXTURE=<name>` keeps the one that this version writes.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
    sync::Arc,
};

use annalist_events::Time;
use serde_json::{Value, json};

use super::{DAY, beside, in_the_past, serve, texts, until_there_is};
use crate::harness::{ALICE, Client, JURI, Output, Server, Setup};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");

fn copy(from: impl AsRef<Path>, to: impl AsRef<Path>) {
    Output::of(Command::new("cp").arg("-R").arg(from.as_ref()).arg(to.as_ref())).ok();
}

/// A log with an archive, expired keys, an erased person and a live refresh token.
async fn make(out: &Path) {
    let mut server = in_the_past(200, &["--archive-after-days", "30", "--destroy-after-days", "120"]).start().await;
    let web = server.client("web");
    for (address, archived) in [("203.0.113.1", "1"), ("203.0.113.2", "2")] {
        web.sign_in(&mut server.browser().at(address), ALICE, "openid profile").await;
        server.client("batch").client_credentials().await.ok();
        server.advance(100 * DAY);
        let sessions = "SELECT count(*) FROM events WHERE type = 'LoginSucceeded' AND body IS NULL";
        until_there_is(&server, &format!("({sessions}) = {archived}")).await;
    }
    until_there_is(&server, "type = 'PersonalDataExpired'").await;
    web.sign_in(&mut server.browser().at("203.0.113.3"), JURI, "openid").await;
    server.admin("POST", "/realms/acme/users/jüri/erase", json!({"reason": "request"})).await.ok();
    let first = web.sign_in(&mut server.browser().at("203.0.113.4"), ALICE, "openid offline_access").await;
    let tokens = web.refresh(&first["refresh_token"]).await.ok();
    server.stop();

    server.cli(&["backup", "--out", out.to_str().unwrap()]).ok();
    copy(beside(&server.setup, "archive"), out.join("archive"));
    fs::write(out.join("checkpoint"), server.runtime.log.checkpoint()).unwrap();
    let facts = json!({
        "time": server.runtime.now(),
        "key": server.runtime.log.verifier_key().to_string(),
        "client": {"client_id": web.id, "client_secret": web.secret, "redirect_uris": [web.redirect_uri]},
        "login": ALICE,
        "refresh_token": tokens["refresh_token"],
        "addresses": ["203.0.113.4", "none", "203.0.113.2", "none"],
    });
    fs::write(out.join("facts.json"), format!("{facts:#}\n")).unwrap();
}

/// On PostgreSQL, the store is moved there first.
async fn open(fixture: &Path) {
    let facts: Value = serde_json::from_slice(&fs::read(fixture.join("facts.json")).unwrap()).unwrap();
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let setup = Setup::new(&[]);
    copy(fixture, setup.data());
    setup.clock.advance(text(&facts["time"]).parse::<Time>().unwrap() - setup.clock.now());
    let (archive, checkpoint) = (beside(&setup, "data/archive"), beside(&setup, "data/checkpoint"));
    let setup = Arc::new(setup.flags(&["--archive-dir", &archive]));
    let verify = ["verify", "--key", &text(&facts["key"]), "--checkpoint", &checkpoint, "--archive-dir", &archive];
    Output::of(setup.command(&verify).env_remove("ANNALIST_DATABASE")).ok();
    Output::of(setup.command(&["rebuild", "--archive-dir", &archive]).env_remove("ANNALIST_DATABASE")).ok();
    if setup.database.is_some() {
        setup.cli(&["move"]).ok();
    }

    let mut options = setup.options(&setup.data(), "127.0.0.1:0");
    options.read_only = true;
    let loaded = Server::launch(setup.clone(), options).await.unwrap();
    let logins = loaded.get("/realms/acme/logins").await.ok();
    assert_eq!(json!(texts(logins["logins"].as_array().unwrap(), "ip")), facts["addresses"]);
    drop(loaded);

    let mut server = serve(&setup).await.unwrap();
    let web = Client::described(&server.issuer(), &facts["client"]);
    web.refresh(&facts["refresh_token"]).await.ok();
    web.sign_in(&mut server.browser(), (&text(&facts["login"][0]), &text(&facts["login"][1])), "openid").await;
    server.stop();
    setup.cli(&verify).ok();
    setup.cli(&["rebuild", "--check", "--archive-dir", &archive]).ok();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_store_that_this_version_writes_is_fit_to_be_one() {
    let scratch = tempfile::tempdir().unwrap();
    let made = scratch.path().join("store");
    make(&made).await;
    open(&made).await;
    if let Ok(name) = std::env::var("ANNALIST_NEW_FIXTURE") {
        let kept = Path::new(FIXTURES).join(name);
        assert!(!kept.exists(), "a fixture is never replaced");
        copy(made, kept);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_earlier_store_opens() {
    let entries = fs::read_dir(FIXTURES).unwrap().map(|entry| entry.unwrap().path());
    let fixtures: Vec<PathBuf> = entries.filter(|path| path.is_dir()).collect();
    assert!(!fixtures.is_empty());
    for fixture in fixtures {
        open(&fixture).await;
    }
}
