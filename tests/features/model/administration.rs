//! The steps that administrators take, each done to the server and to the model.

use chrono::TimeDelta;
use rand::Rng;
use serde_json::{Value, json};

use super::{
    GROUPS, PASSWORD, Run, USERS,
    expected::{API, Account, Assignee, CLIENTS, Group, User},
    file::{Edit, SCOPES},
};

/// Tokens and sessions last 30 days here.
const LAST_DAY: u32 = 25;

fn gate_path(gate: usize) -> String {
    CLIENTS.get(gate).map_or("apis/ledger".to_owned(), |client| format!("clients/{client}"))
}

/// One call to the admin API.
pub(super) struct Request {
    method: &'static str,
    path: String,
    body: Value,
}

impl Run {
    pub(super) async fn send(&mut self, requests: Vec<Request>) -> Vec<Value> {
        let told: Vec<_> = requests.iter().map(|it| format!("{} {} {}", it.method, it.path, it.body)).collect();
        self.story.push(told.join(" AND AT ONCE "));
        let send =
            async |it: Request| self.server.admin(it.method, &format!("/realms/acme/{}", it.path), it.body).await.ok();
        futures_util::future::join_all(requests.into_iter().map(send)).await
    }

    pub(super) async fn call(&mut self, method: &'static str, path: String, body: Value) -> Value {
        self.send(vec![Request { method, path, body }]).await.remove(0)
    }

    async fn patch_user(&mut self, user: User, patch: Value) {
        self.call("PATCH", format!("users/{}", self.ids[user]), patch).await;
    }

    pub(super) async fn create(&mut self, name: &'static str) {
        let created = self.call("POST", "users".into(), json!({ "username": name, "password": PASSWORD })).await;
        self.ids.push(created["id"].as_str().unwrap().to_owned());
        self.phones.push(None);
        self.expected.users.push(Account { name, ..Account::default() });
    }

    /// The middle of the coming night, in the model's days.
    pub(super) fn tonight(&self) -> Value {
        json!(self.start + TimeDelta::days(self.expected.day.into()) + TimeDelta::hours(12))
    }

    pub(super) fn membership(&mut self, user: User, name: &'static str, joins: bool, for_today: bool) -> Request {
        let (group, last_day) = (self.expected.name_group(name), for_today.then_some(self.expected.day));
        let path = format!("groups/{name}/members/{}", self.expected.users[user].name);
        if !joins {
            self.expected.users[user].groups.remove(&group);
            return Request { method: "DELETE", path, body: Value::Null };
        }
        self.expected.users[user].groups.insert(group, last_day);
        Request { method: "PUT", path, body: json!({ "expires_at": for_today.then(|| self.tonight()) }) }
    }

    /// Withdraws the assignment if it is there, and otherwise gives it.
    pub(super) fn assignment(&mut self, gate: usize, assignee: Assignee) -> Request {
        let whom = match assignee {
            Assignee::User(user) => format!("users/{}", self.ids[user]),
            Assignee::Group(group) => format!("groups/{}", self.expected.groups[group].name),
            Assignee::Role(role) => self.role_path(role),
        };
        let (it, path) = (&mut self.expected.gates[gate], format!("{}/assignments/{whom}", gate_path(gate)));
        let is_given = !it.assigned.remove(&assignee) && it.assigned.insert(assignee);
        it.is_closed |= is_given;
        Request { method: if is_given { "PUT" } else { "DELETE" }, path, body: Value::Null }
    }

    async fn change_account(&mut self, user: User) {
        let (before, free_name) =
            (self.expected.users[user].clone(), USERS.into_iter().find(|it| self.expected.user_named(it).is_none()));
        let (id, reason, day) = (self.ids[user].clone(), json!({ "reason": "a test" }), self.expected.day);
        // What shuts a person out is soon undone, which is when it could fail to stay ended.
        let choice = match &before {
            it if it.is_disabled => 0,
            it if it.is_contained => 1,
            it if it.last_day.is_some_and(|last| last < day) => 2,
            _ => self.random.random_range(0..6),
        };
        match (choice, free_name) {
            (0, _) => {
                self.expected.users[user].is_disabled ^= true;
                self.patch_user(user, json!({ "disabled": !before.is_disabled })).await;
            }
            (1, _) => {
                self.expected.users[user].is_contained ^= true;
                let act = if before.is_contained { "release" } else { "contain" };
                self.call("POST", format!("users/{id}/{act}"), reason).await;
            }
            (2, _) => {
                self.expected.users[user].last_day = before.last_day.xor(Some(day));
                self.patch_user(user, json!({ "expires_at": before.last_day.is_none().then(|| self.tonight()) })).await;
            }
            (3, _) => {
                self.expected.users[user].may_not_give_ledger ^= true;
                let scopes = (!before.may_not_give_ledger).then_some(["offline_access", "groups"]);
                self.patch_user(user, json!({ "scopes": scopes })).await;
            }
            (4, Some(name)) => {
                self.expected.users[user].name = name;
                self.patch_user(user, json!({ "username": name })).await;
            }
            _ => {
                self.expected.users[user].is_deleted = true;
                self.call("DELETE", format!("users/{id}"), Value::Null).await;
                self.create(before.name).await;
            }
        }
    }

