//! Adds up a simulation's verdicts.

use std::collections::{BTreeMap, HashMap};

use annalist_projections::{policy::Effect, search::Judged};

use crate::domain::access::{Judgement, Ruling};

#[derive(Clone, Copy, Default)]
pub(super) struct Person {
    pub denied: u64,
    pub challenged: u64,
}

/// How often one policy stood in the way.
#[derive(Clone, Copy, Default)]
pub(super) struct Reach {
    pub logins: u64,
    pub people: u64,
}

pub(super) struct Tally {
    pub checked: u64,
    pub unknown: u64,
    /// In the order of the policies.
    pub policies: Vec<Reach>,
    /// Those who were affected, each with the policies that have counted them, as bits.
    pub people: HashMap<String, (Person, u128)>,
    /// By position.
    pub latest: BTreeMap<u64, Ruling>,
    limit: usize,
}

impl Tally {
    pub fn new(policies: usize, limit: usize) -> Self {
        let policies = vec![Reach::default(); policies];
        Self { checked: 0, unknown: 0, policies, people: HashMap::new(), latest: BTreeMap::new(), limit }
    }

    fn keep(&mut self, position: u64, ruling: Ruling) {
        self.latest.insert(position, ruling);
        if self.latest.len() > self.limit {
            self.latest.pop_first();
        }
    }

    /// Takes each policy's judgement of one login.
    pub fn add(&mut self, login: &Judged<'_>, judgements: impl Iterator<Item = Judgement>) {
        let (mut rulings, mut is_unknown) = (Vec::new(), false);
        for (index, judgement) in judgements.enumerate() {
            match judgement {
                Judgement::Unmet(ruling) => rulings.push((index, ruling)),
                Judgement::Unknown => is_unknown = true,
                Judgement::DoesNotApply | Judgement::Met => {}
            }
        }
        self.checked += 1;
        if rulings.is_empty() {
            self.unknown += u64::from(is_unknown);
            return;
        }
        let (person, counted_by) = self.people.entry(login.user_id.to_owned()).or_default();
        for (index, _) in &rulings {
            self.policies[*index].logins += 1;
            self.policies[*index].people += u64::from(*counted_by & (1 << index) == 0);
            *counted_by |= 1 << index;
        }
        if let Some(ruling) = Ruling::strongest(rulings.into_iter().map(|(_, ruling)| ruling)) {
            *(if ruling.then == Effect::Deny { &mut person.denied } else { &mut person.challenged }) += 1;
            self.keep(login.position, ruling);
        }
    }

    /// `other` is of other people.
    pub fn merge(mut self, other: Self) -> Self {
        self.checked += other.checked;
        self.unknown += other.unknown;
        for (own, more) in self.policies.iter_mut().zip(other.policies) {
            own.logins += more.logins;
            own.people += more.people;
        }
        self.people.extend(other.people);
        other.latest.into_iter().for_each(|(position, ruling)| self.keep(position, ruling));
        self
    }
}
