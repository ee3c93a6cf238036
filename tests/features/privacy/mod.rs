//! Erasure, legal holds and a person's own data.

mod archived;
mod deferral;
mod erasure;
mod export;
mod names;

use std::{collections::BTreeMap, fs};

use annalist::server::ServeOptions;
use serde_json::{Value, json};
use sqlx::{AssertSqlSafe, Connection, PgConnection};

use crate::harness::{Reply, Server};

/// Each file of the data directory, and on PostgreSQL each table as text.
pub async fn contents(options: &ServeOptions) -> BTreeMap<String, Vec<u8>> {
    let paths = fs::read_dir(&options.store.data).unwrap().map(|entry| entry.unwrap().path());
    // A running server replaces some small files by renaming, so one may be gone by now.
    let mut contents: BTreeMap<_, _> =
        paths.filter_map(|path| Some((path.file_name()?.display().to_string(), read_elsewhere(&path)?))).collect();
    if let Some(url) = &options.store.database {
        let mut connection = PgConnection::connect(url).await.unwrap();
        let tables =
            sqlx::query_scalar::<_, String>("SELECT tablename::text FROM pg_tables WHERE schemaname = 'public'");
        for table in tables.fetch_all(&mut connection).await.unwrap() {
            let rows =
                sqlx::query_scalar::<_, String>(AssertSqlSafe(format!("SELECT t::text FROM {table} t ORDER BY 1")));
            contents.insert(format!("table {table}"), rows.fetch_all(&mut connection).await.unwrap().concat().into());
        }
    }
    contents
}

/// Closing a file in this process would drop the locks that the server's SQLite holds on it.
fn read_elsewhere(path: &std::path::Path) -> Option<Vec<u8>> {
    let output = std::process::Command::new("cat").arg(path).output().unwrap();
    output.status.success().then_some(output.stdout)
}

/// The files and tables that hold any of these, as they are or in hexadecimal.
pub async fn places_with(server: &Server, needles: &[Vec<u8>]) -> Vec<String> {
    let forms: Vec<Vec<u8>> = needles.iter().flat_map(|needle| [needle.clone(), hex::encode(needle).into()]).collect();
    let holds =
        |bytes: &[u8], form: &[u8]| (0..bytes.len()).any(|at| bytes[at] == form[0] && bytes[at..].starts_with(form));
    let contents = contents(&server.options).await.into_iter();
    contents.filter(|(_, bytes)| forms.iter().any(|form| holds(bytes, form))).map(|(name, _)| name).collect()
}

async fn hold(server: &Server, method: &str, user: &str) -> Reply {
    let body = if method == "PUT" { json!({ "reason": "court order 17" }) } else { Value::Null };
    server.admin(method, &format!("/realms/acme/users/{user}/hold"), body).await
}
