//! What each role may do, and the rules of giving and taking roles.

use std::sync::Arc;

use annalist_events::{
    Digest, Principal, RealmName, Time, UserId,
    admin::{AdminEvent, Mandate, Role},
};
use annalist_projections::{
    State,
    admin::{AdminToken, Administrators},
    client::ClientSettings,
    user::User,
};
use chrono::TimeDelta;

use super::{Refusal, ValidationError, group::is_sooner, user};

/// The API, and so the scope, that a person's access token must be for.
pub const ADMIN_API: &str = "annalist.admin";
/// What the log calls the token of `ANNALIST_ADMIN_TOKEN`.
pub const BOOTSTRAP: &str = "bootstrap";
const MAX_TOKEN_DAYS: i64 = 366;
const MAX_LIVE_TOKENS: usize = 1000;
const MAX_APPOINTMENTS: usize = 10_000;

/// What a request does, and so what its caller must be allowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Right {
    /// Learn about the API and about oneself.
    Enter,
    /// Search events and login history.
    History,
    /// See why a person cannot sign in.
    Diagnose,
    /// Read accounts, clients and settings, and replay them.
    Inspect,
    /// Read roles and access reviews, and export a person's data.
    Review,
    /// Read the whole log and its proofs.
    Prove,
    /// Unlock, issue temporary passwords and reset factors.
    Assist,
    /// Contain, release, end sessions and revoke grants.
    Respond,
    /// Read the requests for approval that one's roles cover.
    ReadApprovals,
    /// Decide such requests, and withdraw one's own.
    Approve,
    Administer,
}

impl Right {
    #[rustfmt::skip]
    pub const ALL: [Self; 11] = [
        Self::Enter, Self::History, Self::Diagnose, Self::Inspect, Self::Review, Self::Prove, Self::Assist,
        Self::Respond, Self::ReadApprovals, Self::Approve, Self::Administer,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Enter => "enter",
            Self::History => "history",
            Self::Diagnose => "diagnose",
            Self::Inspect => "inspect",
            Self::Review => "review",
            Self::Prove => "prove",
            Self::Assist => "assist",
            Self::Respond => "respond",
            Self::ReadApprovals => "read_approvals",
            Self::Approve => "approve",
            Self::Administer => "administer",
        }
    }

    pub fn changes_state(self) -> bool {
        matches!(self, Self::Assist | Self::Respond | Self::Approve | Self::Administer)
    }

    pub fn is_held_by(self, role: Role) -> bool {
        use Right::*;
        match role {
            Role::Administrator => true,
            Role::Auditor => !self.changes_state(),
            Role::Analyst | Role::PseudonymisedAnalyst => matches!(self, Enter | History),
            Role::Responder => {
                matches!(self, Enter | History | Diagnose | Inspect | Prove | Respond | ReadApprovals | Approve)
            }
            Role::Helpdesk => matches!(self, Enter | Diagnose | Assist | ReadApprovals | Approve),
            Role::Provisioner => self == Enter,
        }
    }
}

/// Whoever is calling the admin API. Wherever a realm is asked for, `None` means all realms.
#[derive(Clone, Debug)]
pub struct Caller {
    pub actor: Principal,
    pub mandates: Vec<Mandate>,
    /// No token that they issue may last longer.
    pub until: Option<Time>,
    /// The person who calls, or who issued the token that does.
    pub person: Option<UserId>,
}

impl Caller {
    pub fn unlimited(actor: Principal) -> Self {
        Self { actor, mandates: vec![GLOBAL_ADMINISTRATOR], until: None, person: None }
    }

    pub fn of_person(all: &Administrators, id: UserId) -> Self {
        Self {
            actor: Principal::User(id),
            mandates: all.mandates_of(id).cloned().collect(),
            until: None,
            person: Some(id),
        }
    }

    pub fn of_token(token: &AdminToken) -> Self {
        Self {
            actor: Principal::AdminToken(token.name.clone()),
            mandates: vec![token.mandate.clone()],
            // Recovery exists to issue the tokens that take over from it.
            until: (!token.recovery).then_some(token.expires_at),
            person: token.issuer.map(|issuer| issuer.user),
        }
    }

