//! Protocol mappers, and the scopes that hold them.

use annalist_projections::{
    mapper::{Mapper, Place},
    realm::ScopeSettings,
};
use serde_json::Value;

use super::{Conversion, is_off, is_on, items, label, text, users};
use crate::domain::{dialects::keycloak::DIALECT, mapper, realm, user::STANDARD_CLAIMS};

const CLIENT: &str = "${client_id}";

/// What the mappers of a client or a scope come to.
#[derive(Default)]
pub(super) struct Mapped {
    /// Standard claims, which a scope gives with no expression.
    pub claims: Vec<String>,
    pub mappers: Vec<Mapper>,
    pub audiences: Vec<String>,
    pub audiences_from_roles: bool,
    pub is_pairwise: bool,
}

/// JSON's texts are CEL's too.
fn quoted(text: &str) -> String {
    Value::from(text).to_string()
}

fn places(config: &Value) -> Vec<Place> {
    let (id_token, userinfo) = (&config["id.token.claim"], &config["userinfo.token.claim"]);
    let all = [
        (Place::IdToken, is_on(id_token)),
        (Place::AccessToken, is_on(&config["access.token.claim"])),
        (Place::Userinfo, is_on(if userinfo.is_null() { id_token } else { userinfo })),
    ];
    all.into_iter().filter_map(|(place, is_there)| is_there.then_some(place)).collect()
}

/// A dot nests, unless a backslash stands before it.
fn nested(name: &str, value: String, places: Vec<Place>) -> Mapper {
    let escaped = name.replace("\\.", "\0");
    let mut parts = escaped.split('.').map(|part| part.replace('\0', "."));
    let claim = parts.next();
    let value = parts.rev().fold(value, |inner, part| format!("{{{}: {inner}}}", quoted(&part)));
    Mapper { claim, value, places: Some(places).filter(|places| places.len() < 3) }
}

fn typed(config: &Value, value: &str) -> Result<String, &'static str> {
    match text(&config["jsonType.label"]).unwrap_or("String") {
        "String" => Ok(value.to_owned()),
        "int" | "long" => Ok(format!("int({value})")),
        "boolean" => Ok(format!("({value} == true || {value} == 'true')")),
        _ => Err("a claim that is read as JSON needs an expression of its own"),
    }
}

fn of_attribute(config: &Value, attribute: &str) -> Result<String, &'static str> {
    let value = match (attribute, users::place_of(attribute)) {
        ("username", _) => "user.username".to_owned(),
        ("id", _) => "user.sub".to_owned(),
        (_, (claim, None)) => format!("user.claims[{}]", quoted(&claim)),
        (_, (claim, Some(part))) => format!("user.claims[{}].{part}", quoted(&claim)),
    };
    match (is_on(&config["multivalued"]), typed(config, "it")?) {
        (true, each) if each == "it" => Ok(format!("asList({value})")),
        (true, each) => Ok(format!("asList({value}).map(it, {each})")),
        (false, _) => typed(config, &format!("asList({value})[0]")),
    }
}

fn of_roles(config: &Value, roles: &str, prefix: &str) -> Result<String, &'static str> {
    match text(&config[prefix]) {
        _ if !is_on(&config["multivalued"]) => Err("roles come as a list, and this one joins them into a text"),
        Some(prefix) => Ok(format!("{roles}.map(it, {} + it)", quoted(prefix))),
        None => Ok(roles.to_owned()),
    }
}

fn of_client_roles(config: &Value, name: &str) -> Result<(String, String), &'static str> {
    const PREFIX: &str = "usermodel.clientRoleMapping.rolePrefix";
    match text(&config["usermodel.clientRoleMapping.clientId"]) {
        Some(client) => {
            let roles = format!("token.resource_access[{}].roles", quoted(client));
            Ok((name.replace(CLIENT, &client.replace('.', "\\.")), of_roles(config, &roles, PREFIX)?))
        }
        None if !name.contains(CLIENT) => Ok((name.to_owned(), of_roles(config, "token.client_roles", PREFIX)?)),
        None => match name.strip_suffix(&format!(".{CLIENT}.roles")).filter(|_| text(&config[PREFIX]).is_none()) {
            Some(outer) => Ok((outer.to_owned(), "token.resource_access".to_owned())),
            None => Err("a claim for each client comes only in the form of resource_access"),
        },
    }
}

fn literal(config: &Value) -> Result<String, &'static str> {
    let value = config["claim.value"].as_str().unwrap_or_default();
    match text(&config["jsonType.label"]) {
        None | Some("String") => Ok(quoted(value)),
        _ => serde_json::from_str::<Value>(value)
            .map(|json| json.to_string())
            .map_err(|_| "its value is not of its type"),
    }
}

