//! Tells whether a flow is Keycloak's usual one. Any other may refuse people, in ways that nothing else shows.

use serde_json::Value;

use super::{is_on, items, text};

const MAX_DEPTH: usize = 16;
const SECOND_FACTORS: [&str; 3] = ["auth-otp-form", "webauthn-authenticator", "direct-grant-validate-otp"];
const USUAL_ALIASES: [&str; 6] =
    ["browser", "direct grant", "clients", "registration", "reset credentials", "first broker login"];
/// The other steps of the usual flows: those that everyone passes, and those that are one way of several.
#[rustfmt::skip]
const REQUIRED: [&str; 16] = [
    "auth-username-password-form", "direct-grant-validate-username", "direct-grant-validate-password",
    "conditional-user-configured", "conditional-credential", "registration-user-creation", "registration-profile-action",
    "registration-password-action", "reset-credentials-choose-user", "reset-credential-email", "reset-password",
    "reset-otp", "idp-review-profile", "idp-confirm-link", "idp-username-password-form", "idp-add-organization-member",
];
#[rustfmt::skip]
const ALTERNATIVE: [&str; 12] = [
    "auth-cookie", "auth-spnego", "identity-provider-redirector", "organization", "auth-recovery-authn-code-form",
    "client-secret", "client-jwt", "client-secret-jwt", "client-x509", "federated-jwt", "idp-create-user-if-unique",
    "idp-email-verification",
];
/// Without one of these steps or inner flows, a way in is closed that is open here.
#[rustfmt::skip]
const DOORS: [&str; 7] = [
    "forms", "auth-username-password-form", "direct-grant-validate-password", "client-secret", "registration form",
    "User creation or linking", "idp-create-user-if-unique",
];

#[derive(Clone, Copy, Default)]
pub(super) struct Flow {
    pub is_own: bool,
    pub requires_second_factor: bool,
}

/// `is_required` says whether everyone passes through it.
fn walk(export: &Value, name: &str, is_required: bool, depth: usize, found: &mut Flow) {
    let flow = items(&export["authenticationFlows"]).find(|flow| flow["alias"] == name || flow["id"] == name);
    let Some(flow) = flow.filter(|flow| is_on(&flow["builtIn"]) && depth < MAX_DEPTH) else {
        found.is_own |= flow.is_some() || !USUAL_ALIASES.contains(&name);
        return;
    };
    for step in items(&flow["authenticationExecutions"]) {
        let (requirement, authenticator) =
            (text(&step["requirement"]).unwrap_or_default(), text(&step["authenticator"]).unwrap_or_default());
        match (requirement, text(&step["flowAlias"])) {
            ("DISABLED", inner) => found.is_own |= DOORS.contains(&inner.unwrap_or(authenticator)),
            (_, Some(inner)) => walk(export, inner, is_required && requirement != "CONDITIONAL", depth + 1, found),
            _ if SECOND_FACTORS.contains(&authenticator) => {
                found.requires_second_factor |= is_required && requirement != "OPTIONAL"
            }
            _ => {
                found.is_own |= !(REQUIRED.contains(&authenticator)
                    || (requirement != "REQUIRED" && ALTERNATIVE.contains(&authenticator)))
            }
        }
    }
}

/// By its alias or its id. With none, it is the usual one.
pub(super) fn read(export: &Value, name: Option<&str>) -> Flow {
    let mut found = Flow::default();
    name.iter().for_each(|name| walk(export, name, true, 0, &mut found));
    found
}
