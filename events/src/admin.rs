//! What happens to administrators and their roles.

events! {
    pub enum AdminEvent in "admin" {
        /// The first administrator's token was retired, and no longer works.
        BootstrapTokenRetired(Success) {},
    }
}
