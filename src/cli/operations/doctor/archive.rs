//! Whether retention would archive: a body's file is its only copy, so the directory must be the right one.

use annalist_events::store::Log;

use super::Finding;
use crate::server::ServeOptions;

pub async fn check(options: &ServeOptions, log: Option<&Log>) -> Option<Finding> {
    options.retention.archive_after_days?;
    let Some(folder) = options.store.archive() else {
        return Some(Finding::failure("--archive-after-days needs --archive-dir", "give both, or neither"));
    };
    let Some(log) = log else { return Some(Finding::without_log("the archive directory")) };
    Some(match log.check_may_archive_to(&folder).await.and(folder.probe().await) {
        Ok(()) => {
            Finding::ok("the archive directory can be written, and has the newest file that the log lists, if any")
        }
        Err(error) => Finding::failure(error, "mount it or put the file back, and let the server's user write there"),
    })
}
