//! Commits whose outcome the database does not tell.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::SeqCst},
};

use annalist_events::{
    Error, Secret,
    store::{Append, Database, Expected::NoStream, Location, Log, MasterKey, Mode, sql::Engine},
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
};

use crate::{
    samples::{all, one_time, plain, unguarded},
    store::{MASTER_KEY, Steps, Store},
};

/// Passes bytes both ways. If `armed`, it hangs up in place of the answer to one commit.
async fn relay(mut client: TcpStream, mut server: TcpStream, armed: Arc<AtomicBool>) -> std::io::Result<()> {
    let (mut request, mut answer) = ([0; 8192], [0; 8192]);
    // The end of a transaction, or of an insert of two events that was one by itself.
    let tags = ["COMMIT\0", "INSERT 0 2\0"];
    let hangs_up = |bytes: &[u8]| {
        let text = String::from_utf8_lossy(bytes);
        text.ends_with("Z\0\0\0\x05I") && tags.iter().any(|tag| text.contains(tag)) && armed.swap(false, SeqCst)
    };
    loop {
        tokio::select! {
            length = client.read(&mut request) => match &request[..length?] {
                [] => return Ok(()),
                bytes => server.write_all(bytes).await?,
            },
            length = server.read(&mut answer) => match &answer[..length?] {
                bytes if bytes.is_empty() || hangs_up(bytes) => return Ok(()),
                bytes => client.write_all(bytes).await?,
            },
        }
    }
}

/// A node whose next commit happens, but is not answered. SQLite has no connection to lose.
async fn node_with_a_bad_line(store: &Store) -> (Log, Arc<AtomicBool>) {
    let Location::Postgres(url) = &store.location else { return (Log::clone(store), Arc::default()) };
    let (user, rest) = url.expose().rsplit_once('@').unwrap();
    let (host, name) = rest.split_once('/').unwrap();
    let (listener, armed) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), Arc::<AtomicBool>::default());
    let url = Secret::new(format!("{user}@{}/{name}?sslmode=disable", listener.local_addr().unwrap()));
    let (host, trigger) = (host.to_owned(), armed.clone());
    tokio::spawn(async move {
        while let Ok((client, _)) = listener.accept().await {
            tokio::spawn(relay(client, TcpStream::connect(&host).await.unwrap(), trigger.clone()));
        }
    });
    let database = Database::connect(&Location::Postgres(url), Mode::Durable).await.unwrap();
    let log = Log::open(database, MasterKey::from_base64(MASTER_KEY).unwrap(), store.clock().clone()).await.unwrap();
    armed.store(true, SeqCst);
    (log, armed)
}

#[tokio::test]
async fn a_commit_whose_answer_is_lost_is_not_mistaken_for_a_rivals() {
    for is_guarded in [true, false] {
        let store = Store::new().await;
        let (log, armed) = node_with_a_bad_line(&store).await;
        let name = if is_guarded { "a".to_owned() } else { unguarded(&log) };
        let redemption = Append { consumes: vec![one_time(&log, "code")], ..all([plain(&log, &name, NoStream, 2)]) };
        assert_eq!(log.append(redemption).await.unwrap(), 2);
        assert!(!armed.load(SeqCst), "no answer was lost");
        assert_eq!((log.head().size(), store.rows_in("events").await), (2, 2));
    }
}

#[tokio::test]
async fn a_commit_that_keeps_failing_is_reported_as_unknown_and_the_node_recovers() {
    let log = Store::new().await;
    log.sql("CREATE TABLE allowed (size BIGINT PRIMARY KEY); INSERT INTO allowed VALUES (0)").await;
    let reference = "REFERENCES allowed (size) DEFERRABLE INITIALLY DEFERRED";
    log.sql(&match log.database().engine() {
        Engine::Postgres => format!("ALTER TABLE head ADD FOREIGN KEY (size) {reference}"),
        Engine::Sqlite => format!(
            "CREATE TABLE sizes (size BIGINT {reference}); \
             CREATE TRIGGER copy AFTER UPDATE ON head BEGIN INSERT INTO sizes VALUES (new.size); END"
        ),
    })
    .await;
    let write = plain(&log, "a", NoStream, 1);
    assert!(matches!(log.write(write.clone()).await, Err(Error::OutcomeUnknown(_))));
    log.catch_up().await.unwrap();
    assert_eq!((log.head().size(), log.rows_in("events").await), (0, 0));

    log.sql("INSERT INTO allowed VALUES (1)").await;
    assert_eq!(log.write(write).await.unwrap(), 1);
}
