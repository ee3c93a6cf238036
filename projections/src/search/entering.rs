//! Tells which events are logins. An entry into an application is a success, and takes the place of the sign-in that
//! was made for it. A right credential that has led to no entry is a step.

use std::collections::{BTreeSet, HashMap};

use annalist_events::{
    Error, Event, EventKind, SessionId, Stream, Time,
    admin::AdminEvent,
    attempt::AttemptEvent,
    clock,
    grant::{GrantDetails, GrantEvent},
    realm::RealmEvent,
    session::SessionEvent,
    store::{
        Access, Log, Transaction,
        sql::{Sql, Value},
    },
    user::UserEvent,
};
use chrono::TimeDelta;

use super::{Entry, Tables};

/// The types of event, besides logins, whose data is looked at.
pub(super) const READS: [EventKind; 6] = [
    EventKind::CodeIssued,
    EventKind::DeviceApproved,
    EventKind::TokensIssued,
    EventKind::ConsoleSignedIn,
    EventKind::RealmCreated,
    EventKind::RealmChanged,
];
/// What login history calls the console.
pub const CONSOLE_CLIENT_ID: &str = "annalist.console";
/// The method of an entry for which the person proved nothing.
pub const SSO: &str = "sso";
/// The grants without a code that begin with a person signing in.
const SIGN_IN_GRANTS: [&str; 3] = ["implicit", "password", "saml"];
/// In this dialect an API opens the session, and gives a ticket that some later request brings to a client.
const TICKET_DIALECT: &str = "okta";
const TICKET: &str = "ticket";
/// How long after a sign-in an entry that is in another flow can be the one that it was made for.
const HANDOVER: TimeDelta = TimeDelta::minutes(5);

pub(super) enum Verdict<'a> {
    Success { amr: Vec<String> },
    Step,
    Failure { reason: &'a str, amr: Option<&'a [String]> },
}

pub(super) struct Attempt<'a> {
    /// Of its entry in the page.
    pub(super) index: usize,
    pub(super) verdict: Verdict<'a>,
    pub(super) method: String,
    pub(super) client_id: Option<&'a str>,
    pub(super) policy: Option<&'a str>,
}

/// A sign-in that has opened a session, and no application yet.
struct Pending {
    position: u64,
    time: Time,
    method: String,
}

/// A session, and what its sign-in awaits: an entry in a flow, by a ticket, or into the console.
type Awaited = (String, String);

/// The name that a credential was checked under.
pub(super) fn typed_in(event: &Event) -> Option<&str> {
    match event {
        Event::Session(SessionEvent::LoginSucceeded { username, .. })
        | Event::User(UserEvent::LoginStepPassed { username, .. })
        | Event::Attempt(AttemptEvent::LoginFailed { username, .. }) => username.as_deref(),
        _ => None,
    }
}

/// The terms of the grant, if the event let a person who was signed in into a client.
fn terms_of_entry(event: &Event) -> Option<&GrantDetails> {
    match event {
        Event::Grant(
            GrantEvent::CodeIssued { terms: details, .. } | GrantEvent::DeviceApproved { terms: details, .. },
        ) => Some(details),
        Event::Grant(GrantEvent::TokensIssued { terms: details, grant_type, .. }) => {
            SIGN_IN_GRANTS.contains(&grant_type.as_str()).then_some(details)
        }
        _ => None,
    }
}

/// Whether the event lets a person into an application, if it has a session.
pub fn is_entry(event: &Event) -> bool {
    terms_of_entry(event).is_some() || matches!(event, Event::Admin(AdminEvent::ConsoleSignedIn { .. }))
}

/// The console gets no grant, so the session's own stream says how its person had signed in.
async fn amr_at(log: &Log, session: SessionId, position: u64) -> Result<Vec<String>, Error> {
    let mut rows = log.read_stream(&Stream::of::<SessionEvent>(session), 0, u64::MAX).await?;
    rows.retain(|row| row.kind == EventKind::LoginSucceeded && row.position < position);
    Ok(match log.decode(Vec::from_iter(rows.pop()), Access::Activity).await?.pop().map(|it| it.event) {
        Some(Event::Session(SessionEvent::LoginSucceeded { amr, .. })) => amr,
        _ => Vec::new(),
    })
}

/// The logins of one page, and what they need to know of earlier pages.
pub(super) struct Entering<'a> {
    pub(super) attempts: Vec<Attempt<'a>>,
    /// The positions of the sign-ins whose place an entry has taken.
    pub(super) completed: BTreeSet<u64>,
    pending: HashMap<Awaited, Pending>,
    dialects: HashMap<String, String>,
}

impl<'a> Entering<'a> {
    pub(super) async fn fold(
        log: &Log,
        transaction: &mut Transaction,
        tables: Tables,
        page: &'a [Entry],
    ) -> Result<Self, Error> {
        let mut entering = Self {
            attempts: Vec::new(),
            completed: BTreeSet::new(),
            pending: HashMap::new(),
            dialects: HashMap::new(),
        };
        let decoded = page.iter().filter(|entry| entry.event.is_some());
        let sessions: BTreeSet<String> = decoded.filter_map(|it| Some(it.envelope.session_id?.to_string())).collect();
        if !sessions.is_empty() {
            entering.load(transaction, tables, Value::texts(sessions)).await?;
        }
        for (index, entry) in page.iter().enumerate() {
            match entry.event.as_deref() {
                Some(Event::Realm(event)) => entering.note_dialect(transaction, tables, entry, event).await?,
                Some(event) => entering.take(log, index, entry, event).await?,
                None => {}
            }
        }
        let rows = entering.pending.drain().map(|((session, awaits), Pending { position, time, method })| {
            [session.into(), awaits.into(), position.into(), time.into(), method.into()]
        });
        let target = format!("{tables}pending_logins (session_id, awaits, position, time, method)");
        transaction.insert(&target, rows.collect(), "").await.map(|()| entering)
    }

