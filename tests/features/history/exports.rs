//! Exports hold exactly what a search finds, in each format, and nothing in them acts on its reader.

use std::{fs, os::unix::fs::PermissionsExt};

use annalist::{
    actors,
    audit::history::{EventView, Exporter, Format},
};
use annalist_events::{attempt::AttemptEvent, store::Append};
use parquet::{
    file::reader::{FileReader, SerializedFileReader},
    record::{Row, RowAccessor},
};
use serde_json::{Value, json};

use super::{HOSTILE, SYDNEY, TALLINN, each, located, try_login};
use crate::harness::{ALICE, Server};

fn lines(text: &str) -> Value {
    text.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()).collect()
}

fn parquet_rows(path: &str) -> (usize, Vec<Row>) {
    let reader = SerializedFileReader::new(fs::File::open(path).unwrap()).unwrap();
    (reader.num_row_groups(), reader.get_row_iter(None).unwrap().map(Result::unwrap).collect())
}

/// Runs the command, and gives the file's path.
fn export(server: &Server, format: &str, flags: &[&str]) -> String {
    let path = server.setup.dir.path().join(format!("export.{format}")).display().to_string();
    server.cli(&[&["export", "--realm", "acme", "--format", format, "--out", &path], flags].concat()).ok();
    path
}

/// Gives the last position.
async fn fail_2000_times(server: &Server) -> u64 {
    let envelope = server.runtime.own_envelope().in_realm(&"acme".into());
    let failure = AttemptEvent::login_failed("password", "unknown_user", None);
    let writes = (0..2000).map(|_| actors::alone(envelope.clone(), failure.clone(), server.runtime.now())).collect();
    server.runtime.journal.append(Append { writes, consumes: Vec::new() }).await.unwrap().position
}

