//! The rules of what people do to their own accounts.

use annalist_events::{
    Event, Principal, Recorded, Secret,
    change::Fields,
    user::{NameField, UserEvent},
};
use annalist_projections::{
    login_name::{is_invisible, is_like_placeholder},
    realm::Realm,
    user::{Profile, User},
};
use chrono::{NaiveDate, TimeDelta};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use unicode_normalization::{UnicodeNormalization, char::is_combining_mark};

pub use super::contact::{EMAIL, EMAIL_VERIFIED};
use super::{
    Decision, Refusal, ValidationError, contact, source,
    user::{self, STANDARD_CLAIMS, Wanted},
};

/// The method that login history has for a reset link.
pub const RESET_LINK: &str = "reset_link";
pub const MAX_ANSWER_CHARS: usize = 254;
const MAX_USERNAME_CHARS: usize = 64;

/// What a mailed link is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Purpose {
    VerifyEmail,
    ResetPassword,
    /// Proves the address that is to replace the account's own.
    ChangeEmail,
    /// Sets the first password of an account that an administrator made.
    Invitation,
}

impl Purpose {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::VerifyEmail => "verify_email",
            Self::ResetPassword => "reset_password",
            Self::ChangeEmail => "change_email",
            Self::Invitation => "invitation",
        }
    }

    /// The name of its pages.
    pub fn page(self) -> &'static str {
        if self == Self::Invitation { Self::ResetPassword } else { self }.wording()
    }

    /// The name of its mail's texts.
    pub fn wording(self) -> &'static str {
        if self == Self::ChangeEmail { Self::VerifyEmail } else { self }.as_str()
    }

    /// Where its link goes.
    pub fn address(self, user: &User) -> Option<&str> {
        if self == Self::ChangeEmail { user.pending_email.as_deref() } else { user.profile.claim(EMAIL) }
    }

    pub fn named(name: &str) -> Option<Self> {
        [Self::VerifyEmail, Self::ResetPassword, Self::ChangeEmail, Self::Invitation]
            .into_iter()
            .find(|purpose| purpose.as_str() == name)
    }

    pub fn lifetime(self) -> TimeDelta {
        match self {
            Self::VerifyEmail | Self::ChangeEmail => TimeDelta::hours(24),
            Self::ResetPassword => TimeDelta::minutes(30),
            Self::Invitation => TimeDelta::days(7),
        }
    }

    pub fn requested(self, language: &str) -> UserEvent {
        UserEvent::MailRequested { purpose: self.as_str().to_owned(), language: Some(language.to_owned()) }
    }
}

/// What an account's events say about its address, and its state does not.
#[derive(Default)]
pub struct Background {
    /// The position of the last change of address or password. Links from before it are dead.
    pub changed_at: u64,
    /// That of the last request for another address. Links to an earlier one are dead.
    pub change_requested_at: u64,
    pub is_set_by_administrator: bool,
    /// The one in which the person last asked for a mail.
    pub language: Option<String>,
}

pub fn touches_address(fields: &[String]) -> bool {
    fields.iter().any(|field| field == "claims.email")
}

impl Background {
    pub fn note(&mut self, recorded: &Recorded) {
        let Event::User(event) = &recorded.event else { return };
        match event {
            UserEvent::UserCreated { fields, .. } | UserEvent::UserChanged { fields, .. }
                if touches_address(fields) =>
            {
                self.changed_at = recorded.position;
                self.is_set_by_administrator = match recorded.envelope.actor {
                    Principal::System | Principal::AdminToken(_) => true,
                    Principal::User(actor) => Some(actor) != recorded.envelope.user_id,
                    Principal::Anonymous | Principal::Client(_) | Principal::Api(_) => false,
                };
            }
            UserEvent::PasswordSet { .. } | UserEvent::PasswordRemoved {} => self.changed_at = recorded.position,
            UserEvent::EmailChangeRequested { .. } => self.change_requested_at = recorded.position,
            UserEvent::MailRequested { language, .. } => self.language.clone_from(language),
            _ => {}
        }
    }

