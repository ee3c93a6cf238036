//! `annalist verify` and `annalist checkpoint`, on stores that were tampered with.

use std::fs;

use serde_json::json;

use crate::harness::{Output, Server, Setup};

/// Runs `verify` with no secret in its environment.
fn verify(setup: &Setup, arguments: &[&str]) -> Output {
    let mut command = setup.command(&[&["verify"], arguments].concat());
    Output::of(command.env_remove("ANNALIST_MASTER_KEY").env_remove("ANNALIST_ADMIN_TOKEN"))
}

/// Whoever restores or rewrites a store also makes the node forget the head that it saw.
fn forget_head(server: &Server) {
    for entry in fs::read_dir(server.setup.data()).unwrap().map(Result::unwrap) {
        if entry.file_name().to_string_lossy().starts_with("head") {
            fs::remove_file(entry.path()).unwrap();
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sound_log_passes_beside_its_server_and_the_answer_says_how_much_that_proves() {
    let server = Server::with_people(&[], &["ada"]).await;
    let (key, earlier) = (server.cli(&["log-key"]).ok(), server.runtime.log.head().size());
    let checkpoint = server.setup.file("kept", server.cli(&["checkpoint"]).ok());
    let size = server.add_person("bob").await;

    let alone = verify(&server.setup, &[]).ok();
    assert!(alone.starts_with("The log is self-consistent.") && alone.contains("Give --key"), "{alone}");
    let anchored = verify(&server.setup, &["--key", key.trim(), "--checkpoint", &checkpoint]).ok();
    assert!(anchored.starts_with("The log is intact.") && !anchored.contains("Give"), "{anchored}");
    let report =
        verify(&server.setup, &["--key", &server.setup.file("key", &key), "--checkpoint", &checkpoint, "--json"]);
    let report = report.json();
    assert_eq!([&report["events"], &report["extends"]], [&json!(size), &json!(earlier)]);
    assert_eq!(report["root"], server.cli(&["checkpoint", "--extends", &checkpoint, "--json"]).json()["root"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn each_kind_of_tampering_is_caught_and_placed() {
    let mut server = Server::with_people(&[], &["ada"]).await;
    let at = server.add_person("bob").await;
    let next = server.add_person("cleo").await;
    server.stop();
    let size = server.rows_in("events").await;
    server.intrude("CREATE TABLE sound AS SELECT * FROM events").await;

    let set = |change: &str| format!("UPDATE events SET {change} WHERE position = {at}");
    let shift = |from, to| format!("UPDATE events SET position = {to} WHERE position = {from};");
    let copy_to = |to| {
        format!(
            "INSERT INTO events (position, stream, revision, id, type, body, sealed, hashes) \
             SELECT {to}, 'user-x', 0, id, type, body, sealed, hashes FROM sound WHERE position = 1"
        )
    };
    let make_room: String = (at..=size).rev().map(|position| shift(position, position + 1)).collect();
    for (tampering, position, problem) in [
        (set("body = replace(body, 'admin:bootstrap', 'system')"), at, "does not match its hash"),
        (format!("DELETE FROM events WHERE position = {at}"), at, "is missing"),
        (format!("DELETE FROM events WHERE position = {size}"), size, "is missing"),
        (make_room + &copy_to(at), at, "was written at position 1"),
        (copy_to(size + 1), size + 1, "inserted behind the signed head"),
        (shift(at, 9999) + &shift(next, at) + &shift(9999, next), at, "was written at position"),
        (set("stream = 'user-elsewhere'"), at, "the stream column"),
        (set(&format!("sealed = (SELECT sealed FROM sound WHERE position = {next})")), at, "the sealed part"),
    ] {
        server.intrude(&tampering).await;
        let said = verify(&server.setup, &[]).failed();
        let expected = format!("The log is NOT intact: position {position}: ");
        assert!(said.starts_with(&expected) && said.contains(problem), "{tampering}\n{said}");
        server.intrude("DELETE FROM events; INSERT INTO events SELECT * FROM sound").await;
    }
    verify(&server.setup, &[]).ok();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_kept_checkpoint_shows_a_rollback_and_then_the_history_written_over_it() {
    let mut server = Server::with_people(&[], &["ada"]).await;
    let backup = server.runtime.log.head().size();
    server.intrude("CREATE TABLE old_head AS SELECT * FROM head").await;
    let mut size = 0;
    for name in ["bob", "cleo", "dan"] {
        size = server.add_person(name).await;
    }
    let kept = server.setup.file("kept", server.cli(&["checkpoint"]).ok());
    server.stop();
    let roll_back = "DELETE FROM head; INSERT INTO head SELECT * FROM old_head; DELETE FROM events WHERE position >";
    server.intrude(&format!("{roll_back} {backup}")).await;

    verify(&server.setup, &[]).ok();
    let said = verify(&server.setup, &["--checkpoint", &kept]).failed();
    assert!(
        said.contains(&format!("positions {} to {size}: the log ends before the checkpoint", backup + 1)),
        "{said}"
    );

    forget_head(&server);
    server.restart().await;
    assert!(server.cli(&["checkpoint", "--extends", &kept]).failed().contains("the log was cut short"));
    for name in ["eve", "finn", "gus"] {
        server.add_person(name).await;
    }
    verify(&server.setup, &["--key", server.cli(&["log-key"]).ok().trim()]).ok();
    let said = verify(&server.setup, &["--checkpoint", &kept]).failed();
    assert!(said.contains(&format!("positions 1 to {size}: the events are not the ones")), "{said}");
    assert!(server.cli(&["checkpoint", "--extends", &kept]).failed().contains("the log was rewritten"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_whole_new_log_does_not_pass_for_the_old_one() {
    let (old, new) = (Server::with_people(&[], &["ada"]).await, Server::with_people(&[], &["ada"]).await);
    let (key, kept) = (old.cli(&["log-key"]).ok(), old.setup.file("kept", old.cli(&["checkpoint"]).ok()));
    let whole = format!("positions 1 to {}: ", new.runtime.log.head().size());
    let said = verify(&new.setup, &["--key", key.trim()]).failed();
    assert!(said.contains(&format!("{whole}the log is signed by another key")), "{said}");
    let said = verify(&new.setup, &["--checkpoint", &kept]).failed();
    assert!(said.contains(&format!("{whole}the checkpoint does not fit the log")), "{said}");
    assert!(new.cli(&["checkpoint", "--key", key.trim()]).failed().contains("not signed by this log's key"));
}

#[tokio::test(flavor = "multi_thread")]
async fn what_cannot_be_checked_fails_with_the_reason_and_makes_no_store() {
    let setup = Setup::new(&[]);
    for command in ["verify", "rebuild"] {
        assert!(setup.cli(&[command]).failed().contains(" log at "));
    }
    assert!(!setup.data().exists());
    assert!(verify(&setup, &["--checkpoint", "absent"]).failed().contains("cannot read the checkpoint absent"));
    assert!(verify(&setup, &["--checkpoint", "."]).failed().contains("there is no checkpoint in ."));
    assert!(verify(&setup, &["--bundle", "absent"]).failed().contains("cannot read absent"));
    assert!(verify(&setup, &["--key", "nonsense"]).stderr.contains("a verifier key is <name>+<key id>+<base64>"));
}
