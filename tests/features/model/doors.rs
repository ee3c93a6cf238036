//! The steps in which people and clients try to get in.

use rand::Rng;
use serde_json::Value;

use super::{
    EXCHANGE, PASSWORD, Run, USERS,
    expected::{Door, SignIn, Token, User},
    file::SCOPES,
};
use crate::{factors::Phone, harness::Reply};

pub(super) fn has_ledger(answer: &Value) -> bool {
    answer["scope"].as_str().unwrap().split(' ').any(|scope| scope == "ledger")
}

/// What the end of an authorization request shows of the door, short of the scopes.
pub(super) fn answer_of(reply: &Reply) -> Option<String> {
    reply.header("location").map(|_| reply.callback().remove("error").unwrap_or("code".into()))
}

impl Run {
    /// All that the client may ask for.
    pub(super) fn scopes(&self, client: usize) -> String {
        if self.expected.gates[client].lacks_ledger { SCOPES.replace(" ledger", "") } else { SCOPES.to_owned() }
    }

    fn keep(&mut self, mut tokens: Value, client: usize, sign_in: SignIn, with_ledger: bool) {
        assert_eq!(has_ledger(&tokens), with_ledger, "the new token's scopes");
        let token = annalist::domain::token::Token::parse(tokens["access_token"].as_str().unwrap()).unwrap();
        tokens["grant"] = token.grant.to_string().into();
        self.tokens.push(tokens);
        self.expected.tokens.push(Token { sign_in, client, has_ledger: with_ledger });
    }

    pub(super) async fn by_password_grant(&mut self, user: User, client: usize) {
        let (name, sign_in) = (self.expected.users[user].name, SignIn { user, has_two_factors: false, is_alive: true });
        self.story.push(format!("{name} sends a password to client {client}"));
        let form =
            [("grant_type", "password"), ("username", name), ("password", PASSWORD), ("scope", &self.scopes(client))];
        let reply = self.client(client).post("token", &form).await;
        let door = self.expected.door(Some(client), sign_in);
        let outcome = match door {
            Door::Open { .. } => "success",
            Door::NotAssigned => "step",
            Door::Shut | Door::NeedsFactor => "failure",
        };
        self.logins.push(self.login(user, client, (outcome, "password"), false));
        match door {
            Door::Open { with_ledger } => self.keep(reply.ok(), client, sign_in, with_ledger),
            _ => drop(reply.refused(400, "invalid_grant")),
        }
    }

    async fn in_a_browser(&mut self, user: User, client: usize) {
        let (name, mut browser) = (self.expected.users[user].name, self.server.browser());
        let mut sign_in = SignIn { user, has_two_factors: false, is_alive: true };
        self.story.push(format!("{name} signs in to client {client}"));
        let url = self.client(client).authorize_url(&[("scope", &self.scopes(client))]);
        let mut page = browser.authorize(&url, (name, PASSWORD)).await;

        let door = self.expected.door(Some(client), sign_in);
        assert_eq!(
            [page.has("input[name=password]"), page.has("input[name=otp]")],
            [door == Door::Shut, door == Door::NeedsFactor]
        );
        match (door, &self.phones[user]) {
            (Door::Shut, _) => return self.logins.push(self.login(user, client, ("failure", "password"), false)),
            (Door::NeedsFactor, Some(phone)) => {
                page = browser.submit(&page, &[("otp", &phone.next_code(&self.server))]).await
            }
            (Door::NeedsFactor, None) => {
                let (phone, next) = Phone::enrol(&self.server, &mut browser, &page).await;
                (self.phones[user], self.expected.users[user].has_phone, page) = (Some(phone), true, next);
            }
            _ => {}
        }
        sign_in.has_two_factors = door == Door::NeedsFactor;
        self.browsers.push(browser);
        self.expected.sessions.push(sign_in);
        let door = self.expected.door(Some(client), sign_in);
        if sign_in.has_two_factors {
            self.logins.push(self.login(user, client, ("step", "password"), false));
        }
        let outcome = if door == Door::NotAssigned { "step" } else { "success" };
        let method = if sign_in.has_two_factors { "totp" } else { "password" };
        self.logins.push(self.login(user, client, (outcome, method), sign_in.has_two_factors));
        match door {
            Door::Open { with_ledger } => {
                let tokens = self.client(client).redeem(&page.callback()["code"]).await.ok();
                self.keep(tokens, client, sign_in, with_ledger);
            }
            _ => assert_eq!(answer_of(&page).unwrap(), "access_denied"),
        }
    }

    async fn refresh(&mut self, index: usize) {
        self.story.push(format!("token {index} is refreshed"));
        let token = self.expected.tokens[index];
        let reply = self.client(token.client).refresh(&self.tokens[index]["refresh_token"]).await;
        if !token.sign_in.is_alive {
            return drop(reply.refused(400, "invalid_grant"));
        }
        assert_eq!(has_ledger(&reply.ok()), token.has_ledger, "the refreshed token's scopes");
        self.tokens[index]["refresh_token"] = reply.ok()["refresh_token"].take();
    }

    async fn exchange(&mut self, index: usize, client: usize) {
        self.story.push(format!("client {client} exchanges token {index}"));
        let form = [
            ("grant_type", EXCHANGE),
            ("subject_token", self.tokens[index]["access_token"].as_str().unwrap()),
            ("subject_token_type", "urn:ietf:params:oauth:token-type:access_token"),
        ];
        let (reply, token) = (self.client(client).post("token", &form).await, self.expected.tokens[index]);
        assert_eq!(reply.status == 200, self.expected.allows(client, token.sign_in), "{}", reply.text);
        if reply.status == 200 {
            assert_eq!(has_ledger(&reply.ok()), token.has_ledger && !self.expected.gates[client].lacks_ledger);
        }
    }

    pub(super) async fn enter(&mut self) {
        let users: Vec<User> = USERS.iter().filter_map(|name| self.expected.user_named(name)).collect();
        let (user, client, count) = (self.pick(&users), self.pick(&[0, 1]), self.tokens.len());
        let index = self.random.random_range(0..count.max(1));
        let is_usable = index < count && !self.expected.gates[self.expected.tokens[index].client].is_disabled;
        match self.random.random_range(0..8) {
            _ if self.expected.gates[client].is_disabled => {
                self.client(client).post("token", &[("grant_type", "password")]).await.refused(401, "invalid_client");
            }
            0 if is_usable => self.refresh(index).await,
            1 if is_usable => self.exchange(index, client).await,
            0..=3 => self.by_password_grant(user, client).await,
            _ => self.in_a_browser(user, client).await,
        }
    }
}