    /// Whether the link that was asked for at `position` may be sent, and used.
    pub fn allows(&self, realm: &Realm, user: &User, purpose: Purpose, position: u64) -> bool {
        let fits = match purpose {
            Purpose::VerifyEmail => !user.profile.has_verified_address(),
            Purpose::ChangeEmail => self.change_requested_at < position,
            Purpose::Invitation => {
                can_be_invited(realm, user).is_ok()
                    && (user.profile.has_verified_address() || self.is_set_by_administrator)
            }
            // A password would give an account that only an upstream provider vouches for a way round that provider.
            Purpose::ResetPassword => {
                let is_trusted = user.profile.has_verified_address() || self.is_set_by_administrator;
                realm.settings.passwords.reset_by_mail()
                    && (is_trusted || contact::can_be_claimed(user))
                    && source::allows_local_sign_in(realm, user)
                    && (user.password_hash.is_some() || user.links.is_empty() || user.source.is_some())
            }
        };
        fits && self.changed_at < position && purpose.address(user).is_some()
    }
}

/// An invitation is no way to take over an account that someone can already sign in to.
pub fn can_be_invited(realm: &Realm, user: &User) -> Result<(), Refusal> {
    let has_way_in = user.password_hash.is_some() || !user.factors.is_empty() || !user.links.is_empty();
    match user.profile.claim(EMAIL) {
        _ if !source::allows_local_sign_in(realm, user) => Err(source::NOT_ALLOWED),
        _ if has_way_in => Err(Refusal::Conflict("the person can sign in already; reset their password instead")),
        Some(_) if user.has_proved_address() || !user.name_status.unproved.contains(&NameField::Email) => Ok(()),
        _ => Err(Refusal::Conflict(
            "the account has no e-mail address that an administrator has given or the person has proved",
        )),
    }
}

/// Following the link proves the mailbox too.
pub fn accept_invitation(realm: &Realm, user: Option<&User>, seen: &User, hash: &Secret) -> Decision<UserEvent> {
    let events = |user: &User| {
        can_be_invited(realm, user)?;
        let passed =
            UserEvent::LoginStepPassed { method: RESET_LINK.to_owned(), username: Some(user.profile.username.clone()) };
        Ok([vec![passed], source::add_way_in(realm, user, replaced(hash))?, verified(realm, user)?].concat())
    };
    unchanged(user, seen).and_then(events).into()
}

fn lacks(profile: &Profile, claim: &str) -> bool {
    match (claim, profile.claims.get(claim)) {
        ("sub" | "updated_at" | "preferred_username", _) => false,
        ("groups", _) => profile.groups.is_empty(),
        ("organizations", _) => profile.organizations.is_empty(),
        (EMAIL_VERIFIED | "phone_number_verified", held) => held != Some(&Value::Bool(true)),
        (_, Some(Value::String(text))) => text.trim().is_empty(),
        (_, held) => held.is_none_or(Value::is_null),
    }
}

/// A claim cannot be asked for if its name is taken by another field of the forms.
fn can_be_asked(realm: &Realm, claim: &str) -> bool {
    let is_standard = STANDARD_CLAIMS.contains(&claim) && !claim.ends_with("_verified");
    let is_taken = ["request", "cancel", "username", "new_password", "confirm_password"].contains(&claim);
    is_standard || (!is_taken && realm.claims.get(claim).is_some_and(|settings| settings.user_editable))
}

/// What a profile lacks of the claims that a client requires.
#[derive(Default)]
pub struct Shortfall<'a> {
    pub to_ask: Vec<&'a str>,
    pub needs_verifying: bool,
    /// One that only an administrator can give.
    pub out_of_reach: Option<&'a str>,
}

impl Shortfall<'_> {
    pub fn is_empty(&self) -> bool {
        self.to_ask.is_empty() && !self.needs_verifying && self.out_of_reach.is_none()
    }
}

/// `required` are the client's. The person's own are added.
pub fn shortfall<'a>(realm: &Realm, required: &'a [String], profile: &'a Profile) -> Shortfall<'a> {
    let required = required.iter().chain(profile.required_claims.iter().flatten());
    let implied = required.clone().any(|claim| claim == EMAIL_VERIFIED).then_some(EMAIL);
    let mut shortfall = Shortfall::default();
    for claim in required.map(String::as_str).chain(implied).filter(|claim| lacks(profile, claim)) {
        match claim {
            EMAIL_VERIFIED => shortfall.needs_verifying = true,
            _ if shortfall.to_ask.contains(&claim) => {}
            _ if can_be_asked(realm, claim) => shortfall.to_ask.push(claim),
            _ => shortfall.out_of_reach = Some(claim),
        }
    }
    shortfall
}

