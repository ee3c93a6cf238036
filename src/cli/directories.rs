//! `annalist directories`.

use std::process::ExitCode;

use serde_json::json;

use super::{
    api::{Api, ApiOptions},
    investigation::screen::items,
    output::{self, cell},
};

#[derive(clap::Args)]
pub struct Named {
    /// The directory's name
    name: String,
    /// Its realm
    #[arg(long, env = "ANNALIST_REALM", value_name = "NAME")]
    realm: String,
    #[command(flatten)]
    api: ApiOptions,
}

#[derive(clap::Subcommand)]
pub enum Command {
    /// Bring a directory's people and groups now
    Sync {
        #[command(flatten)]
        named: Named,
        /// Count what would change, and change nothing
        #[arg(long, env = "ANNALIST_DRY_RUN", value_parser = clap::builder::FalseyValueParser::new())]
        dry_run: bool,
        /// Disable those who have vanished, however many they are
        #[arg(long)]
        confirm_removals: bool,
    },
    /// Try the connection, and say what is wrong
    Test(Named),
}

pub async fn run(command: Command) -> anyhow::Result<ExitCode> {
    let (Named { name, realm, api }, action, body) = match command {
        Command::Sync { named, dry_run, confirm_removals } => {
            (named, "sync", json!({ "dry_run": dry_run, "confirm_removals": confirm_removals }))
        }
        Command::Test(named) => (named, "test", json!({})),
    };
    let answer = Api::new(&api)?.post(&["realms", &realm, "directories", &name, action], &body).await?;
    let is_held_back = answer["held_back"].as_u64() > Some(0);
    if api.json {
        output::json(&answer)?;
    } else if action == "test" {
        let row = |it: &serde_json::Value| [&it["step"], &it["ok"], &it["detail"]].map(cell).to_vec();
        output::table(&["step", "ok", "detail"], items(&answer["checks"]).iter().map(row))?;
    } else {
        items(&answer["problems"]).iter().for_each(|it| eprintln!("{}: {}", cell(&it["dn"]), cell(&it["reason"])));
        let counts = ["created", "updated", "disabled", "unchanged", "departed", "refused"]
            .map(|it| format!("{} {it}", answer[it]));
        let note = if answer["dry_run"] == true { " This was a dry run, so nothing was changed." } else { "" };
        output::line(&format!("Directory {name}: {}.{note}", counts.join(", ")))?;
        if is_held_back {
            eprintln!(
                "{} people or their groups have vanished, and they keep their access. If that is right, add --confirm-removals.",
                answer["held_back"]
            );
        }
    }
    Ok(if is_held_back || answer["ok"] == false { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}
