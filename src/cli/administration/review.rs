//! `annalist access-review`.

use std::{io::Write, path::PathBuf};

use reqwest::Method;
use serde_json::Value;

use crate::{
    audit::history::escape_json,
    cli::{
        api::{Api, ApiOptions},
        destination, output,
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
    out: &mut dyn Write,
) -> anyhow::Result<()> {
    let mut page = api.get(path, &query).await?;
    if query.iter().all(|(name, _)| *name != "at") {
        query.push(("at", output::cell(&page["as_of"]["time"])));
    }
    write!(out, "{{\"realm\":{},\"as_of\":{},\"rows\":[", page["realm"], page["as_of"])?;
    let mut separator = "";
    loop {
        for row in page["rows"].as_array().into_iter().flatten() {
            write!(out, "{}\n{}", std::mem::replace(&mut separator, ","), escape_json(&row.to_string()))?;
        }
        let Value::Number(next) = &page["next"] else { return Ok(writeln!(out, "\n]}}")?) };
        page = api.get(path, &[&query[..], &[("after", next.to_string())]].concat()).await?;
    }
}

pub async fn run(arguments: Arguments) -> anyhow::Result<()> {
    let api = Api::new(&arguments.api)?;
    let path = ["realms", arguments.realm.as_str(), "access-review"];
    let given = [("at", &arguments.at), ("tz", &arguments.tz)];
    let query: Vec<_> = given.into_iter().filter_map(|(name, value)| Some((name, value.clone()?))).collect();
    let file = destination::file_named(arguments.out.as_deref());
    if arguments.api.json || arguments.format == Format::Json {
        destination::save(file, async |out| write_json(&api, &path, query, out).await).await?;
    } else {
        let request = api.request(Method::GET, &path).query(&query).query(&[("format", "csv")]);
        destination::download(api.send(request).await?, file).await?;
    }
    file.map_or(Ok(()), |path| super::confirm(&arguments.api, &format!("Wrote {}", path.display())))
}
