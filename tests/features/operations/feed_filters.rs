//! The regular expressions that the event feed takes, asked for in bare gRPC.

use std::net::TcpListener;

use chrono::TimeDelta;
use percent_encoding::percent_decode;
use serde_json::json;
use tokio::net::TcpStream;
use tonic::{Code, codegen::http::Request};

use super::launch_with_feed;
use crate::harness::{ACME, ADMIN_TOKEN, ALICE, Setup, eventually};

/// A length-delimited field of a protocol buffer.
fn field(tag: u32, content: &[u8]) -> Vec<u8> {
    let mut encoded = Vec::new();
    prost::encoding::bytes::encode(tag, &content.to_vec(), &mut encoded);
    encoded
}

/// Reads `$all` with an expression on the type. Gives the messages as text, or the status and its words.
async fn read(address: &str, token: &str, expression: &str) -> Result<String, (Code, String)> {
    let (all, count, filter) =
        (field(2, &[]), vec![5 << 3, 100], field(7, &field(2, &field(1, expression.as_bytes()))));
    let message = field(1, &[all, count, filter].concat());
    let frame = [&[0][..], &(message.len() as u32).to_be_bytes(), &message].concat();
    let request = Request::post(format!("http://{address}/event_store.client.streams.Streams/Read"))
        .header("content-type", "application/grpc")
        .header("authorization", format!("Bearer {token}"));

    let (client, connection) = h2::client::handshake(TcpStream::connect(address).await.unwrap()).await.unwrap();
    tokio::spawn(connection);
    let mut client = client.ready().await.unwrap();
    let (response, mut sending) = client.send_request(request.body(()).unwrap(), false).unwrap();
    sending.send_data(frame.into(), true).unwrap();
    let ((head, mut body), mut text) = (response.await.unwrap().into_parts(), String::new());
    while let Some(chunk) = body.data().await {
        let chunk = chunk.unwrap();
        body.flow_control().release_capacity(chunk.len()).unwrap();
        text += &String::from_utf8_lossy(&chunk);
    }
    let trailers = body.trailers().await.unwrap().unwrap_or(head.headers);
    match Code::from_bytes(trailers["grpc-status"].as_bytes()) {
        Code::Ok => Ok(text),
        code => Err((code, percent_decode(trailers["grpc-message"].as_bytes()).decode_utf8_lossy().into_owned())),
    }
}

#[tokio::test]
async fn the_clients_own_expressions_work_and_no_other_lookaround_is_compiled() {
    let address = TcpListener::bind("127.0.0.4:0").unwrap().local_addr().unwrap().to_string();
    let server = launch_with_feed(&address).await.unwrap();
    server.apply("[realm]\nname = \"acme\"").await.ok();
    for (expression, has_starts, has_realms) in [
        (r"^(?!(\$.+$|PersistentConfig\d+$|Result$))", true, true),
        (r"^[^$].*", true, true),
        (r"^(?!(Server.*$|Created$))", false, true),
        (r"^ServerStarted|Nothing$", true, false),
    ] {
        let events = read(&address, ADMIN_TOKEN, expression).await.unwrap();
        let found = (events.contains("ServerStarted"), events.contains("RealmCreated"));
        assert_eq!(found, (has_starts, has_realms), "{expression}");
    }
    let many = r"(?=\w{8})".repeat(100);
    for expression in [many.as_str(), "^(?!a)(b)", "^(?!a(?!b))", r"(a)\1", r"\w{9000}"] {
        let (code, words) = read(&address, ADMIN_TOKEN, expression).await.unwrap_err();
        assert!(code == Code::InvalidArgument && words.contains("cannot be used"), "{expression}: {words}");
    }

    let expires_at = server.runtime.now() + TimeDelta::days(1);
    let order = json!({ "name": "t", "owner": "Mari", "role": "helpdesk", "realm": "acme", "expires_at": expires_at });
    let issued = server.admin("POST", "/tokens", order).await.ok();
    assert_eq!(read(&address, issued["token"].as_str().unwrap(), &many).await.unwrap_err().0, Code::PermissionDenied);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reader_is_told_of_the_archived_events_that_its_filter_would_have_passed() {
    let address = TcpListener::bind("127.0.0.5:0").unwrap().local_addr().unwrap().to_string();
    let setup = Setup::new(&[ACME]).flags(&["--eventstore-listen", &address]);
    let archive = setup.dir.path().join("archive").display().to_string();
    std::fs::create_dir(&archive).unwrap();
    let policy = ["--archive-dir", &archive, "--archive-after-days", "1", "--retention-interval", "1"];
    let mut server = setup.flags(&policy).start().await;
    server.client("web").sign_in(&mut server.browser(), ALICE, "openid").await;
    let first = server.events("type=CodeIssued").await[0]["position"].take();
    server.advance(60 * 86_400);
    let is_archived = async || server.events("type=CodeIssued").await.is_empty().then_some(());
    eventually("the grant is archived", is_archived).await;
    (server.options.store.archive_dir, server.options.retention.archive_after_days) = (None, None);
    server.restart().await;

    let events = read(&address, ADMIN_TOKEN, "^Code").await.unwrap();
    assert!(events.contains("$archived") && events.contains(&format!(r#"{{"first":{first},"#)), "{events}");
    assert!(!read(&address, ADMIN_TOKEN, "^Realm").await.unwrap().contains("$archived"));
}
