//! The report's administrators: who held a role during the period, and what each of them changed.

use std::collections::HashMap;

use annalist_events::{
    Category, Error, EventKind, Principal, Recorded, Time,
    admin::{AdminEvent, Mandate},
};
use annalist_projections::{
    Entity,
    admin::Administrators,
    search::{Filter, Grouping, event_counts::EventDimension},
};
use serde_json::json;

use super::{Scope, Table};
use crate::{audit::investigation::walk, domain::administrator::BOOTSTRAP};

/// What a person does in signing in, and what changes nothing.
#[rustfmt::skip]
const NO_CHANGES: [EventKind; 15] = [
    EventKind::LoginStepPassed, EventKind::PasswordRehashed, EventKind::PasskeyUpdated, EventKind::RecoveryCodeUsed,
    EventKind::ConsentGiven, EventKind::IdentityCertified, EventKind::MailRequested, EventKind::AdminRequestRefused,
    EventKind::ReasonStated, EventKind::ConsoleLinkIssued, EventKind::ConsoleSignedIn, EventKind::ConsoleSignInRefused,
    EventKind::ConsoleSignedOut, EventKind::FindingRaised, EventKind::TermsAccepted,
];

struct Tenure {
    holder: Principal,
    mandate: Mandate,
    from: Time,
    /// When it was withdrawn, or when it or its token expires.
    until: Option<Time>,
}

impl Tenure {
    fn is_held(&self, holder: &Principal, mandate: &Mandate, at: Time) -> bool {
        self.holder == *holder && self.mandate == *mandate && self.until.is_none_or(|until| at < until)
    }
}

fn is_change(kind: &EventKind) -> bool {
    use EventKind::{Admin, Approval, Client, Finding, Realm, User};
    let is_of_access = [EventKind::SessionEnded, EventKind::GrantRevoked].contains(kind);
    is_of_access
        || (matches!(kind, Realm(_) | Client(_) | User(_) | Admin(_) | Finding(_) | Approval(_))
            && !NO_CHANGES.contains(kind))
}

/// The roles that held in the realm at some time of the period, as they were known at its end.
async fn tenures(scope: &Scope<'_>) -> Result<Vec<Tenure>, Error> {
    let mut all = Vec::<Tenure>::new();
    let visit = |recorded: Recorded| {
        let (from, mut ended) = (recorded.time, None);
        match AdminEvent::of(&recorded.event).filter(|_| from < scope.until).cloned() {
            Some(AdminEvent::RoleAssigned { holder, mandate, expires_at: until, .. }) => {
                let holder = Principal::User(holder);
                match all.iter_mut().find(|it| it.is_held(&holder, &mandate, from)) {
                    Some(tenure) => tenure.until = until,
                    None => all.push(Tenure { holder, mandate, from, until }),
                }
            }
            Some(AdminEvent::RoleShortened { holder, mandate, expires_at }) => {
                if let Some(tenure) = all.iter_mut().find(|it| it.is_held(&Principal::User(holder), &mandate, from)) {
                    tenure.until = Some(expires_at);
                }
            }
            Some(AdminEvent::AdminTokenIssued { name, mandate, expires_at, .. }) => {
                all.push(Tenure { holder: Principal::AdminToken(name), mandate, from, until: Some(expires_at) });
            }
            Some(AdminEvent::RoleWithdrawn { holder, mandate }) => {
                ended = Some((Principal::User(holder), Some(mandate)))
            }
            Some(AdminEvent::AdminTokenRevoked { name }) => ended = Some((Principal::AdminToken(name), None)),
            _ => {}
        }
        if let Some((holder, mandate)) = ended {
            for tenure in
                all.iter_mut().filter(|it| it.holder == holder && mandate.as_ref().is_none_or(|one| *one == it.mandate))
            {
                tenure.until = Some(tenure.until.map_or(from, |until| until.min(from)));
            }
        }
        Ok(())
    };
    walk::stream(&scope.store.log, &Administrators::stream(&Administrators::ID), 0, visit).await?;
    all.retain(|it| it.mandate.realm.as_ref().is_none_or(|realm| *realm == scope.realm));
    all.retain(|it| it.until.zip(scope.filter.since).is_none_or(|(until, since)| until > since));
    Ok(all)
}

pub(super) async fn tables(scope: &Scope<'_>) -> Result<[Table; 2], Error> {
    let tenures = tenures(scope).await?;
    let mut actors = vec![Principal::System, Principal::AdminToken(BOOTSTRAP.to_owned())];
    for tenure in &tenures {
        if !actors.contains(&tenure.holder) {
            actors.push(tenure.holder.clone());
        }
    }
    let names = scope.names(&Vec::from_iter(actors.iter().map(|actor| json!({"actor": actor})))).await?;
    let named: HashMap<String, String> = actors.iter().map(|it| (it.to_string(), names.of(&json!(it)))).collect();

    let (types, mut changes) = (Vec::from_iter(EventKind::all().filter(is_change)), Vec::new());
    for actor in actors {
        let name = &named[&actor.to_string()];
        let filter = Filter { actor: Some(actor), types: types.clone(), ..scope.filter.clone() };
        let groups = scope
            .store
            .search
            .count_events(&filter, &Grouping::by(&[EventDimension::Type]), scope.zone, 0..1000)
            .await?;
        changes.extend(
            groups
                .into_iter()
                .map(|it| vec![name.clone(), it.values[0].clone().unwrap_or_default(), it.count.to_string()]),
        );
    }
    let row = |Tenure { holder, mandate, from, until }: &Tenure| {
        let place = if mandate.realm.is_some() { "this realm" } else { "all realms" };
        let until = until.map(|until| scope.time(until)).unwrap_or_default();
        vec![
            named[&holder.to_string()].clone(),
            mandate.role.as_str().to_owned(),
            place.to_owned(),
            scope.time(*from),
            until,
        ]
    };
    let shown = tenures.iter().filter(|it| scope.reader.is_global || it.mandate.realm.is_some());
    Ok([
        Table::new("Roles held during the period", &["Holder", "Role", "In", "From", "Until"], shown.map(row)),
        Table::new("Their changes", &["Who", "Event", "Times"], changes),
    ])
}
