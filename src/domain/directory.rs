//! The rules of a directory's settings, and their defaults.

use std::collections::BTreeMap;

use annalist_projections::{
    directory::{DirectoryKind, DirectorySettings},
    realm::Realm,
};
use url::Url;

use super::{ValidationError, provider, user::STANDARD_CLAIMS};
use crate::outbound::ldap;

const USUAL_CLAIMS: [(&str, &str); 4] =
    [("name", "displayName"), ("given_name", "givenName"), ("family_name", "sn"), ("email", "mail")];
const WEEK_MINUTES: u32 = 7 * 24 * 60;

/// Where a directory keeps what.
pub struct Schema<'a> {
    pub users_filter: &'a str,
    pub groups_filter: &'a str,
    pub id: &'a str,
    pub username: &'a str,
    pub members: Vec<&'a str>,
    /// The attribute of each claim.
    pub claims: BTreeMap<&'a str, &'a str>,
}

pub fn schema(settings: &DirectorySettings) -> Schema<'_> {
    let [users, groups, id, username] = match settings.kind {
        DirectoryKind::Ldap => [
            "(objectClass=inetOrgPerson)",
            "(|(objectClass=groupOfNames)(objectClass=groupOfUniqueNames)(objectClass=posixGroup))",
            "entryUUID",
            "uid",
        ],
        DirectoryKind::ActiveDirectory => {
            ["(&(objectCategory=person)(objectClass=user))", "(objectClass=group)", "objectGUID", "sAMAccountName"]
        }
    };
    let own = settings.claim_map.iter().map(|(claim, attribute)| (claim.as_str(), attribute.as_str()));
    let mut claims: BTreeMap<&str, &str> = USUAL_CLAIMS.into_iter().chain(own).collect();
    claims.retain(|_, attribute| !attribute.is_empty());
    Schema {
        users_filter: settings.users_filter.as_deref().unwrap_or(users),
        groups_filter: settings.groups_filter.as_deref().unwrap_or(groups),
        id: settings.id_attribute.as_deref().unwrap_or(id),
        username: settings.username_attribute.as_deref().unwrap_or(username),
        members: settings.member_attribute.as_deref().map_or(vec!["member", "uniqueMember"], |own| vec![own]),
        claims,
    }
}

pub fn sync_minutes(settings: &DirectorySettings) -> u32 {
    settings.sync_minutes.unwrap_or(15)
}

/// Whether so many of its enabled people may be disabled at once with nobody's confirmation.
pub fn may_remove(settings: &DirectorySettings, leavers: usize, of: usize) -> bool {
    leavers <= settings.max_removals.map_or((of / 10).clamp(10, 500), |stated| stated as usize)
}

pub fn check(realm: &Realm, settings: &DirectorySettings) -> Result<(), ValidationError> {
    provider::check_name(&settings.name)?;
    ValidationError::unless_plain("url", &settings.url, 300)?;
    let is_bare = |url: Url| {
        let has_more =
            !url.username().is_empty() || url.password().is_some() || url.path().len() > 1 || url.query().is_some();
        matches!(url.scheme(), "ldap" | "ldaps") && url.host_str().is_some_and(|host| !host.is_empty()) && !has_more
    };
    ValidationError::unless(
        Url::parse(&settings.url).is_ok_and(is_bare),
        "url",
        "must be like ldaps://dc1.example.com",
    )?;
    let are_certificates =
        settings.ca_certificate.as_deref().is_none_or(|pem| pem.len() <= 65_536 && ldap::authorities(pem).is_some());
    ValidationError::unless(are_certificates, "ca_certificate", "must be certificates in PEM, of up to 64 KiB")?;
    ValidationError::unless_plain("bind_dn", &settings.bind_dn, 1000)?;
    ValidationError::unless_plain("users_base", &settings.users_base, 1000)?;
    settings.groups_base.iter().try_for_each(|base| ValidationError::unless_plain("groups_base", base, 1000))?;
    settings.group_prefix.iter().try_for_each(|text| ValidationError::unless_plain("group_prefix", text, 60))?;
    let Schema { users_filter, groups_filter, id, username, members, claims } = schema(settings);
    for (field, filter) in [("users_filter", users_filter), ("groups_filter", groups_filter)] {
        let is_filter = filter.len() <= 4000
            && filter.starts_with('(')
            && filter.matches('(').count() <= 100
            && ldap3::parse_filter(filter).is_ok();
        ValidationError::unless(
            is_filter,
            field,
            "must be an LDAP filter of up to 100 parts, like (objectClass=person)",
        )?;
    }
    let attributes = [("id_attribute", id), ("username_attribute", username), ("member_attribute", members[0])];
    for (field, name) in attributes.into_iter().chain(claims.values().map(|name| ("claim_map", *name))) {
        let is_name = (1..=100).contains(&name.len())
            && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-.".contains(&byte));
        ValidationError::unless(is_name, field, "must be the name of an attribute")?;
    }
    let known = || {
        STANDARD_CLAIMS
            .iter()
            .copied()
            .filter(|it| !it.ends_with("_verified") && *it != "address")
            .chain(realm.claims.keys().map(String::as_str))
    };
    if let Some(claim) = claims.keys().find(|claim| known().all(|known| known != **claim)) {
        return Err(ValidationError::unknown("claim_map", "standard or defined claim", claim, known()));
    }
    ValidationError::unless(sync_minutes(settings) <= WEEK_MINUTES, "sync_minutes", "may be a week at most")
}
