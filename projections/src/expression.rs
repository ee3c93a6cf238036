//! CEL, with the one set of limits that every expression has. An expression can reach nothing but its variables.

use std::{
    net::IpAddr,
    sync::{Arc, LazyLock},
    thread,
};

use cel::{
    Context, Env, ExecutionError, IdedExpr,
    common::ast::{CallExpr, EntryExpr, Expr, LiteralValue},
    extractors::This,
    parser::Parser,
};
use ipnet::IpNet;
use serde_json::Value;

pub const MISSING_FIELD: &str = "it reads a field that is not there; guard it with has()";
const MAX_SOURCE_BYTES: usize = 4096;
const MAX_DEPTH: u16 = 32;
/// The parser recurses once for each link of a chain such as `1+1+…`, which its own limit on depth does not count.
const PARSER_STACK_BYTES: usize = 128 * 1024 * 1024;

pub struct Expression {
    tree: IdedExpr,
    reads: Uses,
}

/// Each variable that an expression uses, with a field of it. One that it uses in any other way than `variable.field`
/// comes with `None`, which stands for all of them.
pub struct Uses(Vec<(String, Option<String>)>);

impl Uses {
    pub(crate) fn within(whole: &Expr) -> Self {
        let (mut uses, mut due) = (Vec::new(), vec![whole]);
        while let Some(part) = due.pop() {
            match (part, selected(part)) {
                (_, Some((variable, field))) => uses.push((variable.to_owned(), Some(field.to_owned()))),
                (Expr::Ident(variable), _) => uses.push((variable.clone(), None)),
                _ => due.extend(children(part).into_iter().map(|child| &child.expr)),
            }
        }
        Self(uses)
    }

    /// With no `field`, whether it reads any.
    pub fn has(&self, variable: &str, field: Option<&str>) -> bool {
        let covers = |own: &Option<String>| own.as_deref().zip(field).is_none_or(|(own, field)| own == field);
        self.0.iter().any(|(name, own)| name == variable && covers(own))
    }
}

/// Why a text is no expression that can be used.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fault {
    /// `name` is not among the `known` things that `what` names.
    Unknown { what: &'static str, name: String, known: Vec<&'static str> },
    /// It goes on from the name of the field that holds the text.
    Other(String),
}

fn children(expression: &Expr) -> Vec<&IdedExpr> {
    match expression {
        Expr::Call(call) => call.target.as_deref().into_iter().chain(&call.args).collect(),
        Expr::Comprehension(walk) => {
            vec![&walk.iter_range, &walk.accu_init, &walk.loop_cond, &walk.loop_step, &walk.result]
        }
        Expr::List(list) => list.elements.iter().collect(),
        Expr::Select(select) => vec![&*select.operand],
        Expr::Map(map) => map
            .entries
            .iter()
            .flat_map(|entry| match &entry.expr {
                EntryExpr::MapEntry(entry) => vec![&entry.key, &entry.value],
                EntryExpr::StructField(field) => vec![&field.value],
            })
            .collect(),
        Expr::Unspecified | Expr::Ident(_) | Expr::Literal(_) | Expr::Struct(_) => Vec::new(),
    }
}

/// The variable and the field of `variable.field`.
pub(crate) fn selected(part: &Expr) -> Option<(&str, &str)> {
    let Expr::Select(select) = part else { return None };
    if let Expr::Ident(variable) = &select.operand.expr { Some((variable, &select.field)) } else { None }
}

pub(crate) fn quoted(part: &Expr) -> Option<&str> {
    if let Expr::Literal(LiteralValue::String(text)) = part { Some(text.inner()) } else { None }
}

/// Loops within or over loops multiply each other's work, and one realm's expression must not stall the others.
fn check(node: &IdedExpr, variables: &[&'static str], depth: u16, in_loop: bool) -> Result<(), Fault> {
    let is_loop = matches!(node.expr, Expr::Comprehension(_));
    match &node.expr {
        _ if depth > MAX_DEPTH => Err(Fault::Other(format!("may nest {MAX_DEPTH} levels deep"))),
        _ if is_loop && in_loop => Err(Fault::Other("must not nest or chain map, filter, all and exists".into())),
        Expr::Struct(_) => Err(Fault::Other("has no message types; write a map".into())),
        Expr::Ident(name) if !in_loop && !variables.contains(&name.as_str()) => {
            Err(Fault::Unknown { what: "variable", name: name.clone(), known: variables.to_vec() })
        }
        other => {
            children(other).into_iter().try_for_each(|child| check(child, variables, depth + 1, in_loop || is_loop))
        }
    }
}

fn in_cidr(This(ip): This<Arc<String>>, range: Arc<String>) -> bool {
    range.parse::<IpNet>().is_ok_and(|range| ip.parse::<IpAddr>().is_ok_and(|ip| range.contains(&ip)))
}

fn split(This(text): This<Arc<String>>, separator: Arc<String>) -> cel::Value {
    text.split(separator.as_str()).map(String::from).collect::<Vec<_>>().into()
}

fn after_last(This(text): This<Arc<String>>, separator: Arc<String>) -> String {
    text.rsplit(separator.as_str()).next().unwrap_or_default().to_owned()
}

fn lower_ascii(This(text): This<Arc<String>>) -> String {
    text.to_ascii_lowercase()
}

fn as_list(value: cel::Value) -> cel::Value {
    if matches!(value, cel::Value::List(_)) { value } else { vec![value].into() }
}

/// CEL's own functions for text are left out: `replace` can double a text at each level.
fn context() -> Result<Context<'static, 'static>, &'static str> {
    static FUNCTIONS: LazyLock<Option<Context<'static, 'static>>> = LazyLock::new(|| {
        let mut context = Context::with_env(Arc::new(Env::stdlib()));
        let declared = [
            context.add_function("inCidr", in_cidr),
            context.add_function("split", split),
            context.add_function("afterLast", after_last),
            context.add_function("lowerAscii", lower_ascii),
            context.add_function("asList", as_list),
        ];
        declared.iter().all(Result::is_ok).then_some(context)
    });
    FUNCTIONS.as_ref().map(Context::new_inner_scope).ok_or("a function cannot be declared")
}

