//! The rules of upstream providers, and of the links to accounts there.

use annalist_projections::provider::ProviderSettings;

use super::Mistake;

pub fn check(provider: &ProviderSettings) -> Result<(), Mistake> {
    Mistake::unless_plain("name", &provider.name, 63)
}
