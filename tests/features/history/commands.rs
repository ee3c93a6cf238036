//! The commands' tables, and following the log.

use std::{
    io::{BufRead, BufReader},
    process::{Child, Stdio},
};

use serde_json::{Value, json};

use super::{HOSTILE, SYDNEY, TALLINN, each, located, try_login};
use crate::harness::{ALICE, Server};

fn words(table: &str) -> Vec<Vec<&str>> {
    table.lines().map(|line| line.split_whitespace().collect()).collect()
}

#[tokio::test]
async fn tables_show_sign_ins_counts_and_accounts_and_obey_no_typed_text() {
    let server = located().start().await;
    try_login(&server, TALLINN, ALICE).await;
    try_login(&server, SYDNEY, (HOSTILE, "guess")).await;
    let logins = |flags: &[&str]| server.cli(&[&["logins", "--realm", "acme"], flags].concat());

    let table = logins(&["--since", "24h", "--tz", "Asia/Kolkata"]).ok();
    assert_eq!(words(&table)[2][2..], ["success", "password", "alice", "web", TALLINN, "EE"]);
    assert!(words(&table)[2][1].ends_with("+05:30") && table.contains(r"=cmd();=2\u001b[31m\u009b0m"), "{table}");
    assert!(!logins(&["--json"]).ok().contains(['\u{1b}', '\u{9b}']));
    assert_eq!(words(&logins(&["--by", "country"]).ok()), [["COUNTRY", "COUNT"], ["AU", "1"], ["EE", "1"]]);
    assert_eq!(words(&logins(&["--dormant", "--since", "90d"]).ok())[1][..2], ["jüri", "never"]);
    assert!(logins(&["--limit", "1"]).stderr.contains("There are more"));
    assert!(logins(&["--since", "14:03"]).failed().contains("names no day"));
}

#[tokio::test]
async fn events_shows_the_latest_unless_it_is_told_where_to_start() {
    let server = Server::acme().await;
    let clients = |flags: &[&str]| {
        let answer =
            server.cli(&[&["events", "--type", "ClientCreated", "--limit", "2", "--json"], flags].concat()).json();
        each(&answer["events"], "client_id")
    };
    let all = each(&server.events("type=ClientCreated").await.into(), "client_id");
    assert_eq!([clients(&["--since", "1h"]), clients(&[])], [json!([all[0], all[1]]), json!([all[2], all[3]])]);
    assert!(words(&server.cli(&["events", "--user", "alice"]).ok())[1].contains(&"UserCreated"));
}

struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).unwrap();
    }
}

#[tokio::test]
async fn follow_prints_each_event_once_outlives_a_restart_and_does_not_feed_itself() {
    let mut server = Server::acme().await;
    let mut command = server.setup.command(&["events", "--realm", "acme", "--follow", "--json", "--limit", "1"]);
    let mut follow = Running(command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap());
    let mut lines = BufReader::new(follow.0.stdout.take().unwrap()).lines();
    let mut next_type = || serde_json::from_str::<Value>(&lines.next().unwrap().unwrap()).unwrap()["type"].take();
    assert_ne!(next_type(), "AuditRead");
    assert_eq!(next_type(), "AuditRead");
    for name in ["One", "Two"] {
        server.restart().await;
        server.admin("PATCH", "/realms/acme/users/alice", json!({"claims": {"name": name}})).await.ok();
        assert_eq!(next_type(), "UserChanged");
    }
}
