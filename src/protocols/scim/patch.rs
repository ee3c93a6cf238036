//! PATCH (RFC 7644 §3.5.2). A whole resource is read as operations too.

use serde_json::{Value, json};

use super::{
    Error, member,
    schema::{self, Attribute, Kind, Mutability},
};
use crate::domain::filter::Filter;

const MAX_OPERATIONS: usize = 10_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verb {
    Add,
    Replace,
    Remove,
}

pub struct Operation {
    pub verb: Verb,
    pub chain: Vec<Attribute>,
    /// Chooses among the elements of the list that `chain` begins with.
    pub filter: Option<Filter>,
    /// As the schema spells it.
    pub value: Value,
}

impl Operation {
    /// `None` if there is no such attribute.
    fn new(kind: Kind, verb: Verb, path: &str, value: &Value) -> Result<Option<Self>, Error> {
        let (plain, filter) = match path.find('[').zip(path.rfind(']')).filter(|(open, close)| open < close) {
            None => (path.to_owned(), None),
            Some((open, close)) => {
                let parsed = Filter::parse(&path[..=close], &|typed| kind.field(typed));
                let Filter::All(mut parts) = parsed.map_err(|why| Error::bad("invalidPath", why))? else {
                    return Ok(None);
                };
                let (Some(Filter::Within(_, inner)), true) = (parts.pop(), parts.is_empty()) else { return Ok(None) };
                (format!("{}{}", &path[..open], &path[close + 1..]), Some(*inner))
            }
        };
        let Some(chain) = kind.resolve(&plain) else { return Ok(None) };
        let value = match chain.last() {
            _ if chain.iter().any(|attribute| attribute.mutability == Mutability::ReadOnly) => Value::Null,
            Some(last) if last.is_list && filter.is_some() => last.read_one(value.get(0).unwrap_or(value))?,
            Some(last) => last.read(value)?,
            None => return Ok(None),
        };
        Ok(Some(Self { verb, chain, filter, value }))
    }

    fn is_read_only(&self) -> bool {
        self.chain.iter().any(|attribute| attribute.mutability == Mutability::ReadOnly)
    }

    pub fn is_of(&self, name: &str) -> bool {
        self.chain.first().is_some_and(|first| first.name == name)
    }

    /// `slot` is the attribute's value, or one element of it.
    fn set(&self, slot: &mut Value, value: &Value) {
        match (self.verb, &mut *slot, value) {
            (Verb::Remove, Value::Array(held), Value::Array(named)) => {
                held.retain(|item| {
                    named
                        .iter()
                        .all(|other| item != other && (other["value"].is_null() || other["value"] != item["value"]))
                });
            }
            (Verb::Remove, ..) => *slot = Value::Null,
            (Verb::Add, Value::Array(held), Value::Array(new)) => {
                if new.iter().any(|item| item["primary"] == true && !held.contains(item)) {
                    held.iter_mut()
                        .filter(|item| item["primary"] == true)
                        .for_each(|item| item["primary"] = false.into());
                }
                let new: Vec<Value> = new.iter().filter(|item| !held.contains(item)).cloned().collect();
                held.extend(new);
            }
            (_, Value::Object(held), Value::Object(new)) => held.extend(new.clone()),
            _ => *slot = value.clone(),
        }
    }

    pub fn apply(&self, resource: &mut Value) {
        let [first, rest @ ..] = self.chain.as_slice() else { return };
        let within =
            |outer: &mut Value| self.set(rest.iter().fold(outer, |outer, part| &mut outer[part.name]), &self.value);
        let slot = &mut resource[first.name];
        if !first.is_list || (rest.is_empty() && self.filter.is_none()) {
            return within(slot);
        }
        let mut elements = slot.as_array_mut().map(std::mem::take).unwrap_or_default();
        let is_chosen = |element: &Value| self.filter.as_ref().is_none_or(|filter| filter.chooses(first.name, element));
        if self.verb != Verb::Remove && !elements.iter().any(is_chosen) {
            // Entra expects a filter that matches nothing to make the element.
            let fixed = |part: &Attribute| {
                let value = self.filter.as_ref()?.fixes(&format!("{}.{}", first.name, part.name))?;
                Some((part.name, part.read(&value.into()).ok()?))
            };
            let mut new = json!({});
            first.parts.iter().filter_map(fixed).for_each(|(name, value)| new[name] = value);
            within(&mut new);
            elements.push(new);
        } else {
            elements.iter_mut().filter(|element| is_chosen(element)).for_each(within);
        }
        *slot = elements.into();
    }
}

