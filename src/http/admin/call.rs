//! An authenticated call to the admin API, and what its handlers share.

use std::sync::Arc;

use actix_web::{
    HttpResponse,
    http::{StatusCode, header},
    web::Bytes,
};
use annalist_events::{Envelope, RealmName, UserId, audit::AuditEvent, change::Fields};
use annalist_projections::{State, client::Client, user::User};
use serde::Serialize;
use serde_json::Value;

use super::{Answer, Route};
use crate::{
    directory::{
        Problem, ProblemKind, administrators, clients,
        people::{self, Resolved},
    },
    domain::{
        Refusal,
        administrator::Caller,
        revision,
        settings::{self, Settings},
        suggestion,
    },
    runtime::{LiveRealm, Runtime},
};

const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 1000;

#[derive(Clone)]
pub struct Call {
    pub runtime: Arc<Runtime>,
    pub caller: Caller,
    /// Who is calling, and from where.
    pub envelope: Envelope,
    pub(super) is_from_console: bool,
    pub(super) finds_removed: bool,
    pub(super) parameters: Vec<(&'static str, String)>,
    pub query: Vec<(String, String)>,
    pub body: Bytes,
    /// The revision that the `If-Match` header names.
    pub(super) if_match: Option<u64>,
}

fn no_such_user() -> Problem {
    Problem::not_found("user with this id or name in the realm")
}

fn unknown_parameter<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Problem {
    let mut known = known.into_iter().peekable();
    match known.peek() {
        None => Problem::invalid(format_args!("`{}` is not a parameter here", name.escape_debug())),
        Some(_) => Problem::invalid(format_args!("unknown parameter {name:?}{}", suggestion(name, known))),
    }
}

impl Call {
    /// A segment of the route's path.
    pub fn parameter(&self, name: &str) -> &str {
        self.parameters.iter().find(|(known, _)| *known == name).map_or("", |(_, value)| value)
    }

    /// The values of these query parameters. Any other, and a repeat, is an error: a typo must not pass for no filter.
    pub fn options<const N: usize>(&self, names: [&str; N]) -> Result<[Option<&str>; N], Problem> {
        let mut values = [None; N];
        for (name, value) in &self.query {
            let index = names.iter().position(|known| known == name).ok_or_else(|| unknown_parameter(name, names))?;
            if values[index].replace(value.as_str()).is_some() {
                return Err(Problem::invalid(format_args!("{name} is given twice")));
            }
        }
        Ok(values.map(|value| value.filter(|value| !value.is_empty())))
    }

    pub fn limit(text: Option<&str>) -> Result<usize, Problem> {
        let limit =
            text.map_or(Some(DEFAULT_LIMIT), |text| text.parse().ok()).filter(|limit| (1..=MAX_LIMIT).contains(limit));
        limit.ok_or_else(|| Problem::invalid(format_args!("limit must be a number from 1 to {MAX_LIMIT}")))
    }

    /// An `after` that is a position of the log.
    pub fn position(text: Option<&str>) -> Result<Option<u64>, Problem> {
        let parse = |text: &str| text.parse::<i64>().ok().and_then(|position| u64::try_from(position).ok());
        text.map(|text| parse(text).ok_or_else(|| Problem::invalid("after must be a page's next"))).transpose()
    }

    /// The page that `limit` and `after` ask for, in the order of the keys, and its `next`.
    pub fn page<T>(&self, keyed: impl Iterator<Item = (String, T)>) -> Result<(Vec<T>, Option<String>), Problem> {
        let [limit, after] = self.options(["limit", "after"])?;
        let (limit, mut rest) =
            (Self::limit(limit)?, Vec::from_iter(keyed.filter(|(key, _)| Some(key.as_str()) > after)));
        rest.sort_by(|(one, _), (other, _)| one.cmp(other));
        let next = rest.get(limit).and(rest.get(limit - 1)).map(|(key, _)| key.clone());
        Ok((rest.into_iter().take(limit).map(|(_, item)| item).collect(), next))
    }

    /// For a change that could let the caller sign in as one of the realm's people, or catch their tokens.
    pub async fn require_rank(&self, realm: &RealmName) -> Result<(), Problem> {
        let all = administrators::current(&self.runtime.states).await?;
        let refusal = "a person of this realm holds a role beyond yours, so this is for a global administrator";
        if self.caller.outranks_all_in(&all, realm) {
            Ok(())
        } else {
            Err(Problem::new(ProblemKind::Forbidden, refusal))
        }
    }

    /// The body, which must be a JSON object. No body counts as an empty one.
    pub fn object(&self) -> Result<Fields, Problem> {
        match serde_json::from_slice(if self.body.is_empty() { b"{}" } else { &self.body }) {
            Ok(Value::Object(object)) => Ok(object),
            Ok(_) => Err(Problem::invalid("the body must be a JSON object")),
            Err(error) => Err(Problem::invalid(format_args!("the body is not JSON: {error}"))),
        }
    }