    fn roles_with(&self, right: Right, realm: Option<&RealmName>) -> impl Iterator<Item = Role> {
        let in_force = self.mandates.iter().filter(move |it| it.realm.is_none() || it.realm.as_ref() == realm);
        in_force.map(|it| it.role).filter(move |role| right.is_held_by(*role))
    }

    pub fn may(&self, right: Right, realm: Option<&RealmName>) -> bool {
        self.roles_with(right, realm).next().is_some()
    }

    /// SCIM takes no other role, so that nobody is tempted to give its caller an administrator's token.
    pub fn may_provision(&self, realm: &RealmName) -> bool {
        self.roles_with(Right::Enter, Some(realm)).any(|role| role == Role::Provisioner)
    }

    pub fn may_somewhere(&self, right: Right) -> bool {
        self.mandates.iter().any(|it| right.is_held_by(it.role))
    }

    /// The realm that a search with no realm means, if the caller has the right in just one.
    pub fn only_realm(&self, right: Right) -> Option<&RealmName> {
        let mut realms = self.mandates.iter().filter(|it| right.is_held_by(it.role)).map(|it| it.realm.as_ref());
        let first = realms.next()?;
        realms.all(|other| other == first).then_some(first)?
    }

    pub fn sees_pseudonyms(&self, realm: Option<&RealmName>) -> bool {
        self.roles_with(Right::History, realm).all(|role| role == Role::PseudonymisedAnalyst)
    }

    /// Whoever sets an account's credentials gains its roles, so they must have the right wherever those hold.
    pub fn may_act_on(&self, right: Right, administrators: &Administrators, user: UserId) -> bool {
        let needed = if right == Right::Assist { Right::Administer } else { right };
        administrators.mandates_of(user).all(|mandate| self.may(needed, mandate.realm.as_ref()))
    }

    /// Whether they administer wherever this realm's people hold roles. If not, they must have no say in how those
    /// people sign in, or in where their tokens go.
    pub fn outranks_all_in(&self, administrators: &Administrators, home: &RealmName) -> bool {
        let mut residents = administrators.appointments.iter().filter(|it| it.home == *home);
        residents.all(|it| self.may(Right::Administer, it.mandate.realm.as_ref()))
    }
}

/// Whether the client can be given tokens for the admin API.
pub fn is_admin_client(client: &ClientSettings) -> bool {
    client.scope.iter().flat_map(|scope| scope.split_ascii_whitespace()).any(|scope| scope == ADMIN_API)
}

/// Why a named token is not accepted, if it is not. `issuer` is the account of the person behind it. Once that has been
/// blocked, the token stays ended.
pub fn token_obstacle(token: &AdminToken, issuer: Option<&User>, now: Time) -> Option<&'static str> {
    let has_stood = |since: u64| {
        issuer.is_some_and(|user| {
            user.obstacle(now).is_none() && user.history.blocked_at.max(user.history.expired_at) < since
        })
    };
    let obstacles = [
        (token.revoked, "the admin token is revoked"),
        (token.expires_at <= now, "the admin token has expired"),
        (
            token.orphaned || !token.issuer.is_none_or(|it| has_stood(it.position)),
            "the admin token ended with its issuer's right",
        ),
    ];
    obstacles.into_iter().find_map(|(stands, why)| stands.then_some(why))
}

pub const GLOBAL_ADMINISTRATOR: Mandate = Mandate { role: Role::Administrator, realm: None };

/// Refuses to let a global administrator go unless another is left for as long. `accounts` are those of all of them.
pub fn check_someone_is_left(
    all: &Administrators,
    leaving: UserId,
    accounts: &[Arc<State<User>>],
    now: Time,
) -> Result<(), Refusal> {
    let Some(own) = all.appointment(leaving, &GLOBAL_ADMINISTRATOR) else { return Ok(()) };
    let stays = |id: UserId| {
        all.appointment(id, &GLOBAL_ADMINISTRATOR).is_some_and(|it| !is_sooner(it.expires_at, own.expires_at))
    };
    let others = || accounts.iter().filter(|user| user.id != leaving && user.obstacle(now).is_none());
    // A token that a person issued lasts only while they do, and then they count themselves.
    let stands_alone =
        |token: &AdminToken| token.mandate == GLOBAL_ADMINISTRATOR && token.issuer.is_none() && token.is_live(now);
    let is_someone_left =
        !all.bootstrap_retired || others().any(|user| stays(user.id)) || all.tokens.values().any(stands_alone);
    match is_someone_left {
        true => Ok(()),
        false => Err(Refusal::Conflict("this is the last global administrator; give the role to someone else first")),
    }
}

