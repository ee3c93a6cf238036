//! An auditor proves the trail.
//!
//! These tests run on several threads. Otherwise a connection that one borrowed from the server could not go back
//! while it waits for a command or for the server to stop.

mod background;
mod catalogue;
mod effects;
mod evidence;
mod rebuild;
mod routes;
mod tampering;
mod witnesses;
mod writer;

use annalist_events::store::{Database, Mode, sql::Sql};
use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::{Value, json};

use crate::harness::{Server, Setup};

/// A realm with nothing in it that is slow to make.
const REALM: &str = "[realm]\nname = \"acme\"\n";

/// What only these tests do to a server.
impl Server {
    async fn with_people(flags: &[&str], names: &[&str]) -> Self {
        let server = Setup::new(&[REALM]).flags(flags).start().await;
        for name in names {
            server.add_person(name).await;
        }
        server
    }

    /// Gives the position of the last event.
    async fn add_person(&self, name: &str) -> u64 {
        let user = json!({"username": name, "claims": {"email": format!("{name}@acme.example")}});
        self.admin("POST", "/realms/acme/users", user).await.ok();
        self.runtime.log.head().size()
    }

    async fn leaves(&self, query: &str) -> (Vec<Vec<u8>>, Value) {
        let page = self.get(&format!("/log/entries?{query}")).await.ok();
        let decode = |entry: &Value| STANDARD.decode(entry.as_str().unwrap()).unwrap();
        (page["entries"].as_array().unwrap().iter().map(decode).collect(), page["next"].clone())
    }

    /// The bodies of the events of a type, read without leaving a trace.
    async fn bodies_of(&self, kind: &str) -> Vec<Value> {
        let rows = self.runtime.log.read_types(&[kind], 0, u64::MAX, 1000).await.unwrap();
        rows.iter().map(|row| serde_json::from_str(row.text().unwrap()).unwrap()).collect()
    }

    /// Writes the log's database behind the server's back, whether or not it is running.
    pub async fn intrude(&self, script: &str) {
        let database = Database::connect(&self.options.store.location(), Mode::Durable).await.unwrap();
        database.run_script(script).await.unwrap();
        database.close().await;
    }

    async fn rows_in(&self, table: &str) -> u64 {
        let database = Database::connect(&self.options.store.location(), Mode::ReadOnly).await.unwrap();
        let count = database.count(Sql::new("SELECT count(*) FROM ").push(table)).await.unwrap();
        database.close().await;
        count
    }
}
