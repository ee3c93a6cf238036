//! Reads the users of a Keycloak realm export, and says what it has to leave behind.

use std::collections::BTreeMap;

use annalist_events::Secret;
use serde_json::Value;
use uuid::Uuid;

use super::{
    Contents,
    columns::{Columns, fill},
};
use crate::{
    admin::import::{
        Row,
        credentials::{ENROLMENTS, UPDATE_PASSWORD, items, password_hash, plain_password, totp},
    },
    domain::ValidationError,
};

const FIELDS: [(&str, &str); 5] = [
    ("username", "username"),
    ("sub", "id"),
    ("email", "email"),
    ("given_name", "firstName"),
    ("family_name", "lastName"),
];

/// How many users have each thing that is not imported.
type LeftBehind = BTreeMap<String, usize>;

/// What an export says of users outside their own entries.
#[derive(Default)]
pub(super) struct RealmParts {
    pub groups: Value,
    pub federated_users: usize,
}

/// Whether the group at this path, or one above it, gives its members a role.
fn gives_roles(groups: &Value, path: &str) -> bool {
    items(groups).any(|group| {
        let rest = group["name"].as_str().and_then(|name| path.strip_prefix(name));
        let Some(rest) = rest.filter(|rest| rest.is_empty() || rest.starts_with('/')) else { return false };
        items(&group["realmRoles"]).next().is_some()
            || group["clientRoles"].as_object().is_some_and(|clients| !clients.is_empty())
            || gives_roles(&group["subGroups"], rest.trim_start_matches('/'))
    })
}

fn row(user: &Value, realm: &RealmParts, columns: &Columns, left: &mut LeftBehind) -> Result<Row, ValidationError> {
    let mut leave = |what: String| *left.entry(what).or_default() += 1;
    let mut row = Row { disabled: user["enabled"] != true, ..Row::default() };
    for (name, values) in user["attributes"].as_object().into_iter().flatten() {
        match (columns.claim(name), values.as_array().map(Vec::as_slice)) {
            (Some(claim), Some([only])) => fill(&mut row, claim, only.clone())?,
            (Some(_), Some([])) => {}
            (Some(claim), _) => fill(&mut row, claim, values.clone())?,
            (None, _) => leave(format!("the attribute `{name}`, which is no claim of this realm")),
        }
    }
    FIELDS.into_iter().try_for_each(|(column, field)| fill(&mut row, column, user[field].clone()))?;
    // A username must not pass for an id.
    let is_renamed = row.username.parse::<Uuid>().is_ok();
    if is_renamed {
        row.username.insert_str(0, "user-");
    }
    let names = ["given_name", "family_name"].map(|claim| row.claims.get(claim).and_then(Value::as_str));
    let name = names.into_iter().flatten().collect::<Vec<_>>().join(" ");
    fill(&mut row, "name", name.into())?;
    if row.claims.contains_key("email") {
        fill(&mut row, "email_verified", (user["emailVerified"] == true).into())?;
    }
    // A path keeps its parents, since `/north/admins` and `/south/admins` are two groups.
    let groups = items(&user["groups"]).filter_map(Value::as_str).map(|path| path.trim_start_matches('/'));
    fill(&mut row, "groups", groups.clone().collect())?;

    let (passwords, others): (Vec<_>, Vec<_>) = items(&user["credentials"]).partition(|it| it["type"] == "password");
    if let Some(password) = passwords.first() {
        let unknown =
            || ValidationError::new("credentials", "the password is not a whole PBKDF2, Argon2 or bcrypt hash");
        row.plain_password = plain_password(password);
        if row.plain_password.is_none() {
            row.password_hash = Some(Secret::new(password_hash(password).ok_or_else(unknown)?));
        }
        row.temporary_password =
            password["temporary"] == true || items(&user["requiredActions"]).any(|action| action == UPDATE_PASSWORD);
    }
    let factors: Vec<&Value> = others.into_iter().filter(|it| it["type"] != "password-history").collect();
    row.totp = factors.iter().copied().find_map(totp);
    let owes_one = items(&user["requiredActions"]).any(|action| ENROLMENTS.iter().any(|enrolment| action == enrolment));
    row.require_second_factor = owes_one || user["totp"] == true || !factors.is_empty();
    let is_kept = |action: &&str| ENROLMENTS.contains(action) || (*action == UPDATE_PASSWORD && row.temporary_password);
    for action in items(&user["requiredActions"]).filter_map(Value::as_str).filter(|action| !is_kept(action)) {
        leave(format!("the required action `{action}`"));
    }
    let is_default = |role: &Value| role.as_str().is_some_and(|role| role.starts_with("default-roles-"));
    let has_roles = !items(&user["realmRoles"]).all(is_default) || user["clientRoles"].is_object();
    let unmoved = [
        (factors.len() > usize::from(row.totp.is_some()), "second factors other than one authenticator app"),
        (items(&user["federatedIdentities"]).next().is_some(), "links to identity providers"),
        (has_roles, "roles"),
        (groups.into_iter().any(|path| gives_roles(&realm.groups, path)), "roles that come through groups"),
        (
            user["federationLink"].is_string(),
            "the link to a directory such as LDAP, and any password that is kept there",
        ),
        (items(&user["attributes"]).next().is_some(), "attributes that are a list and not an object"),
        (is_renamed, "usernames that are UUIDs, which get `user-` in front"),
    ];
    unmoved.into_iter().filter(|(has, _)| *has).for_each(|(_, what)| leave(what.into()));
    Ok(row)
}

/// `users` are each one's line and JSON.
pub(super) fn read<'a>(
    users: impl Iterator<Item = (usize, &'a str)>,
    realm: &RealmParts,
    columns: &Columns,
    contents: &mut Contents,
) {
    let mut left = LeftBehind::new();
    if realm.federated_users > 0 {
        left.insert("federated users, who live in a directory such as LDAP".into(), realm.federated_users);
    }
    for (line, json) in users {
        match serde_json::from_str::<Value>(json).ok().filter(Value::is_object) {
            None => contents.add(line, Err(ValidationError::new("users", "each must be a JSON object"))),
            Some(user) if user["serviceAccountClientId"].is_string() => {
                *left.entry("service accounts, which are clients here".into()).or_default() += 1;
            }
            Some(user) => contents.add(line, row(&user, realm, columns, &mut left)),
        }
    }
    contents.notes.extend(left.into_iter().map(|(what, users)| format!("not imported ({users} of the users): {what}")));
}
