//! Login history: a row for each entry into an application, and for each credential that led to none.

use std::collections::{BTreeMap, HashMap};

use annalist_events::{
    Error, Recorded, clock,
    store::{
        Transaction,
        sql::{Row, Sql, Value},
    },
};
use serde::{Deserialize, Serialize};

use super::{
    Entry, Filter, Listing, Search, Tables,
    account_names::Usernames,
    amr::is_multi_factor,
    counts::{self, Counted, Counts},
    entering::{Attempt, Entering, Verdict, typed_in},
    origins::{Origin, Typed},
};

const FACTS: &str =
    "position, time, realm, outcome, reason, method, user_id, client_id, session_id, amr, mfa, policy, origin";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Login {
    pub position: u64,
    pub time: String,
    pub realm: String,
    /// `success`, `step` or `failure`.
    pub outcome: String,
    pub reason: Option<String>,
    pub method: String,
    pub user_id: Option<String>,
    pub username: Option<String>,
    pub client_id: Option<String>,
    pub session_id: Option<String>,
    pub ip: Option<String>,
    pub country: Option<String>,
    pub user_agent: Option<String>,
    pub browser: Option<String>,
    pub os: Option<String>,
    pub device_id: Option<String>,
    pub asn: Option<u32>,
    /// Of a success, or of a refusal by a policy: how the person had signed in.
    pub amr: Option<Vec<String>>,
    pub mfa: Option<bool>,
    /// The one that refused or reported it, or whose demand it met.
    pub policy: Option<String>,
}

impl Login {
    pub const STEP: &str = "step";

    fn from_row(row: &Row) -> Result<Self, Error> {
        Ok(Self {
            position: row.count(0)?,
            time: clock::format(clock::from_micros(row.get(1)?)),
            realm: row.get(2)?,
            outcome: row.get(3)?,
            reason: row.get(4)?,
            method: row.get(5)?,
            user_id: row.get(6)?,
            client_id: row.get(7)?,
            session_id: row.get(8)?,
            amr: row.get::<Option<&str>>(9)?.map(|amr| amr.split_whitespace().map(String::from).collect()),
            mfa: row.get::<Option<i64>>(10)?.map(|mfa| mfa != 0),
            policy: row.get(11)?,
            username: row.get(13)?,
            ip: row.get(14)?,
            country: row.get(15)?,
            user_agent: row.get(16)?,
            browser: row.get(18)?,
            os: row.get(19)?,
            device_id: row.get(20)?,
            asn: row.get::<Option<&str>>(21)?.and_then(|number| number.parse().ok()),
        })
    }
}

/// The people whose entries in this page take their name from the account, since the event has none.
pub(super) async fn usernames(
    transaction: &mut Transaction,
    tables: Tables,
    page: &[Entry],
    attempts: &[Attempt<'_>],
) -> Result<Usernames, Error> {
    let successes = attempts.iter().filter(|attempt| matches!(attempt.verdict, Verdict::Success { .. }));
    let users: Vec<_> = successes.filter_map(|attempt| page[attempt.index].envelope.user_id).collect();
    Usernames::of(transaction, tables, &users).await
}

/// The name of each login, by position. The account's is used only while the rest of the origin can be read.
pub(super) fn typed<'a>(
    page: &'a [Entry],
    attempts: &[Attempt<'_>],
    usernames: &'a Usernames,
) -> HashMap<u64, Typed<'a>> {
    let name_of = |attempt: &Attempt<'_>| {
        let Entry { position, envelope, event, .. } = &page[attempt.index];
        let is_entry = matches!(attempt.verdict, Verdict::Success { .. }) && envelope.origin.is_some();
        let of_account = || usernames.at(envelope.user_id.filter(|_| is_entry)?, *position);
        let name = event.as_deref().and_then(typed_in).or_else(of_account)?;
        Some((*position, Typed { name, is_an_accounts: envelope.user_id.is_some() }))
    };
    attempts.iter().filter_map(name_of).collect()
}

