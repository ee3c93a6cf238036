//! A realm's APIs by name, which can also be found by scope or audience without going through them all.

use std::{
    collections::{BTreeMap, HashMap},
    ops::{Deref, DerefMut},
    sync::{Arc, OnceLock},
};

use serde::{Deserialize, Serialize};

use crate::realm::ApiSettings;

/// Each leads to the names of the APIs that list it, in order. In a realm that is stored there is one.
#[derive(Default)]
struct Index {
    scopes: HashMap<String, Vec<String>>,
    audiences: HashMap<String, Vec<String>>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Apis {
    by_name: BTreeMap<String, ApiSettings>,
    /// Made on first use, and dropped whenever the APIs are borrowed for a change.
    #[serde(skip)]
    index: OnceLock<Arc<Index>>,
}

impl Apis {
    fn index(&self) -> &Index {
        self.index.get_or_init(|| {
            let mut index = Index::default();
            for (name, api) in &self.by_name {
                api.all_scopes().for_each(|scope| index.scopes.entry(scope.clone()).or_default().push(name.clone()));
                index.audiences.entry(api.audience().to_owned()).or_default().push(name.clone());
            }
            Arc::new(index)
        })
    }

    pub fn with_scope(&self, scope: &str) -> Option<&ApiSettings> {
        self.by_name.get(self.index().scopes.get(scope)?.first()?)
    }

    pub fn with_audience(&self, audience: &str) -> Option<&ApiSettings> {
        self.by_name.get(self.index().audiences.get(audience)?.first()?)
    }

    /// How often APIs list it.
    pub fn count_scope(&self, scope: &str) -> usize {
        self.index().scopes.get(scope).map_or(0, Vec::len)
    }

    pub fn count_audience(&self, audience: &str) -> usize {
        self.index().audiences.get(audience).map_or(0, Vec::len)
    }
}

impl Deref for Apis {
    type Target = BTreeMap<String, ApiSettings>;

    fn deref(&self) -> &Self::Target {
        &self.by_name
    }
}

impl DerefMut for Apis {
    fn deref_mut(&mut self) -> &mut Self::Target {
        self.index.take();
        &mut self.by_name
    }
}

impl PartialEq for Apis {
    fn eq(&self, other: &Self) -> bool {
        self.by_name == other.by_name
    }
}

impl std::fmt::Debug for Apis {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.by_name.fmt(formatter)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_index_follows_each_change_and_a_copy_keeps_its_own() {
        let api = |scope: &str| serde_json::from_value(json!({"name": "ledger", "scopes": [scope]})).unwrap();
        let has = |apis: &Apis| ["read", "write"].map(|scope| apis.with_scope(scope).is_some());
        let mut apis = Apis::default();
        assert_eq!(has(&apis), [false, false]);
        apis.insert("ledger".into(), api("read"));
        assert_eq!(has(&apis), [true, false]);
        let copy = apis.clone();
        *apis.get_mut("ledger").unwrap() = api("write");
        assert_eq!([has(&apis), has(&copy)], [[false, true], [true, false]]);
        assert!(apis.with_audience(apis["ledger"].audience()).is_some());
    }
}