    async fn change_group(&mut self, group: Group) {
        let (before, free_name) = (
            self.expected.groups[group].clone(),
            GROUPS.into_iter().find(|it| self.expected.group_named(it).is_none()),
        );
        let path = format!("groups/{}", before.name);
        match (if before.requires_factor { self.pick(&[0, 0, 2]) } else { self.pick(&[0, 1, 2]) }, free_name) {
            (0, _) => {
                self.expected.groups[group].requires_factor ^= true;
                self.call("PATCH", path, json!({ "require_second_factor": !before.requires_factor })).await
            }
            (1, Some(name)) => {
                self.expected.groups[group].name = name;
                self.call("PATCH", path, json!({ "name": name })).await
            }
            _ => {
                self.expected.groups[group].is_deleted = true;
                self.call("DELETE", path, Value::Null).await
            }
        };
    }

    async fn change_gate(&mut self, gate: usize) {
        let choice = match &self.expected.gates[gate] {
            it if it.is_disabled => 4,
            it if it.requires_factor => 3,
            _ => self.random.random_range(0..if gate == API { 2 } else { 5 }),
        };
        let it = &mut self.expected.gates[gate];
        let patch = match choice {
            0 => {
                it.is_closed ^= true;
                json!({ "access": if it.is_closed { "assigned" } else { "everyone" } })
            }
            1 => {
                it.assigned.clear();
                json!({ "assigned_users": [], "assigned_groups": [], "assigned_roles": [] })
            }
            2 => {
                it.lacks_ledger ^= true;
                json!({ "scope": if it.lacks_ledger { SCOPES.replace(" ledger", "") } else { SCOPES.to_owned() } })
            }
            3 => {
                it.requires_factor ^= true;
                json!({ "require_second_factor": it.requires_factor })
            }
            _ => {
                it.is_disabled ^= true;
                json!({ "disabled": it.is_disabled })
            }
        };
        self.call("PATCH", gate_path(gate), patch).await;
    }

    /// Two administrators change the same account, or the same client. The pairs are those whose order does not matter.
    async fn two_at_once(&mut self, user: User, gate: usize) {
        let others: Vec<User> = USERS.iter().filter_map(|name| self.expected.user_named(name)).take(2).collect();
        let requests = match self.expected.gates[gate].is_closed && self.coin() {
            true => others.into_iter().map(|user| self.assignment(gate, Assignee::User(user))).collect(),
            false => GROUPS[..2].iter().map(|name| self.membership(user, name, true, false)).collect(),
        };
        self.send(requests).await;
    }

    /// Sending back what was read earlier changes nothing: either nothing has happened since, or it is refused.
    async fn save_open_form(&mut self, path: String) {
        let read = self.server.get(&format!("/realms/acme/{path}")).await.ok();
        if let Some((path, document)) = self.open_form.replace((path, read)) {
            self.story.push(format!("PATCH {path} with what was read earlier"));
            let reply = self.server.admin("PATCH", &format!("/realms/acme/{path}"), document).await;
            assert!([200, 409].contains(&reply.status), "{}", reply.text);
        }
    }

    async fn apply_file(&mut self, group: &'static str, name: &'static str) {
        let edit = self.pick(&[Edit::GroupOfAnn(group), Edit::AssignedGroup(group), Edit::AssignedUser(name)]);
        self.story.push(format!("the file: {edit:?}"));
        self.file.edit(edit, &mut self.expected);
        self.server.setup.file("realm-0.toml", self.file.text());
        self.server.apply(&self.file.text()).await.ok();
    }

    pub(super) async fn administer(&mut self) {
        let (name, group_name, gate) = (self.pick(&USERS), self.pick(&GROUPS), self.pick(&[0, 0, 1, 1, API]));
        let (Some(user), group) = (self.expected.user_named(name), self.expected.group_named(group_name)) else {
            return self.create(name).await;
        };
        let assigned = self.expected.gates[gate].assigned.iter().copied().find(|it| match it {
            Assignee::User(_) => true,
            Assignee::Group(group) => !self.expected.groups[*group].is_deleted,
            Assignee::Role(role) => !self.expected.roles[*role].is_deleted,
        });
        let request = match (self.random.random_range(0..32), group) {
            (0..=3, _) => {
                let joins = group.is_none_or(|group| !self.expected.groups_of(user).contains(&group))
                    || self.pick(&[true, false, false]);
                let for_today = self.pick(&[true, false, false]);
                self.membership(user, group_name, joins, for_today)
            }
            (4, _) => self.assignment(gate, Assignee::User(user)),
            (5 | 6, _) => {
                let group = self.expected.name_group(group_name);
                self.assignment(gate, Assignee::Group(group))
            }
            (7, _) => self.assignment(gate, assigned.unwrap_or(Assignee::User(user))),
            (8..=10, _) => return self.change_account(user).await,
            (11..=13, Some(group)) => return self.change_group(group).await,
            (11..=16, _) => return self.change_gate(gate).await,
            (17, _) => return self.two_at_once(user, gate).await,
            (18, _) => {
                let path = if self.coin() { format!("users/{}", self.ids[user]) } else { gate_path(gate) };
                return self.save_open_form(path).await;
            }
            (19 | 20, _) => return self.apply_file(group_name, name).await,
            (24.., _) => return self.change_inheritance(user, gate).await,
            (21 | 22, _) if self.expected.day < LAST_DAY => {
                self.story.push("a day passes".into());
                self.expected.day += 1;
                return self.server.advance(86_400);
            }
            _ => {
                self.story.push("restart".into());
                return self.server.restart().await;
            }
        };
        self.send(vec![request]).await;
    }
}
