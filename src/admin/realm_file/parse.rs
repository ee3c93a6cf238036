//! Reads a realm file into its tables, keeping the line of every field for error messages.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use annalist_events::{Secret, UserId, change::Fields};
use annalist_projections::{eid::SECRET_FIELD, realm::RoleSettings};
use serde_json::Value;
use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use crate::{
    authn::eid,
    directory::Problem,
    domain::{
        Refusal, ValidationError,
        client_metadata::saml,
        settings::{self, Settings},
        suggestion,
    },
};

/// A kind of table: its name in the file, the field that names each one, and its secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Kind {
    pub table: &'static str,
    pub noun: &'static str,
    key: &'static str,
    pub secret: &'static str,
}

pub(super) const REALM: Kind = Kind { table: "realm", noun: "realm", key: "name", secret: "initial_access_token" };
pub(super) const CLAIM: Kind = Kind { table: "claims", noun: "claim", key: "name", secret: "" };
pub(super) const SCOPE: Kind = Kind { table: "scopes", noun: "scope", key: "name", secret: "" };
pub(super) const API: Kind = Kind { table: "apis", noun: "api", key: "name", secret: "secret" };
pub(super) const CLIENT: Kind = Kind { table: "clients", noun: "client", key: "client_id", secret: "client_secret" };
pub(super) const USER: Kind = Kind { table: "users", noun: "user", key: "username", secret: "password" };
pub(super) const GROUP: Kind = Kind { table: "groups", noun: "group", key: "name", secret: "" };
pub(super) const ORGANIZATION: Kind = Kind { table: "organizations", noun: "organization", key: "code", secret: "" };
pub(super) const PROVIDER: Kind = Kind { table: "providers", noun: "provider", key: "name", secret: "client_secret" };
pub(super) const DIRECTORY: Kind =
    Kind { table: "directories", noun: "directory", key: "name", secret: "bind_password" };
pub(super) const ROLE: Kind = Kind { table: "roles", noun: "role", key: "name", secret: "" };
pub(super) const RULE: Kind = Kind { table: "rules", noun: "rule", key: "name", secret: "" };
pub(super) const POLICY: Kind = Kind { table: "policies", noun: "policy", key: "name", secret: "" };
/// It is no table of its own: its secret is written inside `[realm.eid]`.
pub(super) const EID: Kind = Kind { table: "eid", noun: "eID service", key: "eid", secret: SECRET_FIELD };
const KINDS: [Kind; 13] =
    [REALM, CLAIM, SCOPE, API, GROUP, ROLE, ORGANIZATION, PROVIDER, DIRECTORY, RULE, POLICY, CLIENT, USER];

/// One table of the file.
#[derive(Clone)]
pub(super) struct Entry {
    pub kind: Kind,
    pub name: String,
    /// As written, less the secret.
    pub object: Fields,
    pub secret: Option<Secret>,
    /// Whether a user's password must be changed at the first sign-in.
    pub temporary_password: bool,
    /// The user that each name in its assignments means, by a keyed hash of the name.
    pub assignees: BTreeMap<String, UserId>,
    line: usize,
    lines: HashMap<String, usize>,
}

#[derive(Clone)]
pub(super) struct RealmFile {
    pub realm: Entry,
    pub entries: Vec<Entry>,
}

impl RealmFile {
    pub fn of(&self, kind: Kind) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(move |entry| entry.kind == kind)
    }
}

impl Entry {
    /// The problem, with the line of the field that it is about.
    pub fn locate(&self, refusal: impl Into<Refusal>) -> Problem {
        let problem = Problem::from(refusal.into());
        let field = problem.field.as_deref().unwrap_or(self.kind.key);
        let line = self.lines.get(field).or_else(|| self.lines.get(field.split('.').next()?)).unwrap_or(&self.line);
        let name = if self.name.is_empty() { String::new() } else { format!(" `{}`", self.name.escape_debug()) };
        Problem { detail: format!("line {line}: {}{name}: {}", self.kind.noun, problem.detail), ..problem }
    }

