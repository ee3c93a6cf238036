//! Issues and revokes the admin API's tokens, and gives and takes people's roles.

use std::{borrow::Cow, sync::Arc};

use annalist_events::{
    Digest, Envelope, Error, RealmName, Secret, Time, UserId,
    admin::{Mandate, Role},
    clock,
};
use annalist_projections::{
    State, States,
    admin::{AdminToken, Administrators, Appointment},
    user::User,
};
use schemars::JsonSchema;
use serde::Serialize;

use super::{Problem, ProblemKind};
use crate::{
    actors::{
        Actors, Command,
        administration::{AssignRole, IssueToken, RetireBootstrapToken, RevokeToken, WithdrawRole},
    },
    domain::{
        ValidationError,
        administrator::{self, Caller, GLOBAL_ADMINISTRATOR, NewToken, Right},
    },
    runtime::Store,
};

/// It lets a scanner of leaked secrets know one when it sees it.
pub(crate) const TOKEN_PREFIX: &str = "annalist_admin_";

/// The administrators as of one moment, without the roles that had expired.
pub struct Current(Option<Arc<State<Administrators>>>, Administrators);

impl std::ops::Deref for Current {
    type Target = Administrators;

    fn deref(&self) -> &Administrators {
        self.0.as_ref().map_or(&self.1, |state| &state.entity)
    }
}

pub async fn current(states: &States) -> Result<Current, Error> {
    let state = states.get::<Administrators>(&Administrators::ID).await?;
    if let Some(Cow::Owned(unexpired)) = state.as_ref().map(|all| all.at(states.now())) {
        return Ok(Current(None, unexpired));
    }
    Ok(Current(state, Administrators::default()))
}

/// Why a named token is not accepted now, if it is not.
pub async fn token_obstacle(store: &Store, token: &AdminToken) -> Result<Option<&'static str>, Error> {
    let issuer = match token.issuer {
        Some(issuer) => store.states.get::<User>(&issuer.user).await?,
        None => None,
    };
    Ok(administrator::token_obstacle(token, issuer.as_ref().map(|user| &user.entity), store.now()))
}

/// The accounts of the people who are global administrators.
async fn global_administrators(states: &States) -> Result<Vec<Arc<State<User>>>, Error> {
    let all = current(states).await?;
    let holders = all.appointments.iter().filter(|it| it.mandate == GLOBAL_ADMINISTRATOR).map(|it| it.holder);
    Ok(states.get_all::<User>(&holders.collect::<Vec<_>>()).await?.into_iter().flatten().collect())
}

/// Before an account is disabled, removed or erased.
pub async fn keep_an_administrator(store: &Store, leaving: UserId) -> Result<(), Problem> {
    let (all, accounts) = (current(&store.states).await?, global_administrators(&store.states).await?);
    Ok(administrator::check_someone_is_left(&all, leaving, &accounts, store.now())?)
}

pub fn role(name: &str) -> Result<Role, ValidationError> {
    let unknown = || ValidationError::unknown("role", "role", name, Role::ALL.map(Role::as_str));
    Role::ALL.into_iter().find(|role| role.as_str() == name).ok_or_else(unknown)
}

/// Writes the administrators' stream. It needs no running node, so that recovery can use it.
pub struct Register<'a> {
    pub states: &'a States,
    pub actors: &'a Actors,
}

impl<'a> Register<'a> {
    pub fn of(store: &'a Store) -> Self {
        Self { states: &store.states, actors: &store.actors }
    }

    async fn send(
        &self,
        envelope: Envelope,
        command: impl Command<Entity = Administrators, Reply = ()>,
    ) -> Result<(), Problem> {
        Ok(self.actors.send(&Administrators::ID, envelope, command).await??)
    }

    /// Gives the token, of which only a hash is kept.
    pub async fn issue(&self, caller: &Caller, envelope: &Envelope, token: &NewToken) -> Result<Secret, Problem> {
        require(caller, Right::Administer, token.mandate.realm.as_ref())?;
        let secret = Secret::new(format!("{TOKEN_PREFIX}{}", Secret::generate().expose()));
        let (hash, envelope) = (Digest::of(&[secret.expose().as_bytes()]), under(envelope, &token.mandate, None));
        self.send(envelope, IssueToken { caller: caller.clone(), token: token.clone(), hash }).await.map(|()| secret)
    }

    pub async fn revoke(&self, caller: &Caller, envelope: &Envelope, name: &str) -> Result<(), Problem> {
        let all = current(self.states).await?;
        let token = all.tokens.get(name).ok_or_else(|| Problem::not_found("token of this name"))?;
        require(caller, Right::Administer, token.mandate.realm.as_ref())?;
        self.send(under(envelope, &token.mandate, None), RevokeToken { name: name.to_owned() }).await
    }

