//! Finds comparisons that are valid CEL and can only be slips. Each would make a policy hold for nobody, or for the
//! wrong people, and nothing would say so.

use cel::common::ast::{CallExpr, Expr, operators};
use chrono::FixedOffset;
use chrono_tz::{TZ_VARIANTS, Tz};

use crate::expression::{Fault, quoted, selected};

const KINDS: [&str; 3] = ["sign_in", "refresh", "delegation"];
const SEVERITIES: [&str; 5] = ["none", "low", "medium", "high", "critical"];
const ORDERINGS: [&str; 4] = [operators::LESS, operators::LESS_EQUALS, operators::GREATER, operators::GREATER_EQUALS];

/// The texts that an operand is, or lists.
fn texts(operand: &Expr) -> Vec<&str> {
    match operand {
        Expr::List(list) => list.elements.iter().filter_map(|element| quoted(&element.expr)).collect(),
        other => Vec::from_iter(quoted(other)),
    }
}

fn among(what: &'static str, text: &str, known: &[&'static str]) -> Result<(), Fault> {
    known.contains(&text).then_some(()).ok_or_else(|| Fault::Unknown { what, name: text.into(), known: known.into() })
}

fn check_compared(operator: &str, one: &Expr, other: &Expr) -> Result<(), Fault> {
    let Some(field) = selected(one) else { return Ok(()) };
    if field == ("risk", "severity") && ORDERINGS.contains(&operator) {
        return Err(Fault::Other("risk.severity is a word, with no order; write in [\"high\", \"critical\"]".into()));
    }
    if ![operators::EQUALS, operators::NOT_EQUALS, operators::IN].contains(&operator) {
        return Ok(());
    }
    texts(other).into_iter().try_for_each(|text| match field {
        ("request", "kind") => among("kind of request", text, &KINDS),
        ("risk", "severity") => among("severity", text, &SEVERITIES),
        ("request", "country") if !matches!(text.as_bytes(), [] | [b'A'..=b'Z', b'A'..=b'Z']) => {
            Err(Fault::Other(format!("{text:?} is not a country's two capital letters, like \"EE\"")))
        }
        ("request", "ip") if text.contains('/') => Err(Fault::Other(format!("write request.ip.inCidr({text:?})"))),
        ("request", "asn") => Err(Fault::Other("request.asn is a number, and takes no quotes".into())),
        (variable, name @ ("groups" | "roles" | "findings"))
            if operator != operators::IN && quoted(other).is_some() =>
        {
            Err(Fault::Other(format!("{variable}.{name} is a list; write {text:?} in {variable}.{name}")))
        }
        _ => Ok(()),
    })
}

fn check_zone(call: &CallExpr) -> Result<(), Fault> {
    let is_of_time = call.target.as_ref().is_some_and(|target| selected(&target.expr) == Some(("request", "time")));
    let is_offset = |text: &str| [text, &format!("+{text}")].iter().any(|text| text.parse::<FixedOffset>().is_ok());
    match call.args.first().and_then(|zone| quoted(&zone.expr)) {
        Some(zone) if is_of_time && !is_offset(zone) => among("time zone", zone, &TZ_VARIANTS.map(Tz::name)),
        _ => Ok(()),
    }
}

pub(super) fn check(part: &Expr) -> Result<(), Fault> {
    let Expr::Call(call) = part else { return Ok(()) };
    let [left, right] = &call.args[..] else { return check_zone(call) };
    check_compared(&call.func_name, &left.expr, &right.expr)?;
    check_compared(&call.func_name, &right.expr, &left.expr)
}

/// The `x` of `"x" in risk.findings`.
pub(super) fn rule_in(part: &Expr) -> Option<&str> {
    let Expr::Call(CallExpr { func_name, args, .. }) = part else { return None };
    let [rule, list] = &args[..] else { return None };
    quoted(&rule.expr).filter(|_| func_name == operators::IN && selected(&list.expr) == Some(("risk", "findings")))
}
