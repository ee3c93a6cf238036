//! The access review: who could enter what at a moment, on whose word, and how old the secrets were.

mod provenance;
mod row;

use std::sync::Arc;

use annalist_events::{
    ClientId, Error, EventKind, RealmName, Stream, Time, admin::Mandate, clock, grant::GrantedScopes,
};
use annalist_projections::{
    Entity,
    admin::Administrators,
    client::{Client, GrantType},
    eid,
    realm::Realm,
    search::Filter,
    timeline::Mark,
    user::User,
};

use self::provenance::{Fact, Traced, Whom, trace};
pub use self::row::{Row, csv_heading, csv_lines};
use crate::{
    audit::investigation::Moment,
    directory::{Problem, ProblemKind, users::Credentials},
    domain::{
        access::{self, Audience, Entry, Ground, NO_SCOPES, SignIn},
        administrator::{self, BOOTSTRAP},
        group,
        inheritance::{self, Root},
        role,
    },
    runtime::Store,
};

const PAGE: u64 = 1000;
const SIGN_INS: &[EventKind] = &[EventKind::LoginSucceeded];
const ISSUES: &[EventKind] = &[
    EventKind::CodeIssued,
    EventKind::DeviceApproved,
    EventKind::TokensIssued,
    EventKind::RefreshTokenRotated,
    EventKind::RefreshTokenUsed,
];

pub struct Review {
    store: Arc<Store>,
    at: Moment,
    realm: Traced<Realm>,
    /// Those that were not removed, disabled or contained.
    clients: Vec<Traced<Client>>,
    /// Whether to name the holders of global roles who are not of this realm.
    names_outsiders: bool,
}

fn matching(realm: &RealmName, types: &[EventKind]) -> Filter {
    Filter { realm: Some(realm.clone()), types: types.to_vec(), ..Filter::default() }
}

/// Up to `limit` streams that began with an event of a type, each with that event's position.
async fn created(
    store: &Store,
    filter: &Filter,
    after: u64,
    up_to: u64,
    limit: u64,
) -> Result<Vec<(u64, Stream)>, Error> {
    let mut positions = store.search.positions(filter, after, limit).await?;
    positions.retain(|position| *position <= up_to);
    Ok(store.log.read_positions(&positions).await?.into_iter().map(|row| (row.position, row.stream)).collect())
}

fn person(user: &User) -> Row {
    Row {
        subject_type: "user",
        subject_id: user.id.to_string(),
        subject: Some(user.profile.username.clone()).filter(|_| !user.erased),
        factors: Credentials::of(user).factors,
        expires_at: user.profile.expires_at.map(clock::format),
        ..Row::default()
    }
}

fn earlier(one: Option<Time>, other: Option<Time>) -> Option<String> {
    one.into_iter().chain(other).min().map(clock::format)
}

/// The act that gave it, and when it runs out.
fn given(user: &User, root: Root<'_>) -> (Fact, Option<Time>) {
    match root {
        Root::Group(id) => (Fact::MemberOf(id.into()), group::expiry_of(user, id)),
        Root::Role(key) => (Fact::Holds(key.into()), role::expiry_of(user, key)),
    }
}

impl Review {
    /// The search tables must have reached `at`.
    pub async fn open(store: Arc<Store>, name: &RealmName, at: Moment, names_outsiders: bool) -> Result<Self, Problem> {
        let realm = trace(&store.log, &Realm::stream(name), at.position).await?;
        let realm =
            realm.ok_or_else(|| Problem::new(ProblemKind::NotFound, "the realm did not exist yet at that moment"))?;
        let filter = matching(name, &[EventKind::ClientCreated]);
        let mut clients = Vec::new();
        let mut after = 0;
        loop {
            let page = created(&store, &filter, after, at.position, PAGE).await?;
            let Some((last, _)) = page.last() else { return Ok(Self { store, at, realm, clients, names_outsiders }) };
            after = *last;
            for (_, stream) in &page {
                clients
                    .extend(trace::<Client>(&store.log, stream, at.position).await?.filter(|it| it.entity.is_active()));
            }
        }
    }

