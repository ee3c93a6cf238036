//! What is compared after each step.

use std::collections::BTreeSet;

use serde_json::Value;

use super::{
    Run, USERS,
    doors::{answer_of, has_ledger},
    expected::{API, CLIENTS, Door, User},
};

fn texts(list: &Value) -> BTreeSet<String> {
    list.as_array().unwrap().iter().map(|item| item.as_str().unwrap().to_owned()).collect()
}

impl Run {
    pub(super) fn group_names(&self, user: User) -> BTreeSet<String> {
        self.expected.group_names(self.expected.groups_of(user))
    }

    async fn observe_tokens(&self) {
        let api = self.client(API);
        for (index, (tokens, token)) in self.tokens.iter().zip(&self.expected.tokens).enumerate() {
            let (client, access, is_alive) =
                (self.client(token.client), &tokens["access_token"], token.sign_in.is_alive);
            let (at_api, userinfo) = (api.introspect(access).await, client.userinfo(access).await);
            assert_eq!(at_api["active"], is_alive && token.has_ledger, "token {index} at the API");
            assert_eq!(userinfo.status == 200, is_alive, "token {index} at userinfo");
            let replayed = self.server.get(&format!("/realms/acme/grants/{}", tokens["grant"].as_str().unwrap())).await;
            assert_eq!(replayed.ok()["active"], is_alive, "token {index} in a replay");
            if is_alive {
                let (it, user, userinfo) = (&self.expected, token.sign_in.user, userinfo.ok());
                assert_eq!(texts(&userinfo["groups"]), it.group_names(it.all_groups_of(user)), "token {index}");
                assert_eq!(texts(&userinfo["roles"]), it.role_keys(it.all_roles_of(user)), "token {index}");
                assert_eq!(
                    has_ledger(&client.introspect(&tokens["refresh_token"]).await),
                    token.has_ledger,
                    "token {index}"
                );
            }
        }
    }

    /// Single sign-on, and the account page. Gives the logins that this makes.
    async fn observe_sessions(&self) -> Vec<Value> {
        let mut logins = Vec::new();
        for (index, (browser, sign_in)) in self.browsers.iter().zip(&self.expected.sessions).enumerate() {
            // One door for each browser and step, in turn.
            let client =
                Some((index + self.story.len()) % 3).filter(|it| *it < API && !self.expected.gates[*it].is_disabled);
            let (door, mut browser) = (self.expected.door(client, *sign_in), browser.clone());
            let Some(client) = client else {
                let page = browser.get(&format!("{}/account", self.server.issuer())).await;
                let is_shown = page.has("#sessions");
                assert_eq!(is_shown, matches!(door, Door::Open { .. }), "browser {index} at the account page");
                continue;
            };
            let reply = browser.get(&self.client(client).authorize_url(&[("prompt", "none")])).await;
            let expected = match door {
                Door::Shut | Door::NeedsFactor => "login_required",
                Door::NotAssigned => "access_denied",
                Door::Open { .. } => "code",
            };
            assert_eq!(answer_of(&reply).unwrap(), expected, "browser {index} at client {client}");
            logins.extend(
                (expected == "code")
                    .then(|| self.login(sign_in.user, client, ("success", "sso"), sign_in.has_two_factors)),
            );
        }
        logins
    }

    pub(super) fn may_enter(&self, client: usize, user: User) -> bool {
        self.expected.is_active(user) && !self.expected.gates[client].is_disabled && self.expected.admits(client, user)
    }

    async fn observe_helpdesk(&self, user: User) {
        for (client, id) in CLIENTS.iter().enumerate() {
            let name = self.expected.users[user].name;
            let diagnosis = self.server.get(&format!("/realms/acme/users/{name}/diagnosis?client={id}")).await.ok();
            assert_eq!(texts(&diagnosis["obstacles"]).is_empty(), self.may_enter(client, user), "{id}: {diagnosis}");
            assert_eq!(diagnosis["second_factor_required"], self.expected.requires_factor(Some(client), user));
        }
    }

    fn expected_rows(&self, user: User) -> BTreeSet<String> {
        let clients =
            (0..API).filter(|client| self.may_enter(*client, user)).map(|it| format!("client {}", CLIENTS[it]));
        let scope =
            (self.expected.is_active(user) && self.expected.may_give_ledger(user)).then(|| "scope ledger".into());
        let it = &self.expected;
        let groups = it.group_names(it.all_groups_of(user)).into_iter().map(|name| format!("group {name}"));
        let roles = it.role_keys(it.all_roles_of(user)).into_iter().map(|key| format!("application_role {key}"));
        clients.chain(scope).chain(groups).chain(roles).collect()
    }

    async fn observe_directory(&self, users: &[User]) {
        let review = self.server.get("/realms/acme/access-review").await.ok();
        for (user, id) in self.ids.iter().enumerate() {
            let rows = review["rows"].as_array().unwrap().iter().filter(|row| row["subject_id"] == *id);
            let rows = rows.filter(|row| row["kind"] == "access" || row["kind"] == "membership");
            let rows =
                rows.map(|row| format!("{} {}", row["target_type"].as_str().unwrap(), row["target"].as_str().unwrap()));
            let expected = if users.contains(&user) { self.expected_rows(user) } else { BTreeSet::new() };
            assert_eq!(rows.collect::<BTreeSet<_>>(), expected, "user {user} in the review");
        }

        let listed = self.server.get("/realms/acme/groups").await.ok();
        let listed: BTreeSet<&str> =
            listed["groups"].as_array().unwrap().iter().map(|it| it["name"].as_str().unwrap()).collect();
        assert_eq!(listed, self.expected.groups.iter().filter(|it| !it.is_deleted).map(|it| it.name).collect());
        for name in listed {
            let members = self.server.get(&format!("/realms/acme/groups/{name}/members")).await.ok();
            let members = members["users"].as_array().unwrap().iter().map(|it| it["id"].as_str().unwrap());
            let expected = users.iter().filter(|user| self.group_names(**user).contains(name));
            assert_eq!(BTreeSet::from_iter(members), expected.map(|user| self.ids[*user].as_str()).collect(), "{name}");
        }
    }

    pub(super) async fn observe(&mut self) {
        let users: Vec<User> = USERS.iter().filter_map(|name| self.expected.user_named(name)).collect();
        let helpdesk = futures_util::future::join_all(users.iter().map(|user| self.observe_helpdesk(*user)));
        let (logins, ..) =
            tokio::join!(self.observe_sessions(), self.observe_tokens(), self.observe_directory(&users), helpdesk);
        self.logins.extend(logins);
    }
}
