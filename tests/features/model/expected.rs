//! What should be true, worked out with none of the server's code or methods: it keeps only the present, and after each
//! step strikes off whatever the present does not allow.

use std::collections::{BTreeMap, BTreeSet};

/// Indexes into the lists below. Nothing leaves a list, so a name that is used again gets a new one.
pub type User = usize;
pub type Group = usize;
pub type Role = usize;

pub const CLIENTS: [&str; 2] = ["one", "two"];
/// The gate of the ledger API follows those of the clients.
pub const API: usize = CLIENTS.len();

#[derive(Clone, Debug, Default)]
pub struct Account {
    pub name: &'static str,
    pub is_deleted: bool,
    pub is_disabled: bool,
    pub is_contained: bool,
    /// The last day on which it works.
    pub last_day: Option<u32>,
    pub may_not_give_ledger: bool,
    pub has_phone: bool,
    /// Each with its last day.
    pub groups: BTreeMap<Group, Option<u32>>,
    pub roles: BTreeMap<Role, Option<u32>>,
}

#[derive(Clone, Debug, Default)]
pub struct Team {
    pub name: &'static str,
    pub is_deleted: bool,
    pub requires_factor: bool,
    pub parents: Vec<Group>,
    pub roles: Vec<Role>,
}

#[derive(Clone, Debug, Default)]
pub struct Office {
    pub key: &'static str,
    pub is_deleted: bool,
    pub includes: Vec<Role>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Assignee {
    User(User),
    Group(Group),
    Role(Role),
}

#[derive(Clone, Debug, Default)]
pub struct Gate {
    pub is_closed: bool,
    pub assigned: BTreeSet<Assignee>,
    pub requires_factor: bool,
    pub lacks_ledger: bool,
    pub is_disabled: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct SignIn {
    pub user: User,
    pub has_two_factors: bool,
    pub is_alive: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Token {
    pub sign_in: SignIn,
    pub client: usize,
    pub has_ledger: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Door {
    /// The account, or the session, is no good.
    Shut,
    NeedsFactor,
    NotAssigned,
    Open {
        with_ledger: bool,
    },
}

#[derive(Debug, Default)]
pub struct Expected {
    pub day: u32,
    pub users: Vec<Account>,
    pub groups: Vec<Team>,
    pub roles: Vec<Office>,
    pub gates: [Gate; 3],
    pub sessions: Vec<SignIn>,
    pub tokens: Vec<Token>,
}

/// Adds whatever the members lead to, until nothing is new. `next` gives `None` for one that is deleted.
fn closure<'a>(mut open: Vec<usize>, next: impl Fn(usize) -> Option<&'a Vec<usize>>) -> Vec<usize> {
    let mut reached = Vec::new();
    while let Some(member) = open.pop() {
        if let Some(further) = next(member).filter(|_| !reached.contains(&member)) {
            reached.push(member);
            open.extend(further);
        }
    }
    reached
}

impl Expected {
    pub fn user_named(&self, name: &str) -> Option<User> {
        self.users.iter().position(|user| user.name == name && !user.is_deleted)
    }

    pub fn group_named(&self, name: &str) -> Option<Group> {
        self.groups.iter().position(|group| group.name == name && !group.is_deleted)
    }

    /// Naming a group creates it.
    pub fn name_group(&mut self, name: &'static str) -> Group {
        self.group_named(name).unwrap_or_else(|| {
            self.groups.push(Team { name, ..Team::default() });
            self.groups.len() - 1
        })
    }

    pub fn groups_of(&self, user: User) -> Vec<Group> {
        let lasts = |(group, last_day): &(&Group, &Option<u32>)| {
            !self.groups[**group].is_deleted && last_day.is_none_or(|last| self.day <= last)
        };
        self.users[user].groups.iter().filter(lasts).map(|(group, _)| *group).collect()
    }

    /// With those above them.
    pub fn all_groups_of(&self, user: User) -> Vec<Group> {
        closure(self.groups_of(user), |group| {
            Some(&self.groups[group]).filter(|it| !it.is_deleted).map(|it| &it.parents)
        })
    }

    pub fn roles_given(&self, user: User) -> Vec<Role> {
        let lasts = |(role, last_day): &(&Role, &Option<u32>)| {
            !self.roles[**role].is_deleted && last_day.is_none_or(|last| self.day <= last)
        };
        self.users[user].roles.iter().filter(lasts).map(|(role, _)| *role).collect()
    }

    pub fn all_roles_of(&self, user: User) -> Vec<Role> {
        let of_groups = self.all_groups_of(user).into_iter().flat_map(|group| self.groups[group].roles.clone());
        let given = of_groups.chain(self.roles_given(user)).collect();
        closure(given, |role| Some(&self.roles[role]).filter(|it| !it.is_deleted).map(|it| &it.includes))
    }

    /// Of those that are not deleted.
    pub fn group_names(&self, groups: Vec<Group>) -> BTreeSet<String> {
        groups
            .into_iter()
            .map(|group| &self.groups[group])
            .filter(|it| !it.is_deleted)
            .map(|it| it.name.into())
            .collect()
    }

    pub fn role_keys(&self, roles: Vec<Role>) -> BTreeSet<String> {
        roles.into_iter().map(|role| &self.roles[role]).filter(|it| !it.is_deleted).map(|it| it.key.into()).collect()
    }

    pub fn is_active(&self, user: User) -> bool {
        let it = &self.users[user];
        !it.is_deleted && !it.is_disabled && !it.is_contained && it.last_day.is_none_or(|last| self.day <= last)
    }

    pub fn admits(&self, gate: usize, user: User) -> bool {
        let groups = self.all_groups_of(user).into_iter().map(Assignee::Group);
        let roles = self.all_roles_of(user).into_iter().map(Assignee::Role);
        let mut grounds = groups.chain(roles).chain([Assignee::User(user)]);
        !self.gates[gate].is_closed || grounds.any(|ground| self.gates[gate].assigned.contains(&ground))
    }

    pub fn requires_factor(&self, client: Option<usize>, user: User) -> bool {
        client.is_some_and(|client| self.gates[client].requires_factor)
            || self.all_groups_of(user).into_iter().any(|group| self.groups[group].requires_factor)
    }

    pub fn may_give_ledger(&self, user: User) -> bool {
        !self.users[user].may_not_give_ledger && self.admits(API, user)
    }

    /// For a person who is there to be asked for their factor. With no client, it is the account page.
    pub fn door(&self, client: Option<usize>, SignIn { user, has_two_factors, is_alive }: SignIn) -> Door {
        match client {
            _ if !is_alive || !self.is_active(user) => Door::Shut,
            _ if !has_two_factors && (self.users[user].has_phone || self.requires_factor(client, user)) => {
                Door::NeedsFactor
            }
            Some(client) if !self.admits(client, user) => Door::NotAssigned,
            _ => Door::Open {
                with_ledger: client.is_some_and(|it| !self.gates[it].lacks_ledger) && self.may_give_ledger(user),
            },
        }
    }

    pub fn allows(&self, client: usize, SignIn { user, has_two_factors, is_alive }: SignIn) -> bool {
        is_alive
            && self.is_active(user)
            && !self.gates[client].is_disabled
            && self.admits(client, user)
            && (has_two_factors || !self.requires_factor(Some(client), user))
    }

    /// What is struck off here never comes back.
    pub fn settle(&mut self) {
        for index in 0..self.sessions.len() {
            self.sessions[index].is_alive &= self.is_active(self.sessions[index].user);
        }
        for index in 0..self.tokens.len() {
            let Token { sign_in, client, .. } = self.tokens[index];
            self.tokens[index].sign_in.is_alive = self.allows(client, sign_in);
            self.tokens[index].has_ledger &= !self.gates[client].lacks_ledger && self.may_give_ledger(sign_in.user);
        }
    }
}
