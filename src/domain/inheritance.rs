//! The groups and roles that someone has through others. Each is visited once, so a circle does no harm.

use std::collections::BTreeMap;

use annalist_events::Time;
use annalist_projections::{
    access_history::Links,
    client::Client,
    realm::Realm,
    timeline::{Mark, Since, Timeline},
    user::User,
};

use super::{group, role};

/// What was given to the person themselves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Root<'a> {
    /// By its id.
    Group(&'a str),
    Role(&'a str),
}

/// By id or key: since when it has been held on one path, and where that path begins.
pub type Held<'a> = BTreeMap<&'a str, (Since, Root<'a>)>;

fn close<'a>(
    mut open: Vec<(&'a str, Since, Root<'a>)>,
    links: &'a Links,
    exists: impl Fn(&str) -> Since,
    at: Mark,
) -> Held<'a> {
    let (mut held, mut next) = (Held::new(), 0);
    while let Some(&(key, since, root)) = open.get(next) {
        let since = since.and(exists(key));
        if since.holds() && !held.contains_key(key) {
            held.insert(key, (since, root));
            open.extend(links.from(key).map(|(target, link)| (target, since.and(link.at(at)), root)));
        }
        next += 1;
    }
    held
}

pub fn groups<'a>(realm: &'a Realm, user: &'a User, at: Mark) -> Held<'a> {
    let own =
        user.history.memberships.iter().map(|(id, _)| (id, group::membership(realm, user, id, at), Root::Group(id)));
    with_parents(realm, own.collect(), at)
}

fn with_parents<'a>(realm: &'a Realm, joined: Vec<(&'a str, Since, Root<'a>)>, at: Mark) -> Held<'a> {
    close(joined, &realm.history.group_parents, |id| realm.group_ids.exists(id, at), at)
}

fn roles_of_groups<'a>(
    realm: &'a Realm,
    groups: Held<'a>,
    at: Mark,
) -> impl Iterator<Item = (&'a str, Since, Root<'a>)> {
    groups.into_iter().flat_map(move |(id, (since, root))| {
        realm.history.group_roles.from(id).map(move |(key, link)| (key, since.and(link.at(at)), root))
    })
}

fn with_included<'a>(realm: &'a Realm, given: Vec<(&'a str, Since, Root<'a>)>, at: Mark) -> Held<'a> {
    close(given, &realm.history.role_includes, |key| realm.history.roles.at(key, at), at)
}

pub fn roles<'a>(realm: &'a Realm, user: &'a User, at: Mark) -> Held<'a> {
    let own = user.history.roles.iter().map(|(key, _)| (key, role::hold(realm, user, key, at), Root::Role(key)));
    let of_groups = roles_of_groups(realm, groups(realm, user, at), at);
    with_included(realm, own.chain(of_groups).collect(), at)
}

/// Those that a client holds itself.
pub fn roles_of_client<'a>(realm: &'a Realm, client: &'a Client, at: Mark) -> Held<'a> {
    with_included(
        realm,
        client.history.roles.iter().map(|(key, span)| (key, span.at(at), Root::Role(key))).collect(),
        at,
    )
}

/// These roles, and all that they include now.
pub fn included<'a>(realm: &'a Realm, keys: impl Iterator<Item = &'a String>, now: Time) -> Held<'a> {
    with_included(realm, keys.map(|key| (key.as_str(), Since::ALWAYS, Root::Role(key))).collect(), Mark::latest(now))
}

/// The groups and the roles that whoever is given this has through it.
pub fn reached_from<'a>(realm: &'a Realm, root: Root<'a>, now: Time) -> (Held<'a>, Held<'a>) {
    let at = Mark::latest(now);
    match root {
        Root::Role(key) => (Held::new(), with_included(realm, vec![(key, Since::ALWAYS, root)], at)),
        Root::Group(id) => {
            let groups = with_parents(realm, vec![(id, Since::ALWAYS, root)], at);
            (groups.clone(), with_included(realm, roles_of_groups(realm, groups, at).collect(), at))
        }
    }
}

/// The names of the person's own groups, in the order in which they joined, and then of those above them.
pub fn group_names<'a>(realm: &'a Realm, user: &'a User, now: Time) -> Vec<&'a str> {
    let above = groups(realm, user, Mark::latest(now)).into_iter().filter(|(id, (_, root))| *root != Root::Group(id));
    group::names_of(realm, user, now).chain(above.map(|(id, _)| realm.group_ids.last_name_of(id))).collect()
}

/// Each group that the person could ever have been in, with the timeline of each step that leads to it.
pub fn ever_in<'a>(realm: &'a Realm, user: &'a User) -> Vec<(&'a str, &'a Timeline)> {
    let (mut steps, mut next) = (Vec::from_iter(user.history.memberships.iter()), 0);
    while let Some(&(id, _)) = steps.get(next) {
        let mut parents = realm.history.group_parents.from(id).peekable();
        if parents.peek().is_some() && steps[..next].iter().all(|(seen, _)| *seen != id) {
            steps.extend(parents);
        }
        next += 1;
    }
    steps
}
