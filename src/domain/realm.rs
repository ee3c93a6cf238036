//! The rules of a realm: its settings, and the claims, scopes, APIs, groups and organizations that it defines.

use std::collections::BTreeMap;

use annalist_events::{
    Secret, SecretId, Time,
    change::{Change, fields_of},
    realm::{DefinitionKind, RealmEvent},
};
use annalist_projections::{
    assignments::Assignable,
    client::SharedSecret,
    detect::Rule,
    eid,
    realm::{
        ApiSettings, ClaimSettings, GroupSettings, OrganizationSettings, Realm, RealmSettings, Registration,
        ScopeSettings,
    },
};
use serde::Serialize;
use url::Url;

use super::{
    ValidationError,
    access::OPENID,
    assignment,
    dialects::{self, Convention, Dialect},
    mapper, role,
    user::STANDARD_CLAIMS,
};

const DAY: u32 = 86_400;
const MAX_API_SCOPES: usize = 1000;
/// No signed token lives longer, so a key that was retired this long ago has signed nothing that is still valid.
pub const MAX_TOKEN_SECONDS: u32 = 30 * DAY;

/// What the server makes of an account. A custom claim of such a name could pass for it.
pub(super) const DERIVED_CLAIMS: [&str; 3] = ["groups", "organizations", "updated_at"];
/// What an eID certifies, besides standard claims.
const CERTIFIED_CLAIMS: [&str; 5] = ["personal_code", "eid_issuing_country", "age", "age_over", "age_under"];

/// Every scope that the realm knows.
pub fn scopes<'a>(realm: &'a Realm, dialect: &'a Dialect) -> impl Iterator<Item = &'a str> {
    let defined = realm.scopes.keys().chain(realm.apis.values().flat_map(ApiSettings::all_scopes));
    let built_in = dialect.identity_scopes.iter().map(|(scope, _)| *scope);
    built_in.filter(|scope| !realm.scopes.contains_key(*scope)).chain(defined.map(String::as_str))
}

/// How often `scopes` gives it.
fn count_scope(realm: &Realm, dialect: &Dialect, scope: &str) -> usize {
    let is_own = realm.scopes.contains_key(scope) || dialect.identity_scopes.iter().any(|(name, _)| *name == scope);
    usize::from(is_own) + realm.apis.count_scope(scope)
}

pub fn has_scope(realm: &Realm, dialect: &Dialect, scope: &str) -> bool {
    count_scope(realm, dialect, scope) > 0
}

pub fn dialect_of(settings: &RealmSettings) -> Result<&'static Dialect, ValidationError> {
    let name = settings.dialect.as_deref().unwrap_or(dialects::DEFAULT.name);
    let unknown =
        || ValidationError::unknown("dialect", "dialect", name, dialects::ALL.iter().map(|dialect| dialect.name));
    dialects::ALL.iter().copied().find(|dialect| dialect.name == name).ok_or_else(unknown)
}

/// The dialect's conventions, less and plus those that the realm switches.
pub fn conventions_of(settings: &RealmSettings, dialect: &Dialect) -> Vec<Convention> {
    let stated = &settings.conventions;
    let is_on = |convention: &Convention| stated.get(convention).copied().unwrap_or(true);
    let mut conventions: Vec<_> = dialect.conventions.iter().chain(stated.keys()).copied().filter(is_on).collect();
    let parts = Convention::SPLIT_OFF.into_iter().filter(|(_, whole)| conventions.contains(whole));
    let parts: Vec<_> = parts.map(|(part, _)| part).filter(is_on).collect();
    conventions.extend(parts);
    conventions.sort_unstable();
    conventions.dedup();
    conventions
}

pub(super) fn check_lifetimes(ttls: [Option<u32>; 6]) -> Result<(), ValidationError> {
    let limits = [
        ("code_ttl", 600),
        ("access_token_ttl", MAX_TOKEN_SECONDS),
        ("id_token_ttl", MAX_TOKEN_SECONDS),
        ("refresh_token_ttl", 3650 * DAY),
        ("session_idle_ttl", 365 * DAY),
        ("session_ttl", 365 * DAY),
    ];
    limits.into_iter().zip(ttls).try_for_each(|((field, max), ttl)| {
        ValidationError::unless(
            ttl.is_none_or(|ttl| (1..=max).contains(&ttl)),
            field,
            format_args!("must be 1 to {max} seconds"),
        )
    })
}

