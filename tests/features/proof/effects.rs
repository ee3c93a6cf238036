//! Side effects that are driven from the log.

use std::sync::Arc;

use annalist::outbound::{Effect, drive};
use annalist_events::{Error, Event, Recorded, user::UserEvent};
use parking_lot::Mutex;
use tokio::task::JoinHandle;

use crate::harness::{Server, eventually};

/// Greets each new user. It never returns for `stuck`, and fails for `down`.
#[derive(Clone, Default)]
struct Greeter(Arc<Mutex<Vec<String>>>);

impl Effect for Greeter {
    const NAME: &'static str = "greeter";
    type Job = String;

    fn kinds() -> Vec<annalist_events::EventKind> {
        vec![annalist_events::EventKind::UserCreated]
    }

    async fn jobs(&self, event: &Recorded) -> Result<Vec<String>, Error> {
        let Event::User(UserEvent::UserCreated { profile: Some(profile), .. }) = &event.event else {
            panic!("it was asked about {event:?}")
        };
        Ok(vec![profile["username"].as_str().unwrap().to_owned()])
    }

    async fn run(&self, name: &String) -> Result<(), String> {
        self.0.lock().push(name.clone());
        match name.as_str() {
            "stuck" => std::future::pending().await,
            "down" => Err("no answer".into()),
            _ => Ok(()),
        }
    }
}

impl Greeter {
    fn start(&self, server: &Server) -> JoinHandle<()> {
        tokio::spawn(drive(server.runtime.log.clone(), self.clone()))
    }

    fn runs(&self, name: &str) -> usize {
        self.0.lock().iter().filter(|run| *run == name).count()
    }

    async fn ran(&self, name: &str, times: usize) {
        eventually(name, async || (self.runs(name) >= times).then_some(())).await;
    }
}

async fn settled(server: &Server, condition: &str, jobs: u64) {
    let table = format!("outbox WHERE effect = 'greeter' AND {condition}");
    eventually(condition, async || (server.rows_in(&table).await == jobs).then_some(())).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn each_new_event_runs_once_among_two_drivers_and_a_stuck_job_holds_up_none() {
    let (server, greeter) = (Server::with_people(&[], &["earlier"]).await, Greeter::default());
    let drivers = [greeter.start(&server), greeter.start(&server)];
    server.add_person("stuck").await;
    let users: String = (0..250).map(|number| format!("[[users]]\nusername = \"u{number}\"\n")).collect();
    server.apply(&format!("{}{users}", super::REALM)).await.ok();

    eventually("all", async || (greeter.0.lock().len() >= 251).then_some(())).await;
    settled(&server, "1 = 1", 1).await;
    assert!((0..250).all(|number| greeter.runs(&format!("u{number}")) == 1));
    assert_eq!((greeter.runs("stuck"), greeter.runs("earlier")), (1, 0));
    drivers.iter().for_each(JoinHandle::abort);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_failing_job_is_retried_and_given_up_after_three_days() {
    let (server, greeter) = (Server::with_people(&[], &[]).await, Greeter::default());
    let driver = greeter.start(&server);
    server.add_person("down").await;
    greeter.ran("down", 2).await;
    server.advance(71 * 3600);
    greeter.ran("down", 3).await;
    settled(&server, "failed = 1", 1).await;
    server.advance(2 * 3600);
    settled(&server, "1 = 1", 0).await;
    driver.abort();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restart_and_a_rebuild_lose_no_job_and_repeat_none() {
    let (mut server, greeter) = (Server::with_people(&[], &[]).await, Greeter::default());
    let driver = greeter.start(&server);
    server.add_person("done").await;
    server.add_person("stuck").await;
    greeter.ran("stuck", 1).await;
    settled(&server, "1 = 1", 1).await;
    driver.abort();
    driver.await.unwrap_err();
    server.add_person("meanwhile").await;
    server.stop();
    server.cli(&["rebuild"]).ok();

    server.restart().await;
    let driver = greeter.start(&server);
    greeter.ran("meanwhile", 1).await;
    server.advance(60);
    greeter.ran("stuck", 2).await;
    assert_eq!(greeter.runs("done"), 1);
    driver.abort();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_full_outbox_gives_up_failed_jobs_for_new_ones() {
    let (server, greeter) = (Server::with_people(&[], &[]).await, Greeter::default());
    server
        .intrude(
            "WITH RECURSIVE n (i) AS (SELECT 1000 UNION ALL SELECT i + 1 FROM n WHERE i < 100999) \
             INSERT INTO outbox SELECT 'greeter', i, 1, 0, 9000000000000000, 1, 1, '' FROM n",
        )
        .await;
    let driver = greeter.start(&server);
    server.add_person("ada").await;
    greeter.ran("ada", 1).await;
    settled(&server, "1 = 1", 99_999).await;
    driver.abort();
}
