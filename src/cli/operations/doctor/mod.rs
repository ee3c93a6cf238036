//! `annalist doctor`: tries a deployment's keys, proxy, mail, checkpoints, archive and streams, and advises on each fault.

mod archive;
mod attesters;
mod checkpoints;
mod finding;
mod keys;
mod mail;
mod proxy;
mod streams;

use std::process::ExitCode;

use annalist_events::{Clock, store::Log};
use lettre::Address;
use serde_json::{Value, json};
use url::Url;

use self::finding::{Finding, Verdict};
use crate::{
    cli::{output, proof::existing_log},
    server::ServeOptions,
    storage::{DataDir, StoreOptions},
};

#[derive(clap::Args)]
pub struct Arguments {
    /// Send a test mail to this address; without it, the mail server is only signed in to
    #[arg(long, env = "ANNALIST_MAIL_TO", value_name = "ADDRESS")]
    mail_to: Option<Address>,
    /// Fail on warnings too
    #[arg(long, env = "ANNALIST_STRICT", value_parser = clap::builder::FalseyValueParser::new())]
    strict: bool,
    /// Print JSON
    #[arg(long, env = "ANNALIST_JSON", value_parser = clap::builder::FalseyValueParser::new())]
    json: bool,
    #[command(flatten, next_help_heading = "As for serve")]
    server: ServeOptions,
}

/// The log as it is now. Nothing is written to it, and no key is made where one is missing.
async fn open_log(store: &StoreOptions) -> anyhow::Result<Log> {
    store.open_log(existing_log(store).await?, Clock::default()).await
}

/// Where the server that uses this data directory listens, or last did.
fn local_url(options: &ServeOptions) -> Option<Url> {
    options.store.dir().read(DataDir::URL).ok()??.expose().parse().ok()
}

pub async fn run(arguments: &Arguments) -> anyhow::Result<ExitCode> {
    let options = &arguments.server;
    let opened = open_log(&options.store).await;
    let public_url = options.public_url.clone().or_else(|| options.own_name_for(local_url(options)?).ok());
    let checks = [
        ("keys", keys::check(options, &opened).await),
        ("proxy", proxy::check(options, public_url.as_ref(), opened.as_ref().ok()).await),
        ("mail", vec![mail::check(&options.mail, public_url.as_ref(), arguments.mail_to.as_ref()).await]),
        ("checkpoints", checkpoints::check(options, opened.is_ok()).await),
        ("witnesses", attesters::witnesses(options, opened.is_ok()).await),
        ("timestamps", attesters::authority(options).await.into_iter().collect()),
        ("archive", archive::check(options, opened.as_ref().ok()).await.into_iter().collect()),
        ("streams", streams::check(options, opened.as_ref().ok()).await),
    ];
    if let Ok(log) = opened {
        log.database().close().await;
    }

    let findings = || checks.iter().flat_map(|(check, findings)| findings.iter().map(move |finding| (*check, finding)));
    let count = |verdict| findings().filter(|(_, finding)| finding.verdict == verdict).count();
    let (failures, warnings) = (count(Verdict::Failure), count(Verdict::Warning));
    let is_healthy = failures == 0 && (warnings == 0 || !arguments.strict);
    if arguments.json {
        let findings: Vec<_> = findings().map(|(check, finding)| as_json(check, finding)).collect();
        output::json(&json!({ "healthy": is_healthy, "findings": findings }))?;
    } else {
        for (check, Finding { verdict, detail, advice }) in findings() {
            output::line(&format!("{:<9}{check:<13}{detail}", verdict.as_str()))?;
            advice.iter().try_for_each(|advice| output::line(&format!("{:<22}-> {advice}", "")))?;
        }
        output::line("")?;
        output::line(&format!("failures: {failures}, warnings: {warnings}"))?;
    }
    Ok(if is_healthy { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn as_json(check: &str, finding: &Finding) -> Value {
    json!({ "check": check, "verdict": finding.verdict.as_str(), "detail": finding.detail, "advice": finding.advice })
}
