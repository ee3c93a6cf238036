//! `annalist access-review`. A file is for its owner only, and appears when it is whole.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use anyhow::{Context, ensure};
use reqwest::Method;
use serde_json::Value;
use tempfile::NamedTempFile;

use crate::{
    audit::history::harmless_json,
    cli::{
        api::{Api, ApiOptions},
        output,
    },
};

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    Csv,
    Json,
}

#[derive(clap::Args)]
pub struct Arguments {
    #[arg(long, env = "ANNALIST_REALM", value_name = "NAME")]
    realm: String,
    /// A date, a time or a position [default: now]
    #[arg(long, value_name = "MOMENT")]
    at: Option<String>,
    /// The time zone of a date or a time that names none [default: UTC]
    #[arg(long, env = "ANNALIST_TZ", value_name = "ZONE")]
    tz: Option<String>,
    #[arg(long, value_enum, default_value_t = Format::Csv)]
    format: Format,
    /// The file to write [default: standard output]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    api: ApiOptions,
}

/// Joins the pages into one document. All are as of the moment that the first one settled on.
async fn write_json(
    api: &Api,
    path: &[&str],
    mut query: Vec<(&str, String)>,
    out: &mut impl Write,
) -> anyhow::Result<()> {
    let mut page = api.get(path, &query).await?;
    if query.iter().all(|(name, _)| *name != "at") {
        query.push(("at", output::cell(&page["as_of"]["time"])));
    }
    write!(out, "{{\"realm\":{},\"as_of\":{},\"rows\":[", page["realm"], page["as_of"])?;
    let mut separator = "";
    loop {
        for row in page["rows"].as_array().into_iter().flatten() {
            write!(out, "{}\n{}", std::mem::replace(&mut separator, ","), harmless_json(&row.to_string()))?;
        }
        let Value::Number(next) = &page["next"] else { return Ok(writeln!(out, "\n]}}")?) };
        page = api.get(path, &[&query[..], &[("after", next.to_string())]].concat()).await?;
    }
}

async fn write(arguments: &Arguments, out: &mut impl Write) -> anyhow::Result<()> {
    let (api, path) = (Api::new(&arguments.api)?, ["realms", arguments.realm.as_str(), "access-review"]);
    let given = [("at", &arguments.at), ("tz", &arguments.tz)];
    let query: Vec<_> = given.into_iter().filter_map(|(name, value)| Some((name, value.clone()?))).collect();
    if arguments.api.json || arguments.format == Format::Json {
        return write_json(&api, &path, query, out).await;
    }
    let mut response = api.send(api.request(Method::GET, &path).query(&query).query(&[("format", "csv")])).await?;
    while let Some(piece) = response.chunk().await.context("the review broke off")? {
        out.write_all(&piece)?;
    }
    Ok(())
}

pub async fn run(arguments: Arguments) -> anyhow::Result<()> {
    let Some(path) = &arguments.out else { return write(&arguments, &mut io::stdout()).await };
    ensure!(path.is_file() || !path.exists(), "{} is not a regular file", path.display());
    let file = NamedTempFile::new_in(path.parent().unwrap_or(path));
    let mut file = io::BufWriter::new(file.with_context(|| format!("cannot write {}", path.display()))?);
    write(&arguments, &mut file).await?;
    file.into_inner().map_err(io::IntoInnerError::into_error)?.persist(path)?.sync_all()?;
    super::confirm(&arguments.api, &format!("Wrote {}", path.display()))
}
