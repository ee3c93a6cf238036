//! Clients.

use annalist_events::Time;
use annalist_projections::{
    assignments::Access,
    client::{AuthMethod, ClientSettings, GrantType, ResponseType, SubjectType},
};
use serde_json::Value;
use url::Url;

use super::{
    Conversion, Table, fields, flows, is_empty, is_off, is_on, items, label, mappers::Mapped, members, roles, seconds,
    secret, text, words,
};
use crate::domain::{
    Refusal, client, client_metadata, contact::EMAIL_VERIFIED, dialects::keycloak::DIALECT, realm, settings::object_of,
};

const OWN: [&str; 6] =
    ["account", "account-console", "admin-cli", "broker", "realm-management", "security-admin-console"];

/// The attributes that have a setting of the same meaning.
const TEXTS: [(&str, &str); 15] = [
    ("backchannel.logout.url", "backchannel_logout_uri"),
    ("frontchannel.logout.url", "frontchannel_logout_uri"),
    ("logoUri", "logo_uri"),
    ("policyUri", "policy_uri"),
    ("tosUri", "tos_uri"),
    ("id.token.signed.response.alg", "id_token_signed_response_alg"),
    ("id.token.encrypted.response.alg", "id_token_encrypted_response_alg"),
    ("id.token.encrypted.response.enc", "id_token_encrypted_response_enc"),
    ("access.token.signed.response.alg", "access_token_signing_alg"),
    ("user.info.response.signature.alg", "userinfo_signed_response_alg"),
    ("user.info.encrypted.response.alg", "userinfo_encrypted_response_alg"),
    ("user.info.encrypted.response.enc", "userinfo_encrypted_response_enc"),
    ("authorization.signed.response.alg", "authorization_signed_response_alg"),
    ("request.object.signature.alg", "request_object_signing_alg"),
    ("token.endpoint.auth.signing.alg", "token_endpoint_auth_signing_alg"),
];
const SECONDS: [(&str, &str); 5] = [
    ("access.token.lifespan", "access_token_ttl"),
    ("client.session.idle.timeout", "session_idle_ttl"),
    ("client.session.max.lifespan", "session_ttl"),
    ("client.offline.session.idle.timeout", "refresh_token_ttl"),
    ("default.max.age", "default_max_age"),
];
const FLAGS: [(&str, &str); 5] = [
    ("pkce.code.challenge.method", "require_pkce"),
    ("require.pushed.authorization.requests", "require_pushed_authorization_requests"),
    ("dpop.bound.access.tokens", "dpop_bound_access_tokens"),
    ("tls.client.certificate.bound.access.tokens", "tls_client_certificate_bound_access_tokens"),
    ("minimum.acr.value", "require_second_factor"),
];
/// Those that are read elsewhere, or say nothing that matters here.
#[rustfmt::skip]
const KNOWN: [&str; 13] = [
    "realm_client", "client.secret.creation.time", "post.logout.redirect.uris", "use.refresh.tokens", "jwks.url",
    "use.jwks.url", "jwks.string", "use.jwks.string", "x509.subjectdn", "oauth2.device.authorization.grant.enabled",
    "backchannel.logout.session.required", "frontchannel.logout.session.required", "request.object.required",
];
/// A client is no more open without these.
const DISPENSABLE: [&str; 6] =
    ["backchannel_logout_uri", "frontchannel_logout_uri", "client_uri", "logo_uri", "policy_uri", "tos_uri"];

fn absolute(exported: &Value, uri: &str) -> String {
    let root = text(&exported["rootUrl"]).filter(|_| uri.starts_with('/')).unwrap_or_default();
    format!("{}{uri}", root.trim_end_matches('/'))
}

fn proof(exported: &Value, settings: &mut ClientSettings) -> Result<(), String> {
    let attributes = &exported["attributes"];
    settings.jwks_uri = text(&attributes["jwks.url"]).filter(|_| is_on(&attributes["use.jwks.url"])).map(str::to_owned);
    let keys = text(&attributes["jwks.string"]).filter(|_| is_on(&attributes["use.jwks.string"]));
    settings.jwks = keys.and_then(|keys| serde_json::from_str(keys).ok());
    settings.token_endpoint_auth_method = match text(&exported["clientAuthenticatorType"]) {
        _ if is_on(&exported["publicClient"]) => Some(AuthMethod::None),
        _ if is_on(&exported["bearerOnly"]) && exported["secret"].is_null() => Some(AuthMethod::None),
        None | Some("client-secret") => None,
        Some("client-secret-jwt") => Some(AuthMethod::SecretJwt),
        Some("client-jwt") => Some(AuthMethod::PrivateKeyJwt),
        Some("client-x509") if !is_on(&attributes["x509.allow.regex.pattern.comparison"]) => {
            settings.tls_client_auth_subject_dn = text(&attributes["x509.subjectdn"]).map(str::to_owned);
            Some(AuthMethod::Tls)
        }
        Some(other) => return Err(format!("it proves itself by {other}, in a way that has no counterpart here")),
    };
    Ok(())
}

