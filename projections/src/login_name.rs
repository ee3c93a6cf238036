//! The names that find an account: their canonical form, and which of them anybody has vouched for.
//!
//! Usernames, e-mail addresses and personal codes share one space, so that what is typed means one account. An account
//! holds each name as it is spelled, and from `NameFolded` on in its canonical form too, where that differs. A store
//! from before names were folded can have two accounts whose names fold together. Each is found by its own spelling.

use std::{collections::BTreeSet, sync::Arc};

use annalist_events::{Digest, Error, RealmName, Secret, UserId, store::Name, user::NameField};
use caseless::Caseless;
use icu_properties::{CodePointSetData, props::DefaultIgnorableCodePoint};
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use crate::{
    State, States,
    user::{Profile, User},
};

pub const NAME_FIELDS: [NameField; 2] = [NameField::Username, NameField::Email];
const PLACEHOLDER_PREFIX: &str = "user-";
const EID_PREFIX: &str = "eid-";
const PLACEHOLDER_DIGITS: usize = 12;

/// The username of a person who goes by their address, while that is not verified.
pub fn placeholder(id: UserId) -> String {
    let digits = id.0.simple().to_string();
    format!("{PLACEHOLDER_PREFIX}{}", &digits[digits.len() - PLACEHOLDER_DIGITS..])
}

/// The username of an account that an eID made.
pub fn of_eid(random: [u8; 8]) -> String {
    format!("{EID_PREFIX}{:016x}", u64::from_be_bytes(random))
}

fn is_of_eid(username: &str) -> bool {
    username
        .strip_prefix(EID_PREFIX)
        .is_some_and(|digits| digits.len() == 16 && u64::from_str_radix(digits, 16).is_ok())
}

pub fn is_like_placeholder(typed: &str) -> bool {
    let is_tail = |digits: &str| digits.len() == PLACEHOLDER_DIGITS && digits.bytes().all(|it| it.is_ascii_hexdigit());
    canonical(typed).strip_prefix(PLACEHOLDER_PREFIX).is_some_and(is_tail)
}

pub fn is_invisible(c: char) -> bool {
    CodePointSetData::new::<DefaultIgnorableCodePoint>().contains(c)
}

/// Stores hold keyed hashes of this form, so it never changes.
fn spelled(typed: &str) -> String {
    if typed.is_ascii() {
        return typed.trim().to_ascii_lowercase();
    }
    typed.trim().chars().flat_map(char::to_lowercase).map(|c| if c == 'ς' { 'σ' } else { c }).nfc().collect()
}

fn visible(text: &str) -> String {
    spelled(&text.replace(is_invisible, ""))
}

/// The Unicode Standard §3.13, canonical caseless matching.
fn folded(text: &str) -> String {
    text.nfd().default_case_fold().nfc().collect()
}

/// Letter case, spaces at the ends, invisible characters, the way an accent is composed and the way a domain is
/// encoded do not count. Outside a domain, a full-width letter is another letter.
pub fn canonical(typed: &str) -> String {
    let name = spelled(typed);
    if name.is_ascii() && !name.contains("xn--") {
        return name;
    }
    let name = visible(&name);
    let Some((mailbox, domain)) = name.rsplit_once('@') else { return folded(&name) };
    // UTS #46 keeps `ß` and `ss` apart, as the DNS does.
    match idna::domain_to_unicode(domain) {
        (unicode, Ok(())) => format!("{}@{}", folded(mailbox), visible(&unicode)),
        (_, Err(_)) => folded(&name),
    }
}

/// Whether the name's canonical form is more than its lower case.
pub fn needs_folding(typed: &str) -> bool {
    canonical(typed) != spelled(typed)
}

impl Profile {
    pub fn name_in(&self, field: NameField) -> Option<&str> {
        match field {
            NameField::Username => Some(&self.username),
            NameField::Email => self.claim("email"),
        }
    }

    pub fn is_spelled_as(&self, other: &Self, field: NameField) -> bool {
        self.name_in(field).map(spelled) == other.name_in(field).map(spelled)
    }

    pub fn has_verified_address(&self) -> bool {
        self.claim("email").is_some() && self.claims.get("email_verified") == Some(&true.into())
    }

    pub fn goes_by_address(&self) -> bool {
        self.claim("email").is_some_and(|address| canonical(address) == canonical(&self.username))
    }
}

/// How an account came by its username and its e-mail address.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct NameStatus {
    /// Those that are reserved in their canonical form too.
    pub folded: BTreeSet<NameField>,
    /// Those that are an address for which there is only the person's own word.
    pub unproved: BTreeSet<NameField>,
    /// Another account had the address first, so it finds that one.
    pub address_is_contested: bool,
    /// The account was made with a verified address.
    pub began_verified: bool,
    /// The account has had an address that was verified, or that an administrator set.
    pub has_had_proved_address: bool,
}

