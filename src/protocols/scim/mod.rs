//! A SCIM 2.0 server for a realm's users and groups (RFC 7644), with Entra's and Okta's habits.

mod claims;
mod discovery;
mod error;
mod groups;
mod patch;
mod query;
mod schema;
mod users;

use annalist_events::{Envelope, audit::AuditEvent};
use serde_json::Value;

pub use self::error::Error;
use self::{
    patch::Verb,
    query::{Query, list_response},
    schema::Kind,
};
use crate::{
    directory::{Problem, ProblemKind},
    runtime::{LiveRealm, Runtime},
};

/// Below a realm's URL.
pub const PATH: &str = "/scim/v2";
const SEARCH: &str = ".search";

/// One request of a caller who may provision this realm.
pub struct Service<'a> {
    pub runtime: &'a Runtime,
    pub realm: &'a LiveRealm,
    pub envelope: Envelope,
}

pub struct Request<'a> {
    pub method: &'a str,
    pub segments: &'a [&'a str],
    /// The URL's, as an object.
    pub parameters: Value,
    pub body: &'a [u8],
    pub if_match: Option<&'a str>,
}

pub enum Reply {
    Document(Value),
    /// With its `meta`, which the document may leave out.
    Resource {
        document: Value,
        meta: Value,
        is_new: bool,
    },
    Done,
}

/// Letter case does not count in SCIM's names.
fn member<'a>(object: &'a Value, name: &str) -> &'a Value {
    let mut members = object.as_object().into_iter().flatten();
    members.find(|(own, _)| own.eq_ignore_ascii_case(name)).map_or(&Value::Null, |(_, value)| value)
}

/// Whether a header's list of entity tags has this version.
pub fn has_version(tags: &str, version: &Value) -> bool {
    let bare = |tag: &str| tag.trim().trim_start_matches("W/").to_owned();
    tags.trim() == "*" || version.as_str().is_some_and(|own| tags.split(',').any(|tag| bare(tag) == bare(own)))
}

fn check_version(if_match: Option<&str>, resource: &Value) -> Result<(), Problem> {
    match if_match.is_none_or(|tags| has_version(tags, &resource["meta"]["version"])) {
        true => Ok(()),
        false => Err(Problem::new(ProblemKind::PreconditionFailed, "the resource has changed since this version")),
    }
}

impl Request<'_> {
    /// serde's own message may quote the body, which may hold a password.
    fn document(&self) -> Result<Value, Error> {
        let document = serde_json::from_slice::<Value>(self.body).ok().filter(Value::is_object);
        document.ok_or_else(|| Error::bad("invalidSyntax", "the body must be a JSON object"))
    }

    fn wrong_method(&self) -> Error {
        Problem::new(ProblemKind::WrongMethod, format_args!("this endpoint does not take {}", self.method)).into()
    }
}

