//! A round in each interval: cosignatures, then a stamp over the cosigned note, then the record and any alarm.

use std::{sync::Arc, time::Duration};

use annalist_events::{
    Error, checkpoint::Checkpoint, cosignature::claimed_cosigners, evidence::Attested, system::SystemEvent,
};
use base64::{Engine, engine::general_purpose::STANDARD};
use futures_util::future::join_all;
use tokio::{
    sync::watch,
    time::{sleep, timeout},
};

use super::{
    alarm::Alarm,
    canvass::{Contact, Outcome, canvass},
    meters::Meters,
    record::{Attestation, Attestations, Attester},
};
use crate::{
    audit::proof::{ProofOptions, retries::back_off, timestamp::Authority},
    runtime::Runtime,
};

const MAX_PROBLEM_CHARS: usize = 300;
const RECORD_LIMIT: Duration = Duration::from_secs(10);

pub(super) struct Worker {
    runtime: Arc<Runtime>,
    interval: Duration,
    alarm_interval: Duration,
    /// These two are in the order of `seen.witnesses`.
    contacts: Vec<Contact>,
    alarms: Vec<Option<Alarm>>,
    authority: Option<Authority>,
    /// What this node has got. It goes on without the database, which a disagreement puts in doubt.
    seen: Attestations,
    current: Option<Attested>,
    meters: Meters,
}

fn shortened(problem: &str) -> Option<String> {
    Some(problem.chars().filter(|it| !it.is_control()).take(MAX_PROBLEM_CHARS).collect())
}

impl Worker {
    /// It takes up what was known before the start, and forgets whoever is no longer named. The node starts even
    /// if the record cannot be had, since the first round makes it again.
    pub(super) async fn new(runtime: &Arc<Runtime>, options: &ProofOptions) -> anyhow::Result<Self> {
        let (witnesses, authority) = (options.attestation.witnesses()?, options.attestation.authority()?);
        let record = Attestations::read(&runtime.log).await.unwrap_or_default();
        let resumed = |name: &str, key: Option<String>| {
            let new = Attester { name: name.to_owned(), key, ..Attester::default() };
            record.find(&new).cloned().unwrap_or(new)
        };
        let seen = Attestations {
            witnesses: witnesses.iter().map(|it| resumed(&it.key.name, Some(it.key.to_string()))).collect(),
            authority: authority.as_ref().map(|it| resumed(it.host(), None)),
        };
        drop(seen.write(&runtime.log).await);
        let meters = Meters::register(&runtime.metrics);
        meters.show(&seen);
        let alarm_of =
            |it: &Attester| it.disagreement.as_ref().map(|_| Alarm::new(it.size().unwrap_or(0), runtime.now()));
        let contacts = witnesses.iter().cloned().zip(&seen.witnesses);
        Ok(Self {
            runtime: runtime.clone(),
            interval: Duration::from_secs(options.checkpoint_interval),
            alarm_interval: Duration::from_secs(options.verify_interval),
            contacts: contacts.map(|(witness, seen)| Contact { witness, size: seen.size().unwrap_or(0) }).collect(),
            alarms: seen.witnesses.iter().map(alarm_of).collect(),
            authority,
            seen,
            current: None,
            meters,
        })
    }

    pub(super) async fn run(mut self, rounds: watch::Sender<Option<Attested>>) {
        let mut retry = None;
        loop {
            // If the head cannot be read, the one that this node has is still worth attesting.
            drop(self.runtime.log.catch_up().await);
            let (mut attested, agreed) = self.cosign().await;
            self.stamp(&mut attested).await;
            self.current = Some(attested);
            // The record comes first, so that whoever sees a file finds as much in a bundle. A database that hangs
            // must not hold up the alarm.
            let recorded = timeout(RECORD_LIMIT, self.record(&agreed)).await.unwrap_or(Err(Error::Busy));
            if let Err(error) = &recorded {
                tracing::warn!(%error, "the answers of witnesses and the time-stamp authority were not noted");
            }
            self.meters.show(&self.seen);
            self.meters.count_failures(&self.seen);
            rounds.send_replace(self.current.clone());
            self.raise_alarms().await;

            let has_failed = recorded.is_err() || self.seen.all().any(|it| it.problem.is_some());
            // A witness that is back has missed a file, which never changes. Its event makes way for a new one.
            let last = retry.filter(|_| agreed.is_empty());
            retry = (has_failed || !agreed.is_empty()).then(|| back_off(last, self.interval));
            sleep(retry.unwrap_or(self.interval)).await;
        }
    }