/// Variables that several expressions can be evaluated over.
pub struct Bindings(Context<'static, 'static>);

impl Bindings {
    pub fn new<'a>(variables: impl IntoIterator<Item = (&'a str, &'a Value)>) -> Result<Self, &'static str> {
        let mut context = context()?;
        for (name, value) in variables {
            context.add_variable(name, value).map_err(|_| "a variable cannot be read")?;
        }
        Ok(Self(context))
    }

    /// For values that JSON has no type for.
    pub(crate) fn of_values<'a>(variables: impl Iterator<Item = (&'a str, cel::Value)>) -> Result<Self, &'static str> {
        let mut context = context()?;
        variables.for_each(|(name, value)| context.add_variable_from_value(name, value));
        Ok(Self(context))
    }

    /// What JSON cannot hold comes out as null. The error quotes no value, since values are personal.
    pub fn evaluate(&self, expression: &Expression) -> Result<Value, &'static str> {
        let result = self.0.resolve(&expression.tree).map_err(|error| match error {
            ExecutionError::NoSuchKey(_) => MISSING_FIELD,
            _ => "it applies an operator or a function to a value that does not fit",
        })?;
        Ok(result.json().unwrap_or_default())
    }
}

/// The library has no list of its functions, so the call is tried with nulls.
fn is_declared(call: &CallExpr) -> bool {
    let null = || IdedExpr { id: 0, expr: Expr::Literal(LiteralValue::Null) };
    let (target, args) = (call.target.as_ref().map(|_| null().into()), call.args.iter().map(|_| null()).collect());
    let trial = IdedExpr { id: 0, expr: Expr::Call(CallExpr { func_name: call.func_name.clone(), target, args }) };
    context().is_ok_and(|context| !matches!(context.resolve(&trial), Err(ExecutionError::UndeclaredReference(_))))
}

impl Expression {
    pub fn compile(source: &str, variables: &[&'static str]) -> Result<Self, Fault> {
        if source.len() > MAX_SOURCE_BYTES {
            return Err(Fault::Other(format!("may have {MAX_SOURCE_BYTES} bytes")));
        }
        let parse = || {
            let parsed = Parser::default().max_recursion_depth(MAX_DEPTH).parse(source);
            let expression = parsed.map_err(|errors| Fault::Other(format!("is not CEL: {errors}")))?;
            check(&expression, variables, 0, false)
                .map(|()| Self { reads: Uses::within(&expression.expr), tree: expression })
        };
        let parsed = thread::scope(|scope| {
            thread::Builder::new().stack_size(PARSER_STACK_BYTES).spawn_scoped(scope, parse).ok()?.join().ok()
        });
        parsed.unwrap_or_else(|| Err(Fault::Other("could not be parsed".into())))
    }

    pub fn evaluate<'a>(
        &self,
        variables: impl IntoIterator<Item = (&'a str, &'a Value)>,
    ) -> Result<Value, &'static str> {
        Bindings::new(variables)?.evaluate(self)
    }

    /// Refuses a function that does not exist, a range that is none, and a field that its variable never has. A slip of
    /// the finger would otherwise show only when the expression is needed. `fields` are by variable.
    pub fn check_names(&self, fields: &[(&str, &'static [&'static str])]) -> Result<(), Fault> {
        self.parts().into_iter().try_for_each(|part| match part {
            Expr::Select(select) => {
                let Expr::Ident(variable) = &select.operand.expr else { return Ok(()) };
                match fields.iter().find(|(name, known)| name == variable && !known.contains(&select.field.as_str())) {
                    Some((_, known)) => {
                        Err(Fault::Unknown { what: "field", name: select.field.clone(), known: known.to_vec() })
                    }
                    None => Ok(()),
                }
            }
            Expr::Call(call) => match call.args.first().map(|range| &range.expr) {
                Some(Expr::Literal(LiteralValue::String(range)))
                    if call.func_name == "inCidr" && range.inner().parse::<IpNet>().is_err() =>
                {
                    Err(Fault::Other(format!("{:?} is not a range like 203.0.113.0/24", range.inner())))
                }
                _ if !is_declared(call) => {
                    Err(Fault::Unknown { what: "function", name: call.func_name.clone(), known: Vec::new() })
                }
                _ => Ok(()),
            },
            _ => Ok(()),
        })
    }

    pub fn reads(&self) -> &Uses {
        &self.reads
    }

    pub(crate) fn root(&self) -> &Expr {
        &self.tree.expr
    }

    pub(crate) fn parts(&self) -> Vec<&Expr> {
        parts_of(self.root())
    }
}

/// Every part of it, outermost first.
fn parts_of(whole: &Expr) -> Vec<&Expr> {
    let (mut parts, mut next) = (vec![whole], 0);
    while let Some(&part) = parts.get(next) {
        parts.extend(children(part).into_iter().map(|child| &child.expr));
        next += 1;
    }
    parts
}