/// Each member's name is a path. What is unknown or read-only is left out, as Entra and Okta send both.
pub fn of_object(kind: Kind, verb: Verb, object: &Value) -> Result<Vec<Operation>, Error> {
    let members =
        object.as_object().ok_or_else(|| Error::bad("invalidSyntax", "without a path, the value must be an object"))?;
    let operations = members.iter().map(|(path, value)| Operation::new(kind, verb, path, value));
    Ok(operations.collect::<Result<Vec<_>, _>>()?.into_iter().flatten().filter(|it| !it.is_read_only()).collect())
}

pub fn of_request(kind: Kind, body: &Value) -> Result<Vec<Operation>, Error> {
    let listed = member(body, "Operations").as_array().filter(|list| (1..=MAX_OPERATIONS).contains(&list.len()));
    let listed = listed
        .ok_or_else(|| Error::bad("invalidSyntax", format_args!("Operations must list 1 to {MAX_OPERATIONS}")))?;
    let mut operations = Vec::new();
    for stated in listed {
        let verb = match member(stated, "op").as_str().map(str::to_ascii_lowercase).as_deref() {
            Some("add") => Verb::Add,
            Some("replace") => Verb::Replace,
            Some("remove") => Verb::Remove,
            _ => return Err(Error::bad("invalidSyntax", "op must be add, replace or remove")),
        };
        let value = member(stated, "value");
        match member(stated, "path").as_str().filter(|path| !path.is_empty()) {
            None if verb == Verb::Remove => return Err(Error::bad("noTarget", "remove needs a path")),
            None => operations.extend(of_object(kind, verb, value)?),
            Some(path) => match Operation::new(kind, verb, path, value)? {
                // It is of a schema of the caller's own, which a whole resource may have too.
                None if path.starts_with("urn:")
                    && !path.starts_with(&kind.urn())
                    && !path.starts_with(schema::ENTERPRISE_URN) => {}
                Some(operation) if verb == Verb::Remove && operation.chain[0].is_key => {
                    return Err(Error::bad("mutability", format_args!("{path} is required")));
                }
                None => {
                    return Err(Error::bad("invalidPath", format_args!("a {} has no attribute {path:?}", kind.name())));
                }
                Some(operation) if operation.is_read_only() => {
                    return Err(Error::bad("mutability", format_args!("{path} is read-only")));
                }
                Some(operation) => operations.push(operation),
            },
        }
    }
    Ok(operations)
}

/// Whether one of a request's operations makes a user inactive, whatever is wrong with the others.
pub fn deactivates(body: &Value) -> bool {
    let is_false =
        |value: &Value| *value == false || value.as_str().is_some_and(|text| text.eq_ignore_ascii_case("false"));
    member(body, "Operations").as_array().into_iter().flatten().any(|stated| match member(stated, "path").as_str() {
        Some(path) => path.eq_ignore_ascii_case("active") && is_false(member(stated, "value")),
        None => is_false(member(member(stated, "value"), "active")),
    })
}

pub fn applied<'a>(mut resource: Value, operations: impl Iterator<Item = &'a Operation>) -> Result<Value, Error> {
    for operation in operations {
        operation.apply(&mut resource);
        schema::tidy(&mut resource);
        schema::check_sizes(&resource)?;
    }
    Ok(resource)
}
