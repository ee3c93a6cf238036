//! The introspection script: a CEL expression that gives further claims.

use annalist_events::change::Fields;
use annalist_projections::expression::Expression;
use serde_json::Value;

use super::{ValidationError, realm::RESERVED_CLAIMS};

const MAX_RESULT_BYTES: usize = 8192;
const VARIABLES: [&str; 3] = ["token", "client", "user"];

pub struct Script(Expression);

impl Script {
    pub fn compile(source: &str) -> Result<Self, ValidationError> {
        let compiled = Expression::compile(source, &VARIABLES);
        compiled.map(Self).map_err(|fault| ValidationError::in_expression("introspection_script", fault))
    }

    /// The claims that it gives, less those that `token` has or that only the server may set. The error quotes no
    /// value, since values are personal.
    pub fn run(&self, token: &Fields, client: &Value, user: &Value) -> Result<Fields, &'static str> {
        let result = self.0.evaluate(VARIABLES.into_iter().zip([&token.clone().into(), client, user]))?;
        let Value::Object(mut claims) = result else { return Err("it must give a map") };
        claims.retain(|name, _| !token.contains_key(name) && !RESERVED_CLAIMS.contains(&name.as_str()));
        let fits = serde_json::to_vec(&claims).is_ok_and(|json| json.len() <= MAX_RESULT_BYTES);
        if fits { Ok(claims) } else { Err("its claims may take 8 KiB") }
    }
}
