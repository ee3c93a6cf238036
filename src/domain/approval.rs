//! The rules of four eyes: who counts as one person, and who may see and decide a request.

use annalist_events::{
    Principal, RealmName, Time, UserId,
    admin::{Mandate, Role},
};
use annalist_projections::{
    admin::Administrators,
    approval::Approval,
    client::Client,
    policy::{Condition, Field, Mode},
    realm::Realm,
    user::User,
};
use chrono::TimeDelta;

use super::{
    administrator::{BOOTSTRAP, Caller, Right},
    group,
    inheritance::{self, Root},
};

pub const LIFETIME: TimeDelta = TimeDelta::days(3);

/// A token counts as whoever issued it, unless that was the bootstrap token or the host.
pub fn person_behind<'a>(all: &'a Administrators, mut actor: &'a Principal) -> &'a Principal {
    while let Principal::AdminToken(name) = actor {
        match all.tokens.get(name).map(|token| &token.granted.by) {
            Some(Principal::AdminToken(parent)) if parent == BOOTSTRAP => break,
            Some(issuer @ (Principal::AdminToken(_) | Principal::User(_))) => actor = issuer,
            _ => break,
        }
    }
    actor
}

pub fn is_proposer(all: &Administrators, caller: &Caller, approval: &Approval) -> bool {
    person_behind(all, &caller.actor) == person_behind(all, &approval.proposed.by)
}

fn right_of(approval: &Approval) -> Right {
    Right::ALL.into_iter().find(|right| right.name() == approval.right).unwrap_or(Right::Administer)
}

fn holds(caller: &Caller, right: Right, approval: &Approval) -> bool {
    approval.realms.iter().all(|realm| caller.may(right, realm.as_ref()))
}

pub fn has_rights(caller: &Caller, approval: &Approval) -> bool {
    holds(caller, right_of(approval), approval)
}

pub fn may_read(caller: &Caller, approval: &Approval) -> bool {
    holds(caller, Right::Review, approval) || has_rights(caller, approval)
}

/// Why the caller may not approve or reject it, as far as the request itself tells.
pub fn obstacle(all: &Administrators, caller: &Caller, approval: &Approval) -> Option<&'static str> {
    let right = right_of(approval);
    let has_rights =
        holds(caller, right, approval) && approval.user_id.is_none_or(|id| caller.may_act_on(right, all, id));
    let obstacles = [
        (is_proposer(all, caller, approval), "another person must decide; a token counts as whoever issued it"),
        (!has_rights, "whoever decides needs the rights that the change needs"),
    ];
    obstacles.into_iter().find_map(|(stands, why)| stands.then_some(why))
}

/// The person with the roles that they have held ever since `position`, unless they have been shut out meanwhile.
pub fn person_since(all: &Administrators, user: &User, position: u64, now: Time) -> Option<Caller> {
    let has_stood = user.obstacle(now).is_none() && user.history.blocked_at.max(user.history.expired_at) < position;
    let held = all.appointments.iter().filter(|it| it.holder == user.id && it.position < position);
    let mandates = held.map(|it| it.mandate.clone()).collect();
    has_stood.then(|| Caller { mandates, ..Caller::of_person(all, user.id) })
}

pub fn covers(place: Option<&RealmName>, realm: &RealmName) -> bool {
    place.is_none_or(|place| place == realm)
}

/// Whether an approver of `realm` has their account in `home`: this person, or without one, anybody.
pub fn has_approver_in(all: &Administrators, realm: &RealmName, home: &RealmName, person: Option<UserId>) -> bool {
    let residents = all.appointments.iter().filter(|it| it.home == *home && person.is_none_or(|id| id == it.holder));
    residents.map(|it| &it.mandate).any(|it| Right::Approve.is_held_by(it.role) && covers(it.realm.as_ref(), realm))
}

/// Whether two people besides the bootstrap token have ever administered the realm. Those who have gone count, or
/// removing them would let the bootstrap token appoint its own approver.
pub fn has_had_two_administrators(all: &Administrators, realm: &RealmName) -> bool {
    let administers = |it: &Mandate| it.role == Role::Administrator && covers(it.realm.as_ref(), realm);
    let tokens = all.tokens.values().filter(|token| administers(&token.mandate));
    let tokens = tokens.map(|token| person_behind(all, &Principal::AdminToken(token.name.clone())).clone());
    let people = all.ever_appointed.iter().filter(|(_, place)| covers(place.as_ref(), realm));
    let mut everyone = tokens.chain(people.map(|(id, _)| Principal::User(*id)));
    everyone.next().is_some_and(|first| everyone.any(|other| other != first))
}

fn any_enforced(realm: &Realm, holds: impl Fn(&Condition) -> bool) -> bool {
    let mut enforced = realm.policies.values().filter(|policy| policy.mode == Mode::Enforce);
    enforced.any(|policy| Condition::compile(&policy.when).ok().is_none_or(|condition| holds(&condition)))
}

/// Whether losing this group or role, with all that it leads to, could free someone of a second factor or a policy.
pub fn is_restriction(realm: &Realm, root: Root<'_>, now: Time) -> bool {
    let (groups, roles) = inheritance::reached_from(realm, root, now);
    let mut names = group::names_for_policies(realm, &groups);
    let needs_factor = names.iter().any(|name| realm.groups.get(*name).is_some_and(|it| it.require_second_factor));
    names.extend(roles.into_keys());
    // A restore can meet a role that the backup does not define.
    names.extend(if let Root::Role(key) = root { Some(key) } else { None });
    needs_factor || any_enforced(realm, |condition| condition.rests_on(&names))
}

/// Its roles go with it, and one that is known by its metadata document is registered anew at its next request.
pub fn removing_client_lifts(realm: &Realm, client: &Client, now: Time) -> bool {
    let mut own =
        realm.roles.iter().filter(|(_, role)| role.client.as_deref() == Some(client.settings.client_id.as_str()));
    (client.document_host.is_some() && !client.is_active())
        || own.any(|(key, _)| is_restriction(realm, Root::Role(key), now))
}

/// An eID or a provider would give the same person a new account, with nothing held against it.
pub fn removing_user_lifts(realm: &Realm, user: &User) -> bool {
    use Field::{Claims, Findings, Groups, Roles, Severity, UserId, Username};
    let is_about_people = |it: &Condition| it.reads(&[UserId, Username, Claims, Groups, Roles, Findings, Severity]);
    let can_return = user.profile.personal_code.is_some() || !user.links.is_empty();
    can_return
        && (user.contained
            || user.disabled
            || user.profile.expires_at.is_some()
            || any_enforced(realm, is_about_people))
}

/// Whether settling a finding could let someone in.
pub fn findings_restrict(realm: &Realm) -> bool {
    any_enforced(realm, |condition| condition.reads(&[Field::Findings, Field::Severity]))
}
