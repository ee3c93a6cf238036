//! A row of the route table: what it does, who may call it, and what it takes and gives.

use annalist_events::realm::DefinitionKind;
use futures_util::future::LocalBoxFuture;
use schemars::{JsonSchema, Schema, SchemaGenerator};

use super::{
    Answer, Call, Right,
    waiting::{Exemption, Reach, Waits},
};

pub(super) type Shape = fn(&mut SchemaGenerator) -> Schema;
/// Fields that a handler reads beside those of a type, each with its JSON type.
pub(super) type Extras = &'static [(&'static str, &'static str)];

pub(super) const REVISION: (&str, &str) = (crate::domain::revision::FIELD, "integer");
/// For a route with a body that has no `reason` of its own.
pub(super) const REASON: (&str, &str) = ("reason", "string");
pub(super) const PAGING: &[&str] = &["limit", "after"];

#[derive(Clone, Copy)]
pub(super) struct Body {
    pub shape: Shape,
    pub extras: Extras,
}

pub struct Route {
    pub method: &'static str,
    /// Below `/admin/v1`. A segment in braces is a parameter.
    pub path: &'static str,
    pub right: Right,
    pub summary: &'static str,
    pub handler: fn(Call) -> LocalBoxFuture<'static, Answer>,
    /// Without it, a route with no `{realm}` is for global roles only.
    pub(super) checks_realm_itself: bool,
    pub(super) finds_removed: bool,
    pub(super) query: &'static [&'static [&'static str]],
    pub(super) body: Option<Body>,
    pub(super) answer: Option<Shape>,
    /// If the answer is a page of such things, the name of their list.
    pub(super) list: Option<&'static str>,
    /// A route that changes something must say. One that does not say waits.
    pub(super) waits: Option<Waits>,
    pub(super) reach: Option<Reach>,
    /// What its `{name}` names.
    pub(super) definition: Option<DefinitionKind>,
}

impl Route {
    pub const fn new(
        method: &'static str,
        path: &'static str,
        right: Right,
        summary: &'static str,
        handler: fn(Call) -> LocalBoxFuture<'static, Answer>,
    ) -> Self {
        Self {
            method,
            path,
            right,
            summary,
            handler,
            checks_realm_itself: false,
            finds_removed: false,
            query: &[],
            body: None,
            answer: None,
            list: None,
            waits: None,
            reach: None,
            definition: None,
        }
    }

    /// Admits whoever has the right in any realm. The handler must then keep them to their own.
    pub const fn for_any_realm(self) -> Self {
        Self { checks_realm_itself: true, ..self }
    }

    /// Its `{user}` may be a name that a removed account had, if that name is nobody's now.
    pub const fn finding_removed(self) -> Self {
        Self { finds_removed: true, ..self }
    }

    /// Where approval is required, it waits for a second person. Its handler is rehearsed first, so it must change
    /// nothing except through the journal, unless it asks `actors::is_rehearsal`.
    pub const fn waits(self) -> Self {
        Self { waits: Some(Waits::Always), ..self }
    }

    pub(super) const fn waits_unless(self, exemption: Exemption) -> Self {
        Self { waits: Some(Waits::Unless(exemption)), ..self }
    }

    /// For the removal of a user or a client, which as a rule only takes access away.
    pub const fn waits_if_restricted(self) -> Self {
        Self { waits: Some(Waits::IfRestricted), ..self }
    }

    /// It only takes access away, or it changes nothing that approval guards.
    pub const fn never_waits(self) -> Self {
        Self { waits: Some(Waits::Never), ..self }
    }

    /// Its body or its query names a realm that it changes, or says that it changes all.
    pub(super) const fn reaching(self, reach: Reach) -> Self {
        Self { reach: Some(reach), ..self }
    }

    pub const fn of_definition(self, kind: DefinitionKind) -> Self {
        Self { definition: Some(kind), ..self }
    }

    pub const fn removing(self, kind: DefinitionKind) -> Self {
        Self { waits: Some(Waits::for_removing(kind)), ..self.of_definition(kind) }
    }

    pub fn changes_state(&self) -> bool {
        self.method != "GET" && self.right.changes_state()
    }

    pub const fn query(self, query: &'static [&'static [&'static str]]) -> Self {
        Self { query, ..self }
    }

    pub const fn takes<T: JsonSchema>(self) -> Self {
        self.takes_with::<T>(&[])
    }

    pub const fn takes_with<T: JsonSchema>(self, extras: Extras) -> Self {
        Self { body: Some(Body { shape: T::json_schema, extras }), ..self }
    }

    pub const fn gives<T: JsonSchema>(self) -> Self {
        Self { answer: Some(T::json_schema), ..self }
    }

    pub const fn lists<T: JsonSchema>(self, name: &'static str) -> Self {
        Self { list: Some(name), ..self.gives::<T>() }
    }

    pub(super) fn parameter_names(&self) -> impl Iterator<Item = &'static str> {
        self.path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'))
    }
}