pub fn check_settings(s: &RealmSettings) -> Result<(), ValidationError> {
    let name = s.name.as_str();
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    let advice = "must be 1 to 63 letters, digits, `-` or `_`";
    ValidationError::unless(is_plain && (1..=63).contains(&name.len()), "name", advice)?;
    s.display_name.iter().try_for_each(|text| ValidationError::unless_plain("display_name", text, 200))?;
    if let Some(text) = &s.url {
        let url = Url::parse(text)
            .map_err(|error| ValidationError::new("url", format!("is not an absolute URL: {error}")))?;
        let is_bare = url.query().is_none() && url.fragment().is_none() && url.username().is_empty();
        let advice = "must be like https://login.example.com, with no query, fragment or user";
        ValidationError::unless(matches!(url.scheme(), "https" | "http") && is_bare, "url", advice)?;
        let is_ours =
            matches!(url.path().split('/').nth(1), Some("admin" | "health" | "metrics" | "assets" | "console"));
        ValidationError::unless(!is_ours, "url", "has a path that the server itself uses")?;
    }
    ValidationError::unless(s.failures_per_address != Some(0), "failures_per_address", "must be 1 or more")?;
    ValidationError::unless(
        s.key_rotation_days.is_none_or(|days| days <= 3650),
        "key_rotation_days",
        "may be 3650 at most",
    )?;
    ValidationError::unless(s.erasure_delay_days <= 36_500, "erasure_delay_days", "may be 36500 at most")?;
    if let Some(path) = &s.issuer_path {
        let is_segment = |segment: &str| {
            !segment.is_empty() && segment.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
        };
        let is_path = path.len() <= 200 && path.strip_prefix('/').is_some_and(|rest| rest.split('/').all(is_segment));
        ValidationError::unless(is_path, "issuer_path", "must be like /oauth2/default")?;
    }
    s.default_audience.iter().try_for_each(|audience| check_word("default_audience", audience))?;
    s.introspection_script.iter().try_for_each(|source| mapper::compile("introspection_script", source).map(drop))?;
    super::theme::check(&s.theme).and(super::theme::check_terms(&s.terms))?;
    s.registration_attributes.iter().try_for_each(|name| check_word("registration_attributes", name))?;
    super::client_metadata::document::check_hosts(&s.client_id_metadata_hosts)?;
    ValidationError::unless(s.registration_ttl != Some(0), "registration_ttl", "must be 1 second or more")?;
    ValidationError::unless(
        s.pushed_requests_per_minute != Some(0),
        "pushed_requests_per_minute",
        "must be 1 or more",
    )?;
    let is_on = !s.detection.disabled.iter().flatten().any(|rule| *rule == Rule::SafeguardOff);
    ValidationError::unless(is_on, "detection", "safeguard_off cannot be switched off")?;
    dialect_of(s)?;
    super::password::check_policy(&s.passwords)?;
    check_lifetimes([
        s.code_ttl,
        s.access_token_ttl,
        s.id_token_ttl,
        s.refresh_token_ttl,
        s.session_idle_ttl,
        s.session_ttl,
    ])
}

/// What the settings say of new clients and accounts.
pub fn check_registration(realm: &Realm) -> Result<(), ValidationError> {
    role::check_listed(realm, "default_roles", &realm.settings.default_roles)?;
    let has_token = realm.settings.client_registration != Registration::Token || realm.initial_access_token.is_some();
    ValidationError::unless(has_token, "client_registration", "`token` needs an initial_access_token")?;
    let known = || realm.apis.values().flat_map(ApiSettings::all_scopes).map(String::as_str);
    match realm.settings.registration_scopes.iter().find(|scope| realm.api_with_scope(scope).is_none()) {
        Some(scope) => Err(ValidationError::unknown("registration_scopes", "API scope", scope, known())),
        None => Ok(()),
    }
}

