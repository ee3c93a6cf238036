//! Whether the master key opens the log, where it is kept, and who else can read the secrets.

use std::{os::unix::fs::PermissionsExt, path::Path};

use annalist_events::store::Log;

use super::Finding;
use crate::{server::ServeOptions, storage::DataDir};

const GROUP_AND_OTHERS: u32 = 0o077;
/// A TLS key is often shared with a group on purpose, such as Debian's `ssl-cert`.
const OTHERS: u32 = 0o007;

pub fn check(options: &ServeOptions, opened: &anyhow::Result<Log>) -> Vec<Finding> {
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
    } else if options.store.master_key.is_some() {
        findings.push(Finding::ok("the master key is kept apart from the data"));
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

fn exposure(path: &Path, forbidden: u32, cure: &str) -> Option<Finding> {
    let (mode, path) = (path.metadata().ok()?.permissions().mode() & 0o777, path.display());
    let detail = format!("{path} is open to other users of this host (mode {mode:03o})");
    (mode & forbidden != 0).then(|| Finding::failure(detail, format!("chmod {cure} {path}")))
}
