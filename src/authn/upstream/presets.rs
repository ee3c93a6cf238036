//! The settings of well-known services.

use annalist_projections::provider::{ProviderAuthMethod, ProviderSettings};

use crate::domain::ValidationError;

const NAMES: [&str; 4] = ["google", "microsoft", "linkedin", "facebook"];

fn text(value: &str) -> Option<String> {
    Some(value.to_owned())
}

/// The shared endpoints, such as `common`, would let in every tenant in the world, and a domain is not the issuer.
fn tenant_id(tenant: Option<&str>) -> Result<uuid::Uuid, ValidationError> {
    let id = tenant.and_then(|tenant| tenant.parse().ok());
    id.ok_or_else(|| ValidationError::new("tenant", "must be the directory (tenant) ID, which is a UUID"))
}

fn preset(name: &str, tenant: Option<&str>) -> Result<ProviderSettings, ValidationError> {
    let base = ProviderSettings {
        token_endpoint_auth_method: Some(ProviderAuthMethod::ClientSecretPost),
        ..ProviderSettings::default()
    };
    Ok(match name {
        "google" => {
            ProviderSettings { display_name: text("Google"), issuer: text("https://accounts.google.com"), ..base }
        }
        "microsoft" => ProviderSettings {
            display_name: text("Microsoft"),
            issuer: Some(format!("https://login.microsoftonline.com/{}/v2.0", tenant_id(tenant)?)),
            // A tenant's administrator can give a user any address.
            trust_email_verified: Some(false),
            ..base
        },
        // Its ID tokens carry no nonce and its web flow takes no PKCE, so it is used as plain OAuth 2.
        "linkedin" => ProviderSettings {
            display_name: text("LinkedIn"),
            authorization_endpoint: text("https://www.linkedin.com/oauth/v2/authorization"),
            token_endpoint: text("https://www.linkedin.com/oauth/v2/accessToken"),
            userinfo_endpoint: text("https://api.linkedin.com/v2/userinfo"),
            scope: text("openid profile email"),
            pkce: Some(false),
            ..base
        },
        "facebook" => ProviderSettings {
            display_name: text("Facebook"),
            authorization_endpoint: text("https://www.facebook.com/dialog/oauth"),
            token_endpoint: text("https://graph.facebook.com/oauth/access_token"),
            userinfo_endpoint: text("https://graph.facebook.com/me?fields=id,name,first_name,last_name,email"),
            scope: text("public_profile email"),
            claim_map: [("sub", "id"), ("given_name", "first_name"), ("family_name", "last_name")]
                .map(|(claim, field)| (claim.to_owned(), field.to_owned()))
                .into(),
            ..base
        },
        _ => return Err(ValidationError::unknown("preset", "preset", name, NAMES)),
    })
}

/// The settings, with the preset's wherever they have none of their own.
pub(super) fn filled(own: &ProviderSettings) -> Result<ProviderSettings, ValidationError> {
    let takes_tenant = own.preset.as_deref() == Some("microsoft");
    ValidationError::unless(takes_tenant || own.tenant.is_none(), "tenant", "is only for the preset `microsoft`")?;
    let mut own = own.clone();
    let Some(name) = own.preset.take() else { return Ok(own) };
    let base = preset(&name, own.tenant.as_deref())?;
    Ok(ProviderSettings {
        display_name: own.display_name.or(base.display_name),
        issuer: own.issuer.or(base.issuer),
        authorization_endpoint: own.authorization_endpoint.or(base.authorization_endpoint),
        token_endpoint: own.token_endpoint.or(base.token_endpoint),
        userinfo_endpoint: own.userinfo_endpoint.or(base.userinfo_endpoint),
        token_endpoint_auth_method: own.token_endpoint_auth_method.or(base.token_endpoint_auth_method),
        scope: own.scope.or(base.scope),
        pkce: own.pkce.or(base.pkce),
        claim_map: base.claim_map.into_iter().chain(own.claim_map).collect(),
        trust_email_verified: own.trust_email_verified.or(base.trust_email_verified),
        ..own
    })
}
