//! `annalist export-user`. The file is for its owner only, and appears when it is whole.

use std::{
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, ensure};
use reqwest::{Method, Response};
use serde_json::json;
use tempfile::NamedTempFile;

use super::Person;
use crate::cli::output;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    person: Person,
    /// The file to write [default: standard output]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

async fn pour(mut response: Response, out: &mut impl Write) -> anyhow::Result<()> {
    while let Some(piece) = response.chunk().await.context("the export broke off")? {
        out.write_all(&piece)?;
    }
    Ok(out.flush()?)
}

async fn save(response: Response, path: &Path) -> anyhow::Result<()> {
    ensure!(path.is_file() || !path.exists(), "it is not a regular file");
    let mut file = NamedTempFile::new_in(path.parent().unwrap_or(path))?;
    pour(response, &mut file).await?;
    Ok(file.persist(path)?.sync_all()?)
}

pub async fn run(Arguments { person, out }: Arguments) -> anyhow::Result<()> {
    let response = person.call(Method::GET, "export", None).await?;
    let Some(path) = out.filter(|path| path != Path::new("-")) else { return pour(response, &mut io::stdout()).await };
    let name = path.display().to_string();
    save(response, &path).await.with_context(|| format!("{name} was not written"))?;
    Ok(if person.api.json { output::json(&json!({ "file": name })) } else { output::line(&format!("Wrote {name}")) }?)
}
