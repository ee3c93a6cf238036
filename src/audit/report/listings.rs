//! The report's lists: findings, changes of access, erasures and verifications.

use std::collections::{BTreeMap, HashMap, HashSet};

use annalist_events::{Error, EventKind};
use annalist_projections::{
    detect::{Severity, Status, Triage},
    search::{Filter, Grouping},
};
use serde_json::{Value, json};

use super::{MAX_ROWS, Scope, Table};
use crate::audit::{findings, history::events_at};

const PAGE: u64 = 1000;
const EVENT_COLUMNS: &[&str] = &["Time", "Position", "Event", "By", "Person", "Client", "Details"];
#[rustfmt::skip]
const ACCESS: [EventKind; 25] = [
    EventKind::RoleAssigned, EventKind::RoleWithdrawn, EventKind::AdminTokenIssued, EventKind::AdminTokenRevoked,
    EventKind::ClientAssigned, EventKind::ClientUnassigned, EventKind::GroupJoined, EventKind::GroupLeft,
    EventKind::UserCreated, EventKind::UserDisabled, EventKind::UserEnabled, EventKind::UserDeleted,
    EventKind::UserContained, EventKind::UserReleased, EventKind::ClientCreated, EventKind::ClientDisabled,
    EventKind::ClientEnabled, EventKind::ClientDeleted, EventKind::ClientContained, EventKind::ClientReleased,
    EventKind::DefinitionRemoved, EventKind::UserRoleGiven, EventKind::UserRoleTaken, EventKind::PolicyAdded,
    EventKind::RoleShortened,
];
const ERASURES: [EventKind; 4] =
    [EventKind::ErasureScheduled, EventKind::UserErased, EventKind::HoldPlaced, EventKind::HoldLifted];
/// These change access only if they change one of `ACCESS_FIELDS`.
const EDITS: [EventKind; 3] = [EventKind::UserChanged, EventKind::ClientChanged, EventKind::DefinitionChanged];
#[rustfmt::skip]
const ACCESS_FIELDS: [&str; 18] = [
    "access", "assigned_users", "assigned_groups", "restricted_scopes", "groups", "scope", "scopes", "organizations",
    "any_organization", "expires_at", "assigned_roles", "roles", "includes", "parents",
    "when", "then", "mode", "allow_enrolment",
];

fn access_fields(event: &Value) -> impl Iterator<Item = &str> {
    let fields = event["data"]["fields"].as_array().into_iter().flatten().filter_map(Value::as_str);
    // A detection rule has a `when` too.
    fields.filter(|field| ACCESS_FIELDS.contains(field) && event["data"]["kind"] != "rule")
}

fn text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

fn details(event: &Value) -> String {
    let data = &event["data"];
    let stated = [
        "/kind",
        "/name",
        "/role",
        "/mandate/role",
        "/assignee/group_id",
        "/assignee/role",
        "/settings/when",
        "/settings/then",
        "/reason",
    ];
    let stated = stated.into_iter().filter_map(|path| data.pointer(path));
    let changed = access_fields(event).filter(|_| data["change"].is_object()).map(|field| {
        let [before, after] = ["before", "after"].map(|side| &data["change"][side][field]);
        format!("{field}: {before} → {after}")
    });
    stated.map(text).filter(|text| !text.is_empty()).chain(changed).collect::<Vec<_>>().join("; ")
}

/// The first `limit` events of the filter that are `wanted`, and how many more there are.
async fn first_events(
    scope: &Scope<'_>,
    filter: &Filter,
    limit: usize,
    wanted: impl Fn(&Value) -> bool,
) -> Result<(Vec<Value>, u64), Error> {
    let (mut after, mut events, mut left_out) = (0, Vec::new(), 0);
    loop {
        let positions = scope.store.search.positions(filter, after, PAGE).await?;
        for event in events_at(&scope.store.log, &positions).await?.iter().map(|event| json!(event)).filter(&wanted) {
            if events.len() < limit { events.push(event) } else { left_out += 1 }
        }
        match positions.get(PAGE as usize - 1) {
            Some(last) => after = *last,
            None => return Ok((events, left_out)),
        }
    }
}

