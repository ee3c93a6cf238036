//! What happens to the deployment as a whole.

use crate::Digest;

events! {
    pub enum SystemEvent in "system" {
        /// A server started. The stream is that run's own.
        ServerStarted(Success) { version: String },
        /// A server stopped in good order. A start with no stop is a crash or a kill.
        ServerStopped(Success) {},
        /// The server verified the first `size` events of the log, and found them intact.
        LogVerified(Success) { size: u64, root: Digest },
        /// The server found the log not intact. The fault lies between the positions `first` and `last`, if it is in an event.
        VerificationFailed(Failure) { first: Option<u64>, last: Option<u64>, problem: String },
    }
}
