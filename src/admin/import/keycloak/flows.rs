//! Tells whether a flow is Keycloak's usual one. Any other may refuse people, in ways that nothing else shows.

use serde_json::Value;

use super::{is_on, items, text};

const MAX_DEPTH: usize = 16;
const SECOND_FACTORS: [&str; 3] = ["auth-otp-form", "webauthn-authenticator", "direct-grant-validate-otp"];
const PASSWORDS: [&str; 2] = ["auth-username-password-form", "direct-grant-validate-password"];
const USUAL_ALIASES: [&str; 6] =
    ["browser", "direct grant", "clients", "registration", "reset credentials", "first broker login"];
/// Those that can keep out someone who has the right credentials.
const GATES: [&str; 9] = [
    "deny-access-authenticator",
    "conditional-user-role",
    "conditional-user-attribute",
    "conditional-client-scope",
    "user-session-limits",
    "auth-script-based",
    "auth-x509-client-username-form",
    "idp-detect-existing-broker-user",
    "auth-conditional-otp-form",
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
            ("DISABLED", inner) => found.is_own |= PASSWORDS.contains(&authenticator) || inner == Some("forms"),
            (_, Some(inner)) => walk(export, inner, is_required && requirement != "CONDITIONAL", depth + 1, found),
            _ => {
                found.is_own |=
                    GATES.contains(&authenticator) || (authenticator == "auth-spnego" && requirement == "REQUIRED");
                found.requires_second_factor |= is_required && SECOND_FACTORS.contains(&authenticator);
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
