//! Access to the audit trail itself.

use crate::change::Fields;

events! {
    pub enum AuditEvent in "audit" {
        /// Someone searched, exported or replayed the trail. `action` says how.
        AuditRead(Success) { action: String }
        sealed {
            /// What they asked for. It is kept under the key of the person that it names, if it names one.
            query: Fields as Profile,
        },
    }
}