    fn name(&self) -> &RealmName {
        &self.realm.entity.settings.name
    }

    /// The rows of up to `limit` accounts, and where the next page starts. The first page also has all other rows.
    pub async fn page(&self, after: u64, limit: u64) -> Result<(Vec<Row>, Option<u64>), Error> {
        let mut rows = Vec::new();
        if after == 0 {
            rows.extend(self.roles().await?);
            rows.extend(self.secrets());
            rows.extend(self.services().await?);
        }
        let filter = matching(self.name(), &[EventKind::UserCreated]);
        let mut accounts = created(&self.store, &filter, after, self.at.position, limit + 1).await?;
        let has_more = accounts.len() as u64 > limit;
        accounts.truncate(limit as usize);
        for (_, stream) in &accounts {
            if let Some(user) =
                trace::<User>(&self.store.log, stream, self.at.position).await?.filter(|it| !it.entity.deleted)
            {
                rows.extend(self.account(&user).await?);
            }
        }
        Ok((rows, accounts.last().filter(|_| has_more).map(|(position, _)| *position)))
    }

    async fn last(
        &self,
        types: &[EventKind],
        user: Option<&User>,
        client: Option<&ClientId>,
    ) -> Result<Option<String>, Error> {
        let filter = Filter { user: user.map(|user| user.id), client: client.cloned(), ..matching(self.name(), types) };
        let positions = self.store.search.latest_positions(&filter, Some(self.at.position + 1), 1).await?;
        let rows = self.store.log.read_positions(&positions).await?;
        rows.first().map(|row| row.parse().map(|body| clock::format(body.time))).transpose()
    }

    fn name_of(&self, root: Root<'_>) -> String {
        match root {
            Root::Group(id) => format!("group:{}", self.realm.entity.group_ids.last_name_of(id)),
            Root::Role(key) => format!("role:{key}"),
        }
    }

    /// The groups that the person is in through others, and all their roles.
    fn holdings(&self, traced: &Traced<User>, user: &User) -> Vec<Row> {
        let (realm, at) = (&self.realm.entity, Mark::latest(self.at.time));
        let above = inheritance::groups(realm, user, at).into_iter().filter(|(id, (_, root))| *root != Root::Group(id));
        let groups = above.map(|(id, (_, root))| ("group", realm.group_ids.last_name_of(id), root));
        let roles =
            inheritance::roles(realm, user, at).into_iter().map(|(key, (_, root))| ("application_role", key, root));
        let row = |(target_type, target, root)| {
            let (fact, expiry) = given(user, root);
            let via = Some(if root == Root::Role(target) { "user".to_owned() } else { self.name_of(root) });
            let row = Row { via, expires_at: expiry.map(clock::format), ..person(&traced.entity) };
            row.about("membership", target_type, target).granted(traced.since.get(&fact), self.at.time)
        };
        groups.chain(roles).map(row).collect()
    }

    /// Access comes of two acts, one on the account and one on what it enters. The later of them granted it.
    fn entry<E>(
        &self,
        mut row: Row,
        user: &Traced<User>,
        gate: &Traced<E>,
        scope: Option<&String>,
        ground: Ground,
    ) -> Row {
        let (via, whom, root) = match ground {
            Ground::Everyone => ("everyone".to_owned(), Whom::Everyone, None),
            Ground::Named => ("user".to_owned(), Whom::User(user.entity.id.to_string()), None),
            Ground::Group(id, root) => (self.name_of(Root::Group(id)), Whom::Group(id.into()), Some(root)),
            Ground::Role(key, root) => (self.name_of(Root::Role(key)), Whom::Role(key.into()), Some(root)),
        };
        let (membership, expiry) = root.map_or((Fact::Exists, None), |root| given(&user.entity, root));
        row.expires_at = earlier(user.entity.profile.expires_at, expiry);
        let acts = [user.since.get(&membership), gate.since.get(&Fact::Admits(scope.cloned(), whom))];
        Row { via: Some(via), ..row }.granted(acts.into_iter().flatten().max_by_key(|act| act.at), self.at.time)
    }