    /// The table on its own, without the `disabled` that users and clients may have.
    pub fn settings<T: Settings>(&self) -> Result<T, Problem> {
        let mut object = self.object.clone();
        if [CLIENT, USER].contains(&self.kind) {
            settings::take_flag(&mut object, "disabled").map_err(|invalid| self.locate(invalid))?;
        }
        settings::parse(object, &[self.kind.secret]).map_err(|invalid| self.locate(invalid))
    }
}

/// The text between each `${` and `}`.
fn references(text: &str) -> impl Iterator<Item = &str> {
    let is_name =
        |name: &&str| !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    text.split("${").skip(1).filter_map(|rest| Some(rest.split_once('}')?.0)).filter(is_name)
}

/// The environment variables that a file may refer to.
pub fn variables(text: &str) -> BTreeSet<&str> {
    references(text).collect()
}

fn expand(field: &str, secret: &Secret, environment: &BTreeMap<String, Secret>) -> Result<Secret, ValidationError> {
    let (mut expanded, mut rest) = (String::new(), secret.expose());
    for name in references(secret.expose()) {
        let value = environment.get(name).filter(|value| !value.expose().is_empty());
        let value =
            value.ok_or_else(|| ValidationError::new(field, format!("the environment variable {name} is not set")))?;
        let (before, after) = rest.split_once(&format!("${{{name}}}")).unwrap_or((rest, ""));
        expanded.extend([before, value.expose()]);
        rest = after;
    }
    Ok(Secret::new(expanded + rest))
}

fn json(value: &DeValue<'_>) -> Value {
    match value {
        DeValue::String(text) => text.as_ref().into(),
        DeValue::Integer(number) => {
            i64::from_str_radix(number.as_str(), number.radix()).map_or_else(|_| number.as_str().into(), Value::from)
        }
        DeValue::Float(number) => number.as_str().parse::<f64>().map_or(Value::Null, Value::from),
        DeValue::Boolean(flag) => (*flag).into(),
        DeValue::Datetime(time) => time.to_string().into(),
        DeValue::Array(items) => items.iter().map(|item| json(item.get_ref())).collect(),
        DeValue::Table(table) => object(table).into(),
    }
}

fn object(table: &DeTable<'_>) -> Fields {
    table.iter().map(|(key, value)| (key.get_ref().to_string(), json(value.get_ref()))).collect()
}

struct Reader<'a> {
    /// Where each line ends.
    breaks: Vec<usize>,
    environment: &'a BTreeMap<String, Secret>,
}

impl Reader<'_> {
    fn line(&self, offset: usize) -> usize {
        self.breaks.partition_point(|end| *end < offset) + 1
    }

    fn fault(&self, offset: usize, message: impl std::fmt::Display) -> Problem {
        Problem::invalid(format_args!("line {}: {message}", self.line(offset)))
    }

    fn entry(&self, kind: Kind, value: &Spanned<DeValue<'_>>) -> Result<Entry, Problem> {
        let DeValue::Table(table) = value.get_ref() else {
            return Err(self.fault(value.span().start, format_args!("a {} must be a table", kind.noun)));
        };
        let mut lines = HashMap::new();
        for (key, value) in table {
            lines.insert(key.get_ref().to_string(), self.line(key.span().start));
            for (inner, _) in value.get_ref().as_table().into_iter().flatten() {
                lines.insert(format!("{}.{}", key.get_ref(), inner.get_ref()), self.line(inner.span().start));
            }
        }
        let mut object = object(table);
        let filled = if kind == CLIENT { saml::fill(&mut object) } else { Ok(()) };
        let text = |field: &str| object.get(field).and_then(Value::as_str).map(str::to_owned);
        let client = text("client").filter(|_| kind == ROLE);
        let name = RoleSettings { name: text(kind.key).unwrap_or_default(), client, ..RoleSettings::default() }.key();
        let mut entry = Entry {
            kind,
            name,
            object,
            secret: None,
            temporary_password: false,
            assignees: BTreeMap::new(),
            line: self.line(value.span().start),
            lines,
        };
        filled.map_err(|invalid| entry.locate(invalid))?;
        let secret = settings::take_secret(&mut entry.object, kind.secret).and_then(|secret| {
            secret.flatten().map(|secret| expand(kind.secret, &secret, self.environment)).transpose()
        });
        entry.secret = secret.map_err(|invalid| entry.locate(invalid))?;
        if kind == USER {
            let flag = settings::take_flag(&mut entry.object, "temporary_password");
            entry.temporary_password = flag.map_err(|invalid| entry.locate(invalid))?.unwrap_or_default();
            let has_password = entry.secret.is_some() || !entry.temporary_password;
            ValidationError::unless(has_password, "temporary_password", "needs a password beside it")
                .map_err(|invalid| entry.locate(invalid))?;
        }
        Ok(entry)
    }
}

