//! A sequence in a realm that requires approval. The model changes only when a withdrawal is made or a request applied.

use chrono::TimeDelta;
use rand::Rng;
use reqwest::Method;
use serde_json::{Value, json};

use super::{
    GROUPS, Run,
    expected::{Assignee, CLIENTS, Group, User},
    setting,
};
use crate::harness::{Reply, http};

const LIFETIME_DAYS: u32 = 3;
const LAST_DAY: u32 = 20;
/// Its members must prove a second factor.
const GUARDED: Group = 0;
/// The tokens' names. The last was issued by the first, and so is the same person's.
const ADMINISTRATORS: [&str; 3] = ["ada", "ben", "adas-job"];

#[derive(Clone, Copy, Debug)]
enum Change {
    Member(User, Group, bool),
    Enabled(User, bool),
    Assigned(User, usize, bool),
}

/// How often the user and the client have been edited, and whether the user has enrolled a phone.
type Edition = (u32, Option<u32>, bool);

struct Proposal {
    id: String,
    change: Change,
    by: usize,
    day: u32,
    edition: Edition,
    status: &'static str,
}

struct FourEyes {
    run: Run,
    tokens: Vec<String>,
    proposals: Vec<Proposal>,
    user_edits: [u32; 2],
    client_edits: [u32; 2],
}

impl FourEyes {
    async fn start(seed: u64) -> Self {
        let mut run = Run::start(seed).await;
        for name in GROUPS {
            let group = run.expected.name_group(name);
            run.expected.groups[group].requires_factor = group == GUARDED;
            run.call("POST", "groups".into(), json!({ "name": name, "require_second_factor": group == GUARDED })).await;
        }
        let expires_at = run.start + TimeDelta::days(60);
        let order = |name| json!({ "name": name, "owner": "Operations", "role": "administrator", "realm": "acme", "expires_at": expires_at });
        let mut it = Self { run, tokens: Vec::new(), proposals: Vec::new(), user_edits: [0; 2], client_edits: [0; 2] };
        for name in ADMINISTRATORS {
            let issued = match it.tokens.len() {
                2 => it.send(0, "POST", "/tokens", order(name)).await,
                _ => it.run.server.admin("POST", "/tokens", order(name)).await,
            };
            it.tokens.push(issued.ok()["token"].as_str().unwrap().to_owned());
        }
        it.send(0, "PATCH", "/realms/acme", json!({ "require_approval": true })).await.ok();
        it
    }

    async fn send(&mut self, by: usize, method: &str, path: &str, body: Value) -> Reply {
        self.run.story.push(format!("{}: {method} {path} {body}", ADMINISTRATORS[by]));
        let url = format!("{}/admin/v1{path}", self.run.server.url);
        let request = http().request(Method::from_bytes(method.as_bytes()).unwrap(), url);
        Reply::of(request.bearer_auth(&self.tokens[by]).json(&body)).await
    }

    fn edition(&self, change: Change) -> Edition {
        let (user, client) = match change {
            Change::Member(user, ..) | Change::Enabled(user, _) => (user, None),
            Change::Assigned(user, client, _) => (user, Some(client)),
        };
        (self.user_edits[user], client.map(|client| self.client_edits[client]), self.run.expected.users[user].has_phone)
    }

    fn apply(&mut self, change: Change) {
        let it = &mut self.run.expected;
        match change {
            Change::Member(user, group, true) => drop(it.users[user].groups.insert(group, None)),
            Change::Member(user, group, false) => drop(it.users[user].groups.remove(&group)),
            Change::Enabled(user, is_enabled) => it.users[user].is_disabled = !is_enabled,
            Change::Assigned(user, client, true) => {
                it.gates[client].is_closed |= it.gates[client].assigned.insert(Assignee::User(user));
            }
            Change::Assigned(user, client, false) => drop(it.gates[client].assigned.remove(&Assignee::User(user))),
        }
        match change {
            Change::Member(user, ..) | Change::Enabled(user, _) => self.user_edits[user] += 1,
            Change::Assigned(_, client, _) => self.client_edits[client] += 1,
        }
    }