    async fn account(&self, traced: &Traced<User>) -> Result<Vec<Row>, Error> {
        let (realm, now) = (&self.realm.entity, self.at.time);
        let person = person(&traced.entity);
        let user = &traced.entity.as_it_was();
        let own = Entry::to_account(realm, user, SignIn::Assumed, now);
        // A policy that closes the account page may leave clients open.
        let obstacle = own.obstacles().find(|reason| *reason != access::POLICY);
        let last_used_at = self.last(SIGN_INS, Some(user), None).await?;
        let account =
            person.about("account", "realm", self.name().as_str()).granted(traced.since.get(&Fact::Exists), now);
        let mut rows = vec![Row { via: Some(obstacle.unwrap_or("active").into()), last_used_at, ..account }];
        for id in group::ids_of(realm, user, now) {
            let row = Row { expires_at: group::expiry_of(user, id).map(clock::format), ..person.clone() };
            let row = row.about("membership", "group", realm.group_ids.last_name_of(id));
            rows.push(row.granted(traced.since.get(&Fact::MemberOf(id.clone())), now));
        }
        rows.extend(self.holdings(traced, user));
        if obstacle.is_some() {
            return Ok(rows);
        }
        let password_set_at = user.password_hash.as_ref().and(user.password_set_at);
        rows.extend(password_set_at.map(|time| person.about("secret", "secret", "password").since(time, now)));
        let has_entered = self.last(ISSUES, Some(user), None).await?.is_some();
        for client in &self.clients {
            let settings = &client.entity.settings;
            let takes_people = settings.grant_types().iter().any(|it| *it != GrantType::ClientCredentials);
            let verdict = access::decide(Entry { audience: Audience::client(&client.entity, NO_SCOPES), ..own });
            let ground = access::ground(realm, &client.entity.history.assignments, user, now);
            if let Some(ground) = ground.filter(|_| takes_people && verdict.obstacle().is_none()) {
                let mut row = person.about("access", "client", settings.client_id.as_str());
                if has_entered {
                    row.last_used_at = self.last(ISSUES, Some(user), Some(&settings.client_id)).await?;
                }
                rows.push(self.entry(row, traced, client, None, ground));
            }
        }
        for scope in realm.apis.values().flat_map(|api| api.all_scopes()) {
            let (ground, row) =
                (access::ground_for_scope(realm, user, scope, now), person.about("access", "scope", scope));
            rows.extend(ground.map(|ground| self.entry(row, traced, &self.realm, Some(scope), ground)));
        }
        Ok(rows)
    }

    /// The scopes that clients can have on their own behalf.
    async fn services(&self) -> Result<Vec<Row>, Error> {
        let mut rows = Vec::new();
        for traced in self.clients.iter().filter(|it| it.entity.settings.may_use(GrantType::ClientCredentials)) {
            let id = &traced.entity.settings.client_id;
            let listed = traced.entity.settings.scope.iter().flat_map(|scope| scope.split_ascii_whitespace());
            let granted_scopes = GrantedScopes { scopes: listed.map(str::to_owned).collect(), apis: Vec::new() };
            let (realm, audience) = (&self.realm.entity, Audience::client(&traced.entity, &granted_scopes));
            let verdict = access::decide(Entry {
                realm,
                audience,
                person: None,
                sign_in: SignIn::Assumed,
                circumstances: None,
                now: self.at.time,
            });
            let last_used_at = self.last(ISSUES, None, Some(id)).await?;
            let client = Row { subject_type: "client", subject_id: id.to_string(), last_used_at, ..Row::default() };
            rows.extend(traced.since.iter().filter_map(|(fact, granted)| match fact {
                Fact::HasScope(scope) if verdict.allows_scope(scope) => {
                    Some(client.about("access", "scope", scope).granted(Some(granted), self.at.time))
                }
                Fact::Holds(key) => {
                    Some(client.about("membership", "application_role", key).granted(Some(granted), self.at.time))
                }
                _ => None,
            }));
        }
        Ok(rows)
    }

