//! What people do to their own accounts.

use std::sync::Arc;

use annalist_events::{ClientUid, Secret, Time, change::Fields, user::UserEvent};
use annalist_projections::{State, realm::Realm, user::User};

use super::{Command, Decided, on_present};
use crate::domain::{
    Decision, Refusal,
    self_service::{self, Purpose},
    user::{self, Wanted},
};

pub struct SignUp {
    pub realm: Arc<State<Realm>>,
    pub wanted: Wanted,
    pub language: &'static str,
}

impl Command for SignUp {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, _: Time) -> Decided<Self> {
        self_service::sign_up(&self.realm, user, &self.wanted, self.language)
    }
}

/// The person gives claims that a client requires and the account lacks.
pub struct SupplyClaims {
    pub realm: Arc<State<Realm>>,
    pub answers: Fields,
    pub language: &'static str,
}

impl Command for SupplyClaims {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, _: Time) -> Decided<Self> {
        self_service::supply_claims(&self.realm, user, &self.answers, self.language)
    }
}

pub struct EditProfile {
    pub realm: Arc<State<Realm>>,
    /// Claims and their new texts. An empty text removes its claim.
    pub edits: Vec<(String, String)>,
    pub language: String,
}

impl Command for EditProfile {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, _: Time) -> Decided<Self> {
        on_present(user, |user| self_service::edit_profile(&self.realm, user, &self.edits, &self.language).into())
    }
}

pub struct CancelEmailChange;

impl Command for CancelEmailChange {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, _: Time) -> Decided<Self> {
        on_present(user, self_service::cancel_email_change)
    }
}

pub struct RequestMail {
    pub purpose: Purpose,
    pub language: &'static str,
}

impl Command for RequestMail {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, _: Time) -> Decided<Self> {
        self_service::request_mail(user, self.purpose, self.language)
    }
}

/// The person follows a mailed link.
pub struct FollowLink {
    pub realm: Arc<State<Realm>>,
    /// The account as it was when the person proved themselves. The command is refused if that no longer holds.
    pub seen: Arc<State<User>>,
    pub purpose: Purpose,
    /// The hash of the new password, for a reset.
    pub password_hash: Option<Secret>,
}

impl Command for FollowLink {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, _: Time) -> Decided<Self> {
        match &self.password_hash {
            Some(hash) if self.purpose == Purpose::Invitation => {
                self_service::accept_invitation(&self.realm, user, &self.seen, hash)
            }
            Some(hash) => self_service::reset_by_link(&self.realm, user, &self.seen, hash),
            None if self.purpose == Purpose::ChangeEmail => self_service::change_email(&self.realm, user, &self.seen),
            None => self_service::verify_email(&self.realm, user, &self.seen),
        }
    }
}

pub struct GiveConsent {
    pub client_uid: ClientUid,
    pub scopes: Vec<String>,
}

impl Command for GiveConsent {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, _: Time) -> Decided<Self> {
        user::consent(user, self.client_uid, &self.scopes)
    }
}

pub struct WithdrawConsent {
    pub client_uid: ClientUid,
    /// The client holds offline access, for which a trusted one never needed consent.
    pub is_offline: bool,
}

impl Command for WithdrawConsent {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, _: Time) -> Decided<Self> {
        on_present(user, |user| match self.is_offline || user.consents.contains_key(&self.client_uid) {
            true => Decision::accept([UserEvent::ConsentWithdrawn { client_uid: self.client_uid }]),
            false => Decision::refuse(Refusal::NotFound),
        })
    }
}

pub struct AcceptTerms {
    pub version: String,
    pub url: String,
}

impl Command for AcceptTerms {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, _: Time) -> Decided<Self> {
        user::accept_terms(user, &self.version, &self.url)
    }
}
