//! The one rule of who may enter what, and with which scopes. Every door asks it, and so do the helpdesk, the access
//! review and a replay, so they cannot disagree.
//!
//! For a grant it asks whether each condition has held without a break since the grant began. So whatever it once
//! ended stays ended, and undoing the change revives nothing.

mod admission;
mod policies;
mod scopes;
mod second_factor;
#[cfg(test)]
mod tests;

use std::borrow::Cow;

use annalist_events::{
    Time,
    grant::{Authentication, GrantedScopes},
};
use annalist_projections::{
    client::Client,
    grant::{AccessToken, Grant},
    realm::Realm,
    session::Session,
    timeline::{Mark, Period, Since},
    user::User,
};

pub use annalist_projections::policy::REASON as POLICY;

pub use self::{
    admission::{Ground, ground},
    policies::{Circumstances, Facts, Judgement, Policy, Remarks, RequestKind, Ruling},
    scopes::{ground_for_scope, narrow},
};
use super::{administrator::ADMIN_API, client_metadata::document, session};

pub const NOT_ASSIGNED: &str = "not_assigned";
pub const NOT_A_MEMBER: &str = "not_in_organization";
pub const SECOND_FACTOR: &str = "second_factor_required";
/// The scope that only says who signed in. Nobody can be denied it alone.
pub const OPENID: &str = "openid";
/// Of a request or a grant that asks for no scope.
pub const NO_SCOPES: &GrantedScopes = &GrantedScopes { scopes: Vec::new(), apis: Vec::new() };

/// What is to be entered.
#[derive(Clone, Copy)]
pub enum Audience<'a> {
    /// The realm itself: its account page, or a session.
    Account,
    /// `since` is when the visit began.
    Console { since: Mark },
    Client {
        client: &'a Client,
        granted_scopes: &'a GrantedScopes,
        /// The code of the organization that the client acts for.
        organization: Option<&'a str>,
    },
}

impl<'a> Audience<'a> {
    pub fn client(client: &'a Client, granted_scopes: &'a GrantedScopes) -> Self {
        Self::Client { client, granted_scopes, organization: None }
    }
}

/// What the entry rests on.
#[derive(Clone, Copy)]
pub enum SignIn<'a> {
    /// Nothing yet: could the person enter, with all their credentials?
    Assumed,
    /// These methods have just been proved.
    Proved(&'a [String]),
    Session(&'a Session),
    /// A client speaks for the person, on its own word or with a token from a sign-in by these methods.
    Delegated(&'a [String]),
    /// A grant that exists, and the session that it was given in.
    Grant(&'a Grant, Option<&'a Session>),
}

/// Without a person, a client acts for itself.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub realm: &'a Realm,
    pub audience: Audience<'a>,
    pub person: Option<&'a User>,
    pub sign_in: SignIn<'a>,
    /// Without them, a policy that needs them denies a real entry.
    pub circumstances: Option<&'a Circumstances>,
    pub now: Time,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Verdict<'a> {
    /// With those of the audience's scopes and APIs that may be had.
    Allow(Cow<'a, GrantedScopes>),
    RequireSecondFactor,
    /// A policy denies it, or asks for more.
    Policy(Ruling),
    /// Holds the reason as the log words it.
    Deny(&'static str),
}

impl Verdict<'_> {
    pub fn obstacle(&self) -> Option<&'static str> {
        match self {
            Self::Allow(_) => None,
            Self::RequireSecondFactor => Some(SECOND_FACTOR),
            Self::Policy(_) => Some(POLICY),
            Self::Deny(reason) => Some(reason),
        }
    }

    pub fn allows_scope(&self, scope: &str) -> bool {
        matches!(self, Self::Allow(granted_scopes) if granted_scopes.scopes.iter().any(|own| own == scope))
    }
}

pub fn decide(entry: Entry<'_>) -> Verdict<'_> {
    let ruling = entry.ruling();
    match (entry.obstacles_given(ruling.is_some()).next(), entry.audience) {
        (Some(POLICY), _) if let Some(ruling) = ruling => Verdict::Policy(ruling),
        (Some(SECOND_FACTOR), _) if entry.grant().is_none() => Verdict::RequireSecondFactor,
        (Some(reason), _) => Verdict::Deny(reason),
        (None, Audience::Client { client, granted_scopes, .. }) => {
            Verdict::Allow(scopes::allowed(&entry, client, granted_scopes))
        }
        (None, _) => Verdict::Allow(Cow::Borrowed(NO_SCOPES)),
    }
}

/// What a client is told of a refusal.
pub fn explain(reason: &str) -> &'static str {
    match reason {
        NOT_ASSIGNED => "this person is not assigned to this application",
        SECOND_FACTOR => "this person must sign in with a second factor",
        POLICY => "a sign-in policy does not allow this",
        _ => "this person may not enter this application",
    }
}

/// Why an access token is no good even if its grant is alive.
pub fn token_obstacle(token: &AccessToken, now: Time) -> Option<&'static str> {
    token.revoked.then_some("token_revoked").or((token.issued.expires_at <= now).then_some("expired"))
}

/// A grant, and what it depends on, all as of one moment.
#[derive(Clone, Copy)]
pub struct GrantContext<'a> {
    pub realm: &'a Realm,
    pub grant: &'a Grant,
    pub client: &'a Client,
    pub user: Option<&'a User>,
    pub session: Option<&'a Session>,
}