    /// Each change turns round what is there now.
    async fn ask(&mut self) {
        let (user, group, client) =
            (self.run.pick(&[0, 1]), self.run.pick(&[GUARDED, GUARDED, 1]), self.run.pick(&[0, 1]));
        let (kind, by) = (self.run.random.random_range(0..5), self.run.pick(&[0, 1, 2]));
        let (it, id) = (&self.run.expected, &self.run.ids[user]);
        let change = match kind {
            _ if it.users[user].is_disabled => Change::Enabled(user, true),
            0 => Change::Enabled(user, false),
            1 | 2 => Change::Member(user, group, !it.groups_of(user).contains(&group)),
            _ => Change::Assigned(user, client, !it.gates[client].assigned.contains(&Assignee::User(user))),
        };
        let method = |gives: bool| if gives { "PUT" } else { "DELETE" };
        let (method, path, body, waits) = match change {
            Change::Member(_, _, joins) => {
                (method(joins), format!("groups/{}/members/{id}", GROUPS[group]), json!({}), joins || group == GUARDED)
            }
            Change::Enabled(_, enables) => ("PATCH", format!("users/{id}"), json!({ "disabled": !enables }), enables),
            Change::Assigned(_, _, gives) => {
                (method(gives), format!("clients/{}/assignments/users/{id}", CLIENTS[client]), json!({}), gives)
            }
        };
        let reply = self.send(by, method, &format!("/realms/acme/{path}"), body).await;
        let answer = reply.ok();
        assert_eq!(reply.status == 202, waits, "{change:?}");
        if !waits {
            return self.apply(change);
        }
        let (id, day) = (answer["approval"].as_str().unwrap().to_owned(), self.run.expected.day);
        self.proposals.push(Proposal { id, change, by, day, edition: self.edition(change), status: "pending" });
    }

    /// Mostly a pending request, and mostly by the other person.
    async fn decide(&mut self) {
        let mut choice: Vec<usize> =
            (0..self.proposals.len()).filter(|it| self.proposals[*it].status == "pending").collect();
        if choice.is_empty() {
            return self.ask().await;
        }
        choice.extend(self.run.coin().then_some(0));
        let index = self.run.pick(&choice);
        let Proposal { ref id, change, by: proposer, edition, status, .. } = self.proposals[index];
        let (path, other) = (format!("/realms/acme/approvals/{id}"), usize::from(proposer != 1));
        let (by, action) = (
            self.run.pick(&[other, other, other, 0, 1, 2]),
            self.run.pick(&["approve", "approve", "approve", "approve", "reject", "withdraw"]),
        );
        let is_same_person = (by == 1) == (proposer == 1);
        let (answer, status) = match action {
            _ if is_same_person != (action == "withdraw") => (403, status),
            _ if status != "pending" => (409, status),
            "withdraw" => (200, "withdrawn"),
            "reject" => (200, "rejected"),
            _ if edition != self.edition(change) => (409, "failed"),
            _ => (200, "applied"),
        };
        let reply = self.send(by, "POST", &format!("{path}/{action}"), json!({ "reason": "a test" })).await;
        assert_eq!(reply.status, answer, "{change:?}: {}", reply.text);
        self.proposals[index].status = status;
        if (answer, status) == (200, "applied") {
            self.apply(change);
        }
    }

    fn let_days_pass(&mut self) {
        self.run.story.push("two days pass".into());
        self.run.server.advance(2 * 86_400);
        self.run.expected.day += 2;
        let is_over = |it: &&mut Proposal| it.status == "pending" && it.day + LIFETIME_DAYS <= self.run.expected.day;
        self.proposals.iter_mut().filter(is_over).for_each(|it| it.status = "expired");
    }

    async fn observe_requests(&self) {
        let listed = self.run.server.get("/realms/acme/approvals?limit=1000").await.ok()["approvals"].take();
        let listed =
            listed.as_array().unwrap().iter().rev().map(|it| json!([it["id"], it["status"], it["proposed_by_name"]]));
        let expected = self.proposals.iter().map(|it| json!([it.id, it.status, ADMINISTRATORS[it.by]]));
        assert_eq!(Vec::from_iter(listed), Vec::from_iter(expected));
    }

    async fn take_step(&mut self) {
        match self.run.random.random_range(0..20) {
            0..=6 => self.ask().await,
            7..=13 => self.decide().await,
            14 | 15 if self.run.expected.day < LAST_DAY => self.let_days_pass(),
            16 => {
                self.run.story.push("restart".into());
                self.run.server.restart().await;
            }
            _ => self.run.enter().await,
        }
        self.run.expected.settle();
        self.run.observe().await;
        self.observe_requests().await;
        self.run.remember_moment();
    }
}

#[tokio::test]
async fn the_server_agrees_with_the_model_where_changes_wait_for_approval() {
    let mut it = FourEyes::start(setting("ANNALIST_TEST_SEED", 1) * 10 + 4).await;
    for _ in 0..setting("ANNALIST_TEST_STEPS", 80) {
        it.take_step().await;
    }
    it.run.check_history().await;
    it.run.rebuild().await;
    it.observe_requests().await;
}
