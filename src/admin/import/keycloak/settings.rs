//! The realm's own settings.

use annalist_projections::{password_policy::PasswordPolicy, realm::RealmSettings};

use super::{Conversion, flows, is_empty, is_off, is_on, items, label, members, seconds, text, words};
use crate::domain::{ValidationError, realm};

const NO_COUNTERPART: &str = "has no counterpart here";
const THEME: &str = "a Keycloak theme does not run here; see [realm.theme]";
const SESSION: &str = "a client's session follows the realm's here, unless the client sets a shorter one";

/// What does not come, if it is set.
const UNMOVED: [(&str, &str); 25] = [
    ("smtpServer", "mail is set for the whole server, with --smtp-url"),
    ("loginTheme", THEME),
    ("accountTheme", THEME),
    ("emailTheme", THEME),
    ("displayNameHtml", THEME),
    ("localizationTexts", "the pages have other texts; see [realm.theme]"),
    ("rememberMe", "every session lasts as long as session_ttl"),
    ("editUsernameAllowed", "only an administrator changes a username"),
    ("duplicateEmailsAllowed", "an address belongs to one account, so a second user who has it is refused"),
    ("permanentLockout", "a lockout ends after lockout_seconds"),
    ("defaultGroups", "new accounts get default_roles, and no groups"),
    ("clientSessionIdleTimeout", SESSION),
    ("clientSessionMaxLifespan", SESSION),
    ("clientOfflineSessionIdleTimeout", "an offline token lasts for refresh_token_ttl"),
    ("clientOfflineSessionMaxLifespan", "an offline token lasts for refresh_token_ttl"),
    ("clientPolicies", "they are not enforced; see the clients' profile and require_pkce"),
    ("organizations", "they and their claim do not come"),
    ("userManagedAccessAllowed", NO_COUNTERPART),
    ("adminPermissionsEnabled", "administrators have Annalist's own roles"),
    ("verifiableCredentialsEnabled", NO_COUNTERPART),
    ("scimApiEnabled", "SCIM takes a token with the role provisioner"),
    ("webAuthnPolicyRpId", "passkeys work only if this is the realm's host name"),
    ("webAuthnPolicyPasswordlessRpId", "passkeys work only if this is the realm's host name"),
    ("webAuthnPolicyAcceptableAaguids", "any authenticator may be enrolled"),
    ("notBefore", "a JWT from before that time still has a good signature until it expires"),
];

