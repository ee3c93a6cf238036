//! A client's filter on the groups that it is told of.

use std::sync::{Arc, LazyLock};

use quick_cache::sync::Cache;
use regex::{Regex, RegexBuilder};

use super::ValidationError;

const FIELD: &str = "groups_filter";
const MAX_COMPILED_BYTES: usize = 256 * 1024;

static COMPILED: LazyLock<Cache<String, Arc<Regex>>> = LazyLock::new(|| Cache::new(128));

/// Matching takes linear time, whatever the pattern.
pub fn compile(pattern: &str) -> Result<Arc<Regex>, ValidationError> {
    COMPILED.get_or_insert_with(pattern, || {
        ValidationError::unless_plain(FIELD, pattern, 1000)?;
        let built =
            RegexBuilder::new(pattern).size_limit(MAX_COMPILED_BYTES).dfa_size_limit(MAX_COMPILED_BYTES).build();
        built
            .map(Arc::new)
            .map_err(|error| ValidationError::new(FIELD, format!("is not a regular expression: {error}")))
    })
}