    /// Gives the cosigned checkpoint, and an event for each witness that is back.
    async fn cosign(&mut self) -> (Attested, Vec<SystemEvent>) {
        let runtime = &self.runtime;
        let (checkpoint, mut note, outcomes) = canvass(&runtime.outbound, &runtime.log, &mut self.contacts).await;
        for outcome in &outcomes {
            if let Outcome::Cosigned(cosignature) = outcome {
                note += &cosignature.line;
            }
        }
        // Witnesses are asked even while the log stands still, since another copy of it may have spoken to them. The
        // note stays as it is then, and so does its stamp.
        let has_as_much = |it: &Attested| {
            it.checkpoint == checkpoint
                && claimed_cosigners(&note).iter().all(|name| claimed_cosigners(&it.note).contains(name))
        };
        let kept = self.current.take().filter(has_as_much);
        let attested = kept.unwrap_or(Attested { checkpoint, note, timestamp: None });

        let (Checkpoint { size, root }, mut agreed) = (checkpoint, Vec::new());
        for ((seen, alarm), outcome) in self.seen.witnesses.iter_mut().zip(&mut self.alarms).zip(outcomes) {
            let witness = seen.name.clone();
            match outcome {
                Outcome::Cosigned(cosignature) => {
                    if seen.last.as_ref().is_none_or(|last| last.attested.note != attested.note) {
                        let attested = Attested { timestamp: None, ..attested.clone() };
                        seen.last = Some(Attestation { attested, time: cosignature.time, signer: witness.clone() });
                    }
                    agreed.extend(seen.problem.take().map(|_| SystemEvent::WitnessAgreed { witness, size, root }));
                    (seen.disagreement, *alarm) = (None, None);
                }
                Outcome::Disagreed(found) => {
                    tracing::error!(witness, problem = found.problem, "a witness knows another history of this log");
                    (seen.problem, seen.disagreement) = (shortened(&found.problem), shortened(&found.problem));
                    alarm.get_or_insert_with(|| Alarm::new(found.size, runtime.now()));
                }
                Outcome::Overtaken => seen.problem = shortened("other nodes kept getting to it first"),
                Outcome::Failed(problem) => {
                    seen.problem = shortened(&problem);
                    tracing::warn!(witness, problem = seen.problem, "a checkpoint was not cosigned");
                }
            }
        }
        (attested, agreed)
    }

    async fn stamp(&mut self, attested: &mut Attested) {
        let (Some(authority), Some(seen), None) = (&self.authority, &mut self.seen.authority, &attested.timestamp)
        else {
            return;
        };
        match authority.stamp(&self.runtime.outbound, attested.note.as_bytes()).await {
            Ok((response, stamp)) => {
                attested.timestamp = Some(STANDARD.encode(response));
                seen.last = Some(Attestation { attested: attested.clone(), time: stamp.time, signer: stamp.signer });
                seen.problem = None;
            }
            Err(error) => {
                seen.problem = shortened(&format!("{error:#}"));
                tracing::warn!(problem = seen.problem, "a checkpoint was not stamped");
            }
        }
    }

    /// A disagreement is an event once, whichever nodes meet it, unless they do so at the same moment.
    async fn record(&self, agreed: &[SystemEvent]) -> Result<(), Error> {
        let runtime = &self.runtime;
        let (stored, mut merged) = (Attestations::read(&runtime.log).await?, self.seen.clone());
        let mut events = agreed.to_vec();
        for (seen, alarm) in self.seen.witnesses.iter().zip(&self.alarms) {
            let is_known = stored.find(seen).is_some_and(|it| it.disagreement.is_some());
            if let (Some(problem), Some(Alarm { size, .. }), false) = (seen.disagreement.clone(), alarm, is_known) {
                events.push(SystemEvent::WitnessDisagreed { witness: seen.name.clone(), size: *size, problem });
            }
        }
        for event in events {
            runtime.record(runtime.own_envelope(), event).await?;
        }
        for own in merged.witnesses.iter_mut().chain(&mut merged.authority) {
            let Some(others) = stored.find(own) else { continue };
            if others.size() > own.size() {
                own.last.clone_from(&others.last);
            }
            // A node that cannot reach a witness does not end what another has heard from it.
            if own.problem.is_some() && own.disagreement.is_none() {
                own.disagreement.clone_from(&others.disagreement);
            }
        }
        merged.write(&runtime.log).await
    }

    async fn raise_alarms(&mut self) {
        let alarms = self.alarms.iter_mut().zip(&self.seen.witnesses);
        let raised =
            alarms.filter_map(|(alarm, seen)| Some(alarm.as_mut()?.raise(&self.runtime, seen, self.alarm_interval)));
        join_all(raised).await;
    }
}
