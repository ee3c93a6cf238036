//! Finds out what a realm's policies ask about a request, and records what they made of it.

use std::time::Duration;

use annalist_events::{Envelope, Error, Origin, UserId, attempt::AttemptEvent};
use annalist_projections::{
    detect::{Severity, Triage},
    policy::Field,
    realm::Realm,
    search::Filter,
    timeline::Mark,
    user::User,
};

use crate::{
    domain::access::{Circumstances, Entry, POLICY, Policy, RequestKind, Ruling},
    runtime::{RequestContext, Store},
};

/// How long a request waits for what the search tables know.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Occasion {
    SignIn {
        is_fresh: bool,
    },
    /// A further request of a visit to the console, which began with a sign-in.
    Visit,
    Refresh,
    Delegation,
}

async fn is_new_device(store: &Store, user: UserId, device_id: Option<&str>) -> Option<bool> {
    let Some(device_id) = device_id else { return Some(true) };
    let (key, size) = ((user, device_id.to_owned()), store.log.head().size());
    if store.known_devices.get(&key).is_some() {
        return Some(false);
    }
    store.projector.wait_for_all(store.known_devices.outdated_by()).await.ok()?;
    if !store.search.has_entered_from(user, device_id).await.ok()? {
        // The tables may only lack the entry so far.
        store.projector.wait().await.ok()?;
        if !store.search.has_entered_from(user, device_id).await.ok()? {
            return Some(true);
        }
    }
    store.known_devices.insert(key, size, ());
    Some(false)
}

async fn findings(store: &Store, user: UserId) -> Option<Vec<(String, Severity)>> {
    if let Some(found) = store.findings.get(&user) {
        return Some(found);
    }
    let size = store.log.head().size();
    store.projector.wait_for_all(store.findings.outdated_by()).await.ok()?;
    let (filter, now) = (Filter { user: Some(user), ..Filter::default() }, Mark::latest(store.now()));
    let (mut found, mut next) = (Vec::new(), Some(0));
    while let Some(after) = next {
        let page;
        (page, next) = Triage::page(&store.search, &filter, after).await.ok()?;
        let unsettled = page.into_iter().filter(|it| it.unsettled.at(now).holds()).map(|it| it.finding.rule);
        found.extend(unsettled.map(|rule| (rule.name().to_owned(), rule.severity())));
    }
    store.findings.insert(user, size, found.clone());
    Some(found)
}

async fn in_time<T>(work: impl Future<Output = Option<T>>) -> Option<T> {
    tokio::time::timeout(PATIENCE, Box::pin(work)).await.ok()?
}

/// Looks up only what one of the realm's policies reads. What cannot be found out is left unknown.
pub async fn assess(store: &Store, realm: &Realm, user: UserId, origin: &Origin, occasion: Occasion) -> Circumstances {
    let (kind, is_fresh) = match occasion {
        Occasion::SignIn { is_fresh } => (RequestKind::SignIn, is_fresh),
        Occasion::Visit => (RequestKind::SignIn, true),
        Occasion::Refresh => (RequestKind::Refresh, false),
        Occasion::Delegation => (RequestKind::Delegation, false),
    };
    let (ip, policies) = (origin.ip.to_canonical(), Vec::from_iter(realm.policies.values().map(Policy::new)));
    let is_read = |fields: &[Field]| policies.iter().any(|policy| policy.reads(fields));
    let place = store.search.geo().filter(|_| is_read(&[Field::Country, Field::Asn])).map(|geo| geo.locate(ip));
    let is_new_device = match occasion {
        Occasion::SignIn { .. } if is_read(&[Field::NewDevice]) => {
            in_time(is_new_device(store, user, origin.device_id.as_deref())).await
        }
        Occasion::SignIn { .. } => None,
        _ => Some(false),
    };
    let findings =
        if is_read(&[Field::Findings, Field::Severity]) { in_time(findings(store, user)).await } else { None };
    Circumstances { kind, is_fresh, ip: Some(ip), place, is_new_device, findings }
}

impl RequestContext<'_> {
    pub async fn assess(&self, user: UserId, occasion: Occasion) -> Circumstances {
        assess(self.runtime, &self.realm.state, user, &self.origin, occasion).await
    }
}

/// Records the reports of an entry that goes ahead, and gives the policy that its login names.
pub async fn note_entry(store: &Store, envelope: &Envelope, entry: Entry<'_>) -> Result<Option<String>, Error> {
    let (remarks, kind) = (entry.remarks(), entry.circumstances.map(|it| it.kind).unwrap_or_default());
    for Ruling { policy, then, .. } in remarks.reported {
        let reported = AttemptEvent::PolicyReported { policy, then: then.name().into(), request: kind.name().into() };
        let envelope = Envelope { user_id: entry.person.map(|user| user.id), ..envelope.clone() };
        Box::pin(store.record(envelope, reported)).await?;
    }
    Ok(remarks.policy)
}

/// An operator must hear of a policy that shuts people out by a fault.
pub fn log_fault(realm: &Realm, Ruling { policy, fault, .. }: &Ruling) {
    if let Some(fault) = fault {
        tracing::error!(realm = %realm.settings.name, %policy, "a policy denies, since it cannot be evaluated: {fault}");
    }
}

/// Gives a refused sign-in its row in login history. `method` and `amr` are what the person had proved.
pub async fn note_refusal(
    cx: &RequestContext<'_>,
    envelope: Envelope,
    user: &User,
    (method, amr): (&str, &[String]),
    ruling: Ruling,
) -> Result<(), Error> {
    log_fault(&cx.realm.state, &ruling);
    let failed = AttemptEvent::LoginFailed {
        method: method.to_owned(),
        reason: POLICY.to_owned(),
        policy: Some(ruling.policy),
        amr: Some(amr.to_vec()),
        fault: ruling.fault.map(str::to_owned),
        username: Some(user.profile.username.clone()),
    };
    let envelope = Envelope { user_id: Some(user.id), ..envelope };
    // Each person has a budget of their own, so that one who keeps trying hides nobody else at that address.
    cx.runtime.refusals.record(&cx.budget("policy").on(&user.id.to_string()), envelope, failed).await
}
