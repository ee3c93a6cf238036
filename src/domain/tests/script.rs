//! The introspection script.

use serde_json::{Value, json};

use super::fault;
use crate::domain::script::Script;

fn run(source: &str) -> Result<Value, &'static str> {
    let (token, user) = (json!({"tier": "basic"}), json!({"name": "Mari", "long": "a".repeat(9000)}));
    Script::compile(source).unwrap().run(token.as_object().unwrap(), &json!({}), &user).map(Value::from)
}

#[test]
fn it_adds_claims_and_replaces_none() {
    assert_eq!(run("{'who': user.name, 'tier': 'gold', 'sub': 'root'}"), Ok(json!({"who": "Mari"})));
}

#[test]
fn a_failure_says_why_and_quotes_no_value() {
    assert_eq!(run("user.name"), Err("it must give a map"));
    assert_eq!(run("{'a': user.age}"), Err("it reads a field that is not there; guard it with has()"));
    assert_eq!(run("{'a': user.long}"), Err("its claims may take 8 KiB"));
}

#[test]
fn what_is_unknown_or_unbounded_does_not_compile() {
    for source in ["{", "{'a': request.ip}", "[1].map(x, [1].map(y, y))", &["1"; 40].join("+")] {
        assert_eq!(fault(Script::compile(source)), "introspection_script", "{source}");
    }
}