#[derive(Clone)]
pub struct NewToken {
    pub name: String,
    pub owner: String,
    pub mandate: Mandate,
    pub expires_at: Time,
    /// Set if it is made on the host: why.
    pub recovery: Option<String>,
}

type Decided = Result<Option<AdminEvent>, Refusal>;

pub fn issue(all: &Administrators, caller: &Caller, token: &NewToken, hash: Digest, now: Time) -> Decided {
    let NewToken { name, owner, mandate, expires_at, recovery } = token;
    let is_plain = name.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || b"-_".contains(&byte));
    let advice = "must be 1 to 63 small letters, digits, `-` or `_`";
    ValidationError::unless(is_plain && (1..=63).contains(&name.len()), "name", advice)?;
    ValidationError::unless_plain("owner", owner, 200)?;
    let is_in_range = now < *expires_at && *expires_at <= now + TimeDelta::days(MAX_TOKEN_DAYS);
    ValidationError::unless(is_in_range, "expires_at", format_args!("must be within the next {MAX_TOKEN_DAYS} days"))?;
    let is_outlived = caller.until.is_none_or(|until| *expires_at <= until);
    ValidationError::unless(is_outlived, "expires_at", "must not be after the expiry of the token that issues it")?;
    if name == BOOTSTRAP || all.tokens.contains_key(name) {
        return Err(Refusal::Conflict("a token has had this name, and in the log a name must mean one token"));
    }
    let live = all.tokens.values().filter(|other| other.mandate.realm == mandate.realm && other.is_live(now));
    if recovery.is_none() && live.count() >= MAX_LIVE_TOKENS {
        return Err(Refusal::Conflict("there are 1000 live tokens here already; revoke one first"));
    }
    Ok(Some(AdminEvent::AdminTokenIssued {
        name: name.clone(),
        mandate: mandate.clone(),
        hash,
        expires_at: *expires_at,
        recovery: recovery.is_some(),
        owner: Some(owner.clone()),
        reason: recovery.clone(),
    }))
}

pub fn revoke(all: &Administrators, name: &str) -> Decided {
    let token = all.tokens.get(name).ok_or(Refusal::NotFound)?;
    Ok((!token.revoked).then(|| AdminEvent::AdminTokenRevoked { name: name.to_owned() }))
}

/// Giving a role again changes only when it ends.
pub fn assign(all: &Administrators, holder: &User, mandate: &Mandate, expires_at: Option<Time>, now: Time) -> Decided {
    let User { id, realm, .. } = user::present(Some(holder))?;
    ValidationError::unless(mandate.role != Role::Provisioner, "role", "provisioner is for named tokens only")?;
    if all.appointments.iter().filter(|it| it.home == *realm).count() >= MAX_APPOINTMENTS {
        return Err(Refusal::Conflict("this realm's people hold 10000 roles already"));
    }
    ValidationError::unless(expires_at.is_none_or(|end| now < end), "expires_at", "must be in the future")?;
    let (holder, mandate) = (*id, mandate.clone());
    Ok(match (all.appointment(holder, &mandate), expires_at) {
        (Some(held), _) if held.expires_at == expires_at => None,
        (Some(held), Some(end)) if is_sooner(expires_at, held.expires_at) => {
            Some(AdminEvent::RoleShortened { holder, mandate, expires_at: end })
        }
        _ => Some(AdminEvent::RoleAssigned { holder, home: realm.clone(), mandate, expires_at }),
    })
}

pub fn withdraw(all: &Administrators, holder: UserId, mandate: &Mandate) -> Decided {
    let held = all.mandates_of(holder).find(|held| *held == mandate).ok_or(Refusal::NotFound)?;
    Ok(Some(AdminEvent::RoleWithdrawn { holder, mandate: held.clone() }))
}

