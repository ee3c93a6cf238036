//! The command line says when a change waits, and decides requests.

use serde_json::Value;

use super::Office;
use crate::{
    administration::Admin,
    harness::{ACME, Output},
};

impl Office {
    fn run(&self, who: &Admin, line: &str) -> Output {
        let mut command = self.server.setup.command(&Vec::from_iter(line.split(' ')));
        Output::of(command.env("ANNALIST_ADMIN_TOKEN", &who.token))
    }
}

#[tokio::test]
async fn a_command_whose_change_waits_says_so_and_claims_nothing() {
    let office = Office::guarded().await;
    office.server.setup.file("acme.toml", ACME.replace("Claims app", "Claims"));
    office.server.setup.file("people.csv", "username\nkadri\n");
    office.run(&office.ann, "contain user alice --realm acme --reason stolen").ok();
    for line in [
        "apply acme.toml",
        "users import people.csv --realm acme",
        "roles assign alice auditor --realm acme --days 7",
        "tokens issue job --owner Mari --role auditor --realm acme --days 1",
        "release user alice --realm acme --reason found",
        "erase jüri --realm acme --reason asked",
    ] {
        let Output { code, stdout, stderr } = office.run(&office.ann, line);
        assert_eq!((code, stdout.as_str()), (Some(3), ""), "{line}: {stderr}");
        assert!(stderr.contains("waits for approval, and has not been made"), "{line}: {stderr}");
    }
}

#[tokio::test]
async fn requests_are_listed_shown_and_decided() {
    let office = Office::guarded().await;
    let Office { ann, bob, .. } = &office;
    let id = |request: Value| request["id"].as_str().unwrap().to_owned();
    let [approved, rejected, withdrawn] =
        [ann.rename_web("A").await, ann.rename_web("B").await, ann.rename_web("C").await].map(id);
    let shown = office.run(bob, &format!("approvals show {approved} --realm acme")).ok();
    assert!(shown.contains("ClientChanged client web\n    client_name: \"Customer portal\" -> \"A\"\n"), "{shown}");
    assert!(
        office
            .run(ann, &format!("approvals approve {approved} --realm acme --reason mine"))
            .failed()
            .contains("another person")
    );
    let said = office.run(bob, &format!("approvals approve {approved} --realm acme --reason fine")).ok();
    assert!(said.contains("The change is made. It was approved by bob"), "{said}");
    assert!(
        office
            .run(bob, &format!("approvals reject {rejected} --realm acme --reason no"))
            .ok()
            .contains("It was rejected")
    );
    let listed = office.run(bob, "approvals list --realm acme").ok();
    assert!(listed.contains(&withdrawn) && !listed.contains(&rejected), "{listed}");
    office.run(ann, &format!("approvals withdraw {withdrawn} --realm acme")).ok();
    assert_eq!(
        office.run(bob, "approvals list --realm acme --all --json").json()["approvals"].as_array().unwrap().len(),
        3
    );

    let issuing = office.run(ann, "tokens issue job --owner Mari --role auditor --realm acme --days 1 --json");
    let issuing = id(serde_json::from_str(&issuing.stdout).unwrap());
    office.run(bob, &format!("approvals approve {issuing} --realm acme --reason fine")).ok();
    let job = office.run(ann, &format!("approvals secret {issuing} --realm acme")).ok();
    Admin::with(&office.server, &job.trim().into()).get("/me").await.ok();
}
