//! Signing in through another OpenID or OAuth 2 provider.

/// What is known of upstream providers, kept for a while.
#[derive(Default)]
pub struct Upstreams {}
