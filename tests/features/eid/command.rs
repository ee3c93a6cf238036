//! `annalist eid-simulator`.

use std::{
    io::{BufRead, BufReader},
    process::{Child, Command, Stdio},
};

use annalist::authn::eid::{Country, PersonalCode};

use crate::harness::{Output, Reply, http};

fn simulator() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_annalist"));
    command.arg("eid-simulator");
    command
}

struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

#[tokio::test]
async fn it_says_where_it_listens_and_serves_its_tables_and_people() {
    let mut running = Running(simulator().stdout(Stdio::piped()).spawn().unwrap());
    let mut lines = BufReader::new(running.0.stdout.take().unwrap()).lines();
    let first = lines.next().unwrap().unwrap();
    let url = first.strip_prefix("eID simulator listening on ").unwrap();
    assert!(Reply::of(http().get(format!("{url}/realm.toml"))).await.text.contains("[realm.eid.id_card]"));
    let people = Reply::of(http().get(format!("{url}/people"))).await.ok();
    assert!(people.as_array().unwrap().len() > 50);
    for code in people.as_array().unwrap().iter().map(|person| person["code"].as_str().unwrap()) {
        let country = if code.contains('-') { Country::LV } else { Country::EE };
        assert!(PersonalCode::parse(country, code).is_some(), "{code} cannot be typed");
    }
}

#[test]
fn it_listens_on_loopback_only() {
    let printed = Output::of(simulator().args(["--listen", "0.0.0.0:0"])).failed();
    assert!(printed.contains("loopback only"), "{printed}");
}