/// The value that a person's answer gives a claim, if it is a valid one.
pub fn answer(claim: &str, typed: &str) -> Option<Value> {
    let text: String = typed.trim().nfc().collect();
    ValidationError::unless_plain(claim, &text, MAX_ANSWER_CHARS).ok()?;
    let is_valid = match claim {
        EMAIL => text.parse::<lettre::Address>().is_ok() && !text.contains([' ', '"', '[']),
        "birthdate" => text.len() == 10 && NaiveDate::parse_from_str(&text, "%Y-%m-%d").is_ok(),
        "profile" | "picture" | "website" => url::Url::parse(&text).is_ok_and(|url| url.scheme() == "https"),
        "zoneinfo" => text.parse::<chrono_tz::Tz>().is_ok(),
        "locale" => text.split('-').all(|tag| (1..=8).contains(&tag.len()) && tag.chars().all(char::is_alphanumeric)),
        "phone_number" => {
            text.contains(|c: char| c.is_ascii_digit())
                && text.chars().all(|c| c.is_ascii_digit() || "+-() .".contains(c))
        }
        _ => true,
    };
    is_valid.then(|| if claim == "address" { json!({ "formatted": text }) } else { text.into() })
}

/// It has no `@`, which would let it hold another person's address, and nothing invisible. Nor is it like the name that
/// an account goes by when it loses such an address.
pub fn username(typed: &str) -> Option<String> {
    let name: String = typed.trim().nfc().collect();
    let is_allowed = |c: char| !is_invisible(c) && (c.is_alphanumeric() || is_combining_mark(c) || "._-".contains(c));
    let fits = name.chars().count() <= MAX_USERNAME_CHARS && name.starts_with(char::is_alphanumeric);
    let is_reserved = name.parse::<uuid::Uuid>().is_ok() || is_like_placeholder(&name);
    (fits && name.chars().all(is_allowed) && !is_reserved).then_some(name)
}

/// Adds claims on the person's own word, which verifies nothing.
pub fn with_answers(mut profile: Profile, answers: &Fields) -> Profile {
    for (claim, value) in answers {
        if lacks(&profile, claim) {
            profile.claims.insert(claim.clone(), value.clone());
            if matches!(claim.as_str(), EMAIL | "phone_number") {
                profile.claims.insert(format!("{claim}_verified"), false.into());
            }
        }
    }
    profile
}

pub fn sign_up(realm: &Realm, user: Option<&User>, wanted: &Wanted, language: &str) -> Decision<UserEvent> {
    if user.is_some() || !realm.settings.self_sign_up {
        return Decision::refuse(Refusal::Conflict("the account cannot be created"));
    }
    let verification = Purpose::VerifyEmail.requested(language);
    user::reconcile(realm, None, wanted).map(|events| [events, vec![verification]].concat()).into()
}

pub fn supply_claims(realm: &Realm, user: Option<&User>, answers: &Fields, language: &str) -> Decision<UserEvent> {
    let events = |user: &User| {
        let wanted = Wanted { profile: with_answers(user.profile.clone(), answers), ..Wanted::default() };
        let mut events = user::reconcile(realm, Some(user), &wanted)?;
        let has_new_address = wanted.profile.claim(EMAIL) != user.profile.claim(EMAIL);
        events.extend(has_new_address.then(|| Purpose::VerifyEmail.requested(language)));
        Ok(events)
    };
    user::present(user).and_then(events).into()
}

/// An empty text removes its claim. A new address gets a mail, and replaces a proved one only once it is proved too.
pub fn edit_profile(
    realm: &Realm,
    user: &User,
    edits: &[(String, String)],
    language: &str,
) -> Result<Vec<UserEvent>, Refusal> {
    let (mut profile, mut of_address) = (user.profile.clone(), Vec::new());
    for (name, text) in edits {
        if name == EMAIL {
            let wrong = || ValidationError::new("claims.email", "must be like name@example.com");
            let address = answer(EMAIL, text).ok_or_else(wrong)?;
            if user.has_proved_address() {
                let requested = UserEvent::EmailChangeRequested { address: address.as_str().map(str::to_owned) };
                of_address = vec![requested, Purpose::ChangeEmail.requested(language)];
            } else {
                profile.claims.insert(name.clone(), address);
                of_address = vec![Purpose::VerifyEmail.requested(language)];
            }
        } else if text.is_empty() {
            profile.claims.remove(name);
        } else {
            ValidationError::unless_plain(&format!("claims.{name}"), text, MAX_ANSWER_CHARS)?;
            profile.claims.insert(name.clone(), text.as_str().into());
        }
    }
    Ok([user::reconcile(realm, Some(user), &Wanted { profile, ..Wanted::default() })?, of_address].concat())
}

