//! Which of Okta's event types stand for each of ours.

use annalist_events::EventKind;
use serde_json::Value;

/// What the names of OAuth's events start with on the org's server. A custom server adds `as.`.
const OAUTH: &str = "app.oauth2.";

/// What picks among the types that an event may become.
pub(super) struct Facts<'a> {
    pub data: &'a Value,
    /// The event's grant is for a person, with the scope `openid`.
    pub is_openid: bool,
}

type K = EventKind;
type When = fn(&Facts<'_>) -> bool;

/// Our types, Okta's, its `displayMessage`, and when it applies. A `*` stands for the server's OAuth prefix.
type Row = (&'static [EventKind], &'static str, &'static str, When);

fn always(_: &Facts<'_>) -> bool {
    true
}

fn is_factor(facts: &Facts<'_>) -> bool {
    matches!(facts.data["method"].as_str(), Some("totp" | "recovery_code" | "passkey"))
}

/// A SAML assertion too goes through the browser, and not through the token endpoint.
fn is_implicit(facts: &Facts<'_>) -> bool {
    facts.data["grant_type"] == "implicit" || facts.data["grant_type"] == "saml"
}

fn assigns_user(facts: &Facts<'_>) -> bool {
    !facts.data["assignee"]["user_id"].is_null()
}

fn has(facts: &Facts<'_>, field: &str) -> bool {
    !facts.data[field].is_null()
}

const GRANTING: &[EventKind] = &[
    EventKind::CodeRedeemed,
    EventKind::TokensIssued,
    EventKind::RefreshTokenRotated,
    EventKind::RefreshTokenRetried,
    EventKind::RefreshTokenUsed,
];
const LOGINS: &[EventKind] = &[EventKind::LoginSucceeded, EventKind::LoginFailed, EventKind::LoginStepPassed];

#[rustfmt::skip]
const ROWS: &[Row] = &[
    (LOGINS, "user.authentication.auth_via_mfa", "Authentication of user via MFA", is_factor),
    (&[K::LoginStepPassed], "user.authentication.verify", "Verify user identity", |it| !is_factor(it)),
    (&[K::LoginSucceeded], "user.session.start", "User login", always),
    (&[K::LoginFailed], "user.session.start", "User login", |it| !is_factor(it)),
    (&[K::SessionEnded], "user.session.end", "User logout", |it| it.data["cause"] == "logout"),
    (&[K::SessionEnded], "user.session.clear", "Clear user session", |it| it.data["cause"] != "logout"),
    (&[K::AccessRefused], "app.generic.unauth_app_access_attempt", "User attempted unauthorized access to app", always),
    (&[K::CodeIssued], "*authorize.code", "Authorization code request", always),
    (&[K::CodeIssued, K::TokensIssued], "*authorize.implicit.access_token", "Implicit access token request",
        |it| has(it, "access_token") && (is_implicit(it) || has(it, "code"))),
    (&[K::TokensIssued], "*authorize.implicit.id_token", "Implicit ID token request",
        |it| it.data["grant_type"] == "implicit" && !has(it, "access_token")),
    (&[K::CodeIssued, K::TokensIssued], "user.authentication.sso", "User single sign on to app",
        |it| is_implicit(it) || has(it, "code")),
    (&[K::ConsentDenied], "*authorize", "Authorization request", always),
    (GRANTING, "*token.grant.access_token", "Access token is granted", |it| !is_implicit(it)),
    (GRANTING, "*token.grant.id_token", "ID token is granted", |it| !is_implicit(it) && it.is_openid),
    (GRANTING, "*token.grant.refresh_token", "Refresh token is granted", |it| has(it, "refresh_token")),
    (&[K::TokenRefused, K::CodeReused], "*token.grant", "Token request", always),
    (&[K::RefreshTokenReused], "*token.detect_reuse", "Reuse of a refresh token is detected", always),
    (&[K::AccessTokenRevoked, K::GrantRevoked], "*token.revoke", "Token revocation", always),
    (&[K::KeyActivated], "*key.rollover", "Signing key rollover", always),
    (&[K::ConsentGiven], "app.oauth2.as.consent.grant", "Consent granted", always),
    (&[K::ConsentWithdrawn], "app.oauth2.as.consent.revoke", "Consent revoked", always),
    (&[K::ClientAuthenticationFailed], "app.oauth2.invalid_client_ids", "Request with an unknown client id",
        |it| it.data["reason"] == "unknown_client"),
    (&[K::ClientAuthenticationFailed], "app.oauth2.invalid_client_credentials", "Request with wrong client credentials",
        |it| it.data["reason"] != "unknown_client"),
    (&[K::ClientCreated], "app.oauth2.client.lifecycle.create", "Create OAuth client", always),
    (&[K::ClientChanged, K::ClientContactsCleared], "app.oauth2.client.lifecycle.update", "Update OAuth client",
        always),
    (&[K::ClientEnabled, K::ClientReleased], "app.oauth2.client.lifecycle.activate", "Activate OAuth client", always),
    (&[K::ClientDisabled, K::ClientContained], "app.oauth2.client.lifecycle.deactivate", "Deactivate OAuth client",
        always),
    (&[K::ClientDeleted], "app.oauth2.client.lifecycle.delete", "Delete OAuth client", always),
    (&[K::ClientSecretSet], "app.oauth2.credentials.lifecycle.create", "Create client secret", always),
    (&[K::ClientSecretsWithdrawn], "app.oauth2.credentials.lifecycle.delete", "Delete client secret", always),
    (&[K::UserCreated], "user.lifecycle.create", "Create user", always),
    (&[K::UserChanged], "user.account.update_profile", "Update user profile", always),
    (&[K::GroupJoined], "group.user_membership.add", "Add user to group membership", always),
    (&[K::GroupLeft], "group.user_membership.remove", "Remove user from group membership", always),
    (&[K::GroupRenamed], "group.profile.update", "Update group profile", always),
    (&[K::ClientAssigned], "application.user_membership.add", "Add user to application membership", assigns_user),
    (&[K::ClientUnassigned], "application.user_membership.remove", "Remove user's application membership",
        assigns_user),
    (&[K::ClientAssigned], "group.application_assignment.add", "Add assigned application to group",
        |it| !assigns_user(it)),
    (&[K::ClientUnassigned], "group.application_assignment.remove", "Remove assigned application from group",
        |it| !assigns_user(it)),
    (&[K::UserDisabled], "user.lifecycle.deactivate", "Deactivate user", always),
    (&[K::UserEnabled], "user.lifecycle.activate", "Activate user", always),
    (&[K::UserContained], "user.lifecycle.suspend", "Suspend user", always),
    (&[K::UserReleased], "user.lifecycle.unsuspend", "Unsuspend user", always),
    (&[K::UserDeleted, K::ErasureScheduled], "user.lifecycle.delete.initiated", "Delete user initiated", always),
    (&[K::UserErased], "user.lifecycle.delete.completed", "Delete user completed", always),
    (&[K::PasswordSet], "user.account.update_password", "Update user password", always),
    (&[K::UserLocked], "user.account.lock", "Max sign in attempts exceeded", always),
    (&[K::UserUnlocked], "user.account.unlock_by_admin", "Account unlocked by an administrator", always),
    (&[K::TotpAdded, K::PasskeyAdded], "user.mfa.factor.activate", "Activate factor for user", always),
    (&[K::TotpRemoved, K::PasskeyRemoved], "user.mfa.factor.deactivate", "Reset factor for user", always),
    (&[K::FactorsReset], "user.mfa.factor.reset_all", "Reset all factors for user", always),
    (&[K::RoleAssigned], "user.account.privilege.grant", "Grant user privilege", always),
    (&[K::RoleWithdrawn], "user.account.privilege.revoke", "Revoke user privilege", always),
    (&[K::AdminTokenIssued], "system.api_token.create", "Create API token", always),
    (&[K::AdminTokenRevoked], "system.api_token.revoke", "Revoke API token", always),
    (&[K::FindingRaised], "security.threat.detected", "A detection rule matched", always),
];

/// The `eventType` and `displayMessage` of each entry that an event of this kind becomes: with no facts, of each that
/// it can become. What Okta has no type for is not left out, and is called `annalist.<kind>`.
pub(super) fn of(kind: &str, facts: Option<&Facts<'_>>, is_custom_server: bool) -> Vec<(String, String)> {
    let prefix = if is_custom_server { format!("{OAUTH}as.") } else { OAUTH.to_owned() };
    let rows =
        ROWS.iter().filter(|(kinds, .., when)| kinds.iter().any(|ours| ours.name() == kind) && facts.is_none_or(when));
    let types: Vec<_> = rows.map(|(_, name, message, _)| (name.replace('*', &prefix), (*message).to_owned())).collect();
    if !types.is_empty() {
        return types;
    }
    let mut words = String::new();
    for letter in kind.chars() {
        if letter.is_ascii_uppercase() && !words.is_empty() {
            words.push('_');
        }
        words.push(letter.to_ascii_lowercase());
    }
    vec![(format!("annalist.{words}"), kind.to_owned())]
}
