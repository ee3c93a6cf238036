//! The attributes of users and groups (RFC 7643).
//!
//! Within this module a resource holds the enterprise extension under `enterprise`, since its URN has a dot.

use annalist_events::change::Fields;
use serde_json::{Value, json};

use super::Error;
use crate::domain::filter::Field;

pub const ENTERPRISE: &str = "enterprise";
pub const ENTERPRISE_URN: &str = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";
const MAX_ELEMENTS: usize = 100;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mutability {
    ReadWrite,
    ReadOnly,
    WriteOnly,
    Immutable,
}

#[derive(Clone, Copy)]
pub struct Attribute {
    pub name: &'static str,
    kind: &'static str,
    pub is_list: bool,
    pub parts: &'static [Self],
    pub mutability: Mutability,
    is_case_exact: bool,
    /// It is required and unique.
    pub is_key: bool,
    refers_to: &'static [&'static str],
}

const fn of_kind(name: &'static str, kind: &'static str) -> Attribute {
    let mutability = Mutability::ReadWrite;
    Attribute {
        name,
        kind,
        is_list: false,
        parts: &[],
        mutability,
        is_case_exact: false,
        is_key: false,
        refers_to: &[],
    }
}

const fn text(name: &'static str) -> Attribute {
    of_kind(name, "string")
}

const fn exact(name: &'static str) -> Attribute {
    Attribute { is_case_exact: true, ..text(name) }
}

const fn key(name: &'static str) -> Attribute {
    Attribute { is_key: true, ..text(name) }
}

const fn reference(name: &'static str, refers_to: &'static [&'static str]) -> Attribute {
    Attribute { refers_to, ..of_kind(name, "reference") }
}

const fn complex(name: &'static str, parts: &'static [Attribute]) -> Attribute {
    Attribute { parts, ..of_kind(name, "complex") }
}

const fn list(name: &'static str, parts: &'static [Attribute]) -> Attribute {
    Attribute { is_list: true, ..complex(name, parts) }
}

const fn only(mutability: Mutability, attribute: Attribute) -> Attribute {
    Attribute { mutability, ..attribute }
}

const fn read_only(attribute: Attribute) -> Attribute {
    only(Mutability::ReadOnly, attribute)
}

const PRIMARY: Attribute = of_kind("primary", "boolean");
const TYPED: &[Attribute] = &[text("value"), text("display"), text("type"), PRIMARY];
const COMMON: [Attribute; 3] = [
    read_only(exact("id")),
    exact("externalId"),
    read_only(complex(
        "meta",
        &[text("resourceType"), text("created"), text("lastModified"), text("location"), text("version")],
    )),
];
#[rustfmt::skip]
const OF_USER: &[Attribute] = &[
    key("userName"),
    complex("name", &[
        text("formatted"), text("familyName"), text("givenName"), text("middleName"), text("honorificPrefix"),
        text("honorificSuffix"),
    ]),
    text("displayName"), text("nickName"), reference("profileUrl", &["external"]), text("title"), text("userType"),
    text("preferredLanguage"), text("locale"), text("timezone"), of_kind("active", "boolean"),
    only(Mutability::WriteOnly, text("password")),
    list("emails", TYPED), list("phoneNumbers", TYPED), list("ims", TYPED), list("entitlements", TYPED),
    list("roles", TYPED),
    list("photos", &[reference("value", &["external"]), text("display"), text("type"), PRIMARY]),
    list("addresses", &[
        text("formatted"), text("streetAddress"), text("locality"), text("region"), text("postalCode"),
        text("country"), text("type"), PRIMARY,
    ]),
    read_only(list("groups", &[
        read_only(exact("value")), read_only(reference("$ref", &["Group"])), read_only(text("display")),
    ])),
];
#[rustfmt::skip]
const OF_ENTERPRISE: &[Attribute] = &[
    text("employeeNumber"), text("costCenter"), text("organization"), text("division"), text("department"),
    complex("manager", &[exact("value"), reference("$ref", &["User"]), read_only(text("displayName"))]),
];
const EXTENSION: Attribute = complex(ENTERPRISE, OF_ENTERPRISE);
const MEMBER: &[Attribute] =
    &[only(Mutability::Immutable, exact("value")), only(Mutability::Immutable, reference("$ref", &["User"]))];
const OF_GROUP: &[Attribute] = &[key("displayName"), list("members", MEMBER)];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    User,
    Group,
}

impl Kind {
    pub const ALL: [Self; 2] = [Self::User, Self::Group];

