//! Users. Each of the realm's accounts is one, so that a first run finds those that were there before it.

use std::sync::Arc;

use annalist_events::{Error as LogError, Secret, UserId, change::Fields, clock, store::Append};
use annalist_projections::{State, search::People, user::User};
use serde_json::{Value, json};

use super::{
    Error, Service, check_version, claims, groups,
    patch::{self, Operation},
    query::Query,
    schema::Kind,
};
use crate::{
    actors::user::FollowSource,
    directory::{Problem, ProblemKind, address, administrators, users},
    domain::{
        Refusal, ValidationError,
        contact::{EMAIL, EMAIL_VERIFIED},
        group,
        provisioning::{Account, SCIM, Said, Statement},
        revision, user,
    },
};

const MAX_ATTEMPTS: usize = 16;
const UUID_PREFIX: &str = "user-";
const PAGE: u64 = 1000;
/// How many accounts a filter that no index serves may look through.
const MAX_SCANNED: usize = 200_000;

type Person = Arc<State<User>>;

/// Anyone can sign up under a future colleague's name, and must not then be taken for them.
fn user_name(user: &User) -> String {
    let name = user.profile.username.as_str();
    let name = name.strip_prefix(UUID_PREFIX).filter(|rest| rest.parse::<UserId>().is_ok()).unwrap_or(name);
    let is_vouched_for = !user.is_self_made
        || user.provisioned.contains_key(SCIM)
        || (name.contains('@') && user.is_reliably_called(name));
    if is_vouched_for { name.to_owned() } else { user.id.to_string() }
}

/// A username must not pass for an id.
fn username_for(stated: &str) -> String {
    format!("{}{stated}", if stated.parse::<UserId>().is_ok() { UUID_PREFIX } else { "" })
}

/// What can be written of the resource.
fn writable(user: &User) -> Value {
    let said = Said::of(user, SCIM);
    let mut resource = said.as_ref().map_or_else(|| claims::as_resource(user), |said| said.attributes.clone().into());
    resource["userName"] = user_name(user).into();
    resource
}

/// Whoever sets these can get into the account.
fn ways_in(resource: &Value, claims: &Fields) -> [Value; 3] {
    [resource["userName"].clone(), resource["externalId"].clone(), claims.get(EMAIL).cloned().unwrap_or_default()]
}