impl<'a> GrantContext<'a> {
    /// `granted_scopes` are the grant's own, or those of one of its tokens.
    pub fn decide(self, granted_scopes: &'a GrantedScopes, now: Time) -> Verdict<'a> {
        decide(self.entry(granted_scopes, now))
    }

    pub fn entry(self, granted_scopes: &'a GrantedScopes, now: Time) -> Entry<'a> {
        let organization = self.grant.details.organization.as_ref().map(|it| it.code.as_str());
        Entry {
            realm: self.realm,
            audience: Audience::Client { client: self.client, granted_scopes, organization },
            person: self.user,
            sign_in: SignIn::Grant(self.grant, self.session),
            circumstances: None,
            now,
        }
    }
}

impl<'a> Entry<'a> {
    /// A person at the realm's own pages or API, on the way to no client.
    pub fn to_account(realm: &'a Realm, user: &'a User, sign_in: SignIn<'a>, now: Time) -> Self {
        Self { realm, audience: Audience::Account, person: Some(user), sign_in, circumstances: None, now }
    }

    pub fn amid(self, circumstances: &'a Circumstances) -> Self {
        Self { circumstances: Some(circumstances), ..self }
    }

    /// All that stands in the way, the most basic first. Who the person is comes before what they may enter, so that
    /// half a sign-in tells nothing of their assignments.
    pub fn obstacles(self) -> impl Iterator<Item = &'static str> + use<> {
        self.obstacles_given(self.ruling().is_some())
    }

    fn obstacles_given(self, has_ruling: bool) -> impl Iterator<Item = &'static str> + use<> {
        let obstacles = [
            self.revocation(),
            self.client_obstacle(),
            self.person_obstacle(),
            has_ruling.then_some(POLICY),
            second_factor::obstacle(&self),
            admission::obstacle(&self),
            admission::organization_obstacle(&self),
            self.grant_session_obstacle(),
        ];
        obstacles.into_iter().flatten()
    }

    /// Whether the person may not do without a second factor here, even if they have none.
    pub fn requires_second_factor(&self) -> bool {
        second_factor::is_required(self)
    }

    fn grant(&self) -> Option<&'a Grant> {
        if let SignIn::Grant(grant, _) = self.sign_in { Some(grant) } else { None }
    }

    fn client(&self) -> Option<&'a Client> {
        if let Audience::Client { client, .. } = self.audience { Some(client) } else { None }
    }

    /// The time in which every condition must have held.
    fn period(&self) -> Period {
        let to = Mark::latest(self.now);
        match (self.grant(), self.audience) {
            (Some(grant), _) => Period { from: Mark { position: grant.position, time: grant.created_at }, to },
            (None, Audience::Console { since }) => Period { from: since, to },
            (None, _) => Period::instant(self.now),
        }
    }

    fn revocation(&self) -> Option<&'static str> {
        self.grant()?.revoked.then_some("grant_revoked")
    }

    /// Epochs only rise, so enabling something again revives nothing.
    fn client_obstacle(&self) -> Option<&'static str> {
        let (client, grant) = (self.client()?, self.grant());
        let is_admitted = |host: &String| self.period().throughout(|at| document::host_admitted(self.realm, host, at));
        if !client.document_host.as_ref().is_none_or(is_admitted) {
            return Some("client_host_withdrawn");
        }
        if !client.is_active() || grant.is_some_and(|grant| grant.details.client_epoch != client.epoch) {
            return Some("client_ended");
        }
        let settings = &client.settings;
        let is_over = if grant.is_some() { settings.has_lapsed(self.now) } else { settings.has_expired(self.now) };
        is_over.then_some("client_expired")
    }

    fn person_obstacle(&self) -> Option<&'static str> {
        let login = self.grant().and_then(|grant| Some((grant, grant.details.authentication.as_ref()?)));
        let Some(user) = self.person else { return login.map(|_| "user_deleted") };
        match (self.sign_in, login) {
            (SignIn::Session(state), _) => self.session_obstacle(state, user),
            (_, Some((grant, login))) => self.login_obstacle(grant, login, user),
            _ => user.obstacle(self.now),
        }
    }

    fn login_obstacle(&self, grant: &Grant, login: &Authentication, user: &User) -> Option<&'static str> {
        let is_withdrawn = user.withdrawals.get(&grant.details.client_uid).is_some_and(|at| grant.position < *at);
        session::login_obstacle(self.realm, user, &login.into(), self.period())
            .or(is_withdrawn.then_some("consent_withdrawn"))
    }

    fn session_obstacle(&self, state: &Session, user: &User) -> Option<&'static str> {
        session::obstacle(self.realm, state, user, self.client().map(|client| &client.settings), self.now)
    }

    /// A grant ends with its session, unless it is offline.
    fn grant_session_obstacle(&self) -> Option<&'static str> {
        let (SignIn::Grant(grant, session), Some(user)) = (self.sign_in, self.person) else { return None };
        match session {
            Some(state) if state.contained => Some("session_ended"),
            _ if grant.details.offline || grant.session_id.is_none() => None,
            Some(state) => self.session_obstacle(state, user),
            None => Some("session_ended"),
        }
    }

    /// A realm need not define the admin API for its people to use the console, but one that does says who may.
    fn may_use_console(&self, user: &User) -> bool {
        let is_defined = self.realm.api_with_scope(ADMIN_API).is_some();
        self.period().throughout(|at| {
            let restricted = if is_defined { scopes::admitted(self.realm, user, ADMIN_API, at) } else { Since::ALWAYS };
            scopes::own(user, ADMIN_API, at).and(restricted)
        })
    }
}
