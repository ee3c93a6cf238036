//! Sign-in policies among the other steps. The doors, the helpdesk and the review must agree with the model, and a
//! simulation must give the verdicts that enforcing gave.

use std::collections::{BTreeMap, BTreeSet};

use rand::Rng;
use serde_json::{Value, json};

use super::{
    GROUPS, PASSWORD, Run, USERS,
    doors::answer_of,
    expected::{CLIENTS, Door, Expected, Group, SignIn, User},
    setting,
};

const ADDRESSES: [&str; 2] = ["192.0.2.7", "203.0.113.7"];
/// The weakest first.
const DEMANDS: [&str; 3] = ["second_factor", "sign_in_again", "deny"];

#[derive(Clone, Copy)]
enum Whom {
    Everyone,
    In(&'static str),
    NotIn(&'static str),
    WithRole(&'static str),
}

#[derive(Clone, Copy)]
struct Policy {
    whom: Whom,
    client: Option<usize>,
    address: Option<usize>,
    demand: usize,
    is_enforced: bool,
}

#[derive(Clone, Copy)]
struct Attempt {
    sign_in: SignIn,
    client: usize,
    address: usize,
    is_fresh: bool,
}

struct Guarded {
    run: Run,
    policies: BTreeMap<&'static str, Policy>,
    /// The groups that have had a name while a policy quoted it.
    formerly: BTreeSet<(&'static str, Group)>,
    /// Since the policies or the groups' names last changed: the position then, and each login's verdict.
    window: (u64, Vec<Value>),
    refusals: usize,
}

impl Policy {
    fn quotes(&self, name: &str) -> bool {
        matches!(self.whom, Whom::In(quoted) | Whom::NotIn(quoted) if quoted == name)
    }

    fn document(&self, name: &str) -> Value {
        let whom = match self.whom {
            Whom::Everyone => "true".to_owned(),
            Whom::In(group) => format!("'{group}' in user.groups"),
            Whom::NotIn(group) => format!("!('{group}' in user.groups)"),
            Whom::WithRole(role) => format!("'{role}' in user.roles"),
        };
        let address = self.address.map(|it| format!("request.ip.inCidr('{}/32')", ADDRESSES[it]));
        let client = self.client.map(|it| format!("client.id == '{}'", CLIENTS[it]));
        let when = Vec::from_iter(address.into_iter().chain([whom]).chain(client)).join(" && ");
        let mode = if self.is_enforced { "enforce" } else { "report" };
        json!({ "name": name, "when": when, "then": DEMANDS[self.demand], "mode": mode })
    }
}

fn names(expected: &Expected) -> Vec<&'static str> {
    expected.groups.iter().map(|group| group.name).collect()
}

impl Guarded {
    fn covers(&self, policy: &Policy, user: User, client: usize) -> bool {
        let it = &self.run.expected;
        let is_in = |name| {
            let is_called = |group: Group| it.groups[group].name == name || self.formerly.contains(&(name, group));
            it.all_groups_of(user).into_iter().any(is_called)
        };
        policy.client.is_none_or(|only| only == client)
            && match policy.whom {
                Whom::Everyone => true,
                Whom::In(name) => is_in(name),
                Whom::NotIn(name) => !is_in(name),
                Whom::WithRole(key) => it.role_keys(it.all_roles_of(user)).contains(key),
            }
    }

    /// The policy that stands in the way, and its demand.
    fn verdict(&self, Attempt { sign_in, client, address, is_fresh }: Attempt) -> Option<(&'static str, &'static str)> {
        let is_met = [sign_in.has_two_factors, is_fresh, false];
        let unmet = self.policies.iter().filter(|(_, it)| it.is_enforced && !is_met[it.demand]);
        let unmet = unmet.filter(|(_, it)| it.address.is_none_or(|only| only == address));
        let strongest =
            unmet.filter(|(_, it)| self.covers(it, sign_in.user, client)).rev().max_by_key(|it| it.1.demand);
        strongest.map(|(name, it)| (*name, DEMANDS[it.demand]))
    }

    fn begin_window(&mut self) {
        self.formerly.retain(|(name, _)| self.policies.values().any(|policy| policy.quotes(name)));
        self.window = (self.run.server.runtime.log.head().size(), Vec::new());
    }

    async fn change_policy(&mut self) {
        let run = &mut self.run;
        let (name, group) = (run.pick(&["a", "b", "c"]), run.pick(&GROUPS));
        let policy = Policy {
            whom: run.pick(&[
                Whom::Everyone,
                Whom::In(group),
                Whom::In(group),
                Whom::NotIn(group),
                Whom::WithRole("clerk"),
            ]),
            client: run.pick(&[None, Some(0), Some(1)]),
            address: run.pick(&[None, Some(0), Some(1)]),
            demand: run.pick(&[0, 1, 2, 2]),
            is_enforced: run.pick(&[true, true, true, false]),
        };
        match self.policies.insert(name, policy) {
            None => run.call("POST", "policies".into(), policy.document(name)).await,
            Some(_) if run.coin() => run.call("PATCH", format!("policies/{name}"), policy.document(name)).await,
            Some(_) => {
                self.policies.remove(name);
                run.call("DELETE", format!("policies/{name}"), Value::Null).await
            }
        };
        self.begin_window();
    }

    async fn administer(&mut self) {
        let before = names(&self.run.expected);
        self.run.administer().await;
        self.run.expected.settle();
        let renamed = before.iter().zip(names(&self.run.expected)).position(|(old, new)| *old != new);
        if let Some(group) = renamed {
            self.formerly.insert((before[group], group));
            self.begin_window();
        }
    }

    fn note(&mut self, verdict: Option<(&str, &str)>) {
        self.refusals += usize::from(verdict.is_some());
        self.window
            .1
            .extend(verdict.map(|(policy, then)| json!([policy, { "policy": policy, "then": then, "fault": null }])));
    }

    async fn send_password(&mut self, attempt: Attempt) {
        let (it, user) = (&self.run.expected, attempt.sign_in.user);
        let form = [("grant_type", "password"), ("username", it.users[user].name), ("password", PASSWORD)];
        let reply = self.run.client(attempt.client).at(ADDRESSES[attempt.address]).post("token", &form).await;
        let door = it.door(Some(attempt.client), attempt.sign_in);
        let verdict = self.verdict(attempt).filter(|_| door != Door::Shut);
        assert_eq!(reply.status == 200, verdict.is_none() && matches!(door, Door::Open { .. }), "{}", reply.text);
        self.note(verdict);
    }

    async fn sign_on(&mut self, index: usize, attempt: Attempt) {
        let url = self.run.client(attempt.client).authorize_url(&[("prompt", "none")]);
        let reply = self.run.browsers[index].clone().at(ADDRESSES[attempt.address]).get(&url).await;
        let door = self.run.expected.door(Some(attempt.client), attempt.sign_in);
        let verdict = self.verdict(attempt).filter(|_| door != Door::Shut);
        let expected = match (verdict, door) {
            (Some((_, "deny")), _) | (None, Door::NotAssigned) => "access_denied",
            (None, Door::Open { .. }) => "code",
            _ => "login_required",
        };
        assert_eq!(answer_of(&reply).unwrap(), expected, "browser {index} at client {}", attempt.client);
        self.note(verdict.filter(|(_, then)| *then == "deny"));
    }

    async fn refresh(&mut self, index: usize, address: usize) {
        let token = self.run.expected.tokens[index];
        let client = self.run.client(token.client).at(ADDRESSES[address]);
        let reply = client.refresh(&self.run.tokens[index]["refresh_token"]).await;
        let verdict = self.verdict(Attempt { sign_in: token.sign_in, client: token.client, address, is_fresh: false });
        assert_eq!(reply.status == 200, token.sign_in.is_alive && verdict.is_none(), "token {index}: {}", reply.text);
        if reply.status == 200 {
            self.run.tokens[index]["refresh_token"] = reply.ok()["refresh_token"].take();
        }
    }

    async fn try_the_doors(&mut self, user: User) {
        let (client, address) = (self.run.pick(&[0, 1]), self.run.pick(&[0, 1]));
        self.run
            .story
            .push(format!("user {user}, each browser and a token try client {client} from address {address}"));
        if !self.run.expected.gates[client].is_disabled {
            let sign_in = SignIn { user, has_two_factors: false, is_alive: true };
            self.send_password(Attempt { sign_in, client, address, is_fresh: true }).await;
            for (index, sign_in) in self.run.expected.sessions.clone().into_iter().enumerate() {
                self.sign_on(index, Attempt { sign_in, client, address, is_fresh: false }).await;
            }
        }
        let index = self.run.random.random_range(0..self.run.tokens.len());
        self.refresh(index, address).await;
    }

    async fn check_helpdesk_and_review(&self, user: User) {
        let (server, id) = (&self.run.server, &self.run.ids[user]);
        let review = server.get("/realms/acme/access-review").await.ok();
        for (client, name) in CLIENTS.iter().enumerate() {
            let always_denies = |it: &&Policy| it.is_enforced && it.address.is_none() && DEMANDS[it.demand] == "deny";
            let is_denied = self.policies.values().filter(always_denies).any(|it| self.covers(it, user, client));
            let diagnosis = server.get(&format!("/realms/acme/users/{id}/diagnosis?client={name}")).await.ok();
            let is_listed =
                review["rows"].as_array().unwrap().iter().any(|it| it["subject_id"] == *id && it["target"] == *name);
            let may_enter = self.run.may_enter(client, user) && !is_denied;
            assert_eq!([diagnosis["obstacles"] == json!([]), is_listed], [may_enter; 2], "{name}: {diagnosis}");
        }
    }

    async fn check_simulation(&self) {
        let enforced = self.policies.iter().filter(|(_, it)| it.is_enforced).map(|(name, it)| it.document(name));
        let policies: Vec<Value> = enforced.collect();
        if !policies.is_empty() {
            let body = json!({ "policies": policies, "limit": 1000 });
            let answer = self.run.server.admin("POST", "/realms/acme/policies/simulate", body).await.ok();
            let logins = answer["logins"].as_array().unwrap().iter().rev();
            let within = logins.filter(|login| login["position"].as_u64().unwrap() > self.window.0);
            let verdicts: Vec<Value> = within.map(|login| json!([login["policy"], login["verdict"]])).collect();
            assert_eq!((verdicts, &answer["unknown"]), (self.window.1.clone(), &json!(0)));
        }
    }
}

#[tokio::test]
async fn policies_are_enforced_and_simulated_as_the_model_says() {
    let mut run = Run::start(setting("ANNALIST_TEST_SEED", 1) * 10 + 5).await;
    while run.browsers.len() < 2 {
        run.enter().await;
    }
    let mut it =
        Guarded { run, policies: BTreeMap::new(), formerly: BTreeSet::new(), window: (0, Vec::new()), refusals: 0 };
    for (user, group) in [(0, "red"), (1, "green")] {
        let joining = it.run.membership(user, group, true, false);
        it.run.send(vec![joining]).await;
    }
    for step in 0..setting("ANNALIST_TEST_STEPS", 60) {
        if step < 3 || it.run.random.random_range(0..6) == 0 {
            it.change_policy().await
        } else {
            it.administer().await
        }
        let users: Vec<User> = USERS.iter().filter_map(|name| it.run.expected.user_named(name)).collect();
        let user = it.run.pick(&users);
        it.try_the_doors(user).await;
        tokio::join!(it.check_helpdesk_and_review(user), it.check_simulation());
    }
    assert!(it.refusals > 0, "no policy ever stood in the way");
}
