//! `annalist backup`.

use std::{
    fs,
    os::unix::fs::PermissionsExt,
    sync::atomic::{AtomicBool, Ordering::SeqCst},
};

use base64::{Engine, engine::general_purpose::STANDARD};

use super::{beside, without_secrets};
use crate::harness::{ADMIN_TOKEN, Output, Server, Setup};

#[tokio::test(flavor = "multi_thread")]
async fn a_backup_under_load_is_one_moment_of_the_log_and_needs_and_holds_no_secret() {
    let server = Server::acme().await;
    let (batch, out, setup) = (server.client("batch"), beside(&server.setup, "backup"), server.setup.clone());
    let is_done = AtomicBool::new(false);
    let load = async {
        while !is_done.load(SeqCst) {
            batch.client_credentials().await.ok();
        }
    };
    let path = out.clone();
    let backup = async {
        let made = tokio::task::spawn_blocking(move || without_secrets(&setup, &["backup", "--out", &path, "--json"]));
        let made = made.await.unwrap();
        is_done.store(true, SeqCst);
        made.json()
    };
    let ((), made) = tokio::join!(load, backup);

    let mut verify = server.setup.command(&["verify", "--data", &out, "--json"]);
    let verified = Output::of(verify.env_remove("ANNALIST_DATABASE")).json();
    assert_eq!((&verified["size"], &verified["root"]), (&made["events"], &made["root"]));
    let size = made["events"].as_u64().unwrap();
    let then = server.runtime.log.database().roots(std::slice::from_ref(&(0..size))).await.unwrap();
    assert_eq!(made["root"], then[0].to_string());

    let files: Vec<_> = fs::read_dir(&out).unwrap().map(|entry| entry.unwrap()).collect();
    assert_eq!(files.iter().map(fs::DirEntry::file_name).collect::<Vec<_>>(), ["log.db"]);
    assert_eq!(files[0].metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let (bytes, key) = (fs::read(files[0].path()).unwrap(), server.options.store.master_key.clone().unwrap());
    let raw_key = STANDARD.decode(key.expose()).unwrap();
    for secret in [&raw_key, key.expose().as_bytes(), ADMIN_TOKEN.as_bytes(), b"alice@acme.example", b"web-secret-0"] {
        assert!(!bytes.windows(secret.len()).any(|window| window == secret));
    }
    assert!(server.cli(&["backup", "--out", &out]).failed().contains("is there already"));
}

#[tokio::test(flavor = "multi_thread")]
async fn no_log_gives_no_backup_and_an_altered_one_is_copied_and_reported() {
    let setup = Setup::new(&[]);
    let out = beside(&setup, "backup");
    assert!(setup.cli(&["backup", "--out", &out]).failed().contains("log at"));
    assert_eq!(fs::read_dir(setup.dir.path()).unwrap().count(), 0);

    let server = setup.start().await;
    server.intrude("UPDATE events SET type = 'Other'").await;
    let said = server.cli(&["backup", "--out", &out]).failed();
    assert!(said.contains("but it does not verify: position 1"), "{said}");
    assert!(fs::exists(format!("{out}/log.db")).unwrap());
}

#[tokio::test(flavor = "multi_thread")]
async fn the_next_backup_removes_what_a_killed_one_left_and_spares_one_that_runs() {
    let server = Setup::new(&[]).start().await;
    let [killed, running, other] = [".annalist-backup-killed", ".annalist-backup-running", ".other"].map(|name| {
        let folder = beside(&server.setup, name);
        fs::create_dir(&folder).unwrap();
        fs::write(format!("{folder}/log.db"), "half").unwrap();
        folder
    });
    let in_use = fs::File::open(&running).unwrap();
    in_use.lock().unwrap();
    server.cli(&["backup", "--out", &beside(&server.setup, "backup")]).ok();
    assert_eq!([killed, running, other].map(|folder| fs::exists(folder).unwrap()), [false, true, true]);
}
