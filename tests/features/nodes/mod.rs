//! Several nodes, their chores, and what an operator sees of them. Faults are in `tests/interop/cluster`.
//!
//! These tests run on several threads, so that a connection which one borrowed from a server can go back.

mod chores;
mod observing;
mod sharing;
mod tls;
mod versions;

use std::{
    fs,
    path::PathBuf,
    process::{Child, Command},
};

use annalist_events::store::{Database, Mode};

use crate::harness::{Reply, Server, Setup, eventually, http};

const REALM: &str = "[realm]\nname = \"acme\"\n";

/// Another node of the same deployment. SQLite has only one, so there both of a test's nodes are the first.
pub async fn second_node(first: &Server) -> Option<Server> {
    first.setup.database.as_ref()?;
    let mut options = first.setup.options(&first.setup.dir.path().join("second"), "127.0.0.1:0");
    options.public_url = Some(first.url.parse().unwrap());
    Some(Server::launch(first.setup.clone(), options).await.unwrap())
}

async fn database_of(server: &Server) -> Database {
    Database::connect(&server.options.store.location(), Mode::Durable).await.unwrap()
}

async fn fetch(server: &Server, path: &str) -> Reply {
    Reply::of(http().get(format!("{}{path}", server.url))).await
}

/// `name` includes the labels.
fn sample(metrics: &str, name: &str) -> Option<f64> {
    metrics.lines().find_map(|line| line.strip_prefix(&format!("annalist_{name} "))?.parse().ok())
}

/// The real binary, with its log lines in a file.
struct Process {
    child: Child,
    url: String,
    lines: PathBuf,
}

impl Process {
    async fn start(setup: &Setup, flags: &[&str]) -> Self {
        let lines = setup.dir.path().join("lines");
        let mut serve = setup.command(&["serve", "--listen", "127.0.0.1:0"]);
        serve.args(&setup.flags).args(flags).env("ANNALIST_LOG", "info,annalist::requests=debug");
        let child = serve.stderr(fs::File::create(&lines).unwrap()).spawn().unwrap();
        let mut process = Self { child, url: String::new(), lines };
        let url = eventually("the server's URL", async || fs::read_to_string(setup.data().join("url")).ok()).await;
        process.url = url.trim().to_owned();
        process
    }

    fn signal(&self, name: &str) {
        let kill = Command::new("sh").args(["-c", &format!("kill -{name} {}", self.child.id())]).status();
        assert!(kill.unwrap().success());
    }

    fn lines(&self) -> String {
        fs::read_to_string(&self.lines).unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).ok();
    }
}
