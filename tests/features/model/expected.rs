//! What should be true, worked out with none of the server's code or methods: it keeps only the present, and after each
//! step strikes off whatever the present does not allow.

use std::collections::{BTreeMap, BTreeSet};

/// Indexes into the lists below. Nothing leaves a list, so a name that is used again gets a new one.
pub type User = usize;
pub type Group = usize;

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
}

#[derive(Clone, Debug, Default)]
pub struct Team {
    pub name: &'static str,
    pub is_deleted: bool,
    pub requires_factor: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Assignee {
    User(User),
    Group(Group),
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
    pub gates: [Gate; 3],
    pub sessions: Vec<SignIn>,
    pub tokens: Vec<Token>,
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

    pub fn is_active(&self, user: User) -> bool {
        let it = &self.users[user];
        !it.is_deleted && !it.is_disabled && !it.is_contained && it.last_day.is_none_or(|last| self.day <= last)
    }

    pub fn admits(&self, gate: usize, user: User) -> bool {
        let mut grounds = self.groups_of(user).into_iter().map(Assignee::Group).chain([Assignee::User(user)]);
        !self.gates[gate].is_closed || grounds.any(|ground| self.gates[gate].assigned.contains(&ground))
    }

    pub fn requires_factor(&self, client: Option<usize>, user: User) -> bool {
        client.is_some_and(|client| self.gates[client].requires_factor)
            || self.groups_of(user).into_iter().any(|group| self.groups[group].requires_factor)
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
