//! Bounds the reads and subscriptions that are open, in all and for each caller.

use std::{cell::RefCell, collections::HashMap, rc::Rc};

use annalist_events::Principal;
use prometheus_client::metrics::gauge::Gauge;

use crate::{
    directory::{Problem, ProblemKind},
    runtime::Metrics,
};

const MAX_OPEN: i64 = 256;
const MAX_OPEN_PER_CALLER: u32 = 64;

#[derive(Clone, Default)]
pub(super) struct SubscriptionLimits {
    by_caller: Rc<RefCell<HashMap<String, u32>>>,
    open: Gauge,
}

/// It is free again when it is dropped.
pub(super) struct Permit {
    limits: SubscriptionLimits,
    caller: String,
}

impl SubscriptionLimits {
    pub fn new(metrics: &Metrics) -> Self {
        let limits = Self::default();
        metrics.register(
            "feed_readers",
            "Reads and subscriptions that are open on the event feed",
            limits.open.clone(),
        );
        limits
    }

    pub fn acquire(&self, actor: &Principal) -> Result<Permit, Problem> {
        if self.open.get() >= MAX_OPEN {
            return Err(Problem::new(
                ProblemKind::Unavailable,
                format_args!("this node has {MAX_OPEN} reads and subscriptions open"),
            ));
        }
        let (caller, mut by_caller) = (actor.to_string(), self.by_caller.borrow_mut());
        let held = by_caller.entry(caller.clone()).or_default();
        if *held >= MAX_OPEN_PER_CALLER {
            return Err(Problem::new(
                ProblemKind::Throttled,
                format_args!("you have {held} reads and subscriptions open; close one"),
            ));
        }
        *held += 1;
        self.open.inc();
        Ok(Permit { limits: self.clone(), caller })
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut by_caller = self.limits.by_caller.borrow_mut();
        if let Some(held @ 2..) = by_caller.remove(&self.caller) {
            by_caller.insert(self.caller.clone(), held - 1);
        }
        self.limits.open.dec();
    }
}