/// The realm's table, if there is one, and the others. With `only`, no other kind is read, and no secret.
pub(super) fn tables(
    text: &str,
    environment: &BTreeMap<String, Secret>,
    only: Option<Kind>,
) -> Result<(Option<Entry>, Vec<Entry>), Problem> {
    // A string of several lines must not depend on where the file was saved.
    let text = &text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
    let reader = Reader { breaks: text.match_indices('\n').map(|(offset, _)| offset).collect(), environment };
    // Only the message is used: the whole error quotes the line, which may hold a secret.
    let document = DeTable::parse(text).map_err(|error| {
        let offset = error.span().map_or(0, |span| span.start);
        let is_curly =
            text.lines().nth(reader.line(offset) - 1).is_some_and(|line| line.contains(['“', '”', '‘', '’']));
        let hint = if is_curly { "; replace the curly quotes with straight ones" } else { "" };
        reader.fault(offset, format_args!("this is not valid TOML: {}{hint}", error.message()))
    })?;
    let (mut realm, mut entries) = (None, Vec::<Entry>::new());
    for (key, value) in document.get_ref() {
        let (name, at) = (key.get_ref().as_ref(), key.span().start);
        let Some(kind) = KINDS.into_iter().find(|kind| kind.table == name) else {
            let hint = suggestion(name, KINDS.map(|kind| kind.table));
            return Err(
                reader.fault(at, format_args!("`{}` is not a table of a realm file{hint}", name.escape_debug()))
            );
        };
        match (kind, value.get_ref()) {
            (REALM, DeValue::Array(_)) => return Err(reader.fault(at, "write [realm], with single brackets")),
            (REALM, _) => realm = Some(reader.entry(only.map_or(kind, |_| Kind { secret: "", ..kind }), value)?),
            _ if only.is_some_and(|only| only != kind) => {}
            (_, DeValue::Array(items)) => {
                entries.extend(items.iter().map(|item| reader.entry(kind, item)).collect::<Result<Vec<_>, _>>()?);
            }
            _ => return Err(reader.fault(at, format_args!("write [[{name}]], with double brackets"))),
        }
    }
    let mut seen = HashMap::new();
    for entry in entries.iter().filter(|entry| !entry.name.is_empty()) {
        if let Some(line) = seen.insert((entry.kind.table, &entry.name), entry.line) {
            return Err(entry.locate(ValidationError::new(entry.kind.key, format!("is already used at line {line}"))));
        }
    }
    Ok((realm, entries))
}

pub(super) fn parse(text: &str, environment: &BTreeMap<String, Secret>) -> Result<RealmFile, Problem> {
    let (realm, mut entries) = tables(text, environment, None)?;
    let mut realm = realm.ok_or_else(|| Problem::invalid("line 1: the file has no [realm] table"))?;
    // A service's secret is merged on its own, since the realm's settings are kept in the clear.
    for (name, secret) in eid::take_secrets(&mut realm.object).map_err(|invalid| realm.locate(invalid))? {
        let secret = secret.map(|secret| expand(EID.secret, &secret, environment)).transpose();
        let secret = secret.map_err(|invalid| realm.locate(invalid))?;
        entries.push(Entry { kind: EID, name: name.to_owned(), object: Fields::new(), secret, ..realm.clone() });
    }
    Ok(RealmFile { realm, entries })
}
