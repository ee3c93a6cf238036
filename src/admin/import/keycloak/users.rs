//! Users, and the claims that their attributes become.

use annalist_events::{Secret, Time, change::Fields};
use annalist_projections::{realm::ClaimSettings, user::User};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde_json::Value;
use uuid::Uuid;

use super::{
    Conversion, SOURCE,
    credentials::{self, ENROLMENTS, UPDATE_PASSWORD},
    is_empty, is_on, items, members, roles, text, words,
};
use crate::{
    domain::{
        contact::{EMAIL, EMAIL_VERIFIED},
        provisioning::{self, Account, Credentials, Statement},
        realm,
        user::STANDARD_CLAIMS,
    },
    runtime::Hasher,
};

pub(super) const FEDERATED: &str = "they live in a directory such as LDAP, and do not come; see [[directories]]";
const MAX_NAMED: usize = 10;
/// An account's limit leaves room for its groups and roles.
const MAX_CLAIMS_BYTES: usize = 24 * 1024;
const NOT_IN_A_CLAIM: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'\\').add(b'%');

/// The claim that holds an attribute, and the part of it if that is `address`.
pub(super) fn place_of(attribute: &str) -> (String, Option<&str>) {
    let claim = match attribute {
        "street" => return ("address".into(), Some("street_address")),
        "locality" | "region" | "postal_code" | "country" | "formatted" => return ("address".into(), Some(attribute)),
        "firstName" => "given_name",
        "lastName" => "family_name",
        "middleName" => "middle_name",
        "emailVerified" => EMAIL_VERIFIED,
        "phoneNumber" => "phone_number",
        "phoneNumberVerified" => "phone_number_verified",
        "email" | "nickname" | "profile" | "picture" | "website" | "gender" | "birthdate" | "zoneinfo" | "locale" => {
            attribute
        }
        _ => {
            let name = utf8_percent_encode(attribute, NOT_IN_A_CLAIM).to_string();
            let claim = ClaimSettings { name: name.clone(), ..ClaimSettings::default() };
            let is_free =
                !STANDARD_CLAIMS.contains(&attribute) && !name.starts_with("kc_") && realm::check_claim(&claim).is_ok();
            return (if is_free { name } else { format!("kc_{name}") }, None);
        }
    };
    (claim.to_owned(), None)
}