impl Conversion<'_> {
    /// Those that can be registered as they are. If only wildcards are left, what stands before each `*` is.
    fn uris(&mut self, id: &str, kind: &'static str, listed: Vec<String>) -> Vec<String> {
        let fault = |uri: &str| client_metadata::check_redirect_uri(uri).err().map(|invalid| invalid.message);
        let has_exact = listed.iter().any(|uri| fault(uri).is_none());
        let mut kept = Vec::new();
        for uri in listed {
            let stem = uri.strip_suffix('*').filter(|stem| !has_exact && stem.ends_with('/') && fault(stem).is_none());
            match (fault(&uri), stem) {
                (None, _) => kept.push(uri),
                (_, Some(stem)) => {
                    let reason =
                        format!("a wildcard needs a decision: only {stem} is registered; add those that are used");
                    self.leave(kind, format_args!("{id}: {uri}"), reason);
                    kept.push(stem.to_owned());
                }
                _ if uri.contains('*') => {
                    self.leave(
                        kind,
                        format_args!("{id}: {uri}"),
                        "a wildcard needs a decision: add the URIs that are used",
                    );
                }
                (Some(fault), _) => self.leave(kind, format_args!("{id}: {uri}"), fault),
            }
        }
        kept.sort();
        kept.dedup();
        kept
    }

    fn addresses(&mut self, exported: &Value, id: &str, settings: &mut ClientSettings) {
        let listed: Vec<String> = words(&exported["redirectUris"]).map(|uri| absolute(exported, uri)).collect();
        settings.redirect_uris = self.uris(id, "redirect URI", listed.clone());
        let after_logout = text(&exported["attributes"]["post.logout.redirect.uris"]).unwrap_or("+").split("##");
        let (same, own): (Vec<&str>, Vec<&str>) = after_logout.filter(|uri| *uri != "-").partition(|uri| *uri == "+");
        let own = own.into_iter().map(|uri| absolute(exported, uri)).collect();
        settings.post_logout_redirect_uris = self.uris(id, "logout URI", own);
        settings.post_logout_redirect_uris.extend(settings.redirect_uris.iter().filter(|_| !same.is_empty()).cloned());
        let origin = |uri: &str| {
            Some(Url::parse(uri).ok()?.origin()).filter(url::Origin::is_tuple).map(|it| it.ascii_serialization())
        };
        for stated in words(&exported["webOrigins"]) {
            match (stated, origin(stated).filter(|origin| !origin.contains('*'))) {
                ("+", _) => settings
                    .allowed_origins
                    .extend(listed.iter().filter_map(|uri| origin(uri)).filter(|it| !it.contains('*'))),
                (_, Some(origin)) => settings.allowed_origins.push(origin),
                _ => self.leave("web origin", format_args!("{id}: {stated}"), "origins are listed one by one"),
            }
        }
        for list in [&mut settings.allowed_origins, &mut settings.post_logout_redirect_uris] {
            list.sort();
            list.dedup();
        }
        settings.client_uri = text(&exported["baseUrl"]).map(|uri| absolute(exported, uri));
    }

    fn grants(&mut self, exported: &Value, id: &str, settings: &mut ClientSettings) {
        let (export, attributes) = (self.export, &exported["attributes"]);
        let flow = |own: &str, of_realm: &str| {
            flows::read(export, text(&exported["authenticationFlowBindingOverrides"][own]).or(text(&export[of_realm])))
        };
        let (browser, direct) = (flow("browser", "browserFlow"), flow("direct_grant", "directGrantFlow"));
        let is_served = !is_on(&exported["bearerOnly"]);
        let redirects = !settings.redirect_uris.is_empty();
        let has_code = !is_off(&exported["standardFlowEnabled"]);
        let (has_implicit, has_password) =
            (is_on(&exported["implicitFlowEnabled"]), is_on(&exported["directAccessGrantsEnabled"]));
        let has_device = is_on(&attributes["oauth2.device.authorization.grant.enabled"]);
        let grants = [
            (GrantType::AuthorizationCode, has_code && redirects),
            (GrantType::Implicit, has_implicit && redirects),
            (GrantType::Password, has_password && !direct.is_own && !is_on(&exported["consentRequired"])),
            (GrantType::DeviceCode, has_device),
        ];
        let mut grants: Vec<GrantType> =
            grants.into_iter().filter_map(|(it, is_on)| (is_on && is_served).then_some(it)).collect();
        if grants.iter().any(|it| *it != GrantType::Implicit) && !is_off(&attributes["use.refresh.tokens"]) {
            grants.push(GrantType::RefreshToken);
        }
        if is_served && is_on(&exported["serviceAccountsEnabled"]) && !settings.is_public() {
            let account = self.service_accounts.get(id).unwrap_or(&Value::Null);
            settings.roles = self.known_roles(roles::keys(&account["realmRoles"], &account["clientRoles"]));
            settings.service_sub = text(&account["id"]).map(str::to_owned);
            let (is_enabled, has_more) =
                (!is_off(&account["enabled"]), !is_empty(&account["groups"]) || !is_empty(&account["attributes"]));
            grants.extend(is_enabled.then_some(GrantType::ClientCredentials));
            if has_more {
                self.leave("client", id, "the groups and attributes of its service account do not come");
            }
        }
        if grants.contains(&GrantType::Implicit) {
            let has = |it: &&ResponseType| !it.has("code") || grants.contains(&GrantType::AuthorizationCode);
            settings.response_types = Some(ResponseType::ALL.iter().filter(has).copied().collect());
        }
        if is_served && has_password && direct.is_own {
            self.leave("client", id, "its direct grant flow is the realm's own, so it does not get the password grant");
        }
        if is_served && (has_code || has_implicit) && !redirects && !is_empty(&exported["redirectUris"]) {
            self.leave("client", id, "no redirect URI came, so add one and the grant authorization_code");
        }
        if is_served && (has_code || has_implicit || has_device) && browser.is_own {
            settings.access = Some(Access::Assigned);
            let reason = "its sign-in flow is the realm's own and may refuse people, so it comes closed; assign those who may enter";
            self.leave("client", id, reason);
        }
        settings.require_second_factor |=
            browser.requires_second_factor || (has_password && direct.requires_second_factor);
        settings.grant_types = Some(grants);
    }

    fn scope(&mut self, exported: &Value, settings: &mut ClientSettings) {
        let listed = |own: &str, of_realm: &str| {
            let list = [&exported[own], &self.export[of_realm]].into_iter().find(|list| list.is_array())?;
            let known = words(list).filter(|name| realm::has_scope(&self.realm, &DIALECT, name));
            Some(std::collections::BTreeSet::from_iter(known.map(str::to_owned)))
        };
        let Some(default) = listed("defaultClientScopes", "defaultDefaultClientScopes") else { return };
        let mut all = listed("optionalClientScopes", "defaultOptionalClientScopes").unwrap_or_default();
        all.extend(default.iter().cloned().chain(["openid".to_owned()]));
        settings.scope = Some(Vec::from_iter(all).join(" "));
        settings.default_scopes = Some(default.into_iter().collect());
    }

    fn of_attributes(&mut self, exported: &Value, id: &str) -> Result<ClientSettings, String> {
        let mut stated = object_of(&ClientSettings::default());
        for (name, value) in members(&exported["attributes"]).filter(|(_, value)| !is_empty(value)) {
            let setting =
                |table: &[(&str, &'static str)]| Some(table.iter().find(|(known, _)| known == name)?.1.to_owned());
            match (setting(&TEXTS), setting(&SECONDS), setting(&FLAGS)) {
                _ if matches!(text(value), Some("any" | "unsigned")) => {}
                (Some(setting), ..)
                    if setting == "frontchannel_logout_uri" && !is_on(&exported["frontchannelLogout"]) => {}
                (Some(setting), ..) => drop(stated.insert(setting, text(value).into())),
                (_, Some(setting), _) => drop(stated.insert(setting, seconds(value).into())),
                (.., Some(setting)) => drop(stated.insert(setting, true.into())),
                _ if KNOWN.contains(&name.as_str()) || name.starts_with("saml") => {}
                _ => self.leave(
                    "client attribute",
                    format_args!("{id}: {name}"),
                    "has no counterpart that can be set for you",
                ),
            }
        }
        serde_json::from_value(stated.into()).map_err(|_| "its attributes cannot be read".to_owned())
    }

    fn client(&mut self, exported: &Value, id: &str) -> Result<Table, String> {
        let export = self.export;
        let mut settings = self.of_attributes(exported, id)?;
        let Mapped { mappers, audiences, is_pairwise, .. } = self.mappers(exported, id, false);
        let algorithm = text(&export["defaultSignatureAlgorithm"]).filter(|it| *it != "RS256").map(str::to_owned);
        settings = ClientSettings {
            client_id: id.into(),
            client_name: label(&exported["name"]),
            mappers,
            audiences,
            subject_type: if is_pairwise { SubjectType::Pairwise } else { SubjectType::Public },
            trusted: !is_on(&exported["consentRequired"]),
            token_roles: is_off(&exported["fullScopeAllowed"])
                .then(|| self.known_roles(self.scope_mappings("client", id).into_iter())),
            required_claims: Vec::from_iter(is_on(&export["verifyEmail"]).then(|| EMAIL_VERIFIED.to_owned())),
            require_signed_request_object: text(&exported["attributes"]["request.object.required"])
                .is_some_and(|it| it != "not required"),
            rotate_refresh_tokens: is_on(&export["revokeRefreshToken"]).then_some(true),
            id_token_signed_response_alg: settings.id_token_signed_response_alg.take().or(algorithm.clone()),
            access_token_signing_alg: settings.access_token_signing_alg.take().or(algorithm),
            ..settings
        };
        proof(exported, &mut settings)?;
        self.addresses(exported, id, &mut settings);
        self.grants(exported, id, &mut settings);
        self.scope(exported, &mut settings);
        if is_on(&exported["authorizationServicesEnabled"]) {
            self.leave("client", id, "its authorization services, with their resources and policies, do not come");
        }
        let has_own_proof =
            flows::read(export, text(&export["clientAuthenticationFlow"])).is_own && !settings.is_public();
        if has_own_proof {
            self.leave(
                "client",
                id,
                "the realm has its own flow for clients, which may refuse it, so it comes disabled",
            );
        }
        let end =
            text(&exported["attributes"]["client.secret.expiration.time"]).and_then(|end| end.parse::<i64>().ok());
        let has_expired = end.is_some_and(|end| 0 < end && end <= annalist_events::Clock::default().now().timestamp());
        if has_expired {
            self.leave("client", id, "its secret has expired, so it comes disabled");
        }
        let is_disabled = is_off(&exported["enabled"]) || is_off(&export["enabled"]) || has_own_proof || has_expired;
        let secret = if client::needs_secret(&settings) { secret(&exported["secret"])? } else { None };
        loop {
            let wanted = client::Wanted {
                settings: settings.clone(),
                secret: secret.clone().map(Some),
                ..client::Wanted::default()
            };
            let invalid = match client::reconcile(&self.realm, &DIALECT, None, &wanted, Time::default()) {
                Ok(_) => break,
                Err(Refusal::Invalid(invalid)) => invalid,
                Err(refusal) => return Err(refusal.to_string()),
            };
            let mut stated = object_of(&settings);
            if !DISPENSABLE.contains(&invalid.field.as_str())
                || stated.remove(&invalid.field).is_none_or(|it| it.is_null())
            {
                return Err(invalid.to_string());
            }
            settings = serde_json::from_value(stated.into()).map_err(|_| invalid.to_string())?;
            self.leave("client attribute", format_args!("{id}: {}", invalid.field), invalid.message);
        }
        let mut fields = fields(&settings);
        fields.extend(is_disabled.then(|| ("disabled".to_owned(), true.into())));
        Ok(Table { list: "clients", fields, secret })
    }

    pub(super) fn clients(&mut self) {
        let mut seen = std::collections::HashSet::new();
        for exported in items(&self.export["clients"]) {
            let id = text(&exported["clientId"]).unwrap_or_default();
            let table = match text(&exported["protocol"]) {
                _ if !seen.insert(id) => Err("the export has it twice; the first one counts".to_owned()),
                _ if OWN.contains(&id) => {
                    self.leave(
                        "part of Keycloak",
                        id,
                        "this client does not come; its roles do, and give no right here",
                    );
                    continue;
                }
                None | Some("openid-connect") => self.client(exported, id),
                Some("saml") => Err("a SAML application does not come; register it with its saml_metadata".to_owned()),
                Some(other) => Err(format!("the protocol {other} has no counterpart here")),
            };
            match table {
                Ok(table) => self.tables.push(table),
                Err(reason) => self.leave("client", id, reason),
            }
        }
    }
}