/// `origins` has one for each entry of the page.
pub(super) async fn record(
    transaction: &mut Transaction,
    tables: Tables,
    page: &[Entry],
    origins: &[Origin],
    Entering { attempts, mut completed, .. }: Entering<'_>,
) -> Result<(), Error> {
    let mut rows = Vec::new();
    let mut counts = Counts::default();
    let mut latest = BTreeMap::new();
    for Attempt { index, verdict, method, client_id, policy } in attempts {
        let (entry, origin) = (&page[index], &origins[index]);
        if completed.remove(&entry.position) {
            continue;
        }
        let (outcome, reason, amr) = match &verdict {
            Verdict::Success { amr } => ("success", None, Some(amr.as_slice())),
            Verdict::Step => (Login::STEP, None, None),
            Verdict::Failure { reason, amr } => ("failure", Some(*reason), *amr),
        };
        let has_two_factors = amr.filter(|_| reason.is_none()).map(is_multi_factor);
        let mfa = has_two_factors.map(|has| if has { "true" } else { "false" });
        let texts =
            [Some(entry.realm()), Some(outcome), reason, Some(&method), client_id, origin.country.as_deref(), mfa];
        counts.add(Counted::new(entry.time.timestamp_micros(), texts), 1);
        latest.extend(entry.envelope.user_id.filter(|_| mfa.is_some()).map(|user| (user, entry.time)));
        rows.push([
            Value::from(entry.position),
            entry.time.into(),
            entry.realm().into(),
            outcome.into(),
            reason.into(),
            method.into(),
            entry.envelope.user_id.map(|id| id.to_string()).into(),
            client_id.into(),
            entry.envelope.session_id.map(|id| id.to_string()).into(),
            amr.map(|amr| amr.join(" ")).into(),
            has_two_factors.map(i64::from).into(),
            policy.into(),
            origin.number.into(),
        ]);
    }
    transaction.insert(&format!("{tables}logins ({FACTS})"), rows, "").await?;
    let latest = latest.into_iter().map(|(user, time)| [user.to_string().into(), time.into()]).collect();
    let renew = "ON CONFLICT (user_id) DO UPDATE SET time = excluded.time";
    transaction.insert(&format!("{tables}last_logins (user_id, time)"), latest, renew).await?;
    counts.write(transaction, tables).await?;
    if completed.is_empty() { Ok(()) } else { remove(transaction, tables, Value::counts(completed)).await }
}

/// Takes the logins at these positions out of the table and of its counts.
pub(super) async fn remove(transaction: &mut Transaction, tables: Tables, positions: Value) -> Result<(), Error> {
    let (positions, mut counts) = (Sql::new("SELECT value FROM ?*").bind(positions), Counts::default());
    for (counted, logins) in counts::of_logins(transaction, tables, positions.clone()).await? {
        counts.add(counted, -logins);
    }
    counts.write(transaction, tables).await?;
    let delete = Sql::new(format!("DELETE FROM {tables}logins WHERE position IN ("));
    transaction.execute(delete.append(positions).push(")")).await.map(drop)
}

impl Search {
    /// Up to `limit` matching logins before a position, newest first.
    pub async fn logins(&self, filter: &Filter, before: Option<u64>, limit: u64) -> Result<Vec<Login>, Error> {
        self.with_origins(self.select_logins(filter, before, limit).await?).await
    }

    pub async fn logins_at(&self, positions: Vec<u64>) -> Result<Vec<Login>, Error> {
        let sql = Sql::new(format!("SELECT {FACTS} FROM logins WHERE position IN (SELECT value FROM ?*)"));
        self.with_origins(sql.bind(Value::counts(positions))).await
    }

    pub(super) async fn select_logins(&self, filter: &Filter, before: Option<u64>, limit: u64) -> Result<Sql, Error> {
        let narrowed = self.narrow(Listing::Logins, filter).await?;
        Ok(Sql::new("SELECT ").push(FACTS).append(narrowed.newest_first(before, limit)))
    }

    async fn with_origins(&self, facts: Sql) -> Result<Vec<Login>, Error> {
        let personal = "username, ip, country, user_agent, name_key, browser, os, device_id, asn";
        let sql = Sql::new(format!("SELECT {FACTS}, {personal} FROM (")).append(facts);
        let sql = sql.push(") AS facts LEFT JOIN origins ON number = origin ORDER BY position DESC");
        let (mut logins, mut unnamed) = (Vec::new(), Vec::new());
        for row in self.database.fetch(sql).await? {
            let login = Login::from_row(&row)?;
            if login.username.is_none() && row.get::<Option<&str>>(17)?.is_some() {
                unnamed.push(login.position);
            }
            logins.push(login);
        }
        let mut names = self.typed_names(&unnamed).await?;
        for login in logins.iter_mut().filter(|login| login.username.is_none()) {
            login.username = names.remove(&login.position);
        }
        Ok(logins)
    }

    /// Opens, in the log, what was typed at these logins.
    async fn typed_names(&self, positions: &[u64]) -> Result<HashMap<u64, String>, Error> {
        if positions.is_empty() {
            return Ok(HashMap::new());
        }
        let events = self.log.recorded_at(positions).await?;
        let name = |recorded: &Recorded| Some((recorded.position, typed_in(&recorded.event)?.to_owned()));
        Ok(events.iter().filter_map(name).collect())
    }
}