impl Conversion<'_> {
    pub(super) fn survey(&mut self, user: Value) {
        match text(&user["serviceAccountClientId"]) {
            Some(client) => drop(self.service_accounts.insert(client.to_owned(), user.clone())),
            None => self.attributes.extend(members(&user["attributes"]).map(|(name, _)| name.clone())),
        }
    }

    pub(super) fn claims(&mut self) {
        for attribute in self.attributes.clone() {
            let claim = ClaimSettings { name: place_of(&attribute).0, ..ClaimSettings::default() };
            match realm::check_claim(&claim) {
                _ if STANDARD_CLAIMS.contains(&claim.name.as_str()) => {}
                Err(invalid) => self.leave("attribute", attribute, invalid),
                Ok(()) => {
                    self.add("claims", &claim);
                    self.realm.claims.insert(claim.name.clone(), claim);
                }
            }
        }
    }

    fn count(&mut self, reason: impl Into<String>) {
        let (count, names) = self.of_users.entry(reason.into()).or_default();
        names.extend((*count < MAX_NAMED).then(|| self.username.clone()));
        *count += 1;
    }

    fn claims_of(&mut self, user: &Value) -> Fields {
        let mut claims = Fields::new();
        let own = ["firstName", "lastName", "email"].map(|name| (name, &user[name]));
        for (attribute, values) in members(&user["attributes"]).map(|(name, it)| (name.as_str(), it)).chain(own) {
            let Some(first) = text(values).or_else(|| words(values).find(|it| !it.is_empty())) else { continue };
            match place_of(attribute) {
                (claim, Some(part)) => claims.entry(claim).or_insert(Value::Null)[part] = first.into(),
                (claim, _) if claim.ends_with("_verified") && STANDARD_CLAIMS.contains(&claim.as_str()) => {
                    drop(claims.insert(claim, is_on(values).into()))
                }
                (claim, _) if STANDARD_CLAIMS.contains(&claim.as_str()) => drop(claims.insert(claim, first.into())),
                (claim, _) if !self.realm.claims.contains_key(&claim) => {}
                (claim, _) => {
                    drop(claims.insert(claim, if items(values).count() > 1 { values.clone() } else { first.into() }))
                }
            }
        }
        let name: Vec<&str> = ["firstName", "lastName"].into_iter().filter_map(|part| text(&user[part])).collect();
        claims.extend((!name.is_empty()).then(|| ("name".to_owned(), name.join(" ").into())));
        match claims.contains_key(EMAIL) {
            true => claims.insert(EMAIL_VERIFIED.to_owned(), is_on(&user["emailVerified"]).into()),
            false => claims.remove(EMAIL_VERIFIED),
        };
        let size = |value: &Value| value.to_string().len();
        while claims.values().map(size).sum::<usize>() > MAX_CLAIMS_BYTES
            && let Some(largest) = claims.iter().max_by_key(|(_, value)| size(value)).map(|(name, _)| name.clone())
        {
            claims.remove(&largest);
            self.count(format!("their attribute {largest} is too large, and does not come"));
        }
        claims
    }

    /// With the password, if the export has it in clear.
    fn credentials_of(&mut self, user: &Value) -> (Credentials, Option<Secret>) {
        let is_due = |action: &str| words(&user["requiredActions"]).any(|due| due == action);
        let (mut held, mut plain) = (Credentials::default(), None);
        held.needs_factor = ENROLMENTS.into_iter().any(is_due);
        for credential in items(&user["credentials"]) {
            match text(&credential["type"]).unwrap_or_default() {
                "password-history" => {}
                "password" => {
                    plain = credentials::plain_password(credential);
                    let hash =
                        credentials::password_hash(credential).filter(|hash| Hasher::check_imported(hash).is_ok());
                    held.password_hash = hash.map(Secret::new);
                    held.is_initial_password = plain.is_some();
                    held.temporary_password = is_on(&credential["temporary"]) || is_due(UPDATE_PASSWORD);
                    if plain.is_none() && held.password_hash.is_none() {
                        self.count("their password is a placeholder, or its hash is not PBKDF2, Argon2 or bcrypt, so they have no password");
                    }
                }
                kind => {
                    // Whoever had a second factor must not get in without one.
                    held.needs_factor = true;
                    let totp = credentials::totp(credential).filter(|_| held.totp.is_none());
                    match (totp, credentials::passkey(credential)) {
                        (Some(totp), _) => held.totp = totp.checked().ok(),
                        (_, Some(passkey)) => held.passkeys.push(passkey),
                        _ => self.count(format!(
                            "a credential of the type {kind} does not come; with no other factor, they enrol one"
                        )),
                    }
                }
            }
        }
        for link in items(&user["federatedIdentities"]) {
            let provider = text(&link["identityProvider"]).unwrap_or_default();
            match self.issuers.get(provider).zip(text(&link["userId"])) {
                Some((issuer, subject)) => drop(held.links.insert(provider.to_owned(), format!("{issuer}#{subject}"))),
                None => self.count(format!("their link to {provider} does not come, since that provider did not")),
            }
        }
        (held, plain)
    }

    /// `None` if it is no person who comes. The password is there if it must still be hashed.
    pub fn user(&mut self, user: &Value) -> Option<(Statement, Option<Secret>)> {
        if !user["serviceAccountClientId"].is_null() {
            return None;
        }
        self.username = text(&user["username"]).unwrap_or_default().to_owned();
        if text(&user["federationLink"]).is_some() {
            self.count(FEDERATED);
            return None;
        }
        let mut username = self.username.clone();
        // A username must not pass for an id.
        if username.parse::<Uuid>().is_ok() {
            username.insert_str(0, "user-");
            self.count("their username is a UUID, and gets `user-` in front");
        }
        let mut required_claims = Vec::new();
        for action in words(&user["requiredActions"]) {
            match action {
                "VERIFY_EMAIL" => required_claims.push(EMAIL_VERIFIED.to_owned()),
                _ if action == UPDATE_PASSWORD || ENROLMENTS.contains(&action) => {}
                _ => self.count(format!("they are not asked for the required action {action}")),
            }
        }
        if !is_empty(&user["clientConsents"]) {
            self.count("their consents do not come, so they are asked again");
        }
        let mut groups: Vec<String> = words(&user["groups"]).map(roles::group_name).collect();
        let stated = || roles::keys(&user["realmRoles"], &user["clientRoles"]);
        if groups.iter().any(|name| !self.realm.groups.contains_key(name))
            || stated().any(|key| !self.realm.roles.contains_key(&key))
        {
            self.count("they have a group or a role that the export does not define, or that did not come");
        }
        groups.retain(|name| self.realm.groups.contains_key(name));
        groups.sort();
        let roles = self.known_roles(stated());
        let (sub, (credentials, plain)) = (text(&user["id"]).map(str::to_owned), self.credentials_of(user));
        let statement = Statement {
            external_id: sub.clone().unwrap_or_else(|| User::name(self.name(), &username).value),
            sub,
            account: Some(Account { username, claims: self.claims_of(user), groups, roles, required_claims }),
            disabled: !is_on(&user["enabled"]),
            attributes: Fields::new(),
            credentials,
        };
        Some((statement, plain))
    }

    /// The unique names that the user would hold in a new realm, or why they could not come.
    pub fn names_of(&self, statement: &Statement) -> Result<Vec<String>, String> {
        provisioning::follow(&self.realm, SOURCE, None, statement, Time::default()).map_err(|why| why.to_string())?;
        let names = statement
            .account
            .iter()
            .flat_map(|it| [Some(it.username.as_str()), it.claims.get(EMAIL).and_then(Value::as_str)]);
        let mut names: Vec<String> = names.flatten().map(|name| User::name(self.name(), name).value).collect();
        names.dedup();
        Ok(names)
    }
}