/// RFC 6749 §3.3.
pub(super) fn check_word(field: &str, word: &str) -> Result<(), ValidationError> {
    ValidationError::unless_plain(field, word, 200)?;
    let is_word = word.bytes().all(|byte| byte.is_ascii_graphic() && !b"\"\\".contains(&byte));
    ValidationError::unless(is_word, field, format_args!("`{word}` must be ASCII, with no space, quote or backslash"))
}

fn check_label(field: &str, text: Option<&String>, max_chars: usize) -> Result<(), ValidationError> {
    text.map_or(Ok(()), |text| ValidationError::unless_plain(field, text, max_chars))
}

/// `realm` is as it will be, with this organization in it.
pub fn check_organization(realm: &Realm, organization: &OrganizationSettings) -> Result<(), ValidationError> {
    check_word("code", &organization.code)?;
    check_label("id", organization.id.as_ref(), 200)?;
    check_label("name", organization.name.as_ref(), 200)?;
    let sharing = realm.organizations.values().filter(|other| other.id.is_some() && other.id == organization.id);
    ValidationError::unless(sharing.count() <= 1, "id", "is another organization's too")
}

pub fn check_claim(claim: &ClaimSettings) -> Result<(), ValidationError> {
    check_word("name", &claim.name)?;
    check_label("display_name", claim.display_name.as_ref(), 200)?;
    ValidationError::unless(
        !mapper::PROTOCOL_CLAIMS.iter().chain(&DERIVED_CLAIMS).any(|own| *own == claim.name),
        "name",
        "is a claim that the server itself sets",
    )
}

fn check_unique(field: &str, scope: &str, realm: &Realm, dialect: &Dialect) -> Result<(), ValidationError> {
    check_word(field, scope)?;
    let is_unique = count_scope(realm, dialect, scope) == 1;
    ValidationError::unless(is_unique, field, format_args!("the scope `{scope}` is already defined elsewhere"))
}

/// `realm` is as it will be, with this scope in it.
pub fn check_scope(realm: &Realm, dialect: &Dialect, scope: &ScopeSettings) -> Result<(), ValidationError> {
    check_unique("name", &scope.name, realm, dialect)?;
    let may_redefine =
        scope.name != OPENID && conventions_of(&realm.settings, dialect).contains(&Convention::ScopesRedefinable);
    let is_free = may_redefine || dialect.identity_scopes.iter().all(|(name, _)| *name != scope.name);
    ValidationError::unless(is_free, "name", format_args!("the scope `{}` is already defined elsewhere", scope.name))?;
    mapper::check(realm, &scope.mappers, &scope.audiences)?;
    role::check_listed(realm, "assigned_roles", scope.assigned_roles.iter().flatten())?;
    check_label("display_name", scope.display_name.as_ref(), 200)?;
    check_label("description", scope.description.as_ref(), 1000)?;
    let defined = realm.claims.keys().map(String::as_str);
    let known = STANDARD_CLAIMS
        .iter()
        .copied()
        .chain(DERIVED_CLAIMS)
        .chain(CERTIFIED_CLAIMS)
        .chain(dialect.identity_scopes.iter().flat_map(|(_, claims)| claims.iter().copied()))
        .chain(defined);
    match scope.claims.iter().find(|claim| !known.clone().any(|known| known == *claim)) {
        Some(claim) => Err(ValidationError::unknown("claims", "standard or defined claim", claim, known)),
        None => Ok(()),
    }
}

