//! `annalist events`: the latest events, those from some point on, each one as it is committed, or their counts.

use std::time::Duration;

use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    filters::{EventFilters, Filters, Grouping, parameters},
    listing::{self, List, Paging, View},
};
use crate::{
    audit::history::{EventView, Record, escape_controls, escape_json},
    cli::{
        api::{Api, ApiOptions},
        output,
    },
};

const COLUMNS: [&str; 8] = ["position", "time", "realm", "type", "client_id", "ip", "user_id", "actor"];
/// For lines that are printed before the later ones are known.
const WIDTHS: [usize; 8] = [8, 20, 10, 26, 16, 15, 36, 0];
const POLL: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    Table,
    Jsonl,
    Ocsf,
}

#[derive(clap::Args)]
pub struct Arguments {
    /// Only this realm's
    #[arg(long, env = "ANNALIST_REALM", value_name = "NAME")]
    realm: Option<String>,
    #[command(flatten)]
    types: EventFilters,
    #[command(flatten)]
    filters: Filters,
    #[command(flatten)]
    grouping: Grouping,
    #[command(flatten)]
    paging: Paging,
    /// Keep printing new events; with --json, one object a line
    #[arg(long, short, conflicts_with_all = ["until", "Grouping"])]
    follow: bool,
    /// How to print events; jsonl and ocsf give one object a line [default: table]
    #[arg(long, value_enum, conflicts_with = "Grouping")]
    format: Option<Format>,
    #[command(flatten)]
    api: ApiOptions,
}

pub async fn run(arguments: Arguments) -> anyhow::Result<()> {
    let Arguments { realm, types, filters, grouping, paging, follow, format, api: options } = arguments;
    let (api, view) = (Api::new(&options)?, View::new(&COLUMNS, &filters.scope));
    let parameters = parameters((&filters, types, &grouping, json!({"realm": realm})));
    if let Some(columns) = grouping.columns() {
        let list = List { path: &["events", "summary"], parameters, items: "rows" };
        return list.print(list.gather_all(&api, &paging).await?, &View::new(&columns, &filters.scope), options.json);
    }
    let list = List { path: &["events"], parameters, items: "events" };
    let mut answer = match filters.scope.period.since.is_some() || paging.after.is_some() {
        true => list.gather(&api, &paging).await?,
        false => latest(&api, &list, &paging).await?,
    };
    match format {
        _ if follow => {
            let usual = if options.json { Format::Jsonl } else { Format::Table };
            keep_printing(&api, &list, answer, &view, format.unwrap_or(usual)).await
        }
        None | Some(Format::Table) => list.print(answer, &view, options.json),
        Some(format) => {
            print_lines(&list, &mut answer, &view, format)?;
            listing::say_what_is_left(&answer);
            Ok(())
        }
    }
}

fn aligned(cells: Vec<String>) -> String {
    let cells = cells.iter().zip(WIDTHS).map(|(cell, width)| format!("{:width$}  ", escape_controls(cell)));
    cells.collect::<String>().trim_end().to_owned()
}

fn print_lines(list: &List<'_>, answer: &mut Value, view: &View<'_>, format: Format) -> anyhow::Result<()> {
    let usernames = answer["usernames"].take();
    for event in list.items_of(answer)?.iter() {
        output::line(&match format {
            Format::Table => aligned(view.cells(event, &usernames)),
            Format::Jsonl => escape_json(&event.to_string()).into_owned(),
            Format::Ocsf => escape_json(&EventView::deserialize(event)?.ocsf().to_string()).into_owned(),
        })?;
    }
    Ok(())
}

/// The end of the log, in the shape of a last page.
async fn latest(api: &Api, list: &List<'_>, paging: &Paging) -> anyhow::Result<Value> {
    let parameters = [&list.parameters[..], &[("order".into(), "newest".into())]].concat();
    let mut answer = List { parameters, ..*list }.gather(api, paging).await?;
    let events = list.items_of(&mut answer)?;
    events.reverse();
    // Earlier pages were searched earlier, so only the newest event is known to have nothing unseen before it.
    if let Some(newest) = events.last().map(|event| event["position"].clone()) {
        answer["searched_to"] = newest;
    }
    if !answer["next"].take().is_null() {
        eprintln!("These are the latest; for earlier ones raise --limit, or give --since");
    }
    Ok(answer)
}

async fn keep_printing(
    api: &Api,
    list: &List<'_>,
    mut answer: Value,
    view: &View<'_>,
    format: Format,
) -> anyhow::Result<()> {
    if format == Format::Table {
        output::line(&aligned(COLUMNS.map(str::to_uppercase).into()))?;
    }
    loop {
        print_lines(list, &mut answer, view, format)?;
        if answer["next"].is_null() {
            tokio::time::sleep(POLL).await;
        }
        let after = output::cell(if answer["next"].is_null() { &answer["searched_to"] } else { &answer["next"] });
        answer = next_page(api, list, &after).await?;
    }
}

/// Waits for a server that is restarting. A refusal ends the command.
async fn next_page(api: &Api, list: &List<'_>, after: &str) -> anyhow::Result<Value> {
    let mut has_said_so = false;
    loop {
        match list.page(api, Some(after), Some(1000)).await {
            Err(error) if error.is::<reqwest::Error>() => {
                if !std::mem::replace(&mut has_said_so, true) {
                    eprintln!("The server is not answering; waiting to go on after position {after}");
                }
                tokio::time::sleep(POLL).await;
            }
            answer => return answer,
        }
    }
}
