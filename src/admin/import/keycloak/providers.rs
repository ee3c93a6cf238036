//! Identity providers.

use annalist_projections::provider::{ProviderAuthMethod, ProviderSettings};
use serde_json::Value;

use super::{Conversion, Table, fields, flows, is_off, is_on, items, label, secret, text};
use crate::authn::upstream;

impl Conversion<'_> {
    fn provider(&mut self, exported: &Value, name: &str) -> Result<Table, String> {
        let config = &exported["config"];
        let setting = |name: &str| text(&config[name]).map(str::to_owned);
        for (stands, why) in [
            (self.realm.providers.contains_key(name), "the export has it twice; the first one counts"),
            (is_off(&exported["enabled"]), "it is disabled"),
            (is_on(&exported["linkOnly"]), "it is for linking only, and nobody signs in through it"),
            (is_on(&config["filteredByClaim"]), "it refuses people by a claim"),
            (text(&exported["postBrokerLoginFlowAlias"]).is_some(), "a flow runs after it, which may refuse people"),
        ] {
            if stands {
                return Err(why.into());
            }
        }
        let is_choosy = flows::read(
            self.export,
            text(&exported["firstBrokerLoginFlowAlias"]).or(text(&self.export["firstBrokerLoginFlow"])),
        )
        .is_own
            || setting("hostedDomain").is_some();
        let mut settings = ProviderSettings {
            name: name.to_owned(),
            display_name: label(&exported["displayName"]),
            client_id: setting("clientId").unwrap_or_default(),
            own_redirect_uri: true,
            create_accounts: is_choosy.then_some(false),
            trust_email_verified: Some(is_on(&exported["trustEmail"])),
            allow_local_sign_in: true,
            hidden: is_on(&exported["hideOnLogin"]) || is_on(&config["hideOnLoginPage"]),
            ..ProviderSettings::default()
        };
        match text(&exported["providerId"]).unwrap_or_default() {
            "oidc" | "keycloak-oidc" => {
                settings.issuer = Some(setting("issuer").ok_or("it names no issuer")?);
                let asked = setting("defaultScope").unwrap_or_default();
                let scopes =
                    std::iter::once("openid").chain(asked.split_whitespace().filter(|scope| *scope != "openid"));
                settings.scope = Some(scopes.collect::<Vec<_>>().join(" "));
                settings.token_endpoint_auth_method = match text(&config["clientAuthMethod"]) {
                    None | Some("client_secret_post") => Some(ProviderAuthMethod::ClientSecretPost),
                    Some("client_secret_basic") => Some(ProviderAuthMethod::ClientSecretBasic),
                    Some(other) => return Err(format!("the realm would have to prove itself by {other}")),
                };
            }
            "google" => settings.preset = Some("google".into()),
            "facebook" => settings.preset = Some("facebook".into()),
            "linkedin-openid-connect" => settings.preset = Some("linkedin".into()),
            other => {
                return Err(format!("a provider of the type {other} must be defined anew, and its people link again"));
            }
        }
        let secret = secret(&config["clientSecret"])?;
        self.issuers.insert(name.to_owned(), upstream::issuer_of_subjects(&settings).map_err(|it| it.to_string())?);
        if is_choosy {
            self.leave("provider", name, "it chooses who gets an account, so it comes with create_accounts = false");
        }
        let table = Table { list: "providers", fields: fields(&settings), secret };
        self.realm.providers.insert(name.to_owned(), settings);
        Ok(table)
    }

    pub(super) fn providers(&mut self) {
        for exported in items(&self.export["identityProviders"]) {
            let name = text(&exported["alias"]).unwrap_or_default();
            match self.provider(exported, name) {
                Ok(table) => self.tables.push(table),
                Err(reason) => self.leave("provider", name, reason),
            }
        }
        for mapper in items(&self.export["identityProviderMappers"]) {
            let [provider, name] =
                ["identityProviderAlias", "name"].map(|field| text(&mapper[field]).unwrap_or_default());
            self.leave(
                "provider mapper",
                format_args!("{provider}: {name}"),
                "see the provider's claim_map and group_map",
            );
        }
    }
}
