//! Keeps docs/settings.md in step with the declarations of the settings. `ANNALIST_BLESS=1` writes it again.

use std::fs;

use annalist::domain::{client_metadata::SELF_REGISTERED, dialects};
use annalist_projections::{client::ClientSettings, convention::Convention};
use serde_json::{Value, json};

use crate::harness::Server;

const PATH: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/settings.md");

const INTRODUCTION: &str = "\
# Settings

Every setting of a realm and of what it defines. A [realm file](realms.md), the [admin API](administration.md) and the
console use the same names. A setting with no default listed is unset, empty or false, unless its meaning says otherwise.
The default lifetimes are the standard dialect's; each other dialect has its own.

This page is made from the code by `ANNALIST_BLESS=1 cargo test --workspace setting`.
";

const CONVENTIONS: &str = "
## Conventions

A convention is one behaviour of a dialect. Any realm can switch one on or off:

```toml
[realm.conventions]
claims_in_id_token = true
```

| Convention | Meaning | On in |
| --- | --- | --- |
";

const CLIENT_NOTE: &str = "A client that [registers itself](protocol.md#registration) can set only those marked †. \
    A file or a request also takes `client_secret` and `disabled`.";

/// The tables that have routes of their own, with what is said above each.
const DEFINITIONS: [(&str, &str); 11] = [
    ("clients", CLIENT_NOTE),
    ("apis", "An API also takes a `secret`, with which it introspects tokens. See [who may enter](access.md)."),
    ("scopes", "A scope of the realm's own, with the claims that a client gets for it."),
    ("claims", "A claim that accounts may have besides the standard ones."),
    ("groups", "Naming a [group](access.md#groups) creates it, so it needs a table only for its settings."),
    ("roles", "A [role](access.md#roles) of the realm, or of one of its clients."),
    ("organizations", "What people belong to, and clients act for."),
    ("providers", "An [upstream provider](federation.md) also takes a `client_secret`."),
    ("directories", "An [LDAP directory](ldap.md) also takes a `bind_password`."),
    ("rules", "A [detection rule](detections.md#your-own-rules) of the realm's own."),
    ("policies", "A [sign-in policy](policies.md)."),
];

/// A schema and each of its alternatives.
fn alternatives(schema: &Value) -> Vec<&Value> {
    let listed = ["oneOf", "anyOf"].into_iter().filter_map(|keyword| schema[keyword].as_array()).flatten();
    [schema].into_iter().chain(listed.flat_map(alternatives)).collect()
}

fn type_of(schema: &Value) -> String {
    let all = alternatives(schema);
    let words = all.iter().flat_map(|it| it["enum"].as_array().into_iter().flatten().chain([&it["const"]]));
    let words: Vec<_> = words.filter_map(Value::as_str).map(|word| format!("`{word}`")).collect();
    let first_type = all.iter().find_map(|it| it["type"].as_str().or(it["type"][0].as_str()));
    match first_type {
        _ if !words.is_empty() => words.join(", "),
        Some("array") => format!("list of {}", type_of(&schema["items"])),
        Some("integer") if schema["maximum"].is_number() => format!("{} to {}", schema["minimum"], schema["maximum"]),
        Some("integer") => "number".into(),
        Some("boolean") => "true or false".into(),
        Some("string") => "text".into(),
        _ => "table".into(),
    }
}

fn meaning(name: &str, schema: &Value) -> String {
    let Some(text) = schema["description"].as_str() else { panic!("`{name}` needs a doc comment") };
    text.replace('\n', " ").replace('|', "\\|")
}

