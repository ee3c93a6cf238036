//! What happens to the deployment as a whole.

events! {
    pub enum SystemEvent in "system" {
        /// A server started. The stream is that run's own.
        ServerStarted(Success) { version: String },
        /// A server stopped in good order. A start with no stop is a crash or a kill.
        ServerStopped(Success) {},
    }
}
