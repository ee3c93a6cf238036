//! What happens to the deployment as a whole.

use crate::{
    Digest, Stream, Time, archive::Manifest, checkpoint::Checkpoint, key_id::KeyId, store::Span, verify::Fault,
};

/// The type of the event whose commit destroys the keys of expired activity.
pub const EXPIRED: &str = crate::EventKind::PersonalDataExpired.name();
pub(crate) const RESTORED: &str = crate::EventKind::LogRestored.name();
pub(crate) const FAILED: &str = crate::EventKind::VerificationFailed.name();
pub(crate) const RESUMED: &str = crate::EventKind::IssuingResumed.name();
/// The only type of event that may be older than the one before it.
pub(crate) const CORRECTED: &str = crate::EventKind::ClockCorrected.name();

/// The one stream of all `StreamsArchived` events.
pub fn archives() -> Stream {
    Stream::of::<SystemEvent>("archives")
}

/// The one stream of all `LogRestored` events.
pub fn restores() -> Stream {
    Stream::of::<SystemEvent>("restores")
}

/// The one stream of all `ClockCorrected` events.
pub fn clock() -> Stream {
    Stream::of::<SystemEvent>("clock")
}

/// The one stream of the failed verifications that stop all nodes from issuing, and of the decisions that end that.
pub fn verification() -> Stream {
    Stream::of::<SystemEvent>("verification")
}

/// The one stream of all `BootstrapTokenSet` events.
pub fn bootstrap() -> Stream {
    Stream::of::<SystemEvent>("bootstrap")
}

events! {
    pub enum SystemEvent in "system" {
        /// A server started. The stream is that run's own.
        ServerStarted(Success) { version: String },
        /// A server started with another bootstrap token than the last one did. `fingerprint` is a keyed hash of it.
        BootstrapTokenSet(Success) { fingerprint: Digest },
        /// A server stopped in good order. A start with no stop is a crash or a kill.
        ServerStopped(Success) {},
        /// The server verified the first `size` events of the log, and found them intact.
        LogVerified(Success) { size: u64, root: Digest },
        /// The server found the log not intact, which stops issuing. The fault lies between the positions `first` and `last`, if it is in an event.
        VerificationFailed(Failure) { first: Option<u64>, last: Option<u64>, problem: String },
        /// An operator let nodes issue again. The log was `verified`, but for the faults that they `accepted`.
        IssuingResumed(Success) { verified: Checkpoint, accepted: Vec<Fault> } sealed { reason: String as Statement },
        /// A witness refused to cosign, since the `size` events that it last cosigned are not how this log begins.
        WitnessDisagreed(Failure) { witness: String, size: u64, problem: String },
        /// A witness that had failed or disagreed cosigned the first `size` events.
        WitnessAgreed(Success) { witness: String, size: u64, root: Digest },
        /// Retention moved the events that `archive` lists to its file. `span` covers all archives so far.
        StreamsArchived(Success) { archive: Manifest, span: Span },
        /// Retention or an erasure destroyed these keys of activity or of names, in the same commit. With `more`, another such event follows.
        PersonalDataExpired(Success, Withdraws) { keys: Vec<KeyId>, more: bool },
        /// The log went back to a backup, which ends just before this event. `checked` are the outside checkpoints that
        /// it extends, and `abandoned` those that it does not: what they vouch for beyond the backup is lost.
        LogRestored(Success) { checked: Vec<Checkpoint>, abandoned: Vec<Checkpoint> },
        /// A wrong clock had dated the events from position `first` on, as late as `was`. They are read as of this one.
        ClockCorrected(Success) { first: u64, was: Time } sealed { reason: String as Statement },
        /// Every key was wrapped with a new master key.
        MasterKeyRotated(Success) { keys: u64 },
    }
}