/// `realm` is as it will be, with this API in it.
pub fn check_api(realm: &Realm, dialect: &Dialect, api: &ApiSettings) -> Result<(), ValidationError> {
    check_unique("name", &api.name, realm, dialect)?;
    ValidationError::unless(
        api.scopes.len() <= MAX_API_SCOPES,
        "scopes",
        format_args!("may list {MAX_API_SCOPES} scopes"),
    )?;
    api.scopes.iter().try_for_each(|scope| check_unique("scopes", scope, realm, dialect))?;
    check_label("display_name", api.display_name.as_ref(), 200)?;
    assignment::check(api.assignments())?;
    role::check_listed(realm, "assigned_roles", &api.assigned_roles)?;
    let check_own = |field, scope: &String| match api.all_scopes().any(|own| own == scope) {
        true => Ok(()),
        false => {
            Err(ValidationError::unknown(field, "scope of this API named", scope, api.all_scopes().map(String::as_str)))
        }
    };
    for scope in api.restricted_scopes.keys() {
        check_own("restricted_scopes", scope)?;
        assignment::check(api.restriction(scope))?;
    }
    for (scope, label) in &api.scope_display_names {
        check_own("scope_display_names", scope)?;
        check_label("scope_display_names", Some(label), 200)?;
    }
    check_word("audience", api.audience())?;
    let is_unique = realm.apis.count_audience(api.audience()) == 1;
    ValidationError::unless(is_unique, "audience", "is another API's too")?;
    let is_default = realm.settings.default_audience.as_deref() == Some(api.audience());
    ValidationError::unless(!is_default, "audience", "is the realm's default_audience, which every token can have")
}

/// Refuses a change that would leave a scope or the realm's settings naming what is gone.
pub fn check_references(realm: &Realm) -> Result<(), ValidationError> {
    let dialect = dialect_of(&realm.settings)?;
    check_registration(realm)?;
    let is_taken = realm.apis.values().any(|api| realm.settings.default_audience.as_deref() == Some(api.audience()));
    ValidationError::unless(
        !is_taken,
        "default_audience",
        "is an API's audience, and every token could then pass for that API's",
    )?;
    realm.scopes.values().try_for_each(|scope| {
        let within = |fault: ValidationError| {
            ValidationError::new(&fault.field, format!("{}, in the scope `{}`", fault.message, scope.name))
        };
        check_scope(realm, dialect, scope).map_err(within)
    })
}

/// Puts a secret into a realm as it is wanted, or takes it out.
pub fn set_api_secret(wanted: &mut Realm, api: &str, value: Option<Secret>, now: Time) {
    wanted.api_secrets.remove(api);
    if value.is_some() {
        let secret = SharedSecret { id: SecretId::new(now), value, created_at: now, expires_at: None };
        wanted.api_secrets.insert(api.to_owned(), secret);
    }
}

fn added(kind: DefinitionKind, name: &str, settings: &impl Serialize, group: Option<(&String, bool)>) -> RealmEvent {
    let (group_id, implied) = (group.map(|(id, _)| id.clone()), group.is_some_and(|(_, implied)| implied));
    RealmEvent::DefinitionAdded { kind, name: name.to_owned(), settings: fields_of(settings), group_id, implied }
}

fn changed<T: Serialize + PartialEq>(kind: DefinitionKind, name: &str, old: &T, new: &T) -> Option<RealmEvent> {
    let change = (old != new).then(|| Change::between(&fields_of(old), &fields_of(new)))?;
    Some(RealmEvent::DefinitionChanged { kind, name: name.to_owned(), fields: change.names(), change })
}

fn redefinitions<T: Serialize + PartialEq>(
    kind: DefinitionKind,
    old: &BTreeMap<String, T>,
    new: &BTreeMap<String, T>,
) -> Vec<RealmEvent> {
    let gone = old.keys().filter(|name| !new.contains_key(*name));
    let removed = gone.map(|name| RealmEvent::DefinitionRemoved { kind, name: name.clone(), group_id: None });
    let set = new.iter().filter_map(|(name, settings)| match old.get(name) {
        None if kind == DefinitionKind::Policy => {
            Some(RealmEvent::PolicyAdded { name: name.clone(), settings: fields_of(settings) })
        }
        None => Some(added(kind, name, settings, None)),
        Some(old) => changed(kind, name, old, settings),
    });
    removed.chain(set).collect()
}

