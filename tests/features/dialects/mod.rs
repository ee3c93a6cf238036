//! The examples and error tables of the providers that a realm can stand in for.

mod anva;
mod authentigate;
mod consent;
mod gluu;
mod grantid;
mod keycloak;
mod okta;

use serde_json::Value;

use crate::harness::claims_of;

fn claims(tokens: &Value, name: &str) -> Value {
    claims_of(tokens[name].as_str().unwrap())
}

fn lifetime(claims: &Value) -> i64 {
    claims["exp"].as_i64().unwrap() - claims["iat"].as_i64().unwrap()
}

#[track_caller]
fn assert_holds(whole: &Value, part: Value) {
    for (name, value) in part.as_object().unwrap() {
        assert_eq!(&whole[name], value, "{name} in {whole}");
    }
}
