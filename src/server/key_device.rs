//! Watches the device that holds the signing keys, and destroys those that the log has no more use for.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::Duration,
};

use annalist_events::{Error, Event, RealmName, realm::RealmEvent, store::Access};
use annalist_projections::{Entity, realm::Realm};
use tokio::time::sleep;

use super::upkeep::report;
use crate::{
    keys::{Reference, device::SigningDevice},
    runtime::{LiveRealm, Runtime, Tasks},
};

const TICK: Duration = Duration::from_secs(1);
const RETRY_PAUSE: Duration = Duration::from_secs(10);
/// How many realms' keys a probe tries, if the token lacks the first.
const PROBED_REALMS: usize = 3;
const PAGE: u64 = 500;

pub(super) async fn start(runtime: &Arc<Runtime>, tasks: &mut Tasks) -> Result<(), Error> {
    let Some(device) = runtime.config.keys.device.clone() else {
        if runtime.realms.current().await?.all().any(|realm| realm.keys.device_key_id().is_some()) {
            tracing::error!(
                "realms have their signing keys in a device, so this node is unready: give --signing-keys-uri"
            );
        }
        return Ok(());
    };
    let (up, failures) = device.metrics();
    runtime.metrics.register("key_device_up", "1 while the device that holds the signing keys answers in time", up);
    runtime.metrics.register("key_device_failures", "Calls to it that failed, timed out or found no room", failures);
    probe(runtime, &device).await;
    tasks.spawn(watch(runtime.clone(), device.clone()));
    tasks.spawn(keep_destroying_unused(runtime.clone(), device.clone()));
    let shared = runtime.clone();
    tasks.duty(&runtime.log, "key_device", move || keep_destroying_withdrawn(shared.clone(), device.clone()));
    Ok(())
}

async fn probe(runtime: &Runtime, device: &SigningDevice) {
    // Without the realms the node is unready anyway.
    let Ok(realms) = runtime.realms.current().await else { return };
    let keys = realms.all().filter_map(|realm| realm.keys.device_key_id()).take(PROBED_REALMS).collect();
    match (device.is_up(), device.probe(keys).await) {
        (true, Err(error)) => tracing::error!(%error, "the key device is down, so nothing is signed"),
        (false, Ok(())) => tracing::info!("the key device is up again"),
        _ => {}
    }
}

async fn watch(runtime: Arc<Runtime>, device: SigningDevice) {
    loop {
        sleep(TICK).await;
        probe(&runtime, &device).await;
    }
}

async fn repeat(runtime: &Runtime, device: &SigningDevice, mut chore: impl AsyncFnMut() -> Result<(), Error>) {
    loop {
        if device.is_up()
            && let Err(error) = chore().await
        {
            report(runtime, "key_device", error);
            sleep(RETRY_PAUSE).await;
        }
        sleep(TICK).await;
    }
}

fn ids_of(realm: &Realm) -> Vec<Vec<u8>> {
    realm.keys.iter().filter_map(Reference::of).map(|reference| reference.id()).collect()
}

/// Those that this node made for a command which was refused, or did not need them all.
async fn keep_destroying_unused(runtime: Arc<Runtime>, device: SigningDevice) {
    let chore = async || -> Result<(), Error> {
        for (realm, id) in device.settled() {
            runtime.log.catch_up().await?;
            if runtime.states.get::<Realm>(&realm).await?.is_none_or(|realm| !ids_of(&realm).contains(&id)) {
                device.destroy(&id).await?;
            }
            device.forget(&id);
        }
        Ok(())
    };
    repeat(&runtime, &device, chore).await;
}

async fn keep_destroying_withdrawn(runtime: Arc<Runtime>, device: SigningDevice) {
    // The keys that each realm had when the token was last put in order for it.
    let mut tidied = HashMap::<RealmName, Vec<String>>::new();
    let chore = async || -> Result<(), Error> {
        let realms = runtime.realms.current().await?;
        for realm in realms.all() {
            let kids = || realm.state.keys.iter().map(|key| &key.kid);
            if tidied.get(&realm.name).is_none_or(|before| kids().ne(before)) {
                destroy_withdrawn(&runtime, &device, realm).await?;
                tidied.insert(realm.name.clone(), kids().cloned().collect());
            }
        }
        Ok(())
    };
    repeat(&runtime, &device, chore).await;
}

/// A key that the log does not know is left alone: it may be on its way there, or belong to a copy of this store.
async fn destroy_withdrawn(runtime: &Runtime, device: &SigningDevice, realm: &LiveRealm) -> Result<(), Error> {
    let (mut spare, held) = (device.ids(&realm.name).await?, ids_of(&realm.state));
    spare.retain(|id| !held.contains(id));
    let (stream, mut added, mut revision) = (Realm::stream(&realm.name), BTreeMap::new(), 0);
    while !spare.is_empty() && revision <= realm.state.revision {
        let rows = runtime.log.read_stream(&stream, revision, PAGE).await?;
        for recorded in runtime.log.decode(rows, Access::Everything).await? {
            match recorded.event {
                Event::Realm(RealmEvent::KeyAdded { kid, private_key, .. }) => {
                    added.extend(Reference::read(private_key.as_ref()).map(|reference| (kid, reference.id())));
                }
                Event::Realm(RealmEvent::KeyWithdrawn { kid, .. }) => {
                    if let Some(id) = added.remove(&kid).filter(|id| spare.contains(id)) {
                        device.destroy(&id).await?;
                        tracing::info!(realm = %realm.name, kid, "a withdrawn key was destroyed in the device");
                    }
                }
                _ => {}
            }
        }
        revision += PAGE;
    }
    Ok(())
}