/// Another global administrator must ask, which proves that there is one who can get in.
pub fn retire_bootstrap(all: &Administrators, caller: &Caller) -> Decided {
    match &caller.actor {
        Principal::AdminToken(name) if name == BOOTSTRAP => {
            Err(Refusal::Conflict("the bootstrap token cannot retire itself; ask as another global administrator"))
        }
        _ => Ok((!all.bootstrap_retired).then_some(AdminEvent::BootstrapTokenRetired {})),
    }
}

#[cfg(test)]
mod tests {
    use annalist_events::user::UserEvent;
    use serde_json::json;

    use super::*;
    use crate::domain::story::Story;

    /// Ann is the one global administrator. She issued the token `ops`, and that one issued `job`.
    fn given() -> (Story, State<User>, State<Administrators>) {
        let mut story = Story::new();
        let ann = story.user(json!({"username": "ann"}));
        let assigned =
            assign(&Administrators::default(), &ann, &GLOBAL_ADMINISTRATOR, None, story.now).unwrap().unwrap();
        let mut all: State<Administrators> =
            story.start(&Administrators::ID, vec![assigned, AdminEvent::BootstrapTokenRetired {}]);
        for (name, issuer) in [("ops", Principal::User(ann.id)), ("job", Principal::AdminToken("ops".into()))] {
            let expires_at = story.now + TimeDelta::days(1);
            let token = NewToken {
                name: name.into(),
                owner: "Ann".into(),
                mandate: GLOBAL_ADMINISTRATOR,
                expires_at,
                recovery: None,
            };
            let issued = issue(&all, &Caller::unlimited(issuer.clone()), &token, Digest::of(&[]), story.now).unwrap();
            story.envelope.actor = issuer;
            story.then(&Administrators::ID, &mut all, Vec::from_iter(issued));
        }
        (story, ann, all)
    }

    fn live(story: &Story, ann: &User, all: &Administrators) -> [bool; 2] {
        ["ops", "job"].map(|name| token_obstacle(&all.tokens[name], Some(ann), story.now).is_none())
    }

    #[test]
    fn a_token_ends_for_good_with_its_issuers_role_account_or_token() {
        let (mut story, ann, mut all) = given();
        assert_eq!(live(&story, &ann, &all), [true, true]);
        let withdrawn = withdraw(&all, ann.id, &GLOBAL_ADMINISTRATOR).unwrap().unwrap();
        let back = AdminEvent::RoleAssigned {
            holder: ann.id,
            home: ann.realm.clone(),
            mandate: GLOBAL_ADMINISTRATOR,
            expires_at: None,
        };
        story.then(&Administrators::ID, &mut all, vec![withdrawn, back]);
        assert_eq!(live(&story, &ann, &all), [false, false]);

        let (mut story, mut ann, all) = given();
        story
            .then_user(&mut ann, [UserEvent::UserContained { reason: None }, UserEvent::UserReleased { reason: None }]);
        assert_eq!(live(&story, &ann, &all), [false, false]);

        let (mut story, ann, mut all) = given();
        let revoked = revoke(&all, "ops").unwrap();
        story.then(&Administrators::ID, &mut all, Vec::from_iter(revoked));
        assert_eq!(live(&story, &ann, &all), [false, false]);
    }

    #[test]
    fn the_last_global_administrator_stays_whatever_tokens_they_issued() {
        let (mut story, ann, mut all) = given();
        let mut bob = story.user(json!({"username": "bob"}));
        let may_go = |all: &Administrators, bob: &State<User>, now| {
            check_someone_is_left(all, ann.id, &[Arc::new(ann.clone()), Arc::new(bob.clone())], now).is_ok()
        };
        assert!(!may_go(&all, &bob, story.now));
        let assigned = assign(&all, &bob, &GLOBAL_ADMINISTRATOR, None, story.now).unwrap();
        story.then(&Administrators::ID, &mut all, Vec::from_iter(assigned));
        assert!(may_go(&all, &bob, story.now));
        story.then_user(&mut bob, [UserEvent::UserDisabled {}]);
        assert!(!may_go(&all, &bob, story.now));
    }
}
