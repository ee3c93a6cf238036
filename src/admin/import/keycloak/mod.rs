//! Turns a Keycloak realm export into a realm file, keys and users. Whatever cannot come is named, with the reason.

mod clients;
mod export;
mod flows;
mod keys;
mod mappers;
mod providers;
mod roles;
mod settings;
mod users;

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    fmt::Display,
};

use annalist_events::{Envelope, RealmName, Secret, UserId, change::Fields};
use annalist_projections::realm::Realm;
use serde::Serialize;
use serde_json::Value;

pub use self::{export::Export, keys::Key};
use super::credentials::{self, items};
use crate::{
    directory::{
        Problem,
        provisioning::{self, Follower, Outcome},
    },
    domain::{
        ValidationError,
        provisioning::{Said, Source, Statement},
        settings::object_of,
    },
    runtime::{Hasher, Store},
};

/// What accounts call their source. It is stored.
const KEYCLOAK: &str = "import:keycloak";
const SOURCE: Source<'static> = Source { has_all_roles: true, ..Source::named(KEYCLOAK) };

/// Something of the export that did not come, or not as it was.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Left {
    pub kind: &'static str,
    pub name: String,
    pub reason: String,
}

/// A table of the realm file.
struct Table {
    list: &'static str,
    fields: Fields,
    secret: Option<Secret>,
}

pub struct Conversion<'a> {
    export: &'a Value,
    /// As the file will make it.
    realm: Realm,
    tables: Vec<Table>,
    /// The names of the attributes that any user has.
    attributes: BTreeSet<String>,
    service_accounts: HashMap<String, Value>,
    /// What each provider that came puts before a subject.
    issuers: HashMap<String, String>,
    /// How many users have each thing that does not come, and the names of the first.
    of_users: BTreeMap<String, (usize, Vec<String>)>,
    /// Of the user who is being read.
    username: String,
    pub keys: Vec<Key>,
    /// The ids of those that Keycloak no longer trusts.
    pub disabled_keys: Vec<String>,
    left: BTreeSet<Left>,
}

fn words(list: &Value) -> impl Iterator<Item = &str> + Clone {
    items(list).filter_map(Value::as_str)
}

fn members(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

/// A component's settings are lists of one text.
fn text(value: &Value) -> Option<&str> {
    value.as_str().or(value[0].as_str()).filter(|text| !text.is_empty())
}

fn is_on(value: &Value) -> bool {
    *value == true || text(value) == Some("true")
}

fn is_off(value: &Value) -> bool {
    *value == false || text(value) == Some("false")
}

fn is_empty(value: &Value) -> bool {
    match value {
        Value::Array(list) => list.is_empty(),
        Value::Object(fields) => fields.values().all(is_empty),
        other => other.is_null() || other == "" || is_off(other) || other == 0 || other == "0",
    }
}

/// Zero and less mean that it is not set.
fn seconds(value: &Value) -> Option<u32> {
    value.as_u64().or_else(|| text(value)?.parse().ok())?.try_into().ok().filter(|seconds| *seconds > 0)
}

/// A text for people, unless it is a key of Keycloak's own messages.
fn label(value: &Value) -> Option<String> {
    let plain = text(value).filter(|text| !text.starts_with("${"))?.split_whitespace().collect::<Vec<_>>().join(" ");
    Some(plain.chars().take(200).collect::<String>()).filter(|text| !text.is_empty())
}

/// A secret, unless the export has only a mask or a reference in its place.
fn secret(value: &Value) -> Result<Option<Secret>, &'static str> {
    match text(value) {
        Some(masked) if masked.bytes().all(|byte| byte == b'*') => {
            Err("its secret is masked, as in an export from the console; export with `kc.sh export`")
        }
        Some(reference) if reference.contains("${") => {
            Err("its secret is a placeholder; put the secret into the export")
        }
        plain => Ok(plain.map(Secret::new)),
    }
}

/// What differs from the default. TOML has no null.
fn stated(fields: Fields, defaults: &Fields) -> Fields {
    let keep = |(name, value): (String, Value)| {
        let default = defaults.get(&name).unwrap_or(&Value::Null);
        let inner = |fields| stated(fields, default.as_object().unwrap_or(&Fields::new()));
        let value = match value {
            _ if value == *default || value.is_null() => return None,
            Value::Object(fields) => inner(fields).into(),
            Value::Array(list) => {
                list.into_iter().map(|item| item.as_object().cloned().map_or(item, |it| inner(it).into())).collect()
            }
            other => other,
        };
        Some((name, value))
    };
    fields.into_iter().filter_map(keep).collect()
}

fn fields<T: Serialize + Default>(settings: &T) -> Fields {
    stated(object_of(settings), &object_of(&T::default()))
}