    /// Takes these sessions' pending sign-ins out of their table. Those that are still pending go back afterwards.
    async fn load(&mut self, transaction: &mut Transaction, tables: Tables, sessions: Value) -> Result<(), Error> {
        let take = Sql::new(format!(
            "DELETE FROM {tables}pending_logins WHERE session_id IN (SELECT value FROM ?*) \
             RETURNING session_id, awaits, position, time, method"
        ));
        for row in transaction.fetch(take.bind(sessions)).await? {
            let pending =
                Pending { position: row.count(2)?, time: clock::from_micros(row.get(3)?), method: row.get(4)? };
            self.pending.insert((row.get(0)?, row.get(1)?), pending);
        }
        for row in transaction.fetch(Sql::new(format!("SELECT realm, dialect FROM {tables}dialects"))).await? {
            self.dialects.insert(row.get(0)?, row.get(1)?);
        }
        Ok(())
    }

    async fn note_dialect(
        &mut self,
        transaction: &mut Transaction,
        tables: Tables,
        entry: &Entry,
        event: &RealmEvent,
    ) -> Result<(), Error> {
        let stated = match event {
            RealmEvent::RealmCreated { settings, .. } => settings.get("dialect"),
            RealmEvent::RealmChanged { change, .. } => change.after.get("dialect"),
            _ => None,
        };
        let Some(dialect) = stated.map(|dialect| dialect.as_str().unwrap_or_default()) else { return Ok(()) };
        self.dialects.insert(entry.realm().to_owned(), dialect.to_owned());
        let (row, renew) =
            ([entry.realm().into(), dialect.into()], "ON CONFLICT (realm) DO UPDATE SET dialect = excluded.dialect");
        transaction.insert(&format!("{tables}dialects (realm, dialect)"), vec![row], renew).await
    }

    async fn take(&mut self, log: &Log, index: usize, entry: &'a Entry, event: &'a Event) -> Result<(), Error> {
        let mut client_id = entry.envelope.client_id.as_ref().map(|id| id.as_str());
        let (verdict, method) = match (event, entry.envelope.session_id) {
            (Event::Attempt(AttemptEvent::LoginFailed { method, reason, amr, .. }), _) => {
                (Verdict::Failure { reason, amr: amr.as_deref() }, method.clone())
            }
            (Event::User(UserEvent::LoginStepPassed { method, .. }), _) => (Verdict::Step, method.clone()),
            (Event::Session(SessionEvent::LoginSucceeded { method, amr, .. }), Some(session)) => {
                (self.sign_in(entry, session, method, amr), method.clone())
            }
            (Event::Admin(AdminEvent::ConsoleSignedIn { .. }), Some(session)) => {
                client_id = Some(CONSOLE_CLIENT_ID);
                let amr = amr_at(log, session, entry.position).await?;
                (Verdict::Success { amr }, self.enter(entry, session, CONSOLE_CLIENT_ID))
            }
            (_, Some(session)) => {
                let Some(details) = terms_of_entry(event) else { return Ok(()) };
                let amr = details.authentication.as_ref().map(|it| it.amr.clone()).unwrap_or_default();
                (Verdict::Success { amr }, self.enter(entry, session, TICKET))
            }
            (_, None) => return Ok(()),
        };
        let policy = match event {
            Event::Attempt(AttemptEvent::LoginFailed { policy, .. })
            | Event::Admin(AdminEvent::ConsoleSignedIn { policy, .. }) => policy.as_deref(),
            _ => terms_of_entry(event).and_then(|details| details.policy.as_deref()),
        };
        self.attempts.push(Attempt { index, verdict, method, client_id, policy });
        Ok(())
    }

    fn sign_in(&mut self, entry: &Entry, session: SessionId, method: &str, amr: &[String]) -> Verdict<'a> {
        let awaits = match entry.envelope.client_id.as_ref().map(|id| id.as_str()) {
            Some(CONSOLE_CLIENT_ID) => CONSOLE_CLIENT_ID.to_owned(),
            Some(_) => entry.envelope.correlation_id.to_string(),
            None if self.dialects.get(entry.realm()).is_some_and(|it| it == TICKET_DIALECT) => TICKET.to_owned(),
            // The account page is no client, and opens with the session.
            None => return Verdict::Success { amr: amr.to_vec() },
        };
        let pending = Pending { position: entry.position, time: entry.time, method: method.to_owned() };
        self.pending.insert((session.to_string(), awaits), pending);
        Verdict::Step
    }

    /// The method of the sign-in that was made for this entry: in the same flow, or just now for `handover`.
    fn enter(&mut self, entry: &Entry, session: SessionId, handover: &str) -> String {
        let mut take = |awaits: String| self.pending.remove(&(session.to_string(), awaits));
        let is_recent = |pending: &Pending| entry.time - pending.time <= HANDOVER;
        let sign_in =
            take(entry.envelope.correlation_id.to_string()).or_else(|| take(handover.into()).filter(is_recent));
        self.completed.extend(sign_in.as_ref().map(|pending| pending.position));
        sign_in.map_or_else(|| SSO.to_owned(), |pending| pending.method)
    }
}