impl Conversion<'_> {
    fn min_length(&mut self) -> Option<u32> {
        let mut length = None;
        for rule in text(&self.export["passwordPolicy"]).into_iter().flat_map(|policy| policy.split(" and ")) {
            match rule.strip_prefix("length(").and_then(|rest| rest.strip_suffix(')')?.parse::<u32>().ok()) {
                Some(..8) => self.leave("password policy", rule, "a new password has 8 characters at the least"),
                Some(stated) => length = Some(stated.min(128)),
                None => self.leave("password policy", rule, "a new password is judged by how hard it is to guess"),
            }
        }
        length
    }

    fn report_unmoved(&mut self) {
        let export = self.export;
        for (name, reason) in UNMOVED.into_iter().filter(|(name, _)| !is_empty(&export[name])) {
            self.leave("setting", name, reason);
        }
        if is_off(&export["loginWithEmailAllowed"]) {
            self.leave("setting", "loginWithEmailAllowed", "people may always sign in with their address");
        }
        if is_off(&export["enabled"]) {
            self.leave("setting", "enabled", "the realm is disabled, so all its clients come disabled");
        }
        for listener in words(&export["eventsListeners"]).filter(|name| *name != "jboss-logging") {
            self.leave("event listener", listener, "see --stream and --webhook-url");
        }
        let is_asked = |action: &&serde_json::Value| is_on(&action["enabled"]) && is_on(&action["defaultAction"]);
        for action in items(&export["requiredActions"]).filter(is_asked).filter_map(|action| text(&action["alias"])) {
            self.leave(
                "required action",
                action,
                "new users are not asked; see [realm.terms] and require_second_factor",
            );
        }
        for (kind, components) in members(&export["components"]) {
            let kind = kind.rsplit('.').next().unwrap_or_default();
            let reason = match kind {
                "KeyProvider" => continue,
                "ClientRegistrationPolicy" => "client_registration is closed until you open it",
                "UserProfileProvider" => "the attributes come as claims, without their rules; people cannot edit them",
                "UserStorageProvider" => "neither it nor its users come; define it in [[directories]]",
                _ => NO_COUNTERPART,
            };
            if !is_empty(components) {
                self.leave("component", kind, reason);
            }
        }
    }

    pub(super) fn settings(&mut self) -> Result<(), ValidationError> {
        let export = self.export;
        let name = text(&export["realm"]).unwrap_or_default();
        let locks = is_on(&export["bruteForceProtected"]);
        let default_roles = text(&export["defaultRole"]["name"]).into_iter().chain(words(&export["defaultRoles"]));
        let offline_limit = seconds(&export["offlineSessionMaxLifespan"])
            .filter(|_| is_on(&export["offlineSessionMaxLifespanEnabled"]));
        let browser = flows::read(export, text(&export["browserFlow"]));
        let signs_up = is_on(&export["registrationAllowed"]);
        let has_own_sign_up = flows::read(export, text(&export["registrationFlow"])).is_own;
        let has_own_reset = flows::read(export, text(&export["resetCredentialsFlow"])).is_own;
        for (is_lost, setting) in [
            (signs_up && has_own_sign_up, "registrationAllowed"),
            (is_on(&export["resetPasswordAllowed"]) && has_own_reset, "resetPasswordAllowed"),
        ] {
            if is_lost {
                self.leave(
                    "setting",
                    setting,
                    "its flow is the realm's own and may refuse people, so it comes switched off",
                );
            }
        }
        self.realm.settings = RealmSettings {
            name: name.into(),
            display_name: label(&export["displayName"]),
            dialect: Some("keycloak".into()),
            url: text(&export["attributes"]["frontendUrl"])
                .map(|base| format!("{}/realms/{name}", base.trim_end_matches('/'))),
            self_sign_up: signs_up && !has_own_sign_up,
            require_second_factor: browser.requires_second_factor && !browser.is_own,
            default_roles: self.known_roles(default_roles.map(str::to_owned)),
            passwords: PasswordPolicy {
                min_length: self.min_length(),
                lockout_failures: seconds(&export["failureFactor"]).filter(|_| locks).map(|count| count.min(1000)),
                lockout_seconds: seconds(&export["maxFailureWaitSeconds"])
                    .filter(|_| locks)
                    .map(|wait| wait.min(30 * 86_400)),
                reset_by_mail: Some(is_on(&export["resetPasswordAllowed"]) && !has_own_reset),
                ..PasswordPolicy::default()
            },
            ..RealmSettings::default()
        };
        if offline_limit.is_some() {
            self.realm.settings.conventions.insert(crate::domain::dialects::Convention::RefreshRenews, false);
        }
        realm::check_settings(&self.realm.settings)?;
        type Lifetime = fn(&mut RealmSettings) -> &mut Option<u32>;
        let lifetimes: [(&str, Lifetime); 5] = [
            ("accessCodeLifespan", |it| &mut it.code_ttl),
            ("accessTokenLifespan", |it| &mut it.access_token_ttl),
            ("ssoSessionIdleTimeout", |it| &mut it.session_idle_ttl),
            ("ssoSessionMaxLifespan", |it| &mut it.session_ttl),
            (if offline_limit.is_some() { "offlineSessionMaxLifespan" } else { "offlineSessionIdleTimeout" }, |it| {
                &mut it.refresh_token_ttl
            }),
        ];
        for (name, lifetime) in lifetimes {
            *lifetime(&mut self.realm.settings) = seconds(&export[name]);
            if let Err(invalid) = realm::check_settings(&self.realm.settings) {
                *lifetime(&mut self.realm.settings) = None;
                self.leave("setting", name, invalid);
            }
        }
        self.report_unmoved();
        Ok(())
    }
}
