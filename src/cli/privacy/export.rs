//! `annalist export-user`.

use std::path::PathBuf;

use reqwest::Method;
use serde_json::json;

use super::Person;
use crate::cli::{destination, output};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    person: Person,
    /// The file to write [default: standard output]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

pub async fn run(Arguments { person, out }: Arguments) -> anyhow::Result<()> {
    let response = person.call(Method::GET, "export", None).await?;
    let file = destination::file_named(out.as_deref());
    destination::download(response, file).await?;
    let Some(name) = file.map(|path| path.display().to_string()) else { return Ok(()) };
    Ok(if person.api.json { output::json(&json!({ "file": name })) } else { output::line(&format!("Wrote {name}")) }?)
}