fn time_of(scope: &Scope<'_>, event: &Value) -> String {
    event["time"].as_str().and_then(|time| time.parse().ok()).map(|time| scope.time(time)).unwrap_or_default()
}

/// The `ApprovalGranted` of those of these events that a second person approved, by `correlation_id`.
async fn approvals_of(scope: &Scope<'_>, events: &[&Value]) -> Result<HashMap<String, Value>, Error> {
    let ids: HashSet<&str> = events.iter().filter_map(|event| event["correlation_id"].as_str()).collect();
    // An approval may lie just before the period, and its change within it.
    let filter = Filter { types: vec![EventKind::ApprovalGranted], since: None, ..scope.filter.clone() };
    let is_theirs = |approval: &Value| approval["correlation_id"].as_str().is_some_and(|id| ids.contains(id));
    let (approvals, _) = first_events(scope, &filter, events.len(), is_theirs).await?;
    Ok(approvals.into_iter().map(|approval| (text(&approval["correlation_id"]), approval)).collect())
}

async fn table_of(
    scope: &Scope<'_>,
    title: &'static str,
    mut events: Vec<Value>,
    left_out: u64,
    approvals: &HashMap<String, Value>,
) -> Result<Table, Error> {
    for event in &mut events {
        let people = [&event["user_id"], &event["data"]["holder"], &event["data"]["assignee"]["user_id"]];
        let person = people.into_iter().find(|id| id.is_string()).cloned();
        event["user_id"] = person.unwrap_or_default();
    }
    let names = scope.names(&Vec::from_iter(events.iter().chain(approvals.values()).cloned())).await?;
    let realm = scope.store.realms.named(&scope.realm).await?;
    let row = |event: &mut Value| {
        if let Some(id) = event.pointer_mut("/data/assignee/group_id") {
            *id = realm
                .as_ref()
                .map_or(text(id), |realm| realm.state.group_ids.last_name_of(&text(id)).to_owned())
                .into();
        }
        let [position, kind, client] = ["position", "type", "client_id"].map(|field| text(&event[field]));
        let approver = approvals.get(&text(&event["correlation_id"])).map(|it| names.of(&it["actor"]));
        vec![
            time_of(scope, event),
            position,
            kind,
            names.of(&event["actor"]) + &approver.map(|name| format!(", approved by {name}")).unwrap_or_default(),
            names.of(&event["user_id"]),
            client,
            details(event),
        ]
    };
    Ok(Table { left_out, ..Table::new(title, EVENT_COLUMNS, events.iter_mut().map(row)) })
}

fn bears_on_access(event: &Value) -> bool {
    EDITS.iter().all(|kind| event["type"] != kind.name()) || access_fields(event).next().is_some()
}

/// They are made together, so that the realm's approvals are read once.
pub(super) async fn access_and_erasures(scope: &Scope<'_>) -> Result<[Table; 2], Error> {
    let of_access = Filter { types: [&ACCESS[..], &EDITS].concat(), ..scope.filter.clone() };
    let of_erasure = Filter { types: ERASURES.to_vec(), ..scope.filter.clone() };
    let (changes, further_changes) = first_events(scope, &of_access, MAX_ROWS, bears_on_access).await?;
    let (erasures, further_erasures) = first_events(scope, &of_erasure, MAX_ROWS, |_| true).await?;
    let listed: Vec<&Value> = changes.iter().chain(&erasures).collect();
    let approvals = approvals_of(scope, &listed).await?;
    Ok([
        table_of(scope, "Changes, oldest first", changes, further_changes, &approvals).await?,
        table_of(scope, "Erasures and legal holds", erasures, further_erasures, &approvals).await?,
    ])
}