impl NameStatus {
    /// Takes in a new profile. `before` is `None` for the first.
    pub(crate) fn note(&mut self, before: Option<&Profile>, after: &Profile, is_own_word: bool) {
        for field in NAME_FIELDS {
            if before.is_some_and(|before| before.is_spelled_as(after, field)) {
                continue;
            }
            self.folded.remove(&field);
            self.address_is_contested &= field != NameField::Email;
            // People choose their username only as they sign up.
            let is_chosen = is_own_word && (field == NameField::Email || before.is_none());
            match is_chosen && after.name_in(field).is_some_and(|name| name.contains('@')) {
                true => self.unproved.insert(field),
                false => self.unproved.remove(&field),
            };
        }
        if after.has_verified_address() {
            self.began_verified |= before.is_none();
            self.address_is_contested = false;
            self.unproved.retain(|field| *field == NameField::Username && !after.goes_by_address());
        }
        self.has_had_proved_address |= after.claim("email").is_some() && !self.unproved.contains(&NameField::Email);
    }
}

impl User {
    pub const NAME_KIND: &str = "login";

    /// A name in its canonical form. `States::user_named` finds its account.
    pub fn name(realm: &RealmName, typed: &str) -> Name {
        Name { realm: realm.clone(), kind: Self::NAME_KIND, value: canonical(typed) }
    }

    /// A name in lower case and NFC, and otherwise as it is. Keys that are kept for good are made from this form.
    pub fn spelling(realm: &RealmName, typed: &str) -> Name {
        Name { realm: realm.clone(), kind: Self::NAME_KIND, value: spelled(typed) }
    }

    /// A name's spelling, and then its canonical form if that differs.
    pub fn forms(realm: &RealmName, typed: &str) -> Vec<Name> {
        let mut forms = vec![Self::spelling(realm, typed), Self::name(realm, typed)];
        forms.dedup();
        forms
    }

    pub fn sub_name(realm: &RealmName, sub: &str) -> Name {
        Name { realm: realm.clone(), kind: "sub", value: sub.to_owned() }
    }

    /// What is kept of an erased person's `sub`.
    pub fn sub_hash(realm: &RealmName, sub: &str) -> Secret {
        Secret::new(Digest::of(&[realm.as_str().as_bytes(), b" ", sub.as_bytes()]).to_string())
    }

    /// The name that an erased person holds in place of their `sub`.
    pub fn retired_sub_name(realm: &RealmName, hash: &Secret) -> Name {
        Name { realm: realm.clone(), kind: "retired sub", value: hash.expose().to_owned() }
    }

    pub fn link_name(realm: &RealmName, provider: &str, subject: &str) -> Name {
        Name { realm: realm.clone(), kind: "upstream account", value: format!("{provider} {subject}") }
    }

    pub fn external_name(realm: &RealmName, source: &str, external_id: &str) -> Name {
        Name { realm: realm.clone(), kind: "external id", value: format!("{source} {external_id}") }
    }

    /// What one field reserves.
    pub fn names_in(&self, field: NameField) -> Vec<Name> {
        let is_contested = field == NameField::Email && self.name_status.address_is_contested;
        match self.profile.name_in(field).filter(|_| !is_contested) {
            Some(typed) if self.name_status.folded.contains(&field) => Self::forms(&self.realm, typed),
            Some(typed) => vec![Self::spelling(&self.realm, typed)],
            None => Vec::new(),
        }
    }

    pub(crate) fn held_names(&self) -> Vec<Name> {
        let mut names = Vec::new();
        if !self.deleted && !self.erased {
            let code = self.profile.personal_code.as_deref().map(|code| Self::name(&self.realm, code));
            for name in NAME_FIELDS.into_iter().flat_map(|field| self.names_in(field)).chain(code) {
                if !names.contains(&name) {
                    names.push(name);
                }
            }
            names.extend(self.links.iter().map(|(provider, subject)| Self::link_name(&self.realm, provider, subject)));
            let known = self.provisioned.iter().filter(|(_, it)| !it.external_id.is_empty());
            names.extend(known.map(|(source, it)| Self::external_name(&self.realm, source, &it.external_id)));
        }
        // Not freed by removal or erasure: clients still know the person by it, so it must never come to mean another.
        names.extend(self.profile.imported_subs().into_iter().map(|sub| Self::sub_name(&self.realm, sub)));
        names.extend(self.retired_subs.iter().map(|hash| Self::retired_sub_name(&self.realm, hash)));
        names
    }

