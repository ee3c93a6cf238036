//! A period's audit report: one HTML file that needs nothing else, and prints.

mod administration;
mod attestations;
mod listings;
mod sign_ins;

use annalist_events::{Envelope, Error, RealmName, Time};
use annalist_projections::search::{Filter, Listing};
use chrono::TimeDelta;
use chrono_tz::Tz;
use minijinja::{Environment, value::Serde};
use serde::Serialize;
use serde_json::{Value, json};

use crate::{
    audit::history::{self, Query, Read, escape_controls},
    directory::{Problem, ProblemKind},
    runtime::{Store, web},
};

const TEMPLATE: &str = "report.html";
/// A table that has more says how many.
const MAX_ROWS: usize = 1000;

pub struct Reader {
    /// Those whose people they may know by name.
    pub known_realms: Vec<RealmName>,
    /// Whether they may see global roles, and what concerns the whole log.
    pub is_global: bool,
}

/// What every part of the report is made from.
struct Scope<'a> {
    store: &'a Store,
    reader: &'a Reader,
    realm: RealmName,
    /// The realm and the period.
    filter: Filter,
    until: Time,
    zone: Tz,
}

#[derive(Serialize)]
struct Table {
    title: &'static str,
    columns: &'static [&'static str],
    rows: Vec<Vec<String>>,
    left_out: u64,
}

impl Table {
    fn new(title: &'static str, columns: &'static [&'static str], rows: impl IntoIterator<Item = Vec<String>>) -> Self {
        let mut rows = rows.into_iter();
        let plain = |row: Vec<String>| row.iter().map(|cell| escape_controls(cell).into_owned()).collect();
        Self { title, columns, rows: rows.by_ref().take(MAX_ROWS).map(plain).collect(), left_out: rows.count() as u64 }
    }
}

/// People's names, by id.
struct Names(Value);

impl Names {
    /// Of an id or an actor. One that has no name any more stays as it is.
    fn of(&self, who: &Value) -> String {
        let text = who.as_str().unwrap_or_default();
        self.0["usernames"][text.strip_prefix("user:").unwrap_or(text)].as_str().unwrap_or(text).to_owned()
    }
}

impl Scope<'_> {
    fn time(&self, time: Time) -> String {
        time.with_timezone(&self.zone).format("%Y-%m-%d %H:%M:%S").to_string()
    }

    /// Of the people that these rows name, as an answer's do.
    async fn names(&self, rows: &[Value]) -> Result<Names, Error> {
        Ok(Names(json!(history::names(&self.store.states, &self.reader.known_realms, rows).await?)))
    }
}

fn render(values: &Value) -> Result<String, minijinja::Error> {
    let mut templates = Environment::new();
    web::files("report").try_for_each(|(name, source)| templates.add_template(name, source))?;
    templates.get_template(TEMPLATE)?.render(minijinja::Value::from(Serde(values)))
}

pub async fn make(store: &Store, caller: &Envelope, query: &Query, reader: &Reader) -> Result<String, Problem> {
    let (_, mut filter) = history::prepare(store, query, Listing::Events).await?;
    // All parts end at the same moment, however long they take.
    let now = store.now().max(store.log.head().time + TimeDelta::microseconds(1));
    let until = *filter.until.insert(filter.until.map_or(now, |until| until.min(now)));
    if filter.since.is_some_and(|since| since >= until) {
        return Err(Problem::invalid("since is in the future"));
    }
    Read { action: "report", query, filter: &filter }.record(store, caller, false).await?;
    let archived = history::archived(store, &filter).await?;
    let scope =
        Scope { store, reader, realm: filter.realm.clone().unwrap_or_default(), filter, until, zone: query.zone()? };
    let [access, erasures] = listings::access_and_erasures(&scope).await?;
    let values = json!({
        "realm": scope.realm,
        "since": scope.filter.since.map(|since| scope.time(since)),
        "until": scope.time(until),
        "zone": scope.zone.name(),
        "made_at": scope.time(now),
        "made_by": scope.names(&[json!({"actor": caller.actor})]).await?.of(&json!(caller.actor)),
        "archived": archived.map(|span| [scope.time(span.from), scope.time(span.until)]),
        "is_global": reader.is_global,
        "sign_ins": sign_ins::section(&scope).await?,
        "administration": administration::tables(&scope).await?,
        "findings": listings::findings(&scope).await?,
        "access": access,
        "erasures": erasures,
        "verifications": listings::verifications(&scope).await?,
        "attestations": attestations::section(&scope).await?,
        "checkpoint": reader.is_global.then(|| store.log.checkpoint()),
    });
    render(&values)
        .map_err(|error| Problem::new(ProblemKind::Unavailable, format_args!("the report cannot be made: {error}")))
}
