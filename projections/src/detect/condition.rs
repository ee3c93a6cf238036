//! The `when` of a realm's own rule: what it may read of an event, and which types of event it can match.

use std::{
    collections::HashSet,
    sync::{Arc, LazyLock},
};

use annalist_events::{Envelope, EventKind, Recorded, clock};
use cel::common::ast::{CallExpr, Expr, operators};
use quick_cache::sync::Cache;
use serde_json::{Value, json};

use crate::expression::{Expression, Fault, quoted, selected};

const VARIABLE: &str = "event";
#[rustfmt::skip]
const FIELDS: [&str; 13] = [
    "type", "outcome", "time", "position", "realm", "actor", "user_id", "client_id", "session_id", "ip", "country",
    "user_agent", "data",
];
const CACHED: usize = 1000;

pub struct Condition {
    expression: Expression,
    /// `None` if it may match an event of any type.
    kinds: Option<HashSet<EventKind>>,
}

/// The event as a condition sees it. `data` has the clear fields only.
pub(super) fn subject(recorded: &Recorded, country: Option<String>) -> Value {
    let Envelope { realm, actor, user_id, client_id, session_id, origin, .. } = &recorded.envelope;
    json!({
        "type": recorded.event.kind(),
        "outcome": recorded.event.description().outcome,
        "time": clock::format(recorded.time),
        "position": recorded.position,
        "realm": realm,
        "actor": actor,
        "user_id": user_id,
        "client_id": client_id,
        "session_id": session_id,
        "ip": origin.as_ref().map(|origin| origin.ip.to_canonical()),
        "country": country,
        "user_agent": origin.as_ref().and_then(|origin| origin.user_agent.as_deref()),
        "data": recorded.event,
    })
}

/// The `x` of `event.x`.
fn field(part: &Expr) -> Option<&str> {
    selected(part).filter(|(variable, _)| *variable == VARIABLE).map(|(_, field)| field)
}

/// The names that `event.type` is compared with.
fn compared_types(call: &CallExpr) -> Option<Vec<&str>> {
    let [left, right] = &call.args[..] else { return None };
    let (left, right) = if field(&right.expr) == Some("type") { (right, left) } else { (left, right) };
    match (call.func_name.as_str(), field(&left.expr)?, &right.expr) {
        (operators::EQUALS | operators::NOT_EQUALS, "type", name) => Some(vec![quoted(name)?]),
        (operators::IN, "type", Expr::List(list)) => list.elements.iter().map(|name| quoted(&name.expr)).collect(),
        _ => None,
    }
}

/// Only events of these types can make the part true.
fn kinds(part: &Expr) -> Option<HashSet<EventKind>> {
    let Expr::Call(call) = part else { return None };
    let of_operands = || call.args.iter().map(|operand| kinds(&operand.expr));
    match call.func_name.as_str() {
        operators::LOGICAL_AND => of_operands().flatten().reduce(|one, other| &one & &other),
        operators::LOGICAL_OR => Some(of_operands().collect::<Option<Vec<_>>>()?.into_iter().flatten().collect()),
        operators::EQUALS | operators::IN => compared_types(call)?.into_iter().map(EventKind::named).collect(),
        _ => None,
    }
}

/// A slip of the finger would otherwise make a rule that never matches, and nobody would know.
fn check(part: &Expr) -> Result<(), Fault> {
    let unknown = |what, name: &str, known| Err(Fault::Unknown { what, name: name.to_owned(), known });
    if let Some(name) = field(part).filter(|name| !FIELDS.contains(name)) {
        return unknown("field of an event named", name, FIELDS.into());
    }
    let Expr::Call(call) = part else { return Ok(()) };
    if let Some(name) = compared_types(call).into_iter().flatten().find(|name| EventKind::named(name).is_none()) {
        return unknown("event type", name, EventKind::all().map(EventKind::name).collect());
    }
    Ok(())
}

impl Condition {
    pub fn compile(source: &str) -> Result<Arc<Self>, Fault> {
        static COMPILED: LazyLock<Cache<String, Arc<Condition>>> = LazyLock::new(|| Cache::new(CACHED));
        COMPILED.get_or_insert_with(source, || {
            let expression = Expression::compile(source, &[VARIABLE])?;
            expression.parts().into_iter().try_for_each(check)?;
            expression.check_names(&[])?;
            let blank = Value::Object(FIELDS.into_iter().map(|name| (name.to_owned(), "".into())).collect());
            if expression.evaluate([(VARIABLE, &blank)]).is_ok_and(|result| !result.is_boolean()) {
                return Err(Fault::Other("must give true or false".into()));
            }
            Ok(Arc::new(Self { kinds: kinds(expression.root()), expression }))
        })
    }

    pub(super) fn kinds(&self) -> Option<&HashSet<EventKind>> {
        self.kinds.as_ref()
    }

    /// An event that it cannot be evaluated for, as when that lacks a field, does not meet it.
    pub(super) fn is_met_by(&self, subject: &Value) -> bool {
        self.expression.evaluate([(VARIABLE, subject)]) == Ok(Value::Bool(true))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_types_that_the_whole_condition_needs_narrow_it() {
        let names = |source| {
            let condition = Condition::compile(source).unwrap();
            let mut names: Vec<_> = condition.kinds()?.iter().map(|kind| kind.name()).collect();
            names.sort_unstable();
            Some(names.join(" "))
        };
        for (source, expected) in [
            ("event.type == 'LoginFailed' && event.ip.inCidr('10.0.0.0/8')", Some("LoginFailed")),
            ("'UserErased' == event.type || event.type in ['AuditRead']", Some("AuditRead UserErased")),
            ("event.type in ['AuditRead', 'UserErased'] && event.type == 'AuditRead'", Some("AuditRead")),
            ("event.type == 'LoginFailed' || event.actor.matches('^admin:')", None),
            ("event.type != 'LoginFailed'", None),
            ("!(event.type == 'LoginFailed')", None),
            ("event.data.fields.exists(it, it.startsWith('a')) ? true : size(event.actor) > 3", None),
        ] {
            assert_eq!(names(source).as_deref(), expected, "{source}");
        }
    }
}