    pub fn name(self) -> &'static str {
        if self == Self::User { "User" } else { "Group" }
    }

    pub fn endpoint(self) -> &'static str {
        if self == Self::User { "Users" } else { "Groups" }
    }

    pub fn urn(self) -> String {
        format!("urn:ietf:params:scim:schemas:core:2.0:{}", self.name())
    }

    fn own(self) -> &'static [Attribute] {
        if self == Self::User { OF_USER } else { OF_GROUP }
    }

    /// The attributes that a path goes through, whatever its letter case and whether or not it has its schema.
    pub fn resolve(self, path: &str) -> Option<Vec<Attribute>> {
        let after = |urn: &str| {
            path.split_at_checked(urn.len()).filter(|(head, _)| head.eq_ignore_ascii_case(urn)).map(|(_, rest)| rest)
        };
        let (mut chain, rest) = match after(ENTERPRISE_URN).filter(|_| self == Self::User) {
            Some("") => return Some(vec![EXTENSION]),
            Some(rest) => (vec![EXTENSION], rest.strip_prefix(':')?),
            None => (Vec::new(), after(&format!("{}:", self.urn())).unwrap_or(path)),
        };
        for name in rest.split('.') {
            let found = match chain.last() {
                Some(outer) => find(outer.parts, name),
                // Entra leaves the URN out before `manager`.
                None if self == Self::User && name.eq_ignore_ascii_case("manager") => {
                    chain.push(EXTENSION);
                    find(OF_ENTERPRISE, name)
                }
                None => find(self.own(), name).or_else(|| find(&COMMON, name)),
            };
            chain.push(found?);
        }
        Some(chain)
    }

    pub fn field(self, typed: &str) -> Result<Field, String> {
        let chain = self.resolve(typed).ok_or_else(|| format!("a {} has no attribute {typed:?}", self.name()))?;
        let path = chain.iter().map(|attribute| attribute.name).collect::<Vec<_>>().join(".");
        let last = chain.last().map(|last| find(last.parts, "value").unwrap_or(*last));
        Ok(Field {
            path,
            ignores_case: last.is_some_and(|it| !it.is_case_exact),
            is_list: chain.last().is_some_and(|it| it.is_list),
        })
    }
}

pub fn find(among: &[Attribute], name: &str) -> Option<Attribute> {
    among.iter().find(|attribute| attribute.name.eq_ignore_ascii_case(name)).copied()
}

impl Attribute {
    /// One element of it, as the schema spells it. What is unknown or read-only within it is left out.
    pub fn read_one(&self, value: &Value) -> Result<Value, Error> {
        let is = |word: &str| value.as_str().is_some_and(|text| text.eq_ignore_ascii_case(word));
        match (self.kind, value) {
            (_, Value::Null) | ("boolean", Value::Bool(_)) | ("string" | "reference", Value::String(_)) => {
                Ok(value.clone())
            }
            // Entra sends "False".
            ("boolean", _) if is("true") || is("false") => Ok(is("true").into()),
            ("string", Value::Number(number)) => Ok(number.to_string().into()),
            // Entra sends a manager's bare id.
            ("complex", Value::String(id)) if find(self.parts, "value").is_some() => {
                Ok(json!({ "value": (!id.is_empty()).then_some(id) }))
            }
            ("complex", Value::Object(members)) => {
                let known = members.iter().filter_map(|(name, value)| Some((find(self.parts, name)?, value)));
                let writable = known.filter(|(part, _)| part.mutability != Mutability::ReadOnly);
                writable
                    .map(|(part, value)| Ok((part.name.to_owned(), part.read(value)?)))
                    .collect::<Result<Fields, _>>()
                    .map(Value::from)
            }
            (_, Value::Array(items)) if !self.is_list && items.len() == 1 && !items[0].is_array() => {
                self.read_one(&items[0])
            }
            (kind, _) => Err(Error::value(format_args!("{} must be of the type {kind}", self.name))),
        }
    }

    pub fn read(&self, value: &Value) -> Result<Value, Error> {
        match value {
            Value::Array(items) if self.is_list => items.iter().map(|item| self.read_one(item)).collect(),
            Value::Object(_) | Value::String(_) if self.is_list => Ok(json!([self.read_one(value)?])),
            _ => self.read_one(value),
        }
    }

    fn describe(&self) -> Value {
        let mut described = json!({
            "name": self.name,
            "type": self.kind,
            "multiValued": self.is_list,
            "description": annalist_projections::realm::in_words(self.name),
            "required": self.is_key,
            "caseExact": self.is_case_exact,
            "mutability": match self.mutability {
                Mutability::ReadWrite => "readWrite",
                Mutability::ReadOnly => "readOnly",
                Mutability::WriteOnly => "writeOnly",
                Mutability::Immutable => "immutable",
            },
            "returned": if self.mutability == Mutability::WriteOnly { "never" } else { "default" },
            "uniqueness": if self.is_key { "server" } else { "none" },
        });
        match self.kind {
            "complex" => described["subAttributes"] = self.parts.iter().map(Self::describe).collect(),
            "reference" => described["referenceTypes"] = self.refers_to.into(),
            _ => {}
        }
        described
    }
}

/// Takes out nulls, and lists and objects that are empty: RFC 7643 §2.5 has them all mean the same.
pub fn tidy(value: &mut Value) -> bool {
    match value {
        Value::Array(items) => {
            items.retain_mut(tidy);
            !items.is_empty()
        }
        Value::Object(members) => {
            members.retain(|_, member| tidy(member));
            !members.is_empty()
        }
        other => !other.is_null(),
    }
}

pub fn check_sizes(resource: &Value) -> Result<(), Error> {
    let is_long = |value: &Value| value.as_array().is_some_and(|items| items.len() > MAX_ELEMENTS);
    match resource.as_object().into_iter().flatten().find(|(_, value)| is_long(value)) {
        Some((name, _)) => Err(Error::value(format_args!("{name} may have {MAX_ELEMENTS} values"))),
        None => Ok(()),
    }
}

/// Each schema's URN, name and attributes.
pub fn all() -> [(String, &'static str, Value); 3] {
    let described = |attributes: &[Attribute]| attributes.iter().map(Attribute::describe).collect();
    let [user, group] = Kind::ALL.map(|kind| (kind.urn(), kind.name(), described(kind.own())));
    [user, group, (ENTERPRISE_URN.to_owned(), "EnterpriseUser", described(OF_ENTERPRISE))]
}
