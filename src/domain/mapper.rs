//! Mappers: CEL expressions that give further claims.

use std::sync::{Arc, LazyLock};

use annalist_events::change::Fields;
use annalist_projections::{
    expression::{Bindings, Expression, MISSING_FIELD},
    mapper::Mapper,
    realm::Realm,
};
use quick_cache::sync::Cache;
use serde_json::Value;

use super::{ValidationError, realm};

/// What a token says about itself. No mapper gives these.
#[rustfmt::skip]
pub const PROTOCOL_CLAIMS: &[&str] = &[
    "iss", "sub", "aud", "exp", "iat", "nbf", "jti", "auth_time", "nonce", "acr", "amr", "azp", "sid", "at_hash",
    "c_hash", "s_hash", "cnf", "act", "scope", "client_id", "active", "events",
];
/// In some dialects it tells an access token from an ID token.
const TYPE: &str = "typ";
const VARIABLES: [&str; 3] = ["token", "client", "user"];
const FIELDS: [(&str, &[&str]); 2] = [
    ("client", &["id", "name", "attributes", "allowed_origins"]),
    ("user", &["sub", "username", "groups", "direct_groups", "roles", "claims"]),
];
const MAX_MAPPERS: usize = 100;
const MAX_MAP_BYTES: usize = 8192;
const MAX_CLAIMS_BYTES: usize = 64 * 1024;
const CACHED: usize = 10_000;

pub fn compile(field: &str, source: &str) -> Result<Arc<Expression>, ValidationError> {
    static COMPILED: LazyLock<Cache<String, Arc<Expression>>> = LazyLock::new(|| Cache::new(CACHED));
    let compiled = COMPILED.get_or_insert_with(source, || Expression::compile(source, &VARIABLES).map(Arc::new));
    compiled.map_err(|fault| ValidationError::in_expression(field, fault))
}

pub fn check_one(mapper: &Mapper) -> Result<(), ValidationError> {
    if let Some(claim) = &mapper.claim {
        ValidationError::unless_plain("mappers", claim, 200)?;
        let is_free = !PROTOCOL_CLAIMS.contains(&claim.as_str()) && claim != TYPE;
        ValidationError::unless(is_free, "mappers", format_args!("`{claim}` is a claim that the server itself sets"))?;
    }
    let within = |fault: ValidationError| match &mapper.claim {
        Some(claim) => ValidationError::new("mappers", format_args!("the value of `{claim}`: {}", fault.message)),
        None => fault,
    };
    ValidationError::unless(!mapper.value.trim().is_empty(), "mappers", "must not be empty").map_err(within)?;
    let checked = compile("mappers", &mapper.value).map_err(within)?.check_names(&FIELDS);
    checked.map_err(|fault| within(ValidationError::in_expression("mappers", fault)))
}

/// Whether `aud` may name it without the access rule's word.
pub fn is_free_audience(realm: &Realm, audience: &str) -> bool {
    realm.apis.with_audience(audience).is_none()
}

pub(super) fn check(realm: &Realm, mappers: &[Mapper], audiences: &[String]) -> Result<(), ValidationError> {
    ValidationError::unless(mappers.len() <= MAX_MAPPERS, "mappers", format_args!("may be {MAX_MAPPERS} at most"))?;
    ValidationError::unless(audiences.len() <= MAX_MAPPERS, "audiences", format_args!("may be {MAX_MAPPERS} at most"))?;
    mappers.iter().try_for_each(check_one)?;
    audiences.iter().try_for_each(|audience| {
        realm::check_word("audiences", audience)?;
        let advice = format_args!("`{audience}` is an API's, so it comes with one of that API's scopes");
        ValidationError::unless(is_free_audience(realm, audience), "audiences", advice)
    })
}

/// Lists are joined and maps are merged. Otherwise the later value counts.
fn merge(claims: &mut Fields, name: String, value: Value) {
    match (claims.get_mut(&name), value) {
        (_, Value::Null) => {}
        (Some(Value::Array(list)), Value::Array(more)) => {
            let new: Vec<Value> = more.into_iter().filter(|item| !list.contains(item)).collect();
            list.extend(new);
        }
        (Some(Value::Object(map)), Value::Object(more)) => {
            more.into_iter().for_each(|(name, value)| merge(map, name, value))
        }
        (_, value) => drop(claims.insert(name, value)),
    }
}

pub fn omit_empty(claims: &mut Fields) {
    claims.values_mut().filter_map(Value::as_object_mut).for_each(omit_empty);
    claims.retain(|_, value| match value {
        Value::Array(list) => !list.is_empty(),
        Value::Object(map) => !map.is_empty(),
        other => !other.is_null(),
    });
}

/// Which fields of their variables some mappers read. Making the others would cost more than the mappers do.
pub struct Reads(Vec<Arc<Expression>>);

impl Reads {
    pub fn of(mappers: &[&Mapper]) -> Self {
        Self(mappers.iter().filter_map(|mapper| compile("mappers", &mapper.value).ok()).collect())
    }

    /// With no `field`, whether they read any.
    pub fn has(&self, variable: &str, field: Option<&str>) -> bool {
        self.0.iter().any(|expression| expression.reads().has(variable, field))
    }

    /// Makes those of these fields that are read.
    pub fn pick(&self, variable: &str, fields: &[(&str, &dyn Fn() -> Value)]) -> Fields {
        let read = fields.iter().filter(|(name, _)| self.has(variable, Some(name)));
        read.map(|(name, make)| ((*name).to_owned(), make())).collect()
    }
}

/// What expressions read. `user` is null if a client acts for itself.
pub struct Subject {
    pub token: Value,
    pub client: Value,
    pub user: Value,
}

/// A mapper of one claim gives none if it reads a field that is not there. The error names the claim, and no value.
pub fn run<'a>(mappers: impl IntoIterator<Item = &'a Mapper>, subject: &Subject) -> Result<Fields, String> {
    let bind = |user| Bindings::new(VARIABLES.into_iter().zip([&subject.token, &subject.client, user]));
    let nobody = Value::Object(Fields::new());
    let (as_it_is, with_nobody) = (bind(&subject.user)?, subject.user.is_null().then(|| bind(&nobody)).transpose()?);
    let mut claims = Fields::new();
    for Mapper { claim, value, .. } in mappers {
        let expression = compile("mappers", value).map_err(|invalid| invalid.message)?;
        let Some(claim) = claim else {
            let Value::Object(map) = as_it_is.evaluate(&expression)? else { return Err("it must give a map".into()) };
            if serde_json::to_vec(&map).map_or(true, |json| json.len() > MAX_MAP_BYTES) {
                return Err("its claims may take 8 KiB".into());
            }
            let is_free = |name: &String| !realm::DERIVED_CLAIMS.contains(&name.as_str());
            map.into_iter()
                .filter(|(name, _)| is_free(name))
                .for_each(|(name, value)| drop(claims.insert(name, value)));
            continue;
        };
        match with_nobody.as_ref().unwrap_or(&as_it_is).evaluate(&expression) {
            Ok(value) => merge(&mut claims, claim.clone(), value),
            Err(MISSING_FIELD) => {}
            Err(fault) => return Err(format!("{claim}: {fault}")),
        }
    }
    claims.retain(|name, _| !PROTOCOL_CLAIMS.contains(&name.as_str()));
    let fits = serde_json::to_vec(&claims).is_ok_and(|json| json.len() <= MAX_CLAIMS_BYTES);
    if fits { Ok(claims) } else { Err("their claims may take 64 KiB".into()) }
}
