//! Every event reaches each kind of receiver, in order, through outages, restarts and damage.

use std::{
    io::Read,
    net::TcpListener,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
};

use annalist_events::Secret;
use parking_lot::Mutex;
use serde_json::{Value, json};

use super::{HOSTILE, TALLINN, each, try_login};
use crate::harness::{ACME, ALICE, Mock, Output, Reply, Server, Setup, eventually, http};

const SPLUNK: &str = "/services/collector/event";

/// Keeps the messages of each connection. While it is `down` it closes at once, as a proxy with nobody behind it does.
struct Syslog {
    url: String,
    messages: Arc<Mutex<Vec<String>>>,
    down: Arc<AtomicBool>,
}

impl Syslog {
    fn start() -> Self {
        let socket = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("syslog+tcp://{}", socket.local_addr().unwrap());
        let syslog = Self { url, messages: Arc::default(), down: Arc::default() };
        let (messages, down) = (syslog.messages.clone(), syslog.down.clone());
        std::thread::spawn(move || {
            for mut connection in socket.incoming().flatten().filter(|_| !down.load(SeqCst)) {
                let mut text = String::new();
                drop(connection.read_to_string(&mut text));
                let mut rest = text.as_str();
                while let Some((length, frame)) = rest.split_once(' ')
                    && let Some((message, next)) = frame.split_at_checked(length.parse().unwrap())
                {
                    messages.lock().push(message.to_owned());
                    rest = next;
                }
            }
        });
        syslog
    }

    fn records(&self) -> Vec<Value> {
        self.messages.lock().iter().map(|message| parse(message.splitn(8, ' ').last().unwrap())).collect()
    }
}

