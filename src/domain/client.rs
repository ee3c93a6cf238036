//! The rules of a client's registration and its secrets.

use annalist_events::{
    Secret, SecretId, Time,
    change::{Change, Fields, fields_of},
    client::ClientEvent,
    clock::seconds,
};
use annalist_projections::{
    assignments::Assignable,
    client::{AuthMethod, Client, ClientSettings},
    realm::Realm,
};

use super::{Decision, Refusal, ValidationError, assignment, client_metadata, dialects::Dialect, realm, references};

const MAX_OVERLAP_SECONDS: u32 = 90 * 86_400;
const MAX_CONTACTS: usize = 20;
const MAX_SECRETS: usize = 5;

/// A client as it is to be.
#[derive(Clone, Default)]
pub struct Wanted {
    pub settings: ClientSettings,
    /// A new secret; `Some(None)` withdraws them all.
    pub secret: Option<Option<Secret>>,
    /// How long the earlier secrets go on working beside a new one.
    pub overlap_seconds: u32,
    pub disabled: Option<bool>,
}

/// Settings with a JSON merge patch applied. `current` is `None` for a new client.
pub fn patched(current: Option<&ClientSettings>, patch: &Fields) -> Result<ClientSettings, ValidationError> {
    let mut patch = patch.clone();
    client_metadata::saml::fill(&mut patch)?;
    super::settings::patched(current, &patch, &["client_secret", "disabled"])
}

pub fn check_secret(field: &str, secret: &Secret) -> Result<(), ValidationError> {
    ValidationError::unless_plain(field, secret.expose(), 512)
}

/// Whether the client authenticates, signs or is encrypted to with a secret.
pub fn needs_secret(settings: &ClientSettings) -> bool {
    let method = settings.token_endpoint_auth_method.unwrap_or(AuthMethod::Basic);
    (!settings.is_saml() && matches!(method, AuthMethod::Basic | AuthMethod::Post | AuthMethod::SecretJwt))
        || client_metadata::secret_bytes_needed(settings) > 0
}

pub fn present(client: Option<&Client>) -> Result<&Client, Refusal> {
    client.filter(|client| !client.deleted).ok_or(Refusal::NotFound)
}

fn check(client: Option<&Client>, wanted: &Wanted) -> Result<(), ValidationError> {
    let settings = &wanted.settings;
    let same_id = client.is_none_or(|client| client.settings.client_id == settings.client_id);
    ValidationError::unless(same_id, "client_id", "cannot be changed")?;
    let same_protocol = client.is_none_or(|client| client.settings.protocol == settings.protocol);
    ValidationError::unless(same_protocol, "protocol", "cannot be changed")?;
    let keeps_contacts = client.is_some_and(|client| client.settings.contacts == settings.contacts);
    let has_few = keeps_contacts || settings.contacts.len() <= MAX_CONTACTS;
    ValidationError::unless(has_few, "contacts", format_args!("may be {MAX_CONTACTS} at most"))?;
    ValidationError::unless(
        wanted.overlap_seconds <= MAX_OVERLAP_SECONDS,
        "overlap_seconds",
        "may be 90 days at most",
    )?;
    let secret = match &wanted.secret {
        Some(new) => new.as_ref(),
        None => client.and_then(|client| client.secrets.last()?.value.as_ref()),
    };
    let Some(secret) = secret else {
        let advice = "is missing; a client with no secret needs token_endpoint_auth_method = \"none\" or a key";
        return ValidationError::unless(client.is_some() || !needs_secret(settings), "client_secret", advice);
    };
    ValidationError::unless(!settings.is_saml(), "client_secret", "is not for a SAML client")?;
    check_secret("client_secret", secret)?;
    let is_new = wanted.secret.is_some();
    ValidationError::unless(
        !(is_new && settings.is_public()),
        "client_secret",
        "a public client cannot keep a secret",
    )?;
    let held = client.map_or(0, |client| client.secrets.len());
    let fits = !is_new || wanted.overlap_seconds == 0 || held < MAX_SECRETS;
    ValidationError::unless(fits, "overlap_seconds", format_args!("{MAX_SECRETS} secrets may overlap at most"))?;
    let needed = client_metadata::secret_bytes_needed(settings);
    let advice = format_args!("must have {needed} bytes or more for the algorithms that this client uses");
    ValidationError::unless(secret.expose().len() >= needed, "client_secret", advice)
}

