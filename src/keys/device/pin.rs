//! Logs in with the PIN in a file. A token locks itself after a few wrong PINs, so none is tried twice.

use std::{collections::BTreeSet, fs, io::Write, os::unix::fs::MetadataExt, path::Path};

use annalist_events::Secret;
use cryptoki::{
    error::{Error as Pkcs11Error, RvError},
    session::{Session, UserType},
    slot::TokenInfo,
    types::AuthPin,
};
use parking_lot::Mutex;

use super::DeviceError;

/// The attempts that failed. The lock is held during a login, so that two threads cannot both try one PIN.
static REFUSED: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());

/// Gives the PIN, and a line that tells this version of the file from others and says nothing of what it holds.
fn read(file: &Path) -> std::io::Result<(Secret, String)> {
    let metadata = fs::metadata(file)?;
    let version = format!("{} {}.{}", file.display(), metadata.mtime(), metadata.mtime_nsec());
    let text = Secret::new(fs::read_to_string(file)?);
    Ok((Secret::new(text.expose().trim_end_matches(['\r', '\n'])), version))
}

fn is_listed(record: &Path, attempt: &str) -> bool {
    fs::read_to_string(record).is_ok_and(|text| text.lines().any(|line| line == attempt))
}

fn add(record: &Path, attempt: &str) {
    let file = fs::File::options().create(true).append(true).open(record);
    if let Err(error) = file.and_then(|mut file| writeln!(file, "{attempt}")) {
        tracing::warn!(%error, "the refusal of the PIN was not recorded, so the next start will try it again");
    }
}

/// `record` is a file that keeps refusals for later processes, since a supervisor starts a failed one again.
pub(super) fn log_in(
    session: &Session,
    token: &TokenInfo,
    file: &Path,
    record: Option<&Path>,
) -> Result<(), DeviceError> {
    let unusable = |why: &str| DeviceError::Settings(format!("the PIN in {} {why}", file.display()));
    // The path is left out, in case it is the PIN itself.
    let unreadable = |error| DeviceError::Settings(format!("the file of pin-source cannot be read: {error}"));
    let (pin, version) = read(file).map_err(unreadable)?;
    let (mut refused, attempt) = (REFUSED.lock(), format!("{} {version}", token.serial_number()));
    if refused.contains(&attempt) || record.is_some_and(|record| is_listed(record, &attempt)) {
        return Err(unusable("was refused before, and is not tried again until that file changes"));
    }
    if pin.expose().is_empty() {
        return Err(unusable("is empty"));
    }
    if token.user_pin_final_try() {
        return Err(unusable(
            "is not tried, since a wrong one would lock the token; log in with the device's own tool",
        ));
    }
    match session.login(UserType::User, Some(&AuthPin::from(pin.expose()))) {
        Ok(()) | Err(Pkcs11Error::Pkcs11(RvError::UserAlreadyLoggedIn, _)) => Ok(()),
        Err(Pkcs11Error::Pkcs11(RvError::PinIncorrect | RvError::PinInvalid | RvError::PinLenRange, _)) => {
            record.into_iter().for_each(|record| add(record, &attempt));
            refused.insert(attempt);
            Err(unusable("is wrong, and will not be tried again until that file changes"))
        }
        Err(error) => Err(error.into()),
    }
}
