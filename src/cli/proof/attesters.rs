//! The `--witness` and `--timestamp-ca` by which a check demands that others have signed a checkpoint.

use annalist_events::{
    Time, clock,
    cosignature::{NotCosigned, WitnessKey, claimed_cosigners},
    evidence::Attested,
};
use base64::{Engine, engine::general_purpose::STANDARD};
use serde::Serialize;

use super::key::key_or_file;
use crate::audit::proof::timestamp::Roots;

/// Their variables are not those of `serve`, so that the server's environment does not decide whom an auditor trusts.
#[derive(clap::Args)]
pub struct TrustedAttesters {
    /// Fail unless this witness has cosigned the checkpoint; a key or a file that holds it; may be repeated
    #[arg(long, env = "ANNALIST_TRUSTED_WITNESS", value_name = "VERIFIER_KEY", value_delimiter = ',')]
    #[arg(value_parser = key_or_file::<WitnessKey>)]
    witness: Vec<WitnessKey>,
    /// Fail unless the checkpoint has a time stamp whose chain ends at one of these certificates, in PEM
    #[arg(long, env = "ANNALIST_TRUSTED_TIMESTAMP_CA", value_name = "FILE", value_parser = Roots::from_file)]
    timestamp_ca: Option<Roots>,
}

/// A cosignature or a stamp that was verified.
#[derive(Serialize)]
struct Signed {
    signer: String,
    time: String,
    /// How many events it covers.
    size: u64,
    /// How many of the log's come after those.
    later_events: u64,
}

#[derive(Default, Serialize)]
pub struct Attestations {
    cosignatures: Vec<Signed>,
    timestamp: Option<Signed>,
    /// The names on cosignatures that nobody demanded.
    unchecked_cosignatures: Vec<String>,
    unchecked_timestamp: bool,
}

/// What is to be vouched for.
pub struct Subject<'a> {
    /// Checkpoints that the log is proved to extend.
    pub offered: &'a [Attested],
    pub log_size: u64,
    /// A checkpoint that ends before this position does not do.
    pub last_position: u64,
}

impl Subject<'_> {
    /// The largest checkpoint that has the signature. One that is wrong is a failure even beside one that is right.
    fn signed(
        &self,
        what: &str,
        verify: impl Fn(&Attested) -> Result<Option<(String, Time)>, String>,
    ) -> Result<Signed, String> {
        let mut found = Vec::new();
        for attested in self.offered {
            found.extend(verify(attested)?.map(|(signer, time)| (attested.checkpoint.size, signer, time)));
        }
        let (size, signer, time) = found.into_iter().max().ok_or_else(|| format!("{what} is missing"))?;
        if size < self.last_position {
            let last = self.last_position;
            return Err(format!(
                "{what} covers the first {size} events, and the bundle holds event {last}; make it again after the \
                 next checkpoint"
            ));
        }
        Ok(Signed { signer, time: clock::format(time), size, later_events: self.log_size.saturating_sub(size) })
    }
}

impl TrustedAttesters {
    pub fn demands_any(&self) -> bool {
        !self.witness.is_empty() || self.timestamp_ca.is_some()
    }

    /// The error says which demand is not met.
    pub fn check(&self, subject: &Subject) -> Result<Attestations, String> {
        let mut found = Attestations::default();
        for key in &self.witness {
            let what = format!("the cosignature of {}", key.name);
            found.cosignatures.push(subject.signed(&what, |attested| match key.open(&attested.note) {
                Ok(cosignature) => Ok(Some((key.name.clone(), cosignature.time))),
                Err(NotCosigned::Missing) => Ok(None),
                Err(why) => Err(format!("{what} {why}")),
            })?);
        }
        if let Some(roots) = &self.timestamp_ca {
            found.timestamp = Some(subject.signed("the time stamp", |Attested { note, timestamp, .. }| {
                let Some(response) = timestamp else { return Ok(None) };
                let stamp = roots.verify(&STANDARD.decode(response).unwrap_or_default(), note.as_bytes());
                stamp.map(|it| Some((it.signer, it.time))).map_err(|why| format!("the time stamp is bad: {why}"))
            })?);
        }
        let claimed = subject.offered.iter().flat_map(|it| claimed_cosigners(&it.note));
        let unchecked = claimed.filter(|name| self.witness.iter().all(|key| key.name != *name));
        found.unchecked_cosignatures = unchecked.map(str::to_owned).collect();
        found.unchecked_cosignatures.sort();
        found.unchecked_cosignatures.dedup();
        found.unchecked_timestamp =
            found.timestamp.is_none() && subject.offered.iter().any(|it| it.timestamp.is_some());
        Ok(found)
    }
}

impl Attestations {
    pub fn in_words(&self) -> impl Iterator<Item = String> {
        let all =
            self.cosignatures.iter().map(|it| ("cosigned", it)).chain(self.timestamp.iter().map(|it| ("stamped", it)));
        all.map(|(label, Signed { signer, time, size, later_events })| {
            format!("  {label:<8} {size} events at {time} by {signer}; {later_events} came after them")
        })
    }

    pub fn advice(&self) -> impl Iterator<Item = String> {
        let names = Some(self.unchecked_cosignatures.join(", ")).filter(|names| !names.is_empty());
        let cosignatures = names.map(|names| format!("Cosignatures were NOT checked for {names}; give --witness."));
        let timestamp = self.unchecked_timestamp.then(|| "The time stamp was NOT checked; give --timestamp-ca.".into());
        cosignatures.into_iter().chain(timestamp)
    }
}