fn parse(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

fn posted(mock: &Mock, path: &str) -> Vec<Value> {
    let records = |body: &str| match path {
        SPLUNK => body.lines().map(|line| parse(line)["event"].take()).collect(),
        "/v1/logs" => {
            let records = parse(body)["resourceLogs"][0]["scopeLogs"][0]["logRecords"].take();
            records.as_array().unwrap().iter().map(|it| parse(it["body"]["stringValue"].as_str().unwrap())).collect()
        }
        _ => parse(body).as_array().unwrap().clone(),
    };
    mock.received(path).iter().flat_map(|request| records(&request.body)).collect()
}

fn positions(records: &[Value]) -> Vec<u64> {
    records.iter().map(|record| record["metadata"]["sequence"].as_u64().unwrap()).collect()
}

async fn streams(server: &Server) -> Vec<Value> {
    server.get("/streams").await.ok()["streams"].as_array().unwrap().clone()
}

/// Gives a position that every stream has reached, and that is past all that has happened so far.
async fn caught_up(server: &Server) -> u64 {
    let head = server.runtime.log.head().size();
    let is_there = |stream: &Value| stream["position"].as_u64() >= Some(head) && stream["trouble"].is_null();
    eventually("the streams", async || streams(server).await.iter().all(is_there).then_some(head)).await
}

async fn in_trouble(server: &Server) -> Vec<Value> {
    eventually("trouble", async || {
        Some(streams(server).await).filter(|all| all.iter().all(|it| it["trouble"].is_object()))
    })
    .await
}

#[tokio::test(flavor = "multi_thread")]
async fn each_kind_of_receiver_gets_the_export_once_and_in_order() {
    let (mock, syslog) = (Mock::start(), Syslog::start());
    let host = mock.url.strip_prefix("http://").unwrap();
    mock.serve(SPLUNK, 200, json!({"code": 0, "ackId": 7}));
    mock.serve("/services/collector/ack", 200, json!({"acks": {"7": true}}));
    let urls = format!("http://k3y@{host}/in,splunk+http://k3y@{host},otlp+http://{host},{}", syslog.url);
    let setup = Arc::new(Setup::new(&[ACME]).flags(&["--stream", &urls]));
    let launch = async |data| {
        let mut options = setup.options(&setup.dir.path().join(data), "127.0.0.1:0");
        options.webhook.webhook_secret = Some(Secret::new("whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw"));
        Server::launch(setup.clone(), options).await.unwrap()
    };
    let server = launch("data").await;
    let _second_node = if setup.database.is_some() { Some(launch("second").await) } else { None };
    try_login(&server, TALLINN, ALICE).await;
    try_login(&server, TALLINN, (HOSTILE, "guess")).await;
    let head = caught_up(&server).await as usize;

    let export: Vec<Value> = server.get("/events/export?format=ocsf").await.text.lines().map(parse).collect();
    for records in [posted(&mock, "/in"), posted(&mock, SPLUNK), posted(&mock, "/v1/logs"), syslog.records()] {
        assert_eq!(records[..head], export[..head]);
    }
    let [hook, splunk] = ["/in", SPLUNK].map(|path| mock.received(path).remove(0).headers);
    assert_eq!([&hook["authorization"], &splunk["authorization"]], ["Bearer k3y", "Splunk k3y"]);
    assert!(hook["webhook-signature"].starts_with("v1,"));
    assert_eq!(mock.received("/services/collector/ack")[0].body, r#"{"acks":[7]}"#);
    let failed = syslog.messages.lock().iter().find(|it| it.contains(" LoginFailed ")).cloned().unwrap();
    assert!(failed.starts_with("<85>1 20") && !failed.contains(char::is_control), "{failed}");
    assert!(!format!("{export:?} {:?}", streams(&server).await).contains("k3y"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dead_receiver_shows_everywhere_and_loses_nothing() {
    let (mock, syslog) = (Mock::start(), Syslog::start());
    let urls = format!("{},{}", mock.serve("/in", 200, ""), syslog.url);
    let mut server = Setup::new(&[ACME]).flags(&["--stream", &urls]).start().await;
    caught_up(&server).await;
    mock.serve("/in", 401, "");
    syslog.down.store(true, SeqCst);
    try_login(&server, TALLINN, ALICE).await;
    let stuck = in_trouble(&server).await;
    assert!(
        stuck[0]["trouble"]["error"].as_str().unwrap().contains("401") && stuck[1]["lag"].as_u64() > Some(0),
        "{stuck:?}"
    );
    assert!(server.cli(&["streams"]).ok().contains("check the token"));
    let doctor = Output::of(&mut server.setup.command(&["doctor", "--stream", &urls])).failed();
    assert!(doctor.contains(&format!("failure  streams      {} cannot be used", mock.url)), "{doctor}");
    let shows = |text: &str, name: &str| text.lines().any(|line| line.starts_with(name) && !line.ends_with(" 0"));
    eventually("the metrics", async || {
        let text = Reply::of(http().get(format!("{}/metrics", server.url))).await.text;
        (shows(&text, "annalist_stream_lag_events{") && shows(&text, "annalist_stream_failures_total{")).then_some(())
    })
    .await;

    server.restart().await;
    let before = posted(&mock, "/in").len();
    mock.serve("/in", 204, "");
    syslog.down.store(false, SeqCst);
    let head = caught_up(&server).await;
    let taken = stuck[0]["position"].as_u64().unwrap();
    assert_eq!(positions(&posted(&mock, "/in"))[before..].iter().min(), Some(&(taken + 1)));
    for mut got in [positions(&posted(&mock, "/in")[before..]), positions(&syslog.records())] {
        got.retain(|position| (taken + 1..=head).contains(position));
        got.sort_unstable();
        got.dedup();
        assert_eq!(got, Vec::from_iter(taken + 1..=head));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_is_sent_again_on_request_and_nobody_can_move_it_forward() {
    let mock = Mock::start();
    let server = Setup::new(&[ACME]).flags(&["--stream", &format!("{}/in#from=now", mock.url)]).start().await;
    let head = caught_up(&server).await;
    let id = streams(&server).await[0]["id"].as_str().unwrap().to_owned();
    assert_eq!(posted(&mock, "/in")[0]["unmapped"]["data"]["action"], "stream.start");
    for from in [0, head + 100] {
        server.admin("POST", &format!("/streams/{id}/resend"), json!({"from": from})).await.problem(400);
    }
    let times = |position: u64| positions(&posted(&mock, "/in")).iter().filter(|it| **it == position).count();
    server.cli(&["streams", "--resend", &id, "--from", "3"]).ok();
    caught_up(&server).await;
    assert_eq!([times(2), times(3), times(head)], [0, 1, 2]);
    assert_eq!(
        each(&each(&server.events("type=AuditRead").await.into(), "data"), "action"),
        json!(["stream.start", "stream.resend"])
    );

    let database = server.runtime.log.database();
    server.client("batch").client_credentials().await.ok();
    let altered = server.events("type=TokensIssued").await[0]["position"].as_u64().unwrap();
    caught_up(&server).await;
    database
        .run_script(&format!("UPDATE events SET body = replace(body, 'batch', 'other') WHERE position = {altered}"))
        .await
        .unwrap();
    database.run_script("UPDATE cursors SET position = 1000000 WHERE effect LIKE 'stream/%'").await.unwrap();
    eventually("the start", async || (times(1) == 1).then_some(())).await;
    caught_up(&server).await;
    let again = posted(&mock, "/in");
    let notice = again.iter().rposition(|record| record["metadata"]["sequence"] == altered).unwrap();
    assert_eq!(again[notice]["metadata"]["event_code"], "$unreadable");
    assert_eq!(positions(&again[notice - 1..notice + 2]), [altered - 1, altered, altered + 1]);
}

#[tokio::test]
async fn a_wrong_url_stops_the_start_and_is_not_quoted() {
    let setup = Arc::new(Setup::new(&[]).flags(&["--stream", "splunk+http://k3y@siem.example"]));
    let refusal = Server::launch(setup.clone(), setup.options(&setup.data(), "127.0.0.1:0")).await.err().unwrap();
    assert_eq!(refusal, "--stream number 1 cannot be used: plain http is for loopback only");
}
