//! `annalist rebuild`.

use std::process::ExitCode;

use annalist_events::{Clock, verify::Failure};
use anyhow::{anyhow, ensure};
use indicatif::MultiProgress;
use serde_json::json;
use tokio::sync::oneshot;

use super::{progress, verify};
use crate::{
    audit::{
        history::{self, HistoryOptions},
        proof::{Differences, Rebuild},
    },
    cli::output,
    storage::{Storage, StoreOptions},
};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    store: StoreOptions,
    /// Only compare them with the log, and exit with 1 if they differ
    #[arg(long, env = "ANNALIST_CHECK", value_parser = clap::builder::FalseyValueParser::new())]
    check: bool,
    #[command(flatten)]
    history: HistoryOptions,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

async fn rebuild(store: &Storage, arguments: &Arguments) -> anyhow::Result<Differences> {
    let search = history::configure(store.search.clone(), &arguments.history)?;
    let archive = arguments.store.archive();
    ensure!(
        archive.is_some() || store.log.archived().await?.is_none(),
        "part of this log is archived, and the tables are made from all of it: give --archive-dir"
    );
    // Otherwise a forged event would be built into every table.
    let verified = async {
        verify::with_progress(&mut store.log.verification().await?.at_full_speed().with_archive(archive)).await
    }
    .await;
    let size = verified
        .map_err(|failure| match failure {
            Failure::Found(fault) => anyhow!("the log is not intact, so nothing is made from it: {fault}"),
            Failure::Unchecked(error) => error.into(),
        })?
        .size;

    store.log.check_event_types(false).await?;

    let (mut rebuild, bars) = (Rebuild::new(&store.log, !arguments.check), MultiProgress::new());
    // Folding keeps every core busy, and the indexing that follows only one. So the other steps wait for that.
    let (folded, is_folded) = oneshot::channel::<()>();
    let beside_the_log = async {
        if is_folded.await.is_err() {
            return Ok(());
        }
        let bar = bars.add(progress::bar("snapshots", None));
        rebuild.snapshots(move || bar.inc(1)).await?;
        let bar = bars.add(progress::bar("names", None));
        rebuild.names(move || bar.inc(1)).await
    };
    let search_tables = async {
        let (bar, mut folded) = (bars.add(progress::bar("search tables", Some(size))), Some(folded));
        let mut reached = move |position| {
            bar.set_position(position);
            folded.take_if(|_| position >= size).map(|folded| folded.send(()));
        };
        let differences = match arguments.check {
            true => search.check(&mut reached).await,
            false => search.rebuild(&mut reached).await.map(|()| Vec::new()),
        };
        // An empty log has no page to report.
        differences.inspect(|_| reached(size))
    };
    // Neither is dropped halfway if the other fails.
    let (done, differences) = tokio::join!(beside_the_log, search_tables);
    let differences = differences?;
    done?;
    differences.into_iter().for_each(|difference| rebuild.differences.add(difference));
    Ok(rebuild.differences)
}

fn print(Differences { listed, count }: &Differences, events: u64, arguments: &Arguments) -> std::io::Result<()> {
    if arguments.json {
        return output::json(&json!({"events": events, "count": count, "differences": listed}));
    }
    listed.iter().try_for_each(|difference| output::line(difference))?;
    output::line(&match (count, arguments.check) {
        (0, true) => format!("The snapshots, names and search tables agree with the log's {events} events."),
        (0, false) => format!("Rebuilt the snapshots, names and search tables from {events} events."),
        (_, true) => format!("Differences from the log: {count}. `annalist rebuild` puts them right."),
        (_, false) => {
            format!("Names that two streams hold: {count}. Rename or remove one of each pair, and rebuild again.")
        }
    })
}

pub async fn run(arguments: Arguments) -> anyhow::Result<ExitCode> {
    verify::existing_log(&arguments.store).await?.close().await;
    let store = Storage::open(&arguments.store, false, Clock::default()).await?;
    let (rebuilt, events) = (rebuild(&store, &arguments).await, store.log.head().size());
    store.close().await?;
    let differences = rebuilt?;
    let printed = print(&differences, events, &arguments);
    if differences.count > 0 { Ok(ExitCode::FAILURE) } else { Ok(printed.map(|()| ExitCode::SUCCESS)?) }
}
