//! Makes everything that is derived from the log again, or compares it with what the log says.

mod names;
mod snapshots;

use std::{str::FromStr, sync::Arc};

use annalist_events::{Error, Stream, store::Log};
use annalist_projections::{Entity, State, States};

const PAGE: u64 = 500;
const MAX_LISTED: usize = 100;

/// Where a table and the log disagree.
#[derive(Debug, Default)]
pub struct Differences {
    /// The first hundred.
    pub listed: Vec<String>,
    pub count: u64,
}

impl Differences {
    pub fn add(&mut self, difference: String) {
        self.count += 1;
        if self.listed.len() < MAX_LISTED {
            self.listed.push(difference);
        }
    }
}

/// Other nodes may write meanwhile. Each step tells its `progress` of every stream that it finishes.
pub struct Rebuild {
    log: Log,
    states: Arc<States>,
    /// Whether it writes, or only compares.
    mend: bool,
    has_mended_names: bool,
    /// What is wrong, and was not put right.
    pub differences: Differences,
}

impl Rebuild {
    pub fn new(log: &Log, mend: bool) -> Self {
        Self {
            log: log.clone(),
            states: States::new(log),
            mend,
            has_mended_names: false,
            differences: Differences::default(),
        }
    }

    /// A stream's state after a position, from the log alone.
    async fn fold<E: Entity<Id: FromStr>>(&self, stream: &Stream, position: u64) -> Result<Option<State<E>>, Error> {
        match stream.id().filter(|id| E::stream(id) == *stream) {
            Some(id) => self.states.as_of(&id, position).await,
            None => Ok(None),
        }
    }
}
