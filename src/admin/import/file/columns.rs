//! What a heading means, and how a value under it is read.

use std::collections::BTreeMap;

use annalist_events::Secret;
use chrono::{Datelike, NaiveDate};
use serde_json::{Value, json};

use crate::{
    admin::import::Row,
    domain::{ValidationError, user::STANDARD_CLAIMS},
};

const OWN: [&str; 10] = [
    "username",
    "password_hash",
    "temporary_password",
    "require_second_factor",
    "sub",
    "pairwise_subs",
    "groups",
    "scopes",
    "organizations",
    "disabled",
];
/// Spreadsheets write booleans in their own language.
const YES: [&str; 10] = ["true", "t", "yes", "y", "1", "wahr", "ja", "tõene", "jah", "vrai"];
const NO: [&str; 10] = ["false", "f", "no", "n", "0", "falsch", "nein", "väär", "ei", "faux"];

/// What exports write where there is no value.
const NO_VALUE: [&str; 7] = ["null", "nan", "n/a", "none", "undefined", "\\n", "-"];
/// What a formula that failed leaves in a cell. Those that end in `!` or `?` are told by that.
const NOT_AVAILABLE: [&str; 4] = ["#N/A", "#NV", "#N/D", "#N/B"];

/// Letter case, spaces and punctuation do not count in a heading.
pub(super) fn folded(heading: &str) -> String {
    heading.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

pub(super) fn trimmed(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}'))
}

/// Each column's name, and that name folded.
pub(super) struct Columns(Vec<(String, String)>);

impl Columns {
    pub fn with(claims: &[String]) -> Self {
        let names = OWN.into_iter().chain(claims.iter().map(String::as_str));
        Self(names.map(|name| (name.to_owned(), folded(name))).collect())
    }

    pub fn find(&self, heading: &str) -> Option<&str> {
        let exact = self.0.iter().find(|(name, _)| name == heading);
        let near = || {
            let wanted = folded(heading);
            self.0.iter().find(|(_, folded)| *folded == wanted)
        };
        exact.or_else(near).map(|(name, _)| name.as_str())
    }

    /// The column, if it is a claim's.
    pub fn claim(&self, heading: &str) -> Option<&str> {
        self.find(heading).filter(|name| !OWN.contains(name))
    }

    pub fn require(&self, heading: &str) -> Result<&str, ValidationError> {
        self.find(heading).ok_or_else(|| {
            let shown: String = heading.chars().take(64).collect();
            ValidationError::unknown(
                "column",
                "user field or claim",
                &shown,
                self.0.iter().map(|(name, _)| name.as_str()),
            )
        })
    }
}

fn text(column: &str, value: Value) -> Result<String, ValidationError> {
    match value {
        Value::String(text) => Ok(text),
        Value::Number(number) if !number.is_f64() => Ok(number.to_string()),
        _ => Err(ValidationError::new(column, "must be text")),
    }
}

fn flag(column: &str, value: Value) -> Result<bool, ValidationError> {
    let word = value.as_str().map_or_else(|| value.to_string(), str::to_lowercase);
    let is_yes = YES.contains(&word.as_str());
    ValidationError::unless(is_yes || NO.contains(&word.as_str()), column, "must be true or false").map(|()| is_yes)
}

/// A long number that a spreadsheet wrote as `1.23457E+11` has lost its digits for good.
fn identifier(column: &str, value: Value) -> Result<String, ValidationError> {
    let text = text(column, value)?;
    let is_error = NOT_AVAILABLE.contains(&text.as_str())
        || (text.starts_with('#') && text.ends_with(['!', '?']) && !text.contains(char::is_lowercase));
    ValidationError::unless(!is_error, column, "is a spreadsheet's error and not a value; mend its formula")?;
    let is_number = |part: &str| !part.is_empty() && part.chars().all(|c| c.is_ascii_digit() || c == '.' || c == ',');
    let is_rounded = text.to_uppercase().split_once("E+").is_some_and(|(a, b)| is_number(a) && is_number(b));
    ValidationError::unless(
        !is_rounded,
        column,
        "was rounded by a spreadsheet; format the column as text and export it again",
    )?;
    Ok(text)
}

/// `1,001` or `1001.00` for 1001 would make the person a stranger to every client.
fn sub(value: Value) -> Result<String, ValidationError> {
    let text = identifier("sub", value)?;
    let is_placeholder = NO_VALUE.contains(&text.to_lowercase().as_str());
    ValidationError::unless(!is_placeholder, "sub", "is a word for no value; leave the cell empty")?;
    let parts: Vec<&str> = text.split([',', '.', ' ']).collect();
    let is_formatted = match parts[..] {
        _ if !parts.iter().all(|part| part.bytes().all(|byte| byte.is_ascii_digit())) => false,
        [] | [_] => false,
        [_, "0" | "00"] => true,
        [first, ref rest @ ..] => first.len() <= 3 && rest.iter().all(|group| group.len() == 3),
    };
    ValidationError::unless(
        !is_formatted,
        "sub",
        "is written as an amount; format the column as text and export it again",
    )?;
    Ok(text)
}