    /// Whether the account holds this name only as an address that nobody has verified or vouched for.
    pub fn is_unproved(&self, name: &Name) -> bool {
        let mut fields = NAME_FIELDS.into_iter().filter(|field| self.names_in(*field).contains(name)).peekable();
        fields.peek().is_some() && fields.all(|field| self.name_status.unproved.contains(&field))
    }

    /// Whether a name that finds this account can be relied on to mean its person.
    pub fn is_reliably_called(&self, typed: &str) -> bool {
        let typed = canonical(typed);
        let is = |own: Option<&str>| own.is_some_and(|own| canonical(own) == typed);
        (is(self.profile.claim("email")) && self.profile.has_verified_address())
            || is(self.profile.personal_code.as_deref())
            || (is(Some(&self.profile.username)) && !(self.is_self_made && typed.contains('@')))
    }

    /// The username, unless anyone could have taken it, or it only stands in for one.
    pub fn reliable_username(&self) -> Option<&str> {
        Some(self.profile.username.as_str())
            .filter(|name| !self.is_self_made || (self.is_reliably_called(name) && *name != placeholder(self.id)))
    }

    /// Whether its address was verified, or set by an administrator.
    pub fn has_proved_address(&self) -> bool {
        self.profile.claim("email").is_some() && !self.name_status.unproved.contains(&NameField::Email)
    }

    /// What the person would type to sign in, if the server did not make their username up.
    pub fn typed_name(&self) -> Option<&str> {
        let Profile { username, .. } = &self.profile;
        let is_made_up = *username == placeholder(self.id) || (self.is_self_made && is_of_eid(username));
        if is_made_up { self.profile.claim("email") } else { Some(username) }
    }

    /// What the person's own pages call them.
    pub fn shown_name(&self) -> String {
        let otherwise = || self.profile.claim("name").unwrap_or(&self.profile.username);
        self.typed_name().unwrap_or_else(otherwise).to_owned()
    }

    /// Whether typing this finds the account only as an address that nobody has verified or vouched for.
    pub fn has_only_claimed(&self, typed: &str) -> bool {
        Self::forms(&self.realm, typed).iter().any(|form| self.is_unproved(form))
    }
}

impl States {
    /// The account that a username, an e-mail address or a personal code finds.
    pub async fn user_named(&self, realm: &RealmName, typed: &str) -> Result<Option<Arc<State<User>>>, Error> {
        for form in User::forms(realm, typed) {
            if let Some(user) = self.named(&form).await? {
                return Ok(Some(user));
            }
        }
        Ok(None)
    }

    /// Whether an account has this imported `sub`, or had it until it was erased.
    pub async fn sub_is_taken(&self, realm: &RealmName, sub: &str) -> Result<bool, Error> {
        // In this order, so that an erasure between the two is not missed.
        Ok(self.named::<User>(&User::sub_name(realm, sub)).await?.is_some()
            || self.named::<User>(&User::retired_sub_name(realm, &User::sub_hash(realm, sub))).await?.is_some())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_name_have_one_form() {
        for (typed, expected) in [
            (" Alice ", "alice"),
            ("JU\u{308}RI", "jüri"),
            ("Straße", "strasse"),
            ("ΟΔΥΣΣΕΥΣ", "οδυσσευσ"),
            ("o\u{fb03}ce", "office"),
            ("\u{feff} ali\u{200b}ce\u{ad}\u{fe0f}", "alice"),
            ("u\u{200d}\u{308}", "ü"),
            ("Udo@XN--BCKER-GRA.example", "udo@bäcker.example"),
            ("udo@BÄCKER\u{3002}example", "udo@bäcker.example"),
            ("Maß@Straße.example", "mass@straße.example"),
            ("a@xn--strae-oqa.example", "a@straße.example"),
            ("a@xn--.example", "a@xn--.example"),
            ("xn--bcker-gra", "xn--bcker-gra"),
            ("\u{ff41}lice", "\u{ff41}lice"),
        ] {
            assert_eq!(canonical(typed), expected, "{typed:?}");
            assert_eq!(canonical(expected), expected);
        }
    }

    /// Otherwise one account's spelling could be another's canonical form without the two names folding together.
    #[test]
    fn a_canonical_form_is_its_own() {
        for c in ('\u{80}'..='\u{33ff}').chain('\u{a640}'..='\u{abff}').chain('\u{fb00}'..='\u{ffef}') {
            let once = canonical(&format!("a{c}b"));
            assert_eq!(canonical(&once), once, "{c:?}");
        }
    }
}
