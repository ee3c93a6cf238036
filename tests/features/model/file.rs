//! The realm file, as its author edits it between the administrators' own changes.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::json;

use super::expected::{Assignee, Expected, Group, User};

pub const SECRET: &str = "model-secret-0123456789abcdefghijklmnopq";
pub const SCOPES: &str = "openid offline_access groups ledger";
/// The file defines this user, and the assignments of this client.
pub const ANN: User = 0;
const TWO: usize = 1;

#[derive(Clone, Copy, Debug)]
pub enum Edit {
    GroupOfAnn(&'static str),
    AssignedGroup(&'static str),
    AssignedUser(&'static str),
}

#[derive(Default)]
pub struct File {
    groups_of_ann: BTreeSet<&'static str>,
    assigned_groups: BTreeSet<&'static str>,
    /// A name goes on meaning what it first meant, for as long as the file has it.
    assigned_users: BTreeMap<&'static str, User>,
    groups: BTreeMap<&'static str, Group>,
}

fn toggle(set: &mut BTreeSet<&'static str>, name: &'static str) {
    if !set.remove(name) {
        set.insert(name);
    }
}

impl File {
    pub fn text(&self) -> String {
        let client = |id: &str| {
            json!({
                "client_id": id, "client_secret": SECRET, "trusted": true, "scope": SCOPES,
                "redirect_uris": ["https://app.example/callback"], "exchange_from": ["one", "two"],
                "mappers": [{ "claim": "roles", "value": "user.roles", "in": ["userinfo"] }],
                "grant_types": ["authorization_code", "refresh_token", "password", super::EXCHANGE],
            })
        };
        let (mut two, month) = (client("two"), 30 * 86_400);
        two["assigned_groups"] = json!(self.assigned_groups);
        two["assigned_users"] = json!(Vec::from_iter(self.assigned_users.keys()));
        let file = json!({
            "realm": { "name": "acme", "access_token_ttl": month, "session_idle_ttl": month, "session_ttl": month },
            "apis": [{ "name": "ledger", "secret": SECRET }],
            "clients": [client("one"), two],
            "users": [{ "username": "ann", "groups": self.groups_of_ann }],
        });
        toml::to_string(&file).unwrap()
    }

    fn meanings(&self) -> (BTreeSet<Group>, BTreeSet<Assignee>) {
        let groups = self.assigned_groups.iter().map(|name| Assignee::Group(self.groups[name]));
        let assigned = groups.chain(self.assigned_users.values().copied().map(Assignee::User));
        (self.groups_of_ann.iter().map(|name| self.groups[name]).collect(), assigned.collect())
    }

    /// Adds the element or takes it out. Only that difference reaches the realm.
    pub fn edit(&mut self, edit: Edit, expected: &mut Expected) {
        let (was_in, was_assigned) = self.meanings();
        match edit {
            Edit::GroupOfAnn(_) if expected.users[ANN].is_deleted => {}
            Edit::GroupOfAnn(name) => toggle(&mut self.groups_of_ann, name),
            Edit::AssignedGroup(name) => toggle(&mut self.assigned_groups, name),
            Edit::AssignedUser(name) if self.assigned_users.remove(name).is_some() => {}
            // The file's own user is the one that it made, whoever has that name now.
            Edit::AssignedUser("ann") => self.assigned_users.extend([("ann", ANN)]),
            Edit::AssignedUser(name) => self.assigned_users.extend(expected.user_named(name).map(|user| (name, user))),
        }
        let named: BTreeSet<&str> = self.groups_of_ann.union(&self.assigned_groups).copied().collect();
        self.groups.retain(|name, _| named.contains(name));
        named.into_iter().for_each(|name| _ = self.groups.entry(name).or_insert_with(|| expected.name_group(name)));

        let ((is_in, is_assigned), current) = (self.meanings(), expected.groups_of(ANN));
        let joined = is_in.difference(&was_in).filter(|group| !current.contains(group));
        expected.users[ANN].groups.extend(joined.map(|group| (*group, None)));
        expected.users[ANN].groups.retain(|group, _| is_in.contains(group) || !was_in.contains(group));
        let gate = &mut expected.gates[TWO];
        is_assigned.difference(&was_assigned).for_each(|new| gate.is_closed |= gate.assigned.insert(*new));
        gate.assigned.retain(|it| is_assigned.contains(it) || !was_assigned.contains(it));
    }
}
