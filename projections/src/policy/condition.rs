//! The `when` of a policy: what it may read, and whether it holds. It is given only the facts that it reads.

use std::{
    borrow::Cow,
    collections::HashMap,
    sync::{Arc, LazyLock},
};

use annalist_events::{Time, change::Fields};
use cel::common::ast::{CallExpr, Expr, operators};
use quick_cache::sync::Cache;

use super::slips;
use crate::expression::{Bindings, Expression, Fault, Uses, quoted, selected};

const CACHED: usize = 1000;
const NO_BOOLEAN: &str = "must give true or false";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    UserId,
    Username,
    Claims,
    Groups,
    Roles,
    ClientId,
    ClientName,
    ClientAttributes,
    Kind,
    Ip,
    Country,
    Asn,
    Time,
    NewDevice,
    Findings,
    Severity,
}

type Variable = (&'static str, &'static [&'static str], &'static [Field]);

#[rustfmt::skip]
const VARIABLES: [Variable; 4] = {
    use Field::*;
    [
        ("user", &["id", "username", "claims", "groups", "roles"], &[UserId, Username, Claims, Groups, Roles]),
        ("client", &["id", "name", "attributes"], &[ClientId, ClientName, ClientAttributes]),
        ("request", &["kind", "ip", "country", "asn", "time"], &[Kind, Ip, Country, Asn, Time]),
        ("risk", &["new_device", "findings", "severity"], &[NewDevice, Findings, Severity]),
    ]
};

pub enum Fact<'a> {
    Text(Cow<'a, str>),
    Texts(Vec<&'a str>),
    Flag(bool),
    Number(i64),
    Time(Time),
    Table(&'a Fields),
}

impl From<Fact<'_>> for cel::Value {
    fn from(fact: Fact<'_>) -> Self {
        match fact {
            Fact::Text(text) => text.into_owned().into(),
            Fact::Texts(texts) => texts.into(),
            Fact::Flag(flag) => Self::Bool(flag),
            Fact::Number(number) => Self::Int(number),
            Fact::Time(time) => Self::Timestamp(time.fixed_offset()),
            Fact::Table(table) => cel::to_value(table).unwrap_or(Self::Null),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Undecided {
    /// It depends on a fact that is not known.
    Lacks,
    Fault(&'static str),
}

pub struct Condition {
    expression: Expression,
    /// The fields that it reads, by variable.
    reads: Vec<(&'static str, Vec<(&'static str, Field)>)>,
}

fn fields_read(uses: &Uses, (variable, names, fields): Variable) -> Vec<(&'static str, Field)> {
    let all = names.iter().copied().zip(fields.iter().copied());
    all.filter(|(name, _)| uses.has(variable, Some(name))).collect()
}

/// `is_positive` is false under an odd number of `!`.
fn rests_on(part: &Expr, names: &[&str], is_positive: bool) -> bool {
    let is_holding = |part: &Expr| matches!(selected(part), Some(("user", "groups" | "roles")));
    if let Expr::Call(CallExpr { func_name, args, .. }) = part {
        match (func_name.as_str(), &args[..]) {
            (operators::LOGICAL_NOT, [inner]) => return rests_on(&inner.expr, names, !is_positive),
            (operators::LOGICAL_AND | operators::LOGICAL_OR, _) => {
                return args.iter().any(|operand| rests_on(&operand.expr, names, is_positive));
            }
            (operators::IN, [name, list]) if let Some(name) = quoted(&name.expr).filter(|_| is_holding(&list.expr)) => {
                return is_positive && names.contains(&name);
            }
            _ => {}
        }
    }
    fields_read(&Uses::within(part), VARIABLES[0])
        .iter()
        .any(|(_, field)| matches!(field, Field::Groups | Field::Roles))
}

impl Field {
    /// A value of its type.
    fn blank(self) -> Fact<'static> {
        static EMPTY: LazyLock<Fields> = LazyLock::new(Fields::new);
        match self {
            Self::Claims | Self::ClientAttributes => Fact::Table(&EMPTY),
            Self::Groups | Self::Roles | Self::Findings => Fact::Texts(Vec::new()),
            Self::Asn => Fact::Number(0),
            Self::Time => Fact::Time(Time::UNIX_EPOCH),
            Self::NewDevice => Fact::Flag(false),
            _ => Fact::Text("".into()),
        }
    }
}

impl Condition {
    pub fn compile(source: &str) -> Result<Arc<Self>, Fault> {
        static COMPILED: LazyLock<Cache<String, Arc<Condition>>> = LazyLock::new(|| Cache::new(CACHED));
        COMPILED.get_or_insert_with(source, || {
            let expression = Expression::compile(source, &VARIABLES.map(|(name, ..)| name))?;
            expression.check_names(&VARIABLES.map(|(name, fields, _)| (name, fields)))?;
            expression.parts().into_iter().try_for_each(slips::check)?;
            let reads = VARIABLES.iter().map(|variable| (variable.0, fields_read(expression.reads(), *variable)));
            let condition = Self { reads: reads.filter(|(_, fields)| !fields.is_empty()).collect(), expression };
            match condition.evaluate(|field| Some(field.blank())) {
                (Ok(result), _) if !result.is_boolean() => Err(Fault::Other(NO_BOOLEAN.into())),
                _ => Ok(Arc::new(condition)),
            }
        })
    }

    pub fn reads(&self, any_of: &[Field]) -> bool {
        self.reads.iter().flat_map(|(_, fields)| fields).any(|(_, field)| any_of.contains(field))
    }

    pub fn reads_risk(&self) -> bool {
        self.reads(&[Field::NewDevice, Field::Findings, Field::Severity])
    }

    /// Whether it has this very text in quotes.
    pub fn quotes(&self, text: &str) -> bool {
        self.expression.parts().into_iter().any(|part| quoted(part) == Some(text))
    }

    /// Whether it could stop holding for someone who loses these groups or roles. In doubt, it could.
    pub fn rests_on(&self, names: &[&str]) -> bool {
        rests_on(self.expression.root(), names, true)
    }

    /// The detection rules whose findings it looks for.
    pub fn rules(&self) -> Vec<&str> {
        self.expression.parts().into_iter().filter_map(slips::rule_in).collect()
    }

    /// With whether a fact was lacking.
    fn evaluate<'a>(
        &self,
        fact: impl Fn(Field) -> Option<Fact<'a>>,
    ) -> (Result<serde_json::Value, &'static str>, bool) {
        let mut lacks = false;
        let variables = self.reads.iter().filter_map(|(variable, fields)| {
            let known: HashMap<&str, cel::Value> =
                fields.iter().filter_map(|(name, field)| Some((*name, fact(*field)?.into()))).collect();
            lacks |= known.len() < fields.len();
            // An empty one would let `has` answer for what is merely not known.
            (!known.is_empty()).then(|| (*variable, known.into()))
        });
        (Bindings::of_values(variables).and_then(|bindings| bindings.evaluate(&self.expression)), lacks)
    }

    /// CEL's `&&` and `||` pass over an operand that fails if the other decides, so it may hold or not without a fact.
    pub fn holds<'a>(&self, fact: impl Fn(Field) -> Option<Fact<'a>>) -> Result<bool, Undecided> {
        match self.evaluate(fact) {
            (Ok(result), _) => result.as_bool().ok_or(Undecided::Fault("it gives neither true nor false")),
            (Err(_), true) => Err(Undecided::Lacks),
            (Err(fault), false) => Err(Undecided::Fault(fault)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn losing_a_group_lifts_only_what_holds_for_its_members() {
        for (source, expected) in [
            ("client.id == 'a' && 'temps' in user.groups", true),
            ("!('temps' in user.groups)", false),
            ("!(client.id == 'a' || !('temps' in user.roles))", true),
            ("'others' in user.groups || user.username == 'temps'", false),
            ("user.groups.exists(name, name.startsWith('t'))", true),
        ] {
            assert_eq!(Condition::compile(source).unwrap().rests_on(&["temps"]), expected, "{source}");
        }
    }

    #[test]
    fn it_is_decided_without_a_fact_only_if_that_could_change_nothing() {
        let holds = |source| {
            let known = |field| (field == Field::Groups).then(|| Fact::Texts(vec!["temps"]));
            Condition::compile(source).unwrap().holds(known)
        };
        for (source, expected) in [
            ("request.country == 'EE' || 'temps' in user.groups", Ok(true)),
            ("request.country == 'EE' && 'staff' in user.groups", Ok(false)),
            ("'temps' in user.groups && request.country == 'EE'", Err(Undecided::Lacks)),
            ("!has(request.country)", Err(Undecided::Lacks)),
            ("'temps' in user['groups']", Ok(true)),
        ] {
            assert_eq!(holds(source), expected, "{source}");
        }
        assert!(matches!(holds("user.groups[3] == 'a'"), Err(Undecided::Fault(_))));
    }
}
