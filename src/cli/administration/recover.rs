//! `annalist recover`. It opens the store itself, so it takes the master key and no token.

use annalist_events::{
    Clock, Envelope, Principal,
    admin::{Mandate, Role},
    clock, random,
};
use annalist_projections::States;
use chrono::TimeDelta;
use serde_json::json;

use crate::{
    actors::{Actors, Journal},
    cli::output,
    directory::administrators::Register,
    domain::{
        administrator::{Caller, NewToken},
        containment::Reason,
    },
    storage::{DataDir, Storage, StoreOptions},
};

#[derive(clap::Args)]
pub struct Arguments {
    /// Who is recovering, for the record
    #[arg(long)]
    owner: String,
    /// Why, for the record
    #[arg(long)]
    reason: String,
    /// How long the token lasts
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(i64).range(1..=24))]
    hours: i64,
    #[command(flatten)]
    store: StoreOptions,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(Arguments { owner, reason, hours, store: options, json }: Arguments) -> anyhow::Result<()> {
    let recovery = Reason::new(Some(&reason))?.stated();
    let has_log = options.database.is_some() || options.dir().path(DataDir::LOG).exists();
    anyhow::ensure!(has_log, "there is no log in {}; give --data or --database", options.data.display());
    let store = Storage::open(&options, false, Clock::default()).await?;
    let (name, now) = (format!("recovery-{}", hex::encode(random::<4>())), store.log.clock().now());
    let mandate = Mandate { role: Role::Administrator, realm: None };
    let token = NewToken { name, owner, mandate, expires_at: now + TimeDelta::hours(hours), recovery };
    let states = States::new(&store.log);
    let register = Register { states: &states, actors: &Actors::new(&store.log, &states, &Journal::start(&store.log)) };
    let issued = register
        .issue(&Caller::unlimited(Principal::System), &Envelope::new(Principal::System, None, now), &token)
        .await;
    store.close().await?;
    let (secret, expires_at) = (issued?, clock::format(token.expires_at));
    if json {
        return Ok(output::json(&json!({ "name": token.name, "token": secret, "expires_at": expires_at }))?);
    }
    eprintln!("This is on record as {}. The token expires at {expires_at}.", token.name);
    Ok(output::line(secret.expose())?)
}
