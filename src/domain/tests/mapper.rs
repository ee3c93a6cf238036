//! Mappers, and the introspection script, which is one without a claim.

use annalist_projections::mapper::Mapper;
use serde_json::{Value, json};

use super::fault;
use crate::domain::mapper::{self, Subject};

fn one(claim: Option<&str>, value: &str) -> Mapper {
    Mapper { claim: claim.map(str::to_owned), value: value.to_owned(), places: None }
}

fn run(mappers: &[Mapper]) -> Result<Value, String> {
    let user = json!({"username": "mari", "claims": {"long": "a".repeat(9000)}});
    mapper::run(mappers, &Subject { token: json!({}), client: json!({}), user }).map(Value::from)
}

#[test]
fn a_map_adds_claims_and_none_of_the_servers_own() {
    assert_eq!(run(&[one(None, "{'who': user.username, 'sub': 'root'}")]), Ok(json!({"who": "mari"})));
}

#[test]
fn lists_are_joined_and_maps_merged() {
    let mappers = [("a", "['x']"), ("a", "['x', 'y']"), ("b", "{'c': 1}"), ("b", "{'d': 2}"), ("e", "user.claims.age")];
    let mappers = mappers.map(|(claim, value)| one(Some(claim), value));
    assert_eq!(run(&mappers), Ok(json!({"a": ["x", "y"], "b": {"c": 1, "d": 2}})));
}

#[test]
fn a_failure_says_why_and_quotes_no_value() {
    let failure = |source| run(&[one(None, source)]).unwrap_err();
    assert_eq!(failure("user.username"), "it must give a map");
    assert_eq!(failure("{'a': user.claims.age}"), "it reads a field that is not there; guard it with has()");
    assert_eq!(failure("{'a': user.claims.long}"), "its claims may take 8 KiB");
}

#[test]
fn what_is_unknown_unbounded_or_the_servers_own_is_refused() {
    for source in ["{", "request.ip", "user.nmae", "[1].map(x, [1].map(y, y))", &["1"; 40].join("+")] {
        assert_eq!(fault(mapper::check_one(&one(Some("a"), source))), "mappers", "{source}");
    }
    for claim in ["sub", "aud", "typ", ""] {
        assert_eq!(fault(mapper::check_one(&one(Some(claim), "1"))), "mappers", "{claim}");
    }
}