/// Each contact is an event, sealed under a key of that address, so that it can be erased alone.
fn contact_changes(before: &[String], after: &[String]) -> Vec<ClientEvent> {
    let further = after.strip_prefix(before);
    let added = further.unwrap_or(after).iter().map(|it| ClientEvent::ClientContactAdded { contact: Some(it.clone()) });
    further.is_none().then_some(ClientEvent::ClientContactsCleared {}).into_iter().chain(added).collect()
}

/// Assignments change one at a time. New ones come first, so that access that passes to one of them has no break.
pub fn changes(before: &ClientSettings, after: &ClientSettings) -> Vec<ClientEvent> {
    let (old, new) = (before.assignments(), after.assignments());
    let (assigned_users, assigned_groups) = (before.assigned_users.clone(), before.assigned_groups.clone());
    let (assigned_roles, contacts) = (before.assigned_roles.clone(), before.contacts.clone());
    let rest = ClientSettings { assigned_users, assigned_groups, assigned_roles, contacts, ..after.clone() };
    let change = Change::between(&fields_of(before), &fields_of(&rest));
    let changed = (!change.is_empty()).then(|| ClientEvent::ClientChanged { fields: change.names(), change });
    let assigned = new.beyond(old).into_iter().map(|assignee| ClientEvent::ClientAssigned { assignee });
    let unassigned = old.beyond(new).into_iter().map(|assignee| ClientEvent::ClientUnassigned { assignee });
    assigned.chain(changed).chain(unassigned).chain(contact_changes(&before.contacts, &after.contacts)).collect()
}

/// The events that register the client, or make it as wanted.
pub fn reconcile(
    realm: &Realm,
    dialect: &Dialect,
    client: Option<&Client>,
    wanted: &Wanted,
    now: Time,
) -> Result<Vec<ClientEvent>, Refusal> {
    let mut wanted = wanted.clone();
    let before = client.map(|client| &client.settings);
    assignment::settle(&mut wanted.settings, before);
    // A client whose settings the realm has outgrown can still be disabled, or given a new secret.
    if before != Some(&wanted.settings) {
        // Format 1 left the scopes of a removed API in its clients.
        let had = |scope: &str| {
            before.and_then(|it| it.scope.as_ref()).is_some_and(|had| had.split(' ').any(|it| it == scope))
        };
        let is_known = |scope: &str| realm::has_scope(realm, dialect, scope);
        references::keep_scopes(&mut wanted.settings, |scope| is_known(scope) || !had(scope));
        assignment::check_client(realm, &wanted.settings, before)?;
        client_metadata::check(realm, dialect, &wanted.settings)?;
    }
    // Otherwise the secret would work again if the client were ever made confidential.
    if wanted.settings.is_public() && before.is_some_and(|before| !before.is_public()) {
        wanted.secret.get_or_insert(None);
    }
    let mut events = match before {
        Some(before) => changes(before, &wanted.settings),
        None => {
            let rest = ClientSettings { contacts: Vec::new(), ..wanted.settings.clone() };
            let settings = fields_of(&rest);
            [vec![ClientEvent::ClientCreated { settings }], contact_changes(&[], &wanted.settings.contacts)].concat()
        }
    };
    check(client, &wanted)?;
    let revives = client.is_some_and(|client| client.settings.has_lapsed(now)) && !wanted.settings.has_lapsed(now);
    ValidationError::unless(
        !revives,
        "expires_at",
        "has passed, and ended the client's grants; remove it and add it anew",
    )?;
    events.extend(match &wanted.secret {
        Some(secret @ Some(_)) => Some(ClientEvent::ClientSecretSet {
            secret_id: SecretId::new(now),
            others_expire_at: now + seconds(wanted.overlap_seconds),
            secret: secret.clone(),
        }),
        Some(None) => client.and_then(withdraw_secrets),
        None => None,
    });
    events.extend(match (wanted.disabled, client.is_some_and(|client| client.disabled)) {
        (Some(true), false) => Some(ClientEvent::ClientDisabled {}),
        (Some(false), true) => Some(ClientEvent::ClientEnabled {}),
        _ => None,
    });
    Ok(events)
}

pub fn withdraw_secrets(client: &Client) -> Option<ClientEvent> {
    let secret_ids: Vec<SecretId> = client.secrets.iter().map(|secret| secret.id).collect();
    (!secret_ids.is_empty()).then_some(ClientEvent::ClientSecretsWithdrawn { secret_ids })
}

pub fn delete(client: Option<&Client>) -> Decision<ClientEvent> {
    present(client).map(|_| vec![ClientEvent::ClientDeleted {}]).into()
}