/// A group is known by its id, so another name is a change of the same group.
fn regroupings(old: &Realm, wanted: &Realm) -> Vec<RealmEvent> {
    let (kind, mut events) = (DefinitionKind::Group, Vec::new());
    for ((name, id), settings) in old.group_ids.live().zip(old.groups.values()) {
        let Some(new) = wanted.groups.get(wanted.group_ids.last_name_of(id)) else {
            events.push(RealmEvent::DefinitionRemoved { kind, name: name.clone(), group_id: Some(id.clone()) });
            continue;
        };
        if new != settings {
            if *name != new.name {
                events.push(RealmEvent::GroupRenamed {
                    group_id: id.clone(),
                    before: name.clone(),
                    after: new.name.clone(),
                });
            }
            let renamed = GroupSettings { name: new.name.clone(), ..settings.clone() };
            events.extend(changed(kind, &new.name, &renamed, new));
        }
    }
    for (name, settings) in wanted.groups.iter().filter(|(name, _)| !old.groups.contains_key(*name)) {
        let id = wanted.group_ids.id_for(name);
        if old.group_ids.get(&id).is_none() {
            let is_implied = wanted.group_ids.get(&id).is_some_and(|group| group.is_implied);
            events.push(added(kind, name, settings, Some((&id, is_implied))));
        }
    }
    events
}

/// The events that create the realm, or make it as wanted. Keys have rules of their own.
pub fn reconcile(realm: Option<&Realm>, wanted: &Realm, now: Time) -> Vec<RealmEvent> {
    let (empty, settings) = (Realm::default(), fields_of(&wanted.settings));
    let old = realm.unwrap_or(&empty);
    let change = Change::between(&fields_of(&old.settings), &settings);
    let mut events = match realm {
        None => vec![RealmEvent::RealmCreated { settings, registers_groups: true }],
        Some(_) if change.is_empty() => Vec::new(),
        Some(_) => vec![RealmEvent::RealmChanged { fields: change.names(), change }],
    };
    events.extend(redefinitions(DefinitionKind::Role, &old.roles, &wanted.roles));
    events.extend(regroupings(old, wanted));
    events.extend(redefinitions(DefinitionKind::Claim, &old.claims, &wanted.claims));
    events.extend(redefinitions(DefinitionKind::Scope, &old.scopes, &wanted.scopes));
    events.extend(redefinitions(DefinitionKind::Api, &old.apis, &wanted.apis));

    events.extend(redefinitions(DefinitionKind::Organization, &old.organizations, &wanted.organizations));
    events.extend(redefinitions(DefinitionKind::Rule, &old.rules, &wanted.rules));
    events.extend(redefinitions(DefinitionKind::Policy, &old.policies, &wanted.policies));
    events.extend(redefinitions(DefinitionKind::Provider, &old.providers, &wanted.providers));
    events.extend(redefinitions(DefinitionKind::Directory, &old.directories, &wanted.directories));
    let sources: Vec<String> = wanted.sources().map(|(name, _)| name).collect();
    let services = eid::SECRETS.map(|(_, name)| (name, wanted.settings.eid.needs_secret(name)));
    for (name, is_in_use) in sources.iter().map(|name| (name.as_str(), true)).chain(services) {
        let secret = wanted.provider_secrets.get(name).filter(|_| is_in_use);
        if old.provider_secrets.get(name) != secret {
            events.push(RealmEvent::ProviderSecretSet { name: name.to_owned(), secret: secret.cloned() });
        }
    }
    for name in wanted.apis.keys().cloned() {
        let [before, after] = [old, wanted].map(|realm| realm.api_secrets.get(&name));
        events.extend(match (before, after.map(|after| &after.value)) {
            (Some(before), None) => Some(RealmEvent::ApiSecretWithdrawn { name, secret_id: before.id }),
            (_, Some(secret)) if before.is_none_or(|before| before.value != *secret) => {
                Some(RealmEvent::ApiSecretSet { name, secret_id: SecretId::new(now), secret: secret.clone() })
            }
            _ => None,
        });
    }
    if old.initial_access_token != wanted.initial_access_token {
        events.push(RealmEvent::InitialAccessTokenSet { token: wanted.initial_access_token.clone() });
    }
    events
}