impl<'a> Conversion<'a> {
    pub fn of(export: &'a Export) -> Result<Self, ValidationError> {
        let mut this = Self {
            export: &export.realm,
            realm: Realm::default(),
            tables: Vec::new(),
            attributes: BTreeSet::new(),
            service_accounts: HashMap::new(),
            issuers: HashMap::new(),
            of_users: BTreeMap::new(),
            username: String::new(),
            keys: Vec::new(),
            disabled_keys: Vec::new(),
            left: BTreeSet::new(),
        };
        export.users().for_each(|user| this.survey(user));
        this.roles();
        this.settings()?;
        this.groups();
        this.claims();
        this.scopes();
        this.providers();
        this.clients();
        this.signing_keys();
        if export.federated_users > 0 {
            this.of_users.insert(users::FEDERATED.into(), (export.federated_users, Vec::new()));
        }
        Ok(this)
    }

    pub fn name(&self) -> &RealmName {
        &self.realm.settings.name
    }

    fn leave(&mut self, kind: &'static str, name: impl Display, reason: impl Display) {
        self.left.insert(Left { kind, name: name.to_string(), reason: reason.to_string() });
    }

    fn add<T: Serialize + Default>(&mut self, list: &'static str, settings: &T) {
        self.tables.push(Table { list, fields: fields(settings), secret: None });
    }

    /// All that did not come, of the users that have been asked for too.
    pub fn left(&self) -> Vec<Left> {
        let of_users = self.of_users.iter().map(|(reason, (count, names))| {
            let more = (*count > names.len()).then(|| format!("{} more", count - names.len()));
            Left {
                kind: "users",
                name: names.iter().cloned().chain(more).collect::<Vec<_>>().join(", "),
                reason: reason.clone(),
            }
        });
        let mut left: Vec<Left> = self.left.iter().cloned().chain(of_users).collect();
        // What needs a decision comes first, and what every realm has comes last.
        left.sort_by_key(|it| match it.kind {
            "redirect URI" | "client" | "provider" => 0,
            "component" | "key" | "scope" | "part of Keycloak" => 2,
            _ => 1,
        });
        left
    }

    pub fn realm_file(&self, with_secrets: bool) -> Result<String, toml::ser::Error> {
        let mut text = toml::to_string(&BTreeMap::from([("realm", fields(&self.realm.settings))]))?;
        for Table { list, fields, secret } in &self.tables {
            let secret =
                secret.iter().filter(|_| with_secrets).map(|it| ("client_secret".to_owned(), it.expose().into()));
            let table: Fields = fields.clone().into_iter().chain(secret).collect();
            text.extend(["\n", &toml::to_string(&BTreeMap::from([(list, [table])]))?]);
        }
        Ok(text)
    }
}

/// The server's half: brings a batch of users.
pub async fn follow(
    store: &Store,
    realm: &RealmName,
    envelope: &Envelope,
    users: &[Statement],
    dry_run: bool,
) -> Result<Vec<Outcome>, Problem> {
    for (index, user) in users.iter().enumerate() {
        let field = &format!("users[{index}]");
        ValidationError::unless_plain(field, &user.external_id, 255)?;
        let mut hash = user.credentials.password_hash.iter();
        hash.try_for_each(|hash| Hasher::check_imported(hash.expose()))
            .map_err(|why| ValidationError::new(field, why))?;
    }
    let mut outcomes =
        Follower { store, realm, envelope, source: SOURCE, dry_run, read_at: u64::MAX, adopts: &|_| false }
            .follow(users)
            .await?;
    if dry_run {
        // The realm does not yet have the roles and claims that the same run would define first.
        let lacks = |why: &str| ["roles:", "claims.", "required_claims:"].iter().any(|field| why.starts_with(field));
        for (outcome, user) in outcomes.iter_mut().zip(users) {
            if matches!(outcome, Outcome::Refused(why) if lacks(why)) {
                let name = annalist_projections::user::User::sub_name(realm, &user.external_id);
                *outcome = if store.log.owner_of(&name).await?.is_some() { Outcome::Updated } else { Outcome::Created };
            }
        }
    }
    Ok(outcomes)
}

/// A page of the ids of those whom the last export had enabled, and where the next begins.
pub async fn followed(
    store: &Store,
    realm: &RealmName,
    after: Option<UserId>,
) -> Result<(Vec<String>, Option<UserId>), Problem> {
    let (users, next) = provisioning::page(store, realm, KEYCLOAK, after).await?;
    let enabled = users.iter().filter(|user| Said::of(user, KEYCLOAK).is_some_and(|said| !said.disabled));
    Ok((enabled.filter_map(|user| Some(user.provisioned.get(KEYCLOAK)?.external_id.clone())).collect(), next))
}
