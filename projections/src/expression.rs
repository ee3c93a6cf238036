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

const MAX_SOURCE_BYTES: usize = 4096;
const MAX_DEPTH: u16 = 32;
/// The parser recurses once for each link of a chain such as `1+1+…`, which its own limit on depth does not count.
const PARSER_STACK_BYTES: usize = 128 * 1024 * 1024;

static LIBRARY: LazyLock<Arc<Env>> = LazyLock::new(|| Arc::new(Env::stdlib()));

pub struct Expression(IdedExpr);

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

fn context() -> Result<Context<'static, 'static>, &'static str> {
    let mut context = Context::with_env(LIBRARY.clone());
    context.add_function("inCidr", in_cidr).map_err(|_| "a function cannot be declared")?;
    Ok(context)
}

/// The library has no list of its functions, so the call is tried with nulls.
pub(crate) fn is_declared(call: &CallExpr) -> bool {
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
            check(&expression, variables, 0, false).map(|()| Self(expression))
        };
        let parsed = thread::scope(|scope| {
            thread::Builder::new().stack_size(PARSER_STACK_BYTES).spawn_scoped(scope, parse).ok()?.join().ok()
        });
        parsed.unwrap_or_else(|| Err(Fault::Other("could not be parsed".into())))
    }

    /// What JSON cannot hold comes out as null. The error quotes no value, since values are personal.
    pub fn evaluate<'a>(
        &self,
        variables: impl IntoIterator<Item = (&'a str, &'a Value)>,
    ) -> Result<Value, &'static str> {
        let mut context = context()?;
        for (name, value) in variables {
            context.add_variable(name, value).map_err(|_| "a variable cannot be read")?;
        }
        let result = context.resolve(&self.0).map_err(|error| match error {
            ExecutionError::NoSuchKey(_) => "it reads a field that is not there; guard it with has()",
            _ => "it applies an operator or a function to a value that does not fit",
        })?;
        Ok(result.json().unwrap_or_default())
    }

    pub(crate) fn root(&self) -> &Expr {
        &self.0.expr
    }

    /// Every part of it, outermost first.
    pub(crate) fn parts(&self) -> Vec<&Expr> {
        let (mut parts, mut next) = (vec![self.root()], 0);
        while let Some(&part) = parts.get(next) {
            parts.extend(children(part).into_iter().map(|child| &child.expr));
            next += 1;
        }
        parts
    }
}
