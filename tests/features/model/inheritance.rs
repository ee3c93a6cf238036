//! The steps that give and take roles, and that link groups and roles to each other.

use rand::Rng;
use serde_json::{Value, json};

use super::{
    GROUPS, Run,
    expected::{Assignee, Group, Office, Role, User},
};

const ROLES: [&str; 3] = ["clerk", "chief", "one/guest"];

#[derive(Clone, Copy)]
enum Link {
    Parent(Group, Group),
    RoleOf(Group, Role),
    Includes(Role, Role),
}

impl Run {
    pub(super) fn role_path(&self, role: Role) -> String {
        format!("roles/{}", self.expected.roles[role].key.replace('/', "%2F"))
    }

    /// One that exists, or has just been made.
    async fn some_role(&mut self) -> Role {
        let key = self.pick(&ROLES);
        if let Some(role) = self.expected.roles.iter().position(|it| it.key == key && !it.is_deleted) {
            return role;
        }
        let (client, name) = key.split_once('/').map_or((None, key), |(client, name)| (Some(client), name));
        self.call("POST", "roles".into(), json!({ "name": name, "client": client })).await;
        self.expected.roles.push(Office { key, ..Office::default() });
        self.expected.roles.len() - 1
    }

    async fn set_role(&mut self, user: User, role: Role, is_held: bool) {
        let path = format!("{}/holders/{}", self.role_path(role), self.ids[user]);
        if !is_held {
            self.expected.users[user].roles.remove(&role);
            self.call("DELETE", path, Value::Null).await;
            return;
        }
        let for_today = self.pick(&[true, false, false]);
        self.expected.users[user].roles.insert(role, for_today.then_some(self.expected.day));
        self.call("PUT", path, json!({ "expires_at": for_today.then(|| self.tonight()) })).await;
    }

    async fn set_link(&mut self, link: Link, is_set: bool) {
        let it = &mut self.expected;
        let (targets, target) = match link {
            Link::Parent(group, parent) => (&mut it.groups[group].parents, parent),
            Link::RoleOf(group, role) => (&mut it.groups[group].roles, role),
            Link::Includes(role, included) => (&mut it.roles[role].includes, included),
        };
        targets.retain(|other| *other != target);
        targets.extend(is_set.then_some(target));
        let (targets, it) = (targets.clone(), &self.expected);
        let (path, patch) = match link {
            Link::Parent(group, _) => {
                (format!("groups/{}", it.groups[group].name), json!({ "parents": it.group_names(targets) }))
            }
            Link::RoleOf(group, _) => {
                (format!("groups/{}", it.groups[group].name), json!({ "roles": it.role_keys(targets) }))
            }
            Link::Includes(role, _) => (self.role_path(role), json!({ "includes": it.role_keys(targets) })),
        };
        self.call("PATCH", path, patch).await;
    }

    /// Leads the person to the gate through groups and roles. Chance alone would seldom build so long a way.
    async fn lay_path(&mut self, user: User, gate: usize) {
        let mut role = self.some_role().await;
        let mut end = Assignee::Role(role);
        if self.pick(&[true, false, false]) {
            if !self.expected.roles_given(user).contains(&role) {
                self.set_role(user, role, true).await;
            }
        } else {
            let (name, parent_name) = (self.pick(&GROUPS), self.pick(&GROUPS));
            let joining = self.membership(user, name, true, false);
            self.send(vec![joining]).await;
            let (group, parent) = (self.expected.name_group(name), self.expected.name_group(parent_name));
            if parent != group {
                self.set_link(Link::Parent(group, parent), true).await;
            }
            match self.pick(&[true, true, false]) {
                true => self.set_link(Link::RoleOf(parent, role), true).await,
                false => end = Assignee::Group(parent),
            }
        }
        if end == Assignee::Role(role) {
            let including = std::mem::replace(&mut role, self.some_role().await);
            self.set_link(Link::Includes(including, role), true).await;
            end = Assignee::Role(role);
        }
        if !self.expected.gates[gate].assigned.contains(&end) {
            let assigning = self.assignment(gate, end);
            self.send(vec![assigning]).await;
        }
    }

    fn links(&self) -> Vec<Link> {
        let (it, mut links) = (&self.expected, Vec::new());
        for (group, team) in it.groups.iter().enumerate().filter(|(_, team)| !team.is_deleted) {
            links.extend(
                team.parents.iter().filter(|to| !it.groups[**to].is_deleted).map(|to| Link::Parent(group, *to)),
            );
            links.extend(team.roles.iter().filter(|to| !it.roles[**to].is_deleted).map(|to| Link::RoleOf(group, *to)));
        }
        for (role, office) in it.roles.iter().enumerate().filter(|(_, office)| !office.is_deleted) {
            links.extend(
                office.includes.iter().filter(|to| !it.roles[**to].is_deleted).map(|to| Link::Includes(role, *to)),
            );
        }
        links
    }

    pub(super) async fn change_inheritance(&mut self, user: User, gate: usize) {
        let links = self.links();
        match self.random.random_range(0..8) {
            0..=2 if !links.is_empty() => {
                let link = self.pick(&links);
                self.set_link(link, false).await;
            }
            3 => {
                let role = self.some_role().await;
                self.set_role(user, role, !self.expected.roles_given(user).contains(&role)).await;
            }
            4 if !links.is_empty() => {
                let role = self.some_role().await;
                self.expected.roles[role].is_deleted = true;
                self.call("DELETE", self.role_path(role), Value::Null).await;
            }
            _ => self.lay_path(user, gate).await,
        }
    }
}