fn pairwise_subs(value: Value) -> Result<BTreeMap<String, String>, ValidationError> {
    let pair = |text: &str| text.split_once('=').map(|(sector, sub)| (trimmed(sector).into(), trimmed(sub).into()));
    let read = match value {
        Value::String(object) if object.starts_with('{') => serde_json::from_str(&object).ok(),
        Value::String(list) => list.split([',', ';']).filter(|text| !trimmed(text).is_empty()).map(pair).collect(),
        other => serde_json::from_value(other).ok(),
    };
    read.ok_or_else(|| ValidationError::new("pairwise_subs", "must be like `app.example=x7Qa; shop.example=9fTe`"))
}

/// The attribute of a part of a distinguished name, such as `OU` of `OU=Groups`.
fn attribute(part: &str) -> Option<String> {
    let (name, _) = part.trim_start().split_once('=')?;
    (!name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphabetic())).then(|| name.to_ascii_lowercase())
}

/// The commas of a distinguished name (RFC 4514) are part of it.
fn groups(list: &str) -> Result<Vec<String>, ValidationError> {
    let mut names = Vec::new();
    for piece in list.split([';', '|']) {
        let attributes: Vec<_> = piece.replace("\\,", "").split(',').map(attribute).collect();
        if attributes.iter().flatten().count() < 2 {
            names.extend(piece.split(',').map(str::to_owned));
            continue;
        }
        let is_root = |part: &Option<String>| matches!(part.as_deref(), Some("dc" | "o" | "c"));
        let is_one =
            attributes.iter().all(Option::is_some) && attributes.iter().skip_while(|it| !is_root(it)).all(is_root);
        ValidationError::unless(
            is_one,
            "groups",
            "has a comma beside a distinguished name; put `;` between the groups",
        )?;
        names.push(piece.to_owned());
    }
    Ok(names)
}

fn names(column: &str, value: Value) -> Result<Vec<String>, ValidationError> {
    let wrong =
        || ValidationError::new(column, "must be names with `,`, `;` or `|` between them, or a JSON list of names");
    let names: Vec<String> = match value {
        Value::String(list) if list.starts_with('[') => serde_json::from_str(&list).map_err(|_| wrong())?,
        Value::String(list) if column == "groups" => groups(&list)?,
        Value::String(list) if column == "scopes" => list.split([',', ';', '|', ' ']).map(str::to_owned).collect(),
        Value::String(list) => list.split([',', ';', '|']).map(str::to_owned).collect(),
        other => serde_json::from_value(other).map_err(|_| wrong())?,
    };
    let mut seen = std::collections::HashSet::new();
    let names = names.iter().map(|name| trimmed(name));
    Ok(names.filter(|name| !name.is_empty() && seen.insert(*name)).map(str::to_owned).collect())
}

/// OpenID Connect Core §5.1. Other spellings are taken only where day and month cannot be confused.
fn birthdate(text: String) -> Result<String, ValidationError> {
    if text.len() == 4 && text.bytes().all(|byte| byte.is_ascii_digit()) {
        return Ok(text);
    }
    let day = text.trim_end_matches(" 00:00:00").trim_end_matches("T00:00:00");
    let has_century = |date: &NaiveDate| date.year() >= 1000 || day.starts_with("0000");
    let parse = |format| NaiveDate::parse_from_str(day, format).ok().filter(has_century);
    let date = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y"].into_iter().find_map(parse);
    date.map(|date| date.to_string())
        .ok_or_else(|| ValidationError::new("birthdate", "must be a date written as YYYY-MM-DD"))
}

fn claim(column: &str, value: Value) -> Result<Value, ValidationError> {
    Ok(match (column, value) {
        ("email_verified" | "phone_number_verified", value) => flag(column, value)?.into(),
        ("birthdate", value) => birthdate(text(column, value)?)?.into(),
        ("address", Value::String(object)) if object.starts_with('{') => serde_json::from_str(&object)
            .map_err(|_| ValidationError::new(column, "must be plain text or a JSON object"))?,
        ("address", Value::String(whole)) => json!({ "formatted": whole }),
        ("address", value) => value,
        (_, value) if value.is_string() || STANDARD_CLAIMS.contains(&column) => identifier(column, value)?.into(),
        (_, value) => value,
    })
}

/// Puts a value into a row. An empty one is as good as none.
pub(super) fn fill(row: &mut Row, column: &str, value: Value) -> Result<(), ValidationError> {
    let value = match value {
        Value::Null => return Ok(()),
        Value::String(text) if trimmed(&text).is_empty() => return Ok(()),
        Value::String(text) => trimmed(&text).into(),
        other => other,
    };
    match column {
        "username" => row.username = identifier(column, value)?,
        "sub" => row.sub = Some(sub(value)?),
        "pairwise_subs" => row.pairwise_subs = Some(pairwise_subs(value)?),
        "password_hash" => row.password_hash = Some(Secret::new(text(column, value)?)),
        "temporary_password" => row.temporary_password = flag(column, value)?,
        "require_second_factor" => row.require_second_factor = flag(column, value)?,
        "groups" => row.groups = names(column, value)?,
        "scopes" => row.scopes = Some(names(column, value)?),
        "organizations" => row.organizations = names(column, value)?,
        "disabled" => row.disabled = flag(column, value)?,
        _ => drop(row.claims.insert(column.to_owned(), claim(column, value)?)),
    }
    Ok(())
}