    pub async fn assign(
        &self,
        caller: &Caller,
        envelope: &Envelope,
        to: &User,
        role: &Mandate,
        expires_at: Option<Time>,
    ) -> Result<(), Problem> {
        require(caller, Right::Administer, role.realm.as_ref())?;
        if caller.person == Some(to.id) {
            return Err(Problem::new(
                ProblemKind::Forbidden,
                "nobody gives a role to themselves; ask another administrator",
            ));
        }
        let global_administrators = global_administrators(self.states).await?;
        let command = AssignRole { holder: to.clone(), mandate: role.clone(), expires_at, global_administrators };
        self.send(under(envelope, role, Some(to.id)), command).await
    }

    pub async fn withdraw(
        &self,
        caller: &Caller,
        envelope: &Envelope,
        from: UserId,
        role: &Mandate,
    ) -> Result<(), Problem> {
        require(caller, Right::Administer, role.realm.as_ref())?;
        let global_administrators = global_administrators(self.states).await?;
        let command = WithdrawRole { holder: from, mandate: role.clone(), global_administrators };
        self.send(under(envelope, role, Some(from)), command).await
    }

    pub async fn retire_bootstrap(&self, caller: &Caller, envelope: &Envelope) -> Result<(), Problem> {
        require(caller, Right::Administer, None)?;
        self.send(envelope.clone(), RetireBootstrapToken { caller: caller.clone() }).await
    }
}

/// The event belongs to the realm in which the role holds, so that its auditors see it.
fn under(envelope: &Envelope, mandate: &Mandate, user_id: Option<UserId>) -> Envelope {
    Envelope { realm: mandate.realm.clone(), user_id, ..envelope.clone() }
}

/// The refusal is the same whether or not the realm exists.
pub fn require(caller: &Caller, right: Right, realm: Option<&RealmName>) -> Result<(), Problem> {
    if caller.may(right, realm) {
        return Ok(());
    }
    let roles: Vec<_> = Role::ALL.into_iter().filter(|role| right.is_held_by(*role)).map(Role::as_str).collect();
    let place = if realm.is_some() { "in this realm" } else { "globally" };
    Err(Problem::new(
        ProblemKind::Forbidden,
        format_args!("this needs one of these roles {place}: {}", roles.join(", ")),
    ))
}

#[derive(Serialize, JsonSchema)]
pub struct TokenView {
    name: String,
    owner: Option<String>,
    role: &'static str,
    /// With none, the role is global.
    realm: Option<String>,
    expires_at: String,
    /// It is not expired or revoked, and has not ended with its issuer's right.
    active: bool,
    revoked: bool,
    recovery: bool,
    granted_by: String,
    granted_at: String,
    /// The token itself, in the answer that issues it and never again.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token: Option<String>,
}

impl TokenView {
    pub async fn new(store: &Store, token: &AdminToken) -> Result<Self, Error> {
        Ok(Self {
            name: token.name.clone(),
            owner: token.owner.clone(),
            role: token.mandate.role.as_str(),
            realm: token.mandate.realm.as_ref().map(ToString::to_string),
            expires_at: clock::format(token.expires_at),
            active: token_obstacle(store, token).await?.is_none(),
            revoked: token.revoked,
            recovery: token.recovery,
            granted_by: token.granted.by.to_string(),
            granted_at: clock::format(token.granted.at),
            token: None,
        })
    }
}

#[derive(Serialize, JsonSchema)]
pub struct RoleView {
    user_id: String,
    /// Left out for a caller who has no say in the realm of the account.
    username: Option<String>,
    /// The realm of the account.
    home: String,
    role: &'static str,
    /// With none, the role is global.
    realm: Option<String>,
    granted_by: String,
    granted_at: String,
    expires_at: Option<String>,
}

impl RoleView {
    pub async fn new(store: &Store, caller: &Caller, appointment: &Appointment) -> Result<Self, Error> {
        let Appointment { holder, home, mandate, granted, expires_at, .. } = appointment;
        let user = store.states.get::<User>(holder).await?.filter(|_| caller.may(Right::Review, Some(home)));
        Ok(Self {
            user_id: holder.to_string(),
            username: user.map(|user| user.profile.username.clone()),
            home: home.to_string(),
            role: mandate.role.as_str(),
            realm: mandate.realm.as_ref().map(ToString::to_string),
            granted_by: granted.by.to_string(),
            granted_at: clock::format(granted.at),
            expires_at: expires_at.map(clock::format),
        })
    }
}
