//! Assignments and organizations: whom a client, an API or a scope admits, and who may act for whom.

use annalist_events::Time;
use annalist_projections::{
    assignments::AssignmentHistory,
    realm::Realm,
    timeline::{Mark, Since},
    user::User,
};
use uuid::Uuid;

use super::{Audience, Entry, NOT_A_MEMBER, NOT_ASSIGNED};
use crate::domain::{
    inheritance::{self, Root},
    organization,
};

/// Why a person is let in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ground<'a> {
    Everyone,
    Named,
    /// By its id, with what the person was given that leads to it.
    Group(&'a str, Root<'a>),
    Role(&'a str, Root<'a>),
}

/// Each ground that could let the person in, and since when it has.
fn grounds<'a>(realm: &'a Realm, gate: &AssignmentHistory, user: &'a User, at: Mark) -> Vec<(Ground<'a>, Since)> {
    let named = gate.users.at(user.id.0.hyphenated().encode_lower(&mut Uuid::encode_buffer()), at);
    let mut grounds = vec![(Ground::Everyone, gate.everyone.at(at)), (Ground::Named, named)];
    if gate.groups.iter().next().is_some() {
        let held = inheritance::groups(realm, user, at).into_iter();
        grounds.extend(held.map(|(id, (since, root))| (Ground::Group(id, root), since.and(gate.groups.at(id, at)))));
    }
    if gate.roles.iter().next().is_some() {
        let held = inheritance::roles(realm, user, at).into_iter();
        grounds.extend(held.map(|(key, (since, root))| (Ground::Role(key, root), since.and(gate.roles.at(key, at)))));
    }
    grounds
}

pub(super) fn admitted(realm: &Realm, gate: &AssignmentHistory, user: &User, at: Mark) -> Since {
    let everyone = gate.everyone.at(at);
    if everyone.holds() {
        everyone
    } else {
        Since::any(grounds(realm, gate, user, at).into_iter().map(|(_, since)| since))
    }
}

/// The first ground on which the person is let in now.
pub fn ground<'a>(realm: &'a Realm, gate: &AssignmentHistory, user: &'a User, now: Time) -> Option<Ground<'a>> {
    grounds(realm, gate, user, Mark::latest(now)).into_iter().find(|(_, since)| since.holds()).map(|(ground, _)| ground)
}

pub(super) fn obstacle(entry: &Entry<'_>) -> Option<&'static str> {
    let user = entry.person?;
    let is_admitted = match entry.audience {
        Audience::Account => true,
        Audience::Console { .. } => entry.may_use_console(user),
        Audience::Client { client, .. } => {
            entry.period().throughout(|at| admitted(entry.realm, &client.history.assignments, user, at))
        }
    };
    (!is_admitted).then_some(NOT_ASSIGNED)
}

/// A client acts only for its own organizations, and within one only for that one's people and for those of none.
pub(super) fn organization_obstacle(entry: &Entry<'_>) -> Option<&'static str> {
    let Audience::Client { client, organization: Some(code), .. } = entry.audience else { return None };
    let may_act = |at| {
        let of_person = |user: &User| {
            organization::membership(entry.realm, user, code, at).or(user.history.any_organization.at(at))
        };
        (entry.realm.history.organizations.at(code, at))
            .and(client.history.organizations.at(code, at))
            .and(entry.person.map_or(Since::ALWAYS, of_person))
    };
    (!entry.period().throughout(may_act)).then_some(NOT_A_MEMBER)
}