/// Each has the status that it has today.
pub(super) async fn findings(scope: &Scope<'_>) -> Result<[Table; 2], Error> {
    let (mut counts, mut grave, mut left_out) = (BTreeMap::<_, [u64; 4]>::new(), Vec::<Triage>::new(), 0);
    let mut next = Some(0);
    while let Some(after) = next {
        let page;
        (page, next) = findings::raised(scope.store, &scope.filter, after).await?;
        for triage in page {
            let rule = &triage.finding.rule;
            counts.entry((std::cmp::Reverse(rule.severity()), rule.name().to_owned())).or_default()
                [triage.status as usize] += 1;
            match rule.severity() >= Severity::High {
                true if grave.len() < MAX_ROWS => grave.push(triage),
                true => left_out += 1,
                false => {}
            }
        }
    }
    let people = Vec::from_iter(grave.iter().map(|it| json!({"user_id": it.finding.user_id, "assignee": it.assignee})));
    let names = scope.names(&people).await?;
    let of_finding = |(triage, people): (&Triage, &Value)| {
        let suppressed = triage.suppressed_by.as_ref().filter(|_| triage.status == Status::Dismissed);
        let reason = triage.reason.clone().or(suppressed.map(|id| format!("suppressed by {id}"))).unwrap_or_default();
        let [person, assignee] = ["user_id", "assignee"].map(|field| names.of(&people[field]));
        vec![
            scope.time(triage.finding.matched_at),
            triage.finding.id(),
            person,
            triage.status.name().to_owned(),
            assignee,
            reason,
        ]
    };
    let of_rule = |((severity, rule), counts): ((std::cmp::Reverse<Severity>, String), [u64; 4])| {
        [rule, severity.0.name().to_owned()].into_iter().chain(counts.map(|count| count.to_string())).collect()
    };
    let columns = &["Time", "Finding", "Person", "Status", "Assignee", "Reason"];
    Ok([
        Table::new(
            "By rule",
            &["Rule", "Severity", "Open", "Acknowledged", "Resolved", "Dismissed"],
            counts.into_iter().map(of_rule),
        ),
        Table {
            left_out,
            ..Table::new("Those of high or critical severity", columns, grave.iter().zip(&people).map(of_finding))
        },
    ])
}

/// Those of the whole log: how many passes found it intact, the last of them, and all that put it in doubt.
pub(super) async fn verifications(scope: &Scope<'_>) -> Result<Value, Error> {
    let (search, of_log) = (&scope.store.search, |types: &[EventKind]| Filter {
        realm: None,
        types: types.into(),
        ..scope.filter.clone()
    });
    let passed = of_log(&[EventKind::LogVerified]);
    let passes = search.count_events(&passed, &Grouping::by(&[]), scope.zone, 0..1).await?.first().map(|it| it.count);
    let doubts = [
        EventKind::VerificationFailed,
        EventKind::IssuingResumed,
        EventKind::LogRestored,
        EventKind::ClockCorrected,
        EventKind::WitnessDisagreed,
    ];
    let (mut events, left_out) = first_events(scope, &of_log(&doubts), MAX_ROWS, |_| true).await?;
    let last = events_at(&scope.store.log, &search.latest_positions(&passed, None, 1).await?).await?;
    events.extend(last.iter().map(|event| json!(event)));
    events.sort_by_key(|event| event["position"].as_u64());
    let row = |event: &Value| {
        let said = ["witness", "size", "root", "problem", "reason"]
            .into_iter()
            .filter(|field| scope.reader.is_global && !event["data"][field].is_null());
        let said: Vec<_> = said.map(|field| format!("{field}: {}", text(&event["data"][field]))).collect();
        vec![time_of(scope, event), text(&event["type"]), said.join("; ")]
    };
    let table = Table::new(
        "The last pass, and any failure, restore or correction",
        &["Time", "Event", "Details"],
        events.iter().map(row),
    );
    Ok(json!({"passes": passes, "table": Table { left_out: left_out + table.left_out, ..table }}))
}
