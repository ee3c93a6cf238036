//! The lake, read back from its files, and the copies of checkpoints. DuckDB and Spark read it in other suites.

use std::{fs, path::PathBuf, sync::Arc};

use parquet::{
    file::reader::{FileReader, SerializedFileReader},
    record::Field,
};
use serde_json::{Value, json};

use super::{SYDNEY, TALLINN, each, located, try_login};
use crate::harness::{ALICE, JURI, Server, Setup, eventually};

fn lake_of(setup: &Setup) -> PathBuf {
    setup.dir.path().join("lake")
}

/// Each file covers eight positions, so that a short history has many.
async fn start(setup: Setup) -> Server {
    let lake = lake_of(&setup);
    let setup = setup.flags(&["--lake", lake.to_str().unwrap(), "--lake-interval", "1"]);
    let mut options = setup.options(&setup.data(), "127.0.0.1:0");
    options.lake.segment = 8;
    Server::launch(Arc::new(setup), options).await.unwrap()
}

fn files(server: &Server, table: &str) -> Vec<PathBuf> {
    let all = fs::read_dir(lake_of(&server.setup).join(table)).into_iter().flatten().map(|file| file.unwrap().path());
    let mut files: Vec<_> = all.filter(|path| path.extension().is_some_and(|it| it == "parquet")).collect();
    files.sort();
    files
}

fn column(server: &Server, table: &str, name: &str) -> Vec<Value> {
    let open = |path: PathBuf| SerializedFileReader::new(fs::File::open(path).unwrap()).unwrap();
    let mut values = Vec::new();
    for file in files(server, table).into_iter().map(open) {
        for row in file.get_row_iter(None).unwrap() {
            values.push(match row.unwrap().into_columns().into_iter().find(|it| it.0 == name).unwrap().1 {
                Field::Long(number) => number.into(),
                Field::Str(text) => text.into(),
                other => (other != Field::Null).then(|| other.to_string()).into(),
            });
        }
    }
    values
}

/// Waits until the lake has each event once, and the logins that the server has.
async fn agree(server: &Server) {
    let mut logins = each(&server.get("/realms/acme/logins").await.ok()["logins"], "position");
    logins.as_array_mut().unwrap().reverse();
    eventually("the lake has caught up", async || {
        let events: Value = (1..=server.runtime.log.head().size()).collect();
        (events == json!(column(server, "events", "position")) && logins == json!(column(server, "logins", "position")))
            .then_some(())
    })
    .await;
}

#[tokio::test]
async fn the_lake_follows_history_through_a_restart_damage_a_new_name_and_an_erasure() {
    let mut server = start(located()).await;
    let mut browser = server.browser().at(SYDNEY);
    let page = browser.get(&server.client("web").authorize_url(&[])).await;
    let consent = browser.log_in(&page, ALICE).await;
    for _ in 0..3 {
        try_login(&server, TALLINN, JURI).await;
    }
    agree(&server).await;
    assert_eq!(column(&server, "logins", "outcome"), ["step", "success", "success", "success"]);
    // The step's file is no longer the last when the entry takes its place.
    browser.finish(consent, ALICE).await.callback();
    agree(&server).await;
    assert_eq!(column(&server, "logins", "outcome"), ["success"; 4]);
    let origins = column(&server, "origins", "origin");
    assert!(column(&server, "logins", "origin").iter().all(|origin| origins.contains(origin)));

    server.stop();
    let events = files(&server, "events");
    fs::write(&events[0], "damaged").unwrap();
    let stray = events[1].with_file_name("00009999.parquet");
    fs::copy(&events[1], &stray).unwrap();
    fs::remove_file(&events[2]).unwrap();
    server.restart().await;
    eventually("the file is mended", async || (fs::read(&events[0]).unwrap() != b"damaged").then_some(())).await;
    eventually("the stray is gone", async || (!stray.exists()).then_some(())).await;
    agree(&server).await;

    assert!(column(&server, "origins", "ip").contains(&SYDNEY.into()));
    server.admin("PATCH", "/realms/acme/users/j%C3%BCri", json!({"username": "juri"})).await.ok();
    server.admin("POST", "/realms/acme/users/alice/erase", json!({"reason": "Asked for"})).await.ok();
    agree(&server).await;
    let (addresses, names) = (column(&server, "origins", "ip"), column(&server, "people", "username"));
    assert!(addresses.contains(&TALLINN.into()) && !addresses.contains(&SYDNEY.into()), "{addresses:?}");
    assert!(names.contains(&"juri".into()) && !names.contains(&"jüri".into()) && !names.contains(&"alice".into()));
    assert_eq!(
        server.events("type=AuditRead").await.iter().filter(|it| it["data"]["action"] == "lake.start").count(),
        1
    );
}

#[tokio::test]
async fn retention_reaches_the_lake() {
    let setup = located();
    let archive = setup.dir.path().join("archive");
    fs::create_dir(&archive).unwrap();
    let copy = setup.dir.path().join("copy");
    let flags = ["--archive-after-days", "1", "--destroy-after-days", "1", "--retention-interval", "1"];
    let folders = ["--archive-dir", archive.to_str().unwrap(), "--archive-copy", copy.to_str().unwrap()];
    let server = start(setup.flags(&flags).flags(&folders)).await;
    try_login(&server, SYDNEY, ("alice", "guess")).await;
    agree(&server).await;
    assert_eq!(column(&server, "logins", "outcome"), ["failure"]);
    server.advance(40 * 86_400);
    eventually("the failure and its address have left", async || {
        server.advance(600);
        let is_gone = !column(&server, "events", "type").contains(&"LoginFailed".into());
        (is_gone
            && column(&server, "logins", "outcome").is_empty()
            && !column(&server, "origins", "ip").contains(&SYDNEY.into()))
        .then_some(())
    })
    .await;
    let file =
        fs::read_dir(&archive).unwrap().map(Result::unwrap).find(|it| it.path().extension().unwrap() == "gz").unwrap();
    let copied = eventually("the archive is copied", async || fs::read(copy.join(file.file_name())).ok()).await;
    assert_eq!(copied, fs::read(file.path()).unwrap());
}

#[tokio::test]
async fn another_logs_lake_is_left_alone_and_a_url_that_is_no_bucket_stops_the_start() {
    let first = start(located()).await;
    agree(&first).await;
    let before = column(&first, "events", "time");
    let lake = lake_of(&first.setup);
    let second = Setup::new(&["realm.name = 'other'"]).flags(&["--lake", lake.to_str().unwrap()]).start().await;
    let metrics = async || {
        crate::harness::http()
            .get(format!("{}/metrics", second.url))
            .bearer_auth(crate::harness::ADMIN_TOKEN)
            .send()
            .await
            .unwrap()
            .text()
            .await
            .unwrap()
    };
    eventually("it fails", async || metrics().await.contains("copy_failures_total{target=\"lake\"} 1").then_some(()))
        .await;
    assert_eq!(column(&first, "events", "time")[..before.len()], before);

    let setup = Setup::new(&[]).flags(&["--lake", "s3://key:hunter2@bucket/lake"]);
    let options = setup.options(&setup.data(), "127.0.0.1:0");
    let refusal = Server::launch(Arc::new(setup), options).await.err().unwrap();
    assert!(refusal.contains("like s3://bucket/prefix") && !refusal.contains("hunter2"), "{refusal}");
}