    async fn roles(&self) -> Result<Vec<Row>, Error> {
        let states = &self.store.states;
        let position = self.at.position;
        let now = self.at.time;
        let all = states.as_of::<Administrators>(&Administrators::ID, position).await?;
        let all = all.map(|state| state.at(now).into_owned()).unwrap_or_default();
        let holds_here = |mandate: &Mandate| mandate.realm.as_ref().is_none_or(|realm| realm == self.name());
        let role = |holder: Row, mandate: &Mandate| {
            holder.about("role", if mandate.realm.is_some() { "role" } else { "global_role" }, mandate.role.as_str())
        };
        let token = |name: &str| Row { subject_type: "token", subject_id: name.to_owned(), ..Row::default() };
        let mut rows = Vec::new();
        if !all.bootstrap_retired {
            rows.push(token(BOOTSTRAP).about("role", "global_role", "administrator"));
        }
        for it in all.tokens.values().filter(|it| holds_here(&it.mandate)) {
            let issuer = match it.issuer {
                Some(issuer) => states.as_of::<User>(&issuer.user, position).await?.map(|it| it.as_it_was()),
                None => None,
            };
            if administrator::token_obstacle(it, issuer.as_ref(), now).is_some() {
                continue;
            }
            let subject = it.owner.clone().filter(|_| it.mandate.realm.is_some() || self.names_outsiders);
            let holder = Row { subject, expires_at: Some(clock::format(it.expires_at)), ..token(&it.name) };
            rows.push(role(holder, &it.mandate).granted(Some(&it.granted), now));
        }
        for it in all.appointments.iter().filter(|it| holds_here(&it.mandate)) {
            let Some(user) = states.as_of::<User>(&it.holder, position).await?.filter(|user| !user.deleted) else {
                continue;
            };
            let mut holder = Row { expires_at: it.expires_at.map(clock::format), ..person(&user) };
            holder.subject = holder.subject.filter(|_| it.home == *self.name() || self.names_outsiders);
            rows.push(role(holder, &it.mandate).granted(Some(&it.granted), now));
        }
        Ok(rows)
    }

    fn secrets(&self) -> Vec<Row> {
        let realm = &self.realm.entity;
        let now = self.at.time;
        let mut rows = Vec::new();
        let secret = |subject_type, id: &str, what| {
            Row { subject_type, subject_id: id.to_owned(), ..Row::default() }.about("secret", "secret", what)
        };
        for Client { settings, secrets, .. } in self.clients.iter().map(|client| &client.entity) {
            rows.extend(secrets.iter().filter(|it| it.current(now).is_some()).map(|it| Row {
                expires_at: it.expires_at.map(clock::format),
                ..secret("client", settings.client_id.as_str(), "client_secret").since(it.created_at, now)
            }));
        }
        rows.extend(realm.api_secrets.iter().map(|(api, it)| secret("api", api, "secret").since(it.created_at, now)));
        rows.extend(self.realm.since.iter().filter_map(|(fact, granted)| {
            match fact {
                Fact::ProviderSecret(name, _) => Some(
                    match eid::SECRETS.iter().find(|(_, kept)| kept == name) {
                        Some((method, _)) => secret("eid", method, eid::SECRET_FIELD),
                        None => secret("provider", name, "client_secret"),
                    }
                    .granted(Some(granted), now),
                ),
                _ => None,
            }
        }));
        let keys = realm.keys.iter().filter(|key| key.is_in_use());
        rows.extend(keys.map(|key| secret("key", &key.kid, "private_key").since(key.added_at, now)));
        rows
    }
}
