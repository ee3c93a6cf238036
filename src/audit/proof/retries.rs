//! When a checkpoint that did not reach a witness, an authority, the directory or the webhook is tried again.

use std::time::Duration;

const FIRST_RETRY: Duration = Duration::from_secs(1);

/// The pause before the next try, after one that failed.
pub(super) fn back_off(last: Option<Duration>, interval: Duration) -> Duration {
    last.map_or(FIRST_RETRY, |last| interval.min(last * 2))
}
