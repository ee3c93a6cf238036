//! The metrics of witnesses and time stamps.

use prometheus_client::metrics::{counter::Counter, family::Family, gauge::Gauge};

use super::{Attestations, Attester};
use crate::runtime::Metrics;

type ByWitness<M> = Family<[(&'static str, String); 1], M>;

#[derive(Default)]
pub(super) struct Meters {
    cosigned: ByWitness<Gauge>,
    disagrees: ByWitness<Gauge>,
    witness_failures: ByWitness<Counter>,
    stamped: Gauge,
    stamp_failures: Counter,
}

fn label(witness: &Attester) -> [(&'static str, String); 1] {
    [("witness", witness.name.clone())]
}

fn level(attester: &Attester) -> i64 {
    attester.size().unwrap_or_default().try_into().unwrap_or(i64::MAX)
}

impl Meters {
    pub(super) fn register(metrics: &Metrics) -> Self {
        let meters = Self::default();
        metrics.register("witness_events", "Events in the last checkpoint that it cosigned", meters.cosigned.clone());
        metrics.register("witness_disagrees", "1 if it knows another history of this log", meters.disagrees.clone());
        metrics.register("witness_failures", "Checkpoints that it did not cosign", meters.witness_failures.clone());
        metrics.register("timestamp_events", "Events in the last checkpoint that was stamped", meters.stamped.clone());
        metrics.register("timestamp_failures", "Checkpoints that were not stamped", meters.stamp_failures.clone());
        meters
    }

    pub(super) fn show(&self, seen: &Attestations) {
        for witness in &seen.witnesses {
            self.cosigned.get_or_create(&label(witness)).set(level(witness));
            self.disagrees.get_or_create(&label(witness)).set(witness.disagreement.is_some().into());
        }
        self.stamped.set(seen.authority.as_ref().map_or(0, level));
    }

    /// Once for each round.
    pub(super) fn count_failures(&self, seen: &Attestations) {
        for witness in &seen.witnesses {
            self.witness_failures.get_or_create(&label(witness)).inc_by(witness.problem.is_some().into());
        }
        self.stamp_failures.inc_by(seen.authority.as_ref().is_some_and(|it| it.problem.is_some()).into());
    }
}
