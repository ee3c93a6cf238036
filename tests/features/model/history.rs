//! What the trail must say of a sequence: its logins and their counts, past states, diffs and traces.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::{
    Run,
    expected::{Account, CLIENTS, User},
};

/// How many moments of the past are asked about at a time.
const MOMENTS: usize = 5;
const LISTS: [&str; 3] = ["groups", "roles", "effective_roles"];
const LOGIN_FIELDS: [&str; 5] = ["outcome", "method", "user_id", "client_id", "mfa"];

/// The model just after a step.
pub struct Moment {
    pub position: u64,
    /// Each account's fields, as its document has them.
    accounts: Vec<Value>,
    tokens_alive: Vec<bool>,
    /// How many logins there had been.
    pub logins: usize,
}

fn sorted(list: &Value) -> Value {
    json!(list.as_array().unwrap().iter().map(|name| name.as_str().unwrap()).collect::<BTreeSet<_>>())
}

fn only(document: &Value, fields: &[&str]) -> Value {
    fields.iter().map(|field| (field.to_string(), document[field].clone())).collect()
}

impl Run {
    /// `has_two_factors` is for a success.
    pub(super) fn login(
        &self,
        user: User,
        client: usize,
        (outcome, method): (&str, &str),
        has_two_factors: bool,
    ) -> Value {
        let mfa = (outcome == "success").then_some(has_two_factors);
        json!({ "outcome": outcome, "method": method, "user_id": self.ids[user], "client_id": CLIENTS[client], "mfa": mfa })
    }

    pub(super) fn remember_moment(&mut self) {
        let account = |(user, it): (User, &Account)| {
            json!({
                "username": it.name, "groups": self.group_names(user),
                "roles": self.expected.role_keys(self.expected.roles_given(user)),
                "effective_roles": self.expected.role_keys(self.expected.all_roles_of(user)),
                "disabled": it.is_disabled, "contained": it.is_contained, "deleted": it.is_deleted,
            })
        };
        self.moments.push(Moment {
            position: self.server.runtime.log.head().size(),
            accounts: self.expected.users.iter().enumerate().map(account).collect(),
            tokens_alive: self.expected.tokens.iter().map(|token| token.sign_in.is_alive).collect(),
            logins: self.logins.len(),
        });
    }

    async fn check_logins(&self) {
        let (mut rows, mut after) = (Vec::new(), String::new());
        loop {
            let page = self.server.get(&format!("/realms/acme/logins?limit=200{after}")).await.ok();
            rows.extend(page["logins"].as_array().unwrap().iter().map(|row| only(row, &LOGIN_FIELDS)));
            match &page["next"] {
                Value::Null => break,
                next => after = format!("&after={}", next.as_str().map_or_else(|| next.to_string(), str::to_owned)),
            }
        }
        rows.reverse();
        let first_difference = rows.iter().zip(&self.logins).position(|(row, expected)| row != expected);
        if let Some(index) = first_difference {
            assert_eq!(
                rows[index],
                self.logins[index],
                "login {index}, after {:?}",
                &rows[index.saturating_sub(3)..index]
            );
        }
        assert_eq!(rows.len(), self.logins.len());

        for by in
            LOGIN_FIELDS.iter().map(|field| vec![*field]).chain([vec!["client_id", "outcome"], LOGIN_FIELDS.to_vec()])
        {
            let mut expected: BTreeMap<String, u64> = BTreeMap::new();
            self.logins.iter().for_each(|login| *expected.entry(only(login, &by).to_string()).or_default() += 1);
            let summary = self.server.get(&format!("/realms/acme/logins/summary?by={}", by.join(","))).await.ok();
            let counted = summary["rows"]
                .as_array()
                .unwrap()
                .iter()
                .map(|row| (only(row, &by).to_string(), row["count"].as_u64().unwrap()));
            assert_eq!(counted.collect::<BTreeMap<_, _>>(), expected, "by {by:?}");
        }
    }

    async fn check_state(&self, moment: &Moment) {
        for (user, expected) in moment.accounts.iter().enumerate() {
            let mut shown =
                self.server.get(&format!("/realms/acme/users/{}?at={}", self.ids[user], moment.position)).await.ok();
            LISTS.iter().for_each(|list| shown[list] = sorted(&shown[list]));
            let mut expected = expected.clone();
            if self.erased == Some(user) {
                expected["username"] = json!("");
                LISTS.iter().for_each(|list| expected[list] = json!([]));
            }
            let fields = [&LISTS[..], &["username", "disabled", "contained", "deleted"]].concat();
            assert_eq!(only(&shown, &fields), expected, "user {user} at {}", moment.position);
        }
    }

    /// A diff's own idea of `before` and `after` must be the two states.
    async fn check_diff(&self, from: &Moment, to: &Moment) {
        for (user, before) in from.accounts.iter().enumerate().filter(|(user, _)| self.erased != Some(*user)) {
            let path = format!("/realms/acme/users/{}/diff?from={}&to={}", self.ids[user], from.position, to.position);
            let (diff, after) = (self.server.get(&path).await.ok(), &to.accounts[user]);
            for (field, old) in before.as_object().unwrap() {
                let plain = |value: &Value| match (LISTS.contains(&field.as_str()), value) {
                    (true, Value::Null) => json!([]),
                    (true, names) => sorted(names),
                    _ => value.clone(),
                };
                let change = diff["changes"].as_array().unwrap().iter().find(|change| change["field"] == *field);
                let told = change.map(|it| [plain(&it["before"]), plain(&it["after"])]).filter(|[old, new]| old != new);
                assert_eq!(
                    told,
                    (*old != after[field]).then(|| [old.clone(), after[field].clone()]),
                    "{path}: {field}"
                );
            }
        }
    }

    async fn check_traces(&self, moment: &Moment) {
        for (index, tokens) in self.tokens.iter().enumerate() {
            let question = json!({ "token": tokens["access_token"], "at": moment.position, "limit": 1 });
            let trace = self.server.admin("POST", "/realms/acme/trace", question).await.ok();
            let user = self.expected.tokens[index].sign_in.user;
            let is_unknown = self.erased == Some(user) && trace["reason"] == "unknown";
            let expected = (!is_unknown).then(|| moment.tokens_alive.get(index) == Some(&true));
            assert_eq!(
                json!([trace["active"], trace["user_id"]]),
                json!([expected, self.ids[user]]),
                "token {index} at {}",
                moment.position
            );
        }
    }

    pub(super) async fn check_history(&mut self) {
        self.check_logins().await;
        let mut chosen: Vec<usize> = (0..MOMENTS).map(|_| self.pick(&Vec::from_iter(0..self.moments.len()))).collect();
        chosen.sort_unstable();
        for (index, moment) in chosen.iter().map(|index| &self.moments[*index]).enumerate() {
            self.check_state(moment).await;
            self.check_traces(moment).await;
            self.check_diff(&self.moments[chosen[index.saturating_sub(1)]], moment).await;
        }
    }
}