impl Service<'_> {
    fn base(&self) -> String {
        format!("{}{PATH}", self.realm.url)
    }

    fn location(&self, kind: Kind, id: &str) -> String {
        format!("{}/{}/{id}", self.base(), kind.endpoint())
    }

    async fn record_listing(&self) -> Result<(), annalist_events::Error> {
        self.runtime
            .record(
                self.envelope.clone(),
                AuditEvent::AuditRead { action: "scim.users".into(), query: Some(Default::default()) },
            )
            .await
    }

    /// Of several kinds, the one follows the other.
    async fn list(&self, kinds: &[Kind], parameters: &Value) -> Result<Reply, Error> {
        let (queries, faults): (Vec<_>, Vec<_>) =
            kinds.iter().map(|kind| Ok::<_, Error>((kind, Query::read(*kind, parameters)?))).partition(Result::is_ok);
        let (mut total, mut offset, mut resources) = (0, 0, Vec::new());
        for query in if queries.is_empty() { faults } else { queries } {
            let (kind, mut query) = query?;
            offset = query.offset;
            (query.offset, query.count) = (offset.saturating_sub(total), query.count - resources.len());
            let (count, page) =
                if *kind == Kind::User { self.list_users(&query).await? } else { self.list_groups(&query).await? };
            total += count;
            resources.extend(page.into_iter().map(|resource| query.shape(resource)));
        }
        Ok(Reply::Document(list_response(total, offset, resources)))
    }

    async fn one(&self, kind: Kind, id: Option<&str>, request: &Request<'_>) -> Result<Reply, Error> {
        let (query, method, version) = (Query::read(kind, &request.parameters)?, request.method, request.if_match);
        let operations = match (method, id) {
            ("POST", None) | ("PUT", Some(_)) => patch::of_object(kind, Verb::Replace, &request.document()?)?,
            ("PATCH", Some(id)) => match patch::of_request(kind, &request.document()?) {
                Err(error) if kind == Kind::User && patch::deactivates(&request.document()?) => {
                    return self.shut_out(&*self.user(id).await?).await.and(Err(error));
                }
                read => read?,
            },
            ("GET" | "DELETE", Some(_)) => Vec::new(),
            _ => return Err(request.wrong_method()),
        };
        let group = id.filter(|_| kind == Kind::Group).map(|id| self.group_id(id)).transpose()?;
        let resource = match (kind, method, group.as_deref().or(id)) {
            (Kind::User, "GET", Some(id)) => self.user_resource(&*self.user(id).await?),
            (Kind::User, "DELETE", Some(id)) => return self.delete_user(id, version).await.map(|()| Reply::Done),
            (Kind::User, _, Some(id)) => self.change_user(id, &operations, method == "PUT", version).await?,
            (Kind::User, _, None) => self.create_user(&operations).await?,
            (Kind::Group, "GET", Some(id)) => self.group_resource(id, query.shows("members")).await?,
            (Kind::Group, "DELETE", Some(id)) => return self.delete_group(id, version).await.map(|()| Reply::Done),
            (Kind::Group, _, id) => {
                let id = self.save_group(id, &operations, method != "PATCH", version).await?;
                if method == "PATCH" && member(&request.parameters, "attributes").is_null() {
                    return Ok(Reply::Done);
                }
                self.group_resource(&id, query.shows("members")).await?
            }
        };
        Ok(Reply::Resource { meta: resource["meta"].clone(), document: query.shape(resource), is_new: id.is_none() })
    }

    fn discover(&self, endpoint: &str, id: Option<&str>, request: &Request<'_>) -> Result<Reply, Error> {
        let all = match endpoint {
            "ServiceProviderConfig" if id.is_none() => None,
            "ResourceTypes" => Some(discovery::resource_types(&self.base())),
            "Schemas" => Some(discovery::schemas(&self.base())),
            _ => return Err(Problem::not_found("such endpoint of SCIM here").into()),
        };
        Ok(Reply::Document(match (all, id) {
            _ if request.method != "GET" => return Err(request.wrong_method()),
            (None, _) => discovery::configuration(&self.base(), self.realm.state.settings.scim.passwords),
            (Some(all), None) => list_response(all.len(), 0, all),
            (Some(all), Some(id)) => {
                all.into_iter().find(|it| it["id"] == id).ok_or_else(|| Problem::not_found("entry with this id"))?
            }
        }))
    }

    pub async fn serve(&self, request: &Request<'_>) -> Result<Reply, Error> {
        let kind =
            request.segments.first().and_then(|first| Kind::ALL.into_iter().find(|kind| kind.endpoint() == *first));
        match (request.method, request.segments, kind) {
            ("GET", [], _) => self.list(&Kind::ALL, &request.parameters).await,
            ("POST", [SEARCH], _) => self.list(&Kind::ALL, &request.document()?).await,
            ("GET", [_], Some(kind)) => self.list(&[kind], &request.parameters).await,
            ("POST", [_, SEARCH], Some(kind)) => self.list(&[kind], &request.document()?).await,
            (_, [_] | [_, _], Some(kind)) => self.one(kind, request.segments.get(1).copied(), request).await,
            (_, [endpoint] | [endpoint, _], None) => self.discover(endpoint, request.segments.get(1).copied(), request),
            _ => Err(Problem::not_found("such endpoint of SCIM here").into()),
        }
    }
}
