//! What a read asks for: a filter, a page and some of the attributes.

use serde_json::{Value, json};

use super::{
    Error, member,
    schema::{self, Attribute, ENTERPRISE, ENTERPRISE_URN, Kind},
};
use crate::domain::filter::Filter;

pub const MAX_COUNT: usize = 1000;
const DEFAULT_COUNT: usize = 100;

pub struct Query {
    kind: Kind,
    pub filter: Option<Filter>,
    /// From 0.
    pub offset: usize,
    pub count: usize,
    only: Option<Vec<Vec<Attribute>>>,
    excluded: Vec<Vec<Attribute>>,
}

/// Keeps what the paths name, or with `!is_kept` all else.
fn select(value: &mut Value, paths: &[&[Attribute]], is_kept: bool) -> bool {
    match value {
        _ if paths.iter().any(|path| path.is_empty()) => return is_kept,
        _ if paths.is_empty() => return !is_kept,
        Value::Array(items) => items.retain_mut(|item| select(item, paths, is_kept)),
        Value::Object(members) => members.retain(|name, member| {
            let inner = paths.iter().filter_map(|path| path.split_first()).filter(|(first, _)| first.name == name);
            select(member, &Vec::from_iter(inner.map(|(_, rest)| rest)), is_kept)
        }),
        _ => {}
    }
    true
}

impl Query {
    /// `parameters` are a URL's, or the body of a search.
    pub fn read(kind: Kind, parameters: &Value) -> Result<Self, Error> {
        let number = |name: &str, default: usize| match member(parameters, name) {
            Value::Null => Ok(default),
            stated => {
                let number = stated.as_i64().or_else(|| stated.as_str()?.parse().ok());
                Ok::<_, Error>(
                    number
                        .ok_or_else(|| Error::value(format_args!("{name} must be a number")))?
                        .try_into()
                        .unwrap_or(0),
                )
            }
        };
        let paths = |name: &str| {
            let stated = member(parameters, name);
            let texts =
                stated.as_array().map_or(std::slice::from_ref(stated), Vec::as_slice).iter().filter_map(Value::as_str);
            let named: Vec<&str> =
                texts.flat_map(|text| text.split(',')).map(str::trim).filter(|it| !it.is_empty()).take(200).collect();
            (!named.is_empty()).then(|| named.into_iter().filter_map(|path| kind.resolve(path)).collect())
        };
        let filter = member(parameters, "filter").as_str().filter(|text| !text.trim().is_empty());
        let filter = filter.map(|text| Filter::parse(text, &|typed| kind.field(typed))).transpose();
        Ok(Self {
            kind,
            filter: filter.map_err(|why| Error::bad("invalidFilter", why))?,
            offset: number("startIndex", 1)?.saturating_sub(1),
            count: number("count", DEFAULT_COUNT)?.min(MAX_COUNT),
            only: paths("attributes"),
            excluded: paths("excludedAttributes").unwrap_or_default(),
        })
    }

    pub fn matches(&self, resource: &Value) -> bool {
        self.filter.as_ref().is_none_or(|filter| filter.matches(resource))
    }

    pub fn shows(&self, name: &str) -> bool {
        let is_named = self.only.as_ref().is_none_or(|only| only.iter().any(|path| path[0].name == name));
        is_named && !self.excluded.iter().any(|path| path.len() == 1 && path[0].name == name)
    }

    /// The resource as it is sent.
    pub fn shape(&self, mut resource: Value) -> Value {
        let id = resource["id"].clone();
        for (paths, is_kept) in self.only.iter().map(|only| (only, true)).chain([(&self.excluded, false)]) {
            if !select(&mut resource, &Vec::from_iter(paths.iter().map(Vec::as_slice)), is_kept) {
                resource = json!({});
            }
        }
        schema::tidy(&mut resource);
        let extension = resource.as_object_mut().and_then(|members| members.remove(ENTERPRISE));
        resource["id"] = id;
        resource["schemas"] =
            [self.kind.urn()].into_iter().chain(extension.is_some().then(|| ENTERPRISE_URN.to_owned())).collect();
        extension.into_iter().for_each(|extension| resource[ENTERPRISE_URN] = extension);
        resource
    }
}

pub fn list_response(total: usize, offset: usize, resources: Vec<Value>) -> Value {
    json!({
        "schemas": ["urn:ietf:params:scim:api:messages:2.0:ListResponse"],
        "totalResults": total,
        "startIndex": offset + 1,
        "itemsPerPage": resources.len(),
        "Resources": resources,
    })
}