pub fn cancel_email_change(user: &User) -> Decision<UserEvent> {
    match user.pending_email {
        Some(_) => Decision::accept([UserEvent::EmailChangeCancelled {}]),
        None => Decision::refuse(Refusal::NotFound),
    }
}

pub fn request_mail(user: Option<&User>, purpose: Purpose, language: &str) -> Decision<UserEvent> {
    user::present(user).map(|_| vec![purpose.requested(language)]).into()
}

/// The account, if its address, its password and its standing are still as they were `seen`.
fn unchanged<'a>(user: Option<&'a User>, seen: &User) -> Result<&'a User, Refusal> {
    let is_same = |user: &&User| {
        (user.epoch, user.password_set_at, user.profile.claim(EMAIL), &user.pending_email)
            == (seen.epoch, seen.password_set_at, seen.profile.claim(EMAIL), &seen.pending_email)
    };
    Some(user::present(user)?).filter(is_same).ok_or(Refusal::Expired)
}

fn verified(realm: &Realm, user: &User) -> Result<Vec<UserEvent>, Refusal> {
    let mut profile = user.profile.clone();
    profile.claims.insert(EMAIL_VERIFIED.to_owned(), true.into());
    user::reconcile(realm, Some(user), &Wanted { profile, ..Wanted::default() })
}

/// For someone who has shown both the mailbox and the account to be theirs.
pub fn verify_email(realm: &Realm, user: Option<&User>, seen: &User) -> Decision<UserEvent> {
    unchanged(user, seen).and_then(|user| verified(realm, user)).into()
}

/// The same, for the address that is to replace the account's own.
pub fn change_email(realm: &Realm, user: Option<&User>, seen: &User) -> Decision<UserEvent> {
    let events = |user: &User| {
        let mut profile = user.profile.clone();
        profile.claims.insert(EMAIL.to_owned(), user.pending_email.clone().ok_or(Refusal::Expired)?.into());
        profile.claims.insert(EMAIL_VERIFIED.to_owned(), true.into());
        let stated_claims = vec![EMAIL_VERIFIED.to_owned()];
        user::reconcile(realm, Some(user), &Wanted { profile, stated_claims, ..Wanted::default() })
    };
    unchanged(user, seen).and_then(events).into()
}

/// If the address was only the word of whoever signed up, the mailbox's owner gets the account with nothing of theirs
/// on it. Any other self-made account loses its links, which a stranger may have made before the address was verified.
/// Only the link to a provider that made it with a verified address stays.
pub fn reset_by_link(realm: &Realm, user: Option<&User>, seen: &User, hash: &Secret) -> Decision<UserEvent> {
    let events = |user: &User| {
        let (method, username) = (RESET_LINK.to_owned(), Some(user.profile.username.clone()));
        let mut events = vec![UserEvent::LoginStepPassed { method, username }];
        events.extend(source::add_way_in(realm, user, replaced(hash))?);
        if contact::can_be_claimed(user) {
            events.push(UserEvent::AccountClaimed {});
            events.extend(verified(realm, user)?);
        } else if user.is_self_made {
            let made_by = user.source.as_ref().filter(|_| user.name_status.began_verified).map(|it| &it.provider);
            let added = user.links.keys().filter(|provider| Some(*provider) != made_by).cloned();
            events.extend(added.map(|provider| UserEvent::IdentityUnlinked { provider }));
        }
        Ok(events)
    };
    unchanged(user, seen).and_then(events).into()
}

/// Someone else may know the old password, so every session, grant and half-finished sign-in ends with it.
fn replaced(hash: &Secret) -> UserEvent {
    UserEvent::PasswordSet { reset: true, temporary: false, hash: Some(hash.clone()) }
}

pub fn replace_password(user: Option<&User>, seen: &User, hash: &Secret) -> Decision<UserEvent> {
    unchanged(user, seen).map(|_| vec![replaced(hash)]).into()
}