/// `in_force` has the defaults that apply to settings which are not set.
fn section(title: &str, note: &str, schema: &Value, in_force: &Value) -> String {
    let mut text =
        format!("\n## `{title}`\n\n{note}\n\n| Setting | Type | Default | Meaning |\n| --- | --- | --- | --- |\n");
    let fields = alternatives(schema).into_iter().find_map(|it| it["properties"].as_object()).unwrap();
    // The others are a route's own, such as `revision`.
    let is_setting = |field: &Value| field.get("default").is_some() || field["writeOnly"] == true;
    for (name, field) in fields.iter().filter(|(_, field)| is_setting(field)) {
        let default = match Some(&in_force[name]).filter(|it| !it.is_null()).unwrap_or(&field["default"]) {
            Value::String(word) if !word.is_empty() => format!("`{word}`"),
            plain @ (Value::Number(_) | Value::Bool(true)) => plain.to_string(),
            _ => String::new(),
        };
        let mark = if note == CLIENT_NOTE && SELF_REGISTERED.contains(&name.as_str()) { " †" } else { "" };
        text += &format!("| `{name}`{mark} | {} | {default} | {} |\n", type_of(field), meaning(name, field));
    }
    text
}

fn convention_row(schema: &Value) -> String {
    let convention: Convention = serde_json::from_value(schema["const"].clone()).unwrap();
    let name = schema["const"].as_str().unwrap();
    let dialects = dialects::ALL.iter().filter(|dialect| dialect.conventions.contains(&convention));
    let mut on_in: Vec<_> = dialects.map(|it| format!("[{0}](dialects/{0}.md)", it.name)).collect();
    on_in.extend(convention.follows().map(|other| format!("wherever `{}` is", json!(other).as_str().unwrap())));
    format!("| `{name}` | {} | {} |\n", meaning(name, schema), on_in.join(", "))
}

fn page(api: &Value, in_force: &Value) -> String {
    let body_of = |route: &str| &api["paths"][route]["post"]["requestBody"]["content"]["application/json"]["schema"];
    let realm = &body_of("/realms")["properties"];
    let mut page = INTRODUCTION.to_owned();
    page += &section("[realm]", "A realm also takes an `initial_access_token`.", body_of("/realms"), in_force);
    for (name, note) in [
        ("passwords", "See [passwords](accounts.md#passwords)."),
        ("detection", "See [detections](detections.md)."),
        ("theme", "See [themes](pages.md#a-realms-theme)."),
        ("terms", "See [terms](accounts.md#terms)."),
        ("scim", "See [SCIM](scim.md)."),
        ("eid", "See [eID sign-in](eid-sign-in.md). A method that has no table is not offered."),
    ] {
        page += &section(&format!("[realm.{name}]"), note, &realm[name], &in_force[name]);
    }
    let method = &realm["eid"]["properties"]["smart_id"];
    page += &section("[realm.eid.*]", "Each of the three [methods](eid.md) has these.", method, &Value::Null);
    for (table, note) in DEFINITIONS {
        page += &section(&format!("[[{table}]]"), note, body_of(&format!("/realms/{{realm}}/{table}")), &Value::Null);
    }
    let mapper = &body_of("/realms/{realm}/clients")["properties"]["mappers"]["items"];
    page += &section("mappers", "Each [mapper](mappers.md) of a client or a scope has these.", mapper, &Value::Null);
    page += CONVENTIONS;
    page.extend(realm["conventions"]["propertyNames"]["oneOf"].as_array().unwrap().iter().map(convention_row));
    page
}

#[tokio::test]
async fn the_manual_lists_every_setting_and_convention_as_the_code_declares_it() {
    let server = Server::acme().await;
    let page = page(&server.get("/openapi.json").await.ok(), &server.get("/realms/acme/defaults").await.ok());
    if std::env::var("ANNALIST_BLESS").is_ok_and(|value| value == "1") {
        fs::write(PATH, &page).unwrap();
    }
    let advice = "docs/settings.md is out of date; run `ANNALIST_BLESS=1 cargo test --workspace setting`";
    assert!(fs::read_to_string(PATH).is_ok_and(|written| written == page), "{advice}");
}

#[test]
fn what_a_client_may_set_for_itself_are_settings() {
    let settings = json!(ClientSettings::default());
    for name in SELF_REGISTERED {
        assert!(settings.get(name).is_some(), "{name}");
    }
}