    /// The body as a struct with `#[serde(default)]`. An unknown field is an error.
    pub fn fields<T: Settings>(&self) -> Result<T, Problem> {
        Ok(settings::parse(self.object()?, &[])?)
    }

    pub async fn realm_named(&self, name: &str) -> Result<Arc<LiveRealm>, Problem> {
        let realms = self.runtime.realms.current().await?;
        realms.named(&name.into()).cloned().ok_or_else(|| {
            let hint = suggestion(name, realms.all().map(|realm| realm.name.as_str()));
            Problem::not_found(format_args!("realm `{}`{hint}", name.escape_debug()))
        })
    }

    /// The route's `{realm}`.
    pub async fn realm(&self) -> Result<Arc<LiveRealm>, Problem> {
        self.realm_named(self.parameter("realm")).await
    }

    /// The route's `{user}`.
    pub async fn user(&self) -> Result<Arc<State<User>>, Problem> {
        self.resolve_user().await?.found()?.ok_or_else(no_such_user)
    }

    async fn resolve_user(&self) -> Result<Resolved, Problem> {
        let (realm, key) = (self.realm().await?, self.parameter("user"));
        Ok(match people::resolve(&self.runtime, &realm, key).await? {
            Resolved::Nobody if self.finds_removed => {
                self.runtime.projector.wait().await?;
                let mut owners = people::former_owners(&self.runtime, &realm, key).await?;
                owners.retain(|owner| owner.deleted);
                people::former(key, owners)
            }
            resolved => resolved,
        })
    }

    /// Puts the id in place of `{user}`, so that a guard and the change behind it cannot mean two people.
    pub(super) async fn pin_user(&mut self) -> Result<(), Problem> {
        if !self.parameter("user").is_empty() {
            let id = self.resolve_user().await?.certain()?.ok_or_else(no_such_user)?.id.to_string();
            self.parameters.iter_mut().filter(|(name, _)| *name == "user").for_each(|(_, key)| key.clone_from(&id));
        }
        Ok(())
    }

    /// The envelope, in the route's realm.
    pub async fn in_realm(&self) -> Result<Envelope, Problem> {
        Ok(self.envelope.in_realm(&self.realm().await?.name))
    }

    /// The body as a merge patch, with the revision that `If-Match` names.
    pub fn patch(&self) -> Result<Fields, Problem> {
        let mut patch = self.object()?;
        if let Some(expected) = self.if_match {
            let is_alike = patch.insert(revision::FIELD.into(), expected.into()).is_none_or(|own| own == expected);
            is_alike.then_some(()).ok_or(Refusal::Stale)?;
        }
        Ok(patch)
    }

    /// Refuses whatever the route does not declare, so that `?dry_run=true` can never pass unnoticed.
    pub(super) fn check_declared(&self, route: &Route) -> Result<(), Problem> {
        let declared = || route.query.iter().copied().flatten().copied();
        if let Some((name, _)) = self.query.iter().find(|(name, _)| !declared().any(|known| known == name)) {
            return Err(unknown_parameter(name, declared()));
        }
        match (route.body.is_none() && route.right.changes_state()).then(|| self.object()).transpose()? {
            Some(body) if body.keys().any(|field| field != "reason") => {
                Err(Problem::invalid("this route takes no field but `reason`"))
            }
            _ => Ok(()),
        }
    }

    /// The route's `{client}`.
    pub async fn client(&self) -> Result<Arc<State<Client>>, Problem> {
        let found = clients::find(&self.runtime, &self.realm().await?.name, self.parameter("client")).await?;
        found.ok_or_else(|| Problem::not_found("client with this id in the realm"))
    }

    /// Records a read of the trail, before its answer leaves. `user` is the person that `query` names, if any, so
    /// that it is erased with them. `query` must hold no token. A copy records nothing.
    pub async fn record_read(
        &self,
        action: &str,
        realm: Option<&RealmName>,
        user: Option<UserId>,
        query: Fields,
    ) -> Result<(), Problem> {
        if !self.runtime.config.read_only {
            let envelope = Envelope { realm: realm.cloned(), user_id: user, ..self.envelope.clone() };
            self.runtime
                .record(envelope, AuditEvent::AuditRead { action: action.to_owned(), query: Some(query) })
                .await?;
        }
        Ok(())
    }

    /// 200 with a JSON object, which says so if it comes from a copy.
    pub fn reply(&self, body: &impl Serialize) -> Answer {
        self.answer(StatusCode::OK, body)
    }

    pub fn created(&self, body: &impl Serialize) -> Answer {
        self.answer(StatusCode::CREATED, body)
    }

    /// A document's revision is its `ETag` too.
    fn answer(&self, status: StatusCode, body: &impl Serialize) -> Answer {
        let mut object = settings::object_of(body);
        if self.runtime.config.read_only {
            object.insert("copy".into(), true.into());
        }
        let mut response = HttpResponse::build(status);
        if let Some(revision) = object.get(revision::FIELD).and_then(Value::as_u64) {
            response.insert_header((header::ETAG, format!("\"{revision}\"")));
        }
        Ok(response.json(object))
    }
}