impl Conversion<'_> {
    fn map(&self, exported: &Value, is_of_scope: bool, into: &mut Mapped) -> Result<(), String> {
        let (config, kind) = (&exported["config"], text(&exported["protocolMapper"]).unwrap_or_default());
        let (places, name) = (places(config), text(&config["claim.name"]).unwrap_or_default());
        let held = |claim: &str| (claim.to_owned(), format!("user.claims.{claim}"));
        let named = |value: String| (name.to_owned(), value);
        let attribute = text(&config["user.attribute"]).unwrap_or_default();
        let is_in_access_token = places.contains(&Place::AccessToken);
        // The standard claim that it gives as it is, and else its claim and its expression.
        let (plain, (claim, value)) = match kind
            .strip_prefix("oidc-")
            .and_then(|it| it.strip_suffix("-mapper"))
            .unwrap_or(kind)
        {
            "usermodel-attribute" if attribute == "updatedAt" && !self.attributes.contains(attribute) => return Ok(()),
            "usermodel-attribute" | "usermodel-property" => {
                let own = if attribute == "username" {
                    ("preferred_username".into(), None)
                } else {
                    users::place_of(attribute)
                };
                let is_plain =
                    own == (name.to_owned(), None) && STANDARD_CLAIMS.contains(&name) && !is_on(&config["multivalued"]);
                (is_plain, named(of_attribute(config, attribute)?))
            }
            "full-name" => (true, held("name")),
            "address" => (true, held("address")),
            "usermodel-realm-role" => {
                (false, named(of_roles(config, "token.realm_roles", "usermodel.realmRoleMapping.rolePrefix")?))
            }
            "usermodel-client-role" => (false, of_client_roles(config, name)?),
            "group-membership" if is_on(&config["full.path"]) => {
                (false, named("user.direct_groups.map(it, '/' + it)".into()))
            }
            "group-membership" => (false, named("user.direct_groups.map(it, it.afterLast('/'))".into())),
            "hardcoded-claim" => (false, named(literal(config)?)),
            "allowed-origins" => {
                let places = vec![Place::AccessToken];
                into.mappers.push(nested("allowed-origins", "client.allowed_origins".into(), places));
                return Ok(());
            }
            "audience" => {
                let audience = text(&config["included.client.audience"]).or(text(&config["included.custom.audience"]));
                into.audiences.extend(audience.filter(|_| is_in_access_token).map(str::to_owned));
                let is_whole = !places.contains(&Place::IdToken);
                return if is_whole { Ok(()) } else { Err("an ID token's audience is its client alone".into()) };
            }
            "audience-resolve" if is_of_scope => {
                into.audiences_from_roles = !is_off(&config["access.token.claim"]);
                return Ok(());
            }
            "sha256-pairwise-sub" => {
                into.is_pairwise = true;
                return Err("the client gets pairwise subjects, but other ones than it knows its people by".into());
            }
            "usersessionmodel-note" => match text(&config["user.session.note"]).unwrap_or_default() {
                _ if mapper::PROTOCOL_CLAIMS.contains(&name) => return Ok(()),
                "clientId" | "client_id" => (false, named("client.id".into())),
                "clientAddress" | "clientHost" => (false, named("token.ip".into())),
                _ => return Err("sessions have no notes here".into()),
            },
            "acr" | "sub" | "amr" => return Ok(()),
            "organization-membership" if !is_on(&self.export["organizationsEnabled"]) => return Ok(()),
            _ => return Err(format!("a mapper of the type {kind} has no counterpart here")),
        };
        match places.len() {
            0 => {}
            3 if plain && is_of_scope => into.claims.push(claim),
            _ => {
                let mapper = nested(&claim, value, places);
                mapper::check_one(&mapper).map_err(|invalid| invalid.message)?;
                into.mappers.push(mapper);
            }
        }
        Ok(())
    }

    /// In an order that does not depend on the export's.
    pub(super) fn mappers(&mut self, owner: &Value, name: &str, is_of_scope: bool) -> Mapped {
        let mut mapped = Mapped::default();
        for exported in items(&owner["protocolMappers"]) {
            if let Err(reason) = self.map(exported, is_of_scope, &mut mapped) {
                self.leave("mapper", format_args!("{name}: {}", text(&exported["name"]).unwrap_or_default()), reason);
            }
        }
        mapped.mappers.sort_by(|one, other| (&one.claim, &one.value).cmp(&(&other.claim, &other.value)));
        mapped.claims.sort();
        mapped.audiences.sort();
        mapped
    }

    pub(super) fn scopes(&mut self) {
        for exported in items(&self.export["clientScopes"]) {
            let (name, attributes) = (text(&exported["name"]).unwrap_or_default(), &exported["attributes"]);
            if text(&exported["protocol"]).is_some_and(|protocol| protocol != "openid-connect") {
                self.leave("scope", name, "it is not for OpenID Connect");
                continue;
            }
            let Mapped { claims, mappers, audiences, audiences_from_roles, .. } = self.mappers(exported, name, true);
            let (holders, hidden) =
                (self.scope_mappings("clientScope", name), is_off(&attributes["include.in.token.scope"]));
            let is_shown = hidden && is_on(&attributes["display.on.consent.screen"]);
            let scope = ScopeSettings {
                name: name.to_owned(),
                display_name: label(&attributes["consent.screen.text"])
                    .or_else(|| is_shown.then(|| annalist_projections::realm::in_words(name))),
                description: None,
                claims,
                mappers,
                audiences,
                audiences_from_roles,
                assigned_roles: (!holders.is_empty()).then(|| self.known_roles(holders.into_iter())),
                hidden,
            };
            let checked = match self.realm.scopes.insert(name.to_owned(), scope.clone()) {
                Some(_) => continue,
                None => realm::check_scope(&self.realm, &DIALECT, &scope),
            };
            match checked {
                Ok(()) => self.add("scopes", &scope),
                Err(invalid) => {
                    self.realm.scopes.remove(name);
                    self.leave("scope", name, invalid);
                }
            }
        }
    }
}