#[tokio::test]
async fn every_format_has_the_same_logins_and_keeps_typed_text_harmless() {
    let server = located().start().await;
    try_login(&server, TALLINN, ALICE).await;
    try_login(&server, SYDNEY, (HOSTILE, "guess")).await;
    let logins = server.get("/realms/acme/logins").await.ok()["logins"].take();
    let [jsonl, csv, ocsf] =
        ["jsonl", "csv", "ocsf"].map(|format| fs::read_to_string(export(&server, format, &["--logins"])).unwrap());
    assert!([&jsonl, &csv, &ocsf].iter().all(|text| !text.contains(['\u{1b}', '\u{9b}'])));
    assert_eq!(lines(&jsonl), logins);

    let rows: Vec<std::collections::HashMap<String, String>> =
        csv::Reader::from_reader(csv.as_bytes()).deserialize().map(Result::unwrap).collect();
    assert_eq!(each(&json!(rows), "country"), json!(["AU", "EE"]));
    assert!(csv.contains(r#","'=cmd();=2\u001b[31m\u009b0m","#), "{csv}");

    let (ocsf, time) = (lines(&ocsf), logins[0]["time"].as_str().unwrap().parse::<annalist_events::Time>().unwrap());
    assert_eq!([each(&ocsf, "type_uid"), each(&ocsf, "status_id")], [json!([300201, 300201]), json!([2, 1])]);
    assert_eq!(ocsf[0]["time"], time.timestamp_millis());
    assert_eq!(each(&ocsf, "user"), json!([{"name": HOSTILE}, {"name": "alice", "uid": logins[1]["user_id"]}]));
    let (device, network) = (logins[0]["device_id"].as_str().unwrap(), json!({"number": 64_203}));
    assert_eq!(
        ocsf[0]["src_endpoint"],
        json!({"ip": SYDNEY, "uid": device, "location": {"country": "AU"}, "autonomous_system": network})
    );

    let path = export(&server, "parquet", &["--logins", "--outcome", "failure"]);
    let [row] = parquet_rows(&path).1.try_into().unwrap();
    assert_eq!(
        (row.get_timestamp_micros(1).unwrap(), row.get_string(7).unwrap().as_str()),
        (time.timestamp_micros(), HOSTILE)
    );
    assert_eq!(fs::metadata(path).unwrap().permissions().mode() & 0o777, 0o600);
}

#[tokio::test]
async fn every_event_becomes_an_ocsf_record_with_what_its_class_requires() {
    // The export's own finding might or might not be in it.
    let server = crate::passwords::acme("detection = { disabled = ['mass_export'] }", "").start().await;
    try_login(&server, TALLINN, ALICE).await;
    let count = server.events("").await.len() + 1;
    let records = lines(&server.get("/events/export?format=ocsf").await.text);
    assert_eq!(each(&each(&records, "metadata"), "sequence"), json!(Vec::from_iter(1..=count)));
    for record in records.as_array().unwrap() {
        let [class, activity] = ["class_uid", "activity_id"].map(|name| record[name].as_u64().unwrap());
        assert_eq!([&record["type_uid"], &record["category_uid"]], [class * 100 + activity, class / 1000]);
        let required = match class {
            3001 | 3003 => "/user",
            3002 => "/service/name",
            3004 => "/entity/uid",
            _ => "/app/name",
        };
        for field in [required, "/time", "/severity_id", "/metadata/product/name", "/metadata/version"] {
            assert!(record.pointer(field).is_some(), "{field} in {record}");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_export_goes_on_over_many_pages_and_may_be_empty() {
    let server = Server::acme().await;
    let last = fail_2000_times(&server).await;
    let positions = |flags: &[&str]| {
        let rows = parquet_rows(&export(&server, "parquet", flags)).1;
        Vec::from_iter(rows.iter().map(|row| row.get_long(0).unwrap() as u64))
    };
    assert_eq!(positions(&["--type", "LoginFailed"]), Vec::from_iter(last - 1999..=last));
    assert_eq!(positions(&["--logins"]), Vec::from_iter((last - 1999..=last).rev()));
    assert_eq!(positions(&["--logins", "--outcome", "success"]), [0; 0]);
    assert_eq!(server.cli(&["export", "--format", "csv", "--out", "-", "--until", "1h"]).ok().lines().count(), 1);
    assert_eq!(server.cli(&["logins", "--realm", "acme", "--limit", "1500", "--json"]).json()["next"], last - 1499);
}

#[tokio::test]
async fn parquet_leaves_a_row_group_at_a_time() {
    let server = Server::acme().await;
    let mut event: EventView = serde_json::from_str(&server.events("").await[0].to_string()).unwrap();
    event.user_agent = Some("x".repeat(1 << 20));
    let (mut exporter, mut file) = (Exporter::new(Format::Parquet).unwrap(), Vec::new());
    for _ in 0..20 {
        file.extend(exporter.write(std::slice::from_ref(&event)).unwrap());
    }
    assert!(!file.is_empty());
    file.extend(exporter.finish().unwrap());
    let (groups, rows) = parquet_rows(&server.setup.file("large.parquet", file));
    assert_eq!((groups, rows.len()), (2, 20));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_export_that_fails_leaves_the_old_file_alone() {
    let server = Server::acme().await;
    let path = server.setup.file("kept.csv", "kept");
    let failure =
        |flags: &[&str]| server.cli(&[&["export", "--realm", "acme", "--out", &path], flags].concat()).failed();
    assert!(failure(&["--method", "password"]).contains(r#"unknown parameter "method""#));
    let last = fail_2000_times(&server).await;
    server.get("/realms/acme/findings").await.ok();
    server
        .runtime
        .log
        .database()
        .run_script(&format!("DELETE FROM events WHERE position IN (4, {last})"))
        .await
        .unwrap();
    assert!(failure(&[]).contains("event 4 is missing"));
    // This one fails after its first page has left.
    failure(&["--type", "LoginFailed"]);
    assert_eq!(fs::read_to_string(&path).unwrap(), "kept");
    assert!(fs::read_dir(server.setup.dir.path()).unwrap().all(|entry| !format!("{entry:?}").contains("partial")));
}
