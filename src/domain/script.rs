//! The introspection script: a CEL expression that gives further claims. It can reach nothing but its variables.

use std::{
    sync::{Arc, LazyLock},
    thread,
};

use annalist_events::change::Fields;
use cel::{
    Context, Env, IdedExpr,
    common::ast::{EntryExpr, Expr},
    parser::Parser,
};
use serde_json::Value;

use super::{ValidationError, realm::RESERVED_CLAIMS};

const FIELD: &str = "introspection_script";
const MAX_SOURCE_BYTES: usize = 4096;
const MAX_DEPTH: u16 = 32;
const MAX_RESULT_BYTES: usize = 8192;
/// The parser recurses once for each link of a chain such as `1+1+…`, which its own limit on depth does not count.
const PARSER_STACK_BYTES: usize = 128 * 1024 * 1024;
const VARIABLES: [&str; 3] = ["token", "client", "user"];

static LIBRARY: LazyLock<Arc<Env>> = LazyLock::new(|| Arc::new(Env::stdlib()));

pub struct Script(IdedExpr);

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

/// Loops within or over loops multiply each other's work, and one realm's script must not stall the others' requests.
fn check(node: &IdedExpr, depth: u16, in_loop: bool) -> Result<(), ValidationError> {
    ValidationError::unless(depth <= MAX_DEPTH, FIELD, format_args!("may nest {MAX_DEPTH} levels deep"))?;
    let is_loop = matches!(node.expr, Expr::Comprehension(_));
    ValidationError::unless(!(is_loop && in_loop), FIELD, "must not nest or chain map, filter, all and exists")?;
    match &node.expr {
        Expr::Struct(_) => Err(ValidationError::new(FIELD, "has no message types; write a map")),
        Expr::Ident(name) if !in_loop && !VARIABLES.contains(&name.as_str()) => {
            Err(ValidationError::unknown(FIELD, "variable", name, VARIABLES))
        }
        other => children(other).into_iter().try_for_each(|child| check(child, depth + 1, in_loop || is_loop)),
    }
}

impl Script {
    pub fn compile(source: &str) -> Result<Self, ValidationError> {
        ValidationError::unless(
            source.len() <= MAX_SOURCE_BYTES,
            FIELD,
            format_args!("may have {MAX_SOURCE_BYTES} bytes"),
        )?;
        let parse = || {
            let parsed = Parser::default().max_recursion_depth(MAX_DEPTH).parse(source);
            let expression = parsed.map_err(|errors| ValidationError::new(FIELD, format!("is not CEL: {errors}")))?;
            check(&expression, 0, false).map(|()| Self(expression))
        };
        let parsed = thread::scope(|scope| {
            thread::Builder::new().stack_size(PARSER_STACK_BYTES).spawn_scoped(scope, parse).ok()?.join().ok()
        });
        parsed.unwrap_or_else(|| Err(ValidationError::new(FIELD, "could not be parsed")))
    }

    /// The claims that it gives, less those that `token` has or that only the server may set. The error quotes no
    /// value, since values are personal.
    pub fn run(&self, token: &Fields, client: &Value, user: &Value) -> Result<Fields, &'static str> {
        let mut context = Context::with_env(LIBRARY.clone());
        for (name, value) in VARIABLES.into_iter().zip([&token.clone().into(), client, user]) {
            context.add_variable(name, value).map_err(|_| "a variable cannot be read")?;
        }
        let result = context.resolve(&self.0).map_err(|error| match error {
            cel::ExecutionError::NoSuchKey(_) => "it reads a field that is not there; guard it with has()",
            _ => "it applies an operator or a function to a value that does not fit",
        })?;
        let Ok(Value::Object(mut claims)) = result.json() else { return Err("it must give a map") };
        claims.retain(|name, _| !token.contains_key(name) && !RESERVED_CLAIMS.contains(&name.as_str()));
        let fits = serde_json::to_vec(&claims).is_ok_and(|json| json.len() <= MAX_RESULT_BYTES);
        if fits { Ok(claims) } else { Err("its claims may take 8 KiB") }
    }
}
