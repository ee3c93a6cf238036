//! Whether the master key opens the log, where it and the signing keys are kept, and who else can read the secrets.

use std::{os::unix::fs::PermissionsExt, path::Path};

use annalist_events::{realm::RealmEvent, store::Log};
use annalist_projections::{States, realm::Realm};

use super::Finding;
use crate::{
    domain::keys,
    keys::{Reference, device::SigningDevice},
    runtime::MAX_REALMS,
    server::ServeOptions,
    storage::DataDir,
};

const GROUP_AND_OTHERS: u32 = 0o077;
/// A TLS key is often shared with a group on purpose, such as Debian's `ssl-cert`.
const OTHERS: u32 = 0o007;

pub async fn check(options: &ServeOptions, opened: &anyhow::Result<Log>) -> Vec<Finding> {
    let dir = options.store.dir();
    let mut findings = vec![match opened {
        Ok(log) => Finding::ok(format!("the master key opens the log, which has {} events", log.head().size())),
        Err(error) => Finding::failure(error, "run doctor as the server's user, with its flags and its environment"),
    }];

    let kept = dir.path(DataDir::MASTER_KEY);
    if kept.exists() {
        let detail = format!("{} lies with the data, so a copy of the directory gives away both", kept.display());
        let advice = "keep the key in a secret store, pass it as ANNALIST_MASTER_KEY, and then delete the file";
        findings.push(Finding::failure(detail, advice));
    } else if options.store.master_key.is_some() && options.store.master_key_uri.is_none() {
        findings.push(Finding::ok("the master key is kept apart from the data"));
    }
    if let Ok(log) = opened {
        findings.extend(wrapping(options, log).await);
        let advice = "give the server's --signing-keys-uri, and see that its token is there";
        findings.extend(signing_keys(options, log).await.unwrap_or_else(|error| vec![Finding::failure(error, advice)]));
    }

    let private = [DataDir::MASTER_KEY, DataDir::ADMIN_TOKEN, DataDir::LOG, DataDir::SEARCH].map(|name| dir.path(name));
    let mut exposed: Vec<_> = private.iter().filter_map(|path| exposure(path, GROUP_AND_OTHERS, "go=")).collect();
    exposed.extend(exposure(&dir.0, OTHERS, "o="));
    exposed.extend(options.tls.tls_key.iter().filter_map(|path| exposure(path, OTHERS, "o=")));
    if exposed.is_empty() && dir.0.exists() {
        findings.push(Finding::ok("other users of this host cannot read the data or the secrets' files"));
    }
    findings.extend(exposed);
    findings
}

async fn wrapping(options: &ServeOptions, log: &Log) -> Option<Finding> {
    options.store.master_key_uri.as_ref()?;
    Some(match log.database().wrapped_master_key().await {
        Err(error) => Finding::failure(error, "see that the database answers"),
        Ok(None) => Finding::failure("the master key is not wrapped yet", "run `annalist move-keys`"),
        Ok(Some(_)) if options.store.master_key.is_some() => {
            Finding::warning("the master key is wrapped, but an earlier one is still set", "remove ANNALIST_MASTER_KEY")
        }
        Ok(Some(_)) => Finding::ok("the master key is kept only wrapped"),
    })
}

async fn signing_keys(options: &ServeOptions, log: &Log) -> anyhow::Result<Vec<Finding>> {
    let device = options.device.open(&log.verifier_key().origin, options.store.refused_pins()).await?;
    let (states, mut findings) = (States::new(log), Vec::new());
    for stream in log.streams::<RealmEvent>(None, MAX_REALMS).await? {
        let Some(realm) = states.of_stream::<Realm>(&stream).await? else { continue };
        match &device {
            Some(device) => findings.extend(in_device(device, &realm).await?),
            None => anyhow::ensure!(
                !keys::has_keys_in_device(&realm),
                "the realm {} has keys in a device",
                realm.settings.name
            ),
        }
    }
    if device.is_some() && findings.is_empty() {
        findings.push(Finding::ok("every realm signs in the device, which holds all their keys"));
    }
    Ok(findings)
}

async fn in_device(device: &SigningDevice, realm: &Realm) -> anyhow::Result<Vec<Finding>> {
    let name = &realm.settings.name;
    let (present, mut findings) = (device.ids(name).await?, Vec::new());
    let needed: Vec<_> = realm.keys.iter().filter_map(Reference::of).map(|reference| reference.id()).collect();
    let missing = needed.iter().filter(|id| !present.contains(id)).count();
    if missing > 0 {
        let advice = "restore them from the device's backup, or rotate the realm's keys with `emergency`";
        findings.push(Finding::failure(format!("the token lacks {missing} keys of the realm {name}"), advice));
    }
    if keys::signs_outside_device(realm) {
        let advice = "run `annalist move-keys`, which says what is left to do";
        findings.push(Finding::warning(format!("the realm {name} still signs with keys that the log holds"), advice));
    }
    let spare: Vec<_> = present.iter().filter(|id| !needed.contains(id)).map(hex::encode).collect();
    if !spare.is_empty() {
        let detail =
            format!("the token has keys that the realm {name} does not use, with the ids {}", spare.join(", "));
        findings.push(Finding::warning(detail, "if they stay, and no copy of this store uses them, delete them"));
    }
    Ok(findings)
}

fn exposure(path: &Path, forbidden: u32, cure: &str) -> Option<Finding> {
    let (mode, path) = (path.metadata().ok()?.permissions().mode() & 0o777, path.display());
    let detail = format!("{path} is open to other users of this host (mode {mode:03o})");
    (mode & forbidden != 0).then(|| Finding::failure(detail, format!("chmod {cure} {path}")))
}
