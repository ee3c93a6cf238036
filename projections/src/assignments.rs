//! Whom a client, an API or a scope admits, now and at every earlier position.

use annalist_events::client::Assignee;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::timeline::{Mark, Timeline, Timelines};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Access {
    Everyone,
    /// Only the assigned users, groups and roles. With none, nobody.
    Assigned,
}

/// The settings of a client, an API or a scope that say whom it admits. Users and groups are known by their ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Assignments<'a> {
    pub access: Access,
    pub users: &'a [String],
    pub groups: &'a [String],
    pub roles: &'a [String],
}

impl<'a> Assignments<'a> {
    pub const EVERYONE: Self = Self { access: Access::Everyone, users: &[], groups: &[], roles: &[] };

    /// Format 1 has no `access`, and admits everyone if nobody is assigned.
    pub fn new(access: Option<Access>, users: &'a [String], groups: &'a [String], roles: &'a [String]) -> Self {
        let implied =
            if users.is_empty() && groups.is_empty() && roles.is_empty() { Access::Everyone } else { Access::Assigned };
        Self { access: access.unwrap_or(implied), users, groups, roles }
    }

    /// Those that `other` lacks.
    pub fn beyond(self, other: Self) -> Vec<Assignee> {
        let only_in = |one: &[String], other: &[String]| -> Vec<String> {
            let mut seen: std::collections::HashSet<&String> = other.iter().collect();
            one.iter().filter(|id| seen.insert(id)).cloned().collect()
        };
        let users = only_in(self.users, other.users).into_iter().map(Assignee::UserId);
        let groups = only_in(self.groups, other.groups).into_iter().map(Assignee::GroupId);
        users.chain(groups).chain(only_in(self.roles, other.roles).into_iter().map(Assignee::Role)).collect()
    }
}

/// Settings that have assignments.
pub trait Assignable: Clone {
    fn assignments(&self) -> Assignments<'_>;

    fn access_mut(&mut self) -> &mut Option<Access>;

    fn users_mut(&mut self) -> &mut Vec<String>;

    fn groups_mut(&mut self) -> &mut Vec<String>;

    fn assigned_roles_mut(&mut self) -> &mut Vec<String>;

    fn set_assigned(&mut self, assignee: &Assignee, is_assigned: bool) {
        let (list, id) = match assignee {
            Assignee::UserId(id) => (self.users_mut(), id),
            Assignee::GroupId(id) => (self.groups_mut(), id),
            Assignee::Role(key) => (self.assigned_roles_mut(), key),
        };
        if !is_assigned {
            list.retain(|other| other != id);
        } else if !list.contains(id) {
            list.push(id.clone());
        }
    }
}

/// For settings with the fields `access`, `assigned_users`, `assigned_groups` and `assigned_roles`.
macro_rules! assignable {
    ($Settings:ty) => {
        impl $crate::assignments::Assignable for $Settings {
            fn assignments(&self) -> $crate::assignments::Assignments<'_> {
                $crate::assignments::Assignments::new(
                    self.access,
                    &self.assigned_users,
                    &self.assigned_groups,
                    &self.assigned_roles,
                )
            }

            fn access_mut(&mut self) -> &mut Option<$crate::assignments::Access> {
                &mut self.access
            }

            fn users_mut(&mut self) -> &mut Vec<String> {
                &mut self.assigned_users
            }

            fn groups_mut(&mut self) -> &mut Vec<String> {
                &mut self.assigned_groups
            }

            fn assigned_roles_mut(&mut self) -> &mut Vec<String> {
                &mut self.assigned_roles
            }
        }
    };
}

pub(crate) use assignable;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct AssignmentHistory {
    /// While what it guards was defined.
    pub exists: Timeline,
    pub everyone: Timeline,
    pub users: Timelines,
    pub groups: Timelines,
    pub roles: Timelines,
}

impl AssignmentHistory {
    /// With `None`, what it guards has been removed.
    pub(crate) fn set(&mut self, assignments: Option<Assignments<'_>>, mark: Mark) {
        self.exists.set(assignments.is_some(), mark);
        let Assignments { access, users, groups, roles } =
            assignments.unwrap_or(Assignments { access: Access::Assigned, ..Assignments::EVERYONE });
        self.everyone.set(access == Access::Everyone, mark);
        self.users.set(users.iter().map(String::as_str), mark);
        self.groups.set(groups.iter().map(String::as_str), mark);
        self.roles.set(roles.iter().map(String::as_str), mark);
    }
}