impl Service<'_> {
    fn revision_of(&self, user: &User) -> u64 {
        revision::of_user(&self.realm.state, user, self.runtime.now())
    }

    pub(super) fn user_resource(&self, user: &User) -> Value {
        let (mut resource, realm, id) = (writable(user), &self.realm.state, user.id.to_string());
        let is_blocked = user.disabled;
        if !resource["active"].is_null() || (is_blocked && Said::of(user, SCIM).is_none_or(|said| !said.disabled)) {
            resource["active"] = (!is_blocked).into();
        }
        let membership = |id: &String| {
            let value = groups::scim_id(id);
            json!({ "$ref": self.location(Kind::Group, &value), "value": value, "display": realm.group_ids.last_name_of(id) })
        };
        resource["groups"] = group::ids_of(realm, user, self.runtime.now()).map(membership).collect();
        resource["meta"] = json!({
            "resourceType": "User",
            "created": clock::format(user.created_at),
            "lastModified": clock::format(user.updated_at),
            "location": self.location(Kind::User, &id),
            "version": format!("W/\"{}\"", self.revision_of(user)),
        });
        resource["id"] = id.into();
        resource
    }

    pub(super) fn is_ours(&self, user: &User) -> bool {
        user.realm == self.realm.name && user::present(Some(user)).is_ok()
    }

    pub(super) async fn find_user(&self, id: &str) -> Result<Option<Person>, LogError> {
        let Ok(id) = id.parse::<UserId>() else { return Ok(None) };
        Ok(self.runtime.states.get::<User>(&id).await?.filter(|user| self.is_ours(user)))
    }

    pub(super) async fn user(&self, id: &str) -> Result<Person, Error> {
        Ok(self.find_user(id).await?.ok_or_else(|| Problem::not_found("such user"))?)
    }

    /// All that can match, if the filter names them.
    async fn named_users(&self, query: &Query) -> Result<Option<Vec<Person>>, LogError> {
        let (states, realm) = (&self.runtime.states, &self.realm.name);
        let choices = |path| Some((path, query.filter.as_ref()?.choices(path)?));
        let Some((path, values)) =
            ["id", "externalId", "userName", "emails.value", "emails"].into_iter().find_map(choices)
        else {
            return Ok(None);
        };
        let mut found = Vec::new();
        for value in values {
            found.extend(self.find_user(value).await?);
            found.extend(match path {
                "externalId" => states.named::<User>(&User::external_name(realm, SCIM, value)).await?,
                _ => states.user_named(realm, &username_for(value)).await?,
            });
        }
        found.sort_by_key(|user| user.id);
        found.dedup_by_key(|user| user.id);
        Ok(Some(found))
    }

    async fn resources(&self, ids: &[UserId]) -> Result<impl Iterator<Item = Value>, LogError> {
        let users = self.runtime.states.get_all::<User>(ids).await?.into_iter().flatten();
        Ok(users.filter(|user| self.is_ours(user)).map(|user| self.user_resource(&user)))
    }

    /// How many match, and those of the page.
    pub(super) async fn list_users(&self, query: &Query) -> Result<(usize, Vec<Value>), Error> {
        let (search, realm) = (&self.runtime.search, &self.realm.name);
        let (mut total, mut page) = (0, Vec::new());
        let mut take = |resource: Value| {
            if query.matches(&resource) {
                page.extend((total >= query.offset && page.len() < query.count).then_some(resource));
                total += 1;
            }
        };
        if let Some(users) = self.named_users(query).await? {
            users.iter().filter(|user| self.is_ours(user)).for_each(|user| take(self.user_resource(user)));
            return Ok((total, page));
        }
        self.runtime.projector.wait().await?;
        self.record_listing().await?;
        let all = search.count_people(realm).await? as usize;
        if query.filter.is_none() {
            let ids = search.people_from(realm, query.offset as u64, query.count as u64).await?;
            return Ok((all, self.resources(&ids).await?.collect()));
        }
        if all > MAX_SCANNED {
            let advice = format_args!(
                "among more than {MAX_SCANNED} users, a filter must name id, userName, externalId or emails.value with eq"
            );
            return Err(Error::bad("tooMany", advice));
        }
        let mut after = None;
        loop {
            let ids = search.people(realm, People::default(), after, PAGE).await?;
            self.resources(&ids).await?.for_each(&mut take);
            match ids.last() {
                Some(last) => after = Some(*last),
                None => return Ok((total, page)),
            }
        }
    }

    fn check_not_of_directory(&self, user: &User) -> Result<(), Problem> {
        match user.source.as_ref().and_then(|source| self.realm.state.directory_of(&source.provider)) {
            Some(_) => Err(Problem::new(ProblemKind::Forbidden, "this account comes from a directory")),
            None => Ok(()),
        }
    }

    async fn command(&self, current: Option<&User>, mut resource: Value) -> Result<FollowSource, Error> {
        let realm = &self.realm.state;
        let (before, last) = (current.map(writable).unwrap_or_default(), current.and_then(|user| Said::of(user, SCIM)));
        let (had, mut claims) = (claims::of_resource(realm, &before), claims::of_resource(realm, &resource));
        let mut take = |name: &str| resource.as_object_mut()?.remove(name)?.as_str().map(str::to_owned);
        let password = take("password").filter(|_| realm.settings.scim.passwords).map(Secret::new);
        if let Some(user) = current {
            let is_administrator =
                administrators::current(&self.runtime.states).await?.mandates_of(user.id).next().is_some();
            if is_administrator && (password.is_some() || ways_in(&before, &had) != ways_in(&resource, &claims)) {
                let why = "this person is an administrator, so SCIM does not change their userName, externalId, e-mail address or password";
                return Err(Problem::new(ProblemKind::Forbidden, why).into());
            }
            self.check_not_of_directory(user)?;
        }
        let stated = resource["userName"].as_str().ok_or_else(|| Error::value("userName is required"))?;
        let username = current
            .filter(|user| user_name(user) == stated)
            .map_or_else(|| username_for(stated), |user| user.profile.username.clone());
        let has_vouched = last.as_ref().is_some_and(|said| said.account.claims.contains_key(EMAIL_VERIFIED));
        if claims.get(EMAIL).is_some_and(|address| has_vouched || had.get(EMAIL) != Some(address)) {
            claims.insert(EMAIL_VERIFIED.to_owned(), true.into());
        }
        had.into_iter().for_each(|(claim, _)| _ = claims.entry(claim).or_insert(Value::Null));
        let external_id = resource["externalId"].as_str().unwrap_or_default().to_owned();
        ValidationError::unless(external_id.len() <= 400, "externalId", "may take 400 bytes")?;
        let password = match password {
            Some(password) => {
                let owner = annalist_projections::user::Profile {
                    username: username.clone(),
                    claims: claims.clone(),
                    ..Default::default()
                };
                users::check_password(realm, &password, &owner)?;
                Some(self.runtime.hasher.hash(&password).await?)
            }
            None => None,
        };
        let statement = Statement {
            external_id,
            account: Some(Account { username, claims, ..Account::default() }),
            disabled: resource["active"]
                .as_bool()
                .map_or(last.is_some_and(|said| said.disabled), |is_active| !is_active),
            attributes: resource.as_object_mut().map(std::mem::take).unwrap_or_default(),
            ..Statement::default()
        };
        let expected = current.map(|user| self.revision_of(user));
        Ok(FollowSource {
            realm: realm.clone(),
            source: SCIM.to_owned(),
            is_authority: true,
            statement,
            expected,
            password,
        })
    }

    /// False if the account has changed since it was read.
    async fn write_user(&self, id: UserId, current: Option<&User>, resource: Value) -> Result<bool, Error> {
        let command = self.command(current, resource).await?;
        match address::change_user(self.runtime, id, self.envelope.clone(), Append::default(), command).await? {
            Err(Refusal::Stale) => Ok(false),
            outcome => Ok(outcome.map(|()| true)?),
        }
    }

    /// A leaver is shut out even if the rest of the change is refused.
    pub(super) async fn shut_out(&self, user: &User) -> Result<(), Error> {
        let patch = Fields::from_iter([("disabled".to_owned(), true.into())]);
        let mut resource = writable(user);
        resource["active"] = false.into();
        if !matches!(self.write_user(user.id, Some(user), resource).await, Ok(true)) {
            users::save(self.runtime, self.realm, &self.envelope, Some(user.id), patch).await?;
        }
        Ok(())
    }

    pub(super) async fn create_user(&self, operations: &[Operation]) -> Result<Value, Error> {
        let id = UserId::new(self.runtime.now());
        self.write_user(id, None, patch::applied(json!({ "active": true }), operations.iter())?).await?;
        Ok(self.user_resource(&*self.user(&id.to_string()).await?))
    }

    /// With `replaces`, the operations are a whole resource.
    pub(super) async fn change_user(
        &self,
        id: &str,
        operations: &[Operation],
        replaces: bool,
        version: Option<&str>,
    ) -> Result<Value, Error> {
        for _ in 0..MAX_ATTEMPTS {
            let user = self.user(id).await?;
            check_version(version, &self.user_resource(&user))?;
            let before = writable(&user);
            let resource = patch::applied(
                if replaces { json!({ "active": before["active"] }) } else { before },
                operations.iter(),
            )?;
            let disables = resource["active"] == false && !user.disabled;
            match self.write_user(user.id, Some(&user), resource).await {
                Ok(false) => self.runtime.log.catch_up().await?,
                Ok(true) => return Ok(self.user_resource(&*self.user(id).await?)),
                Err(error) if disables => return self.shut_out(&user).await.and(Err(error)),
                Err(error) => return Err(error),
            }
        }
        Err(LogError::Busy.into())
    }

    pub(super) async fn delete_user(&self, id: &str, version: Option<&str>) -> Result<(), Error> {
        let user = self.user(id).await?;
        check_version(version, &self.user_resource(&user))?;
        self.check_not_of_directory(&user)?;
        administrators::keep_an_administrator(self.runtime, user.id).await?;
        Ok(users::delete(self.runtime, self.realm, &self.envelope, user.id, version.map(|_| self.revision_of(&user)))
            .await?)
    }
}
