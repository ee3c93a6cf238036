//! Duties: work that one node does at a time, under a lease that passes on when that node dies or freezes.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use crate::{
    Error, random,
    store::{
        Log,
        sql::{Engine, Sql, Value},
    },
};

const TERM: Duration = Duration::from_secs(10);
const RENEW_EVERY: Duration = Duration::from_secs(2);
/// All duties wait for one request, so a silent connection is given up while there is time to try another.
const ANSWER_WITHIN: Duration = Duration::from_secs(3);
const ASK_EVERY: Duration = Duration::from_secs(1);

pub(super) struct Leases {
    /// Names this run of this node.
    holder: i64,
    /// Each duty that it stands for, and whether it has it.
    held: Mutex<BTreeMap<&'static str, bool>>,
    last_round: tokio::sync::Mutex<Option<Round>>,
}

/// One statement claims or renews all the duties that a node stands for.
struct Round {
    asked_at: Instant,
    /// Each duty, and whether the node got it.
    outcomes: BTreeMap<&'static str, bool>,
}

/// While it lives, the node stands for a duty.
struct Candidacy<'a>(&'a Leases, &'static str);

impl Drop for Candidacy<'_> {
    fn drop(&mut self) {
        self.0.held.lock().remove(self.1);
    }
}

impl Default for Leases {
    fn default() -> Self {
        Self { holder: i64::from_be_bytes(random()), held: Mutex::default(), last_round: Default::default() }
    }
}

impl Log {
    /// Runs `work` whenever this node has the duty, and drops it when the duty is lost. It returns if `work` does.
    ///
    /// A node that thaws may finish a step before it notices, so each step must be safe to take twice.
    pub async fn on_duty<F: Future<Output = ()>>(&self, duty: &'static str, work: impl Fn() -> F) {
        let held = &self.0.room.leases.held;
        let _candidacy = Candidacy(&self.0.room.leases, duty);
        if self.0.database.engine() == Engine::Sqlite {
            held.lock().insert(duty, true);
            return work().await;
        }
        loop {
            held.lock().insert(duty, false);
            let until = self.win(duty).await;
            held.lock().insert(duty, true);
            tracing::info!(duty, "this node has taken up a duty");
            tokio::select! {
                biased;
                () = self.keep(duty, until) => tracing::warn!(duty, "this node has lost a duty"),
                () = work() => return,
            }
        }
    }

    /// Each duty that this node stands for, and whether it has it now.
    pub fn duties(&self) -> BTreeMap<&'static str, bool> {
        self.0.room.leases.held.lock().clone()
    }

    /// Lets other nodes take over at once. The work must have been dropped.
    pub async fn give_up_duties(&self) -> Result<(), Error> {
        let sql = Sql::new("DELETE FROM transient WHERE id > 'lease/' AND id < 'lease0' AND tally = ?");
        self.0.database.execute(sql.bind(self.0.room.leases.holder)).await.map(drop)
    }

    /// Gives the end of the term.
    async fn win(&self, duty: &'static str) -> Instant {
        loop {
            if let Ok(Ok(Some(until))) = timeout(TERM, self.claim(duty)).await {
                return until;
            }
            sleep(ASK_EVERY).await;
        }
    }

    /// Returns when another node has the duty, or may have it.
    async fn keep(&self, duty: &'static str, mut until: Instant) {
        loop {
            tokio::time::sleep_until(until.min(Instant::now() + RENEW_EVERY)).await;
            match timeout_at(until, self.claim(duty)).await {
                Ok(Ok(Some(later))) => until = later,
                Ok(Err(_)) if Instant::now() < until => {}
                _ => return,
            }
        }
    }

    /// Gives the end of the term if this node has the duty. It is counted from before the request, so that it is never
    /// later than the row's.
    async fn claim(&self, duty: &'static str) -> Result<Option<Instant>, Error> {
        let leases = &self.0.room.leases;
        let mut last = leases.last_round.lock().await;
        let round = match last.take().filter(|it| it.asked_at.elapsed() < ASK_EVERY && it.outcomes.contains_key(duty)) {
            Some(recent) => recent,
            None => {
                let asking = self.claim_all(self.duties().into_keys().chain([duty]).collect());
                timeout(ANSWER_WITHIN, asking).await.unwrap_or(Err(Error::Busy))?
            }
        };
        let Round { asked_at, outcomes } = last.insert(round);
        Ok((outcomes.get(duty) == Some(&true)).then(|| *asked_at + TERM))
    }

    /// It goes by the database's clock, which all nodes share. A lease that ends too late to be one was dated by a
    /// clock that has since been set back. The first condition spares the nodes that only ask a write. The second
    /// settles a race, in which all take the rows in one order.
    async fn claim_all(&self, duties: BTreeSet<&'static str>) -> Result<Round, Error> {
        const NOW: &str = "(extract(epoch FROM clock_timestamp()) * 1000000)::bigint";
        let id_of = |duty: &&str| format!("lease/{duty}");
        let holder = self.0.room.leases.holder;
        let term = TERM.as_micros();
        let is_held = format!("transient.expires_at - {NOW} BETWEEN 1 AND 2 * {term}");
        let sql = Sql::new(format!(
            "INSERT INTO transient (id, expires_at, tally) SELECT value, {NOW} + {term}, ? FROM ?* \
             WHERE (SELECT 1 FROM transient WHERE id = value AND tally <> ? AND {is_held}) IS NULL ORDER BY value \
             ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at, tally = excluded.tally \
             WHERE transient.tally = excluded.tally OR NOT ({is_held}) RETURNING id"
        ));
        let sql = sql.bind(holder).bind(Value::texts(duties.iter().map(id_of))).bind(holder);
        let asked_at = Instant::now();
        let rows = self.0.database.execute_returning(sql).await?;
        let won = rows.iter().map(|row| row.get(0)).collect::<Result<Vec<String>, _>>()?;
        Ok(Round { asked_at, outcomes: duties.iter().map(|duty| (*duty, won.contains(&id_of(duty)))).collect() })
    }
}
