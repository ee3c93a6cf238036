//! `annalist move-keys`: has a device wrap the master key, and begins the rotation to signing keys in one.

use annalist_events::{Clock, Envelope, Principal, realm::RealmEvent, store::Log};
use annalist_projections::{Roster, States, realm::Realm};
use anyhow::{Context, ensure};
use serde::Serialize;
use serde_json::json;

use super::{
    Shared,
    rotation::{self, OldKey},
};
use crate::{
    actors::{Actors, Journal, realm::MoveKeys},
    cli::{output, proof::existing_log},
    domain::keys::{self, Move},
    keys::{
        KeySource, NewKey,
        device::{DeviceOptions, SigningDevice},
    },
    runtime::MAX_REALMS,
    storage::{Storage, StoreOptions},
};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    old_key: OldKey,
    #[command(flatten)]
    device: DeviceOptions,
    #[command(flatten)]
    shared: Shared,
}

#[derive(Serialize)]
struct Moved {
    realm: String,
    state: Move,
}

async fn move_signing_keys(log: &Log, device: SigningDevice) -> anyhow::Result<Vec<Moved>> {
    let (states, source) = (States::new(log), KeySource { device: Some(device), ..KeySource::default() });
    let (roster, actors) = (Roster::new(log, &states), Actors::new(log, &states, &Journal::start(log)));
    let mut moved = Vec::new();
    for stream in log.streams::<RealmEvent>(None, MAX_REALMS).await? {
        log.catch_up().await?;
        let Some(realm) = states.of_stream::<Realm>(&stream).await? else { continue };
        let (name, now) = (&realm.settings.name, log.clock().now());
        let state = keys::plan_move(&realm, &roster.of(name).await?, now);
        if keys::needs_new_successors(&realm, state) {
            let fresh = source.generate(name, &["sig"]).await.with_context(|| format!("realm {name}"))?;
            let fresh =
                if state == Move::Scheduled { fresh.into_iter().map(NewKey::taking_over).collect() } else { fresh };
            let envelope = Envelope::new(Principal::System, None, now);
            actors.send(name, envelope, MoveKeys { fresh }).await?.with_context(|| format!("realm {name}"))?;
        }
        moved.push(Moved { realm: name.to_string(), state });
    }
    Ok(moved)
}

/// Each step is one commit, and is passed over once it is done. Also gives whether the master key was replaced.
async fn move_keys(log: &Log, options: &StoreOptions, arguments: &Arguments) -> anyhow::Result<(bool, Vec<Moved>)> {
    log.check_event_types(false).await?;
    let device = arguments.device.open(&log.verifier_key().origin, options.refused_pins()).await?;
    let is_in_clear = log.database().wrapped_master_key().await?.is_none();
    // While the old key is at hand, an earlier run may have been stopped short of its last steps.
    let is_due = options.new_master_key_uri.is_some()
        && (is_in_clear || options.has_key_file()? || options.master_key.is_some());
    if is_due {
        rotation::rotate(log, options, &arguments.old_key).await?;
    }
    match device {
        Some(device) => Ok((is_due, move_signing_keys(log, device).await?)),
        None => Ok((is_due, Vec::new())),
    }
}

fn in_words(Moved { realm, state }: &Moved) -> String {
    let words = match state {
        Move::Done => "signs in the device.",
        Move::Scheduled => "its next keys are in the device. A node starts to sign with them in 5 to 6 minutes.",
        Move::AwaitsRotation => {
            "its next keys are in the device. Give its SAML peers the new metadata, then rotate its keys."
        }
        Move::Pinned => "NOT moved, since a client is pinned to one of its next keys. Rotate, and run this again.",
    };
    format!("Realm {realm}: {words}")
}

pub async fn run(arguments: Arguments) -> anyhow::Result<()> {
    let Shared { store: given, json } = &arguments.shared;
    let wraps = given.master_key_uri.is_some();
    ensure!(wraps || arguments.device.signing_keys_uri.is_some(), "give --master-key-uri, --signing-keys-uri or both");
    ensure!(given.new_master_key_uri.is_none(), "--new-master-key-uri is for `annalist rotate-master-key`");
    // To the master key, this is a rotation from one in clear to one that is wrapped.
    let options =
        StoreOptions { master_key_uri: None, new_master_key_uri: given.master_key_uri.clone(), ..given.clone() };
    existing_log(&options).await?.close().await;
    if wraps {
        arguments.old_key.check(&options)?;
    }
    let store = Storage::open(&options, false, Clock::default()).await?;
    let moved = move_keys(&store.log, &options, &arguments).await;
    store.close().await?;
    let (is_replaced, realms) = moved?;
    if *json {
        output::json(&json!({ "master_key_replaced": is_replaced, "realms": realms }))?;
    } else {
        let master = match is_replaced {
            true => {
                "The log has a new master key, which is kept only wrapped. Remove ANNALIST_MASTER_KEY wherever it \
                     is set. Earlier backups need the old key."
            }
            false => "The master key is wrapped already.",
        };
        let mut lines = wraps.then(|| master.to_owned()).into_iter().chain(realms.iter().map(in_words));
        lines.try_for_each(|line| output::line(&line))?;
    }
    ensure!(realms.iter().all(|realm| realm.state != Move::Pinned), "not every realm was moved");
    Ok(())
}
