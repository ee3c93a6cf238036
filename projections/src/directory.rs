//! An LDAP directory that people come from, and what a realm lets SCIM do.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

const SOURCE_PREFIX: &str = "directory:";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum DirectoryKind {
    #[default]
    Ldap,
    ActiveDirectory,
}

/// A `[[directories]]` table of a realm file, less its `bind_password`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct DirectorySettings {
    /// For history: letters, digits, `-`, `_` and `.`. Its accounts know it by this name.
    pub name: String,
    /// It gives the defaults, and the way in which a disabled account is told.
    pub kind: DirectoryKind,
    /// `ldaps://host`, or `ldap://host` for StartTLS. Only on loopback, and without `ca_certificate`, is there no TLS.
    pub url: String,
    /// The authorities that vouch for it, in PEM. By default, the system's.
    pub ca_certificate: Option<String>,
    /// The account that reads it.
    pub bind_dn: String,
    /// People are looked for below this entry.
    pub users_base: String,
    /// Groups are looked for below this entry. Without it, none come.
    pub groups_base: Option<String>,
    /// Which entries are people. By default, `inetOrgPerson`s, or Active Directory's users.
    pub users_filter: Option<String>,
    /// Which entries are groups. By default, groups of names and POSIX groups, or Active Directory's groups.
    pub groups_filter: Option<String>,
    /// What an entry keeps through a move or a renaming. By default, `entryUUID` or `objectGUID`.
    pub id_attribute: Option<String>,
    /// By default, `uid` or `sAMAccountName`.
    pub username_attribute: Option<String>,
    /// What lists the DNs of a group's members. By default, `member` and `uniqueMember`; `memberUid` lists usernames.
    pub member_attribute: Option<String>,
    /// For each further claim, the attribute that holds it. An empty text leaves one of the usual claims out.
    pub claim_map: BTreeMap<String, String>,
    /// What stands before each group's `cn` in its name here.
    pub group_prefix: Option<String>,
    /// Minutes between synchronisations, up to a week. By default 15, and 0 turns the schedule off.
    pub sync_minutes: Option<u32>,
    /// If more people than this have vanished at once, an administrator must confirm it. By default a tenth of them,
    /// but at least 10 and at most 500.
    pub max_removals: Option<u32>,
    /// Whether an account that has a person's username becomes theirs, unless it was signed up for or is an administrator's.
    pub adopt_accounts: bool,
    /// Whether its accounts may also sign in without it: by a password of their own, a passkey or a provider.
    pub allow_local_sign_in: bool,
}

/// What accounts, sessions and secrets call the directory of this name. No provider's name has a colon.
pub fn source_of(name: &str) -> String {
    format!("{SOURCE_PREFIX}{name}")
}

pub fn name_in(source: &str) -> Option<&str> {
    source.strip_prefix(SOURCE_PREFIX)
}

/// The `[realm.scim]` table of a realm file.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ScimSettings {
    /// Whether a `password` is taken. Okta sends a made-up one unless it synchronises passwords.
    pub passwords: bool,
    /// Whether what came by SCIM may be changed here too.
    pub allow_local_edits: bool,
}
