//! Says why a person cannot sign in, and gets them in again.

use annalist_events::{Envelope, Error, Secret, UserId, random};
use annalist_projections::{
    client::Client,
    policy::{Effect, Mode},
    search::Filter,
    user::User,
};
use schemars::JsonSchema;
use serde::Serialize;

use crate::{
    actors::user::{RequestMail, ResetFactors, SetPassword, UnlockUser},
    directory::{Problem, ProblemKind, users::Credentials},
    domain::{
        access::{Audience, Entry, Judgement, NO_SCOPES, SignIn},
        containment::Reason,
        factors, group, password,
        self_service::{self, Purpose},
    },
    runtime::{LiveRealm, Runtime, Store},
};

const ATTEMPTS_SHOWN: u64 = 10;
/// Crockford's base 32, which can be read out over the telephone.
const ALPHABET: &[u8; 32] = b"0123456789abcdefghjkmnpqrstvwxyz";
/// 100 bits.
const MIN_PASSWORD_SYMBOLS: u32 = 20;

#[derive(Serialize, JsonSchema)]
pub struct Diagnosis {
    user_id: String,
    username: String,
    /// What stops a sign-in now, such as `user_locked` or `not_assigned`.
    obstacles: Vec<&'static str>,
    /// Whether the person must prove a second factor, or enrol one if they have none.
    second_factor_required: bool,
    /// The sign-in policies that apply to the person here, or may.
    policies: Vec<AppliedPolicy>,
    #[serde(flatten)]
    credentials: Credentials,
    /// The latest, newest first.
    attempts: Vec<Attempt>,
    /// Whether the caller may unlock and reset this account.
    pub may_assist: bool,
}

#[derive(Serialize, JsonSchema)]
struct AppliedPolicy {
    name: String,
    then: Effect,
    /// False if it depends on the request or on risk.
    is_certain: bool,
}

#[derive(Serialize, JsonSchema)]
struct Attempt {
    time: String,
    outcome: String,
    method: String,
    reason: Option<String>,
    policy: Option<String>,
    client_id: Option<String>,
}

/// With a client, also what keeps the person out of that one.
pub async fn diagnose(
    store: &Store,
    realm: &LiveRealm,
    user: &User,
    client: Option<&Client>,
) -> Result<Diagnosis, Error> {
    let now = store.now();
    let audience = client.map_or(Audience::Account, |client| Audience::client(client, NO_SCOPES));
    let entry = Entry { audience, ..Entry::to_account(&realm.state, user, SignIn::Assumed, now) };
    let profile = group::profile_of(&realm.state, user, now);
    let lacks_claim = |client: &Client| {
        self_service::shortfall(&realm.state, &client.settings.required_claims, &profile).out_of_reach.is_some()
    };
    let others = [
        (user.locked_until.is_some_and(|until| now < until), "user_locked"),
        (factors::ways_in(&realm.state, user) == 0, "no_credential"),
    ];
    let of_credentials = others.into_iter().filter_map(|(stands, why)| stands.then_some(why));
    let (of_account, of_entry): (Vec<_>, Vec<_>) = entry.obstacles().partition(|why| Some(*why) == user.obstacle(now));
    let missing_claim = client.is_some_and(lacks_claim).then_some("missing_claim");
    let obstacles = of_account.into_iter().chain(of_credentials).chain(of_entry).chain(missing_claim);
    let filter = Filter { realm: Some(user.realm.clone()), user: Some(user.id), ..Filter::default() };
    let attempts = store.search.logins(&filter, None, ATTEMPTS_SHOWN).await?.into_iter().map(|login| Attempt {
        time: login.time,
        outcome: login.outcome,
        method: login.method,
        reason: login.reason,
        policy: login.policy,
        client_id: login.client_id,
    });
    let policies = entry.judgements(Mode::Enforce).filter_map(|(policy, judgement)| {
        let (then, is_certain) = match judgement {
            Judgement::Unmet(ruling) => (ruling.then, true),
            Judgement::Unknown => (policy.then?, false),
            Judgement::DoesNotApply | Judgement::Met => return None,
        };
        Some(AppliedPolicy { name: policy.name.clone(), then, is_certain })
    });
    let policies: Vec<AppliedPolicy> = policies.collect();
    let asks_for_factor =
        |it: &AppliedPolicy| it.is_certain && matches!(it.then, Effect::SecondFactor | Effect::Passkey);
    Ok(Diagnosis {
        user_id: user.id.to_string(),
        username: user.profile.username.clone(),
        obstacles: obstacles.collect(),
        second_factor_required: entry.requires_second_factor() || policies.iter().any(asks_for_factor),
        policies,
        credentials: Credentials::of(user),
        attempts: attempts.collect(),
        may_assist: false,
    })
}

pub async fn unlock(store: &Store, envelope: &Envelope, id: UserId) -> Result<(), Problem> {
    Ok(store.actors.send(&id, envelope.clone(), UnlockUser).await??)
}

/// Ends the person's sessions and grants, and gives a password that must be changed at the next sign-in.
pub async fn issue_password(
    runtime: &Runtime,
    realm: &LiveRealm,
    envelope: &Envelope,
    id: UserId,
) -> Result<Secret, Problem> {
    let symbols = password::min_length(&realm.state.settings.passwords).max(MIN_PASSWORD_SYMBOLS);
    let group = |_| random::<4>().map(|byte| char::from(ALPHABET[usize::from(byte) % ALPHABET.len()])).iter().collect();
    let password = Secret::new((0..symbols.div_ceil(4)).map(group).collect::<Vec<String>>().join("-"));
    let hash = runtime.hasher.hash(&password).await?;
    runtime
        .actors
        .send(&id, envelope.clone(), SetPassword { realm: realm.state.clone(), hash, temporary: true })
        .await??;
    Ok(password)
}

pub async fn reset_factors(store: &Store, envelope: &Envelope, id: UserId, reason: &Reason) -> Result<(), Problem> {
    Ok(store.actors.send(&id, envelope.clone(), ResetFactors { reason: reason.clone() }).await??)
}

/// Mails the person a link with which they choose their first password.
pub async fn invite(runtime: &Runtime, realm: &LiveRealm, envelope: &Envelope, user: &User) -> Result<(), Problem> {
    if !runtime.sends_mail() {
        return Err(Problem::new(ProblemKind::Conflict, "this server sends no mail; start it with --smtp-url"));
    }
    if user.obstacle(runtime.now()).is_some() {
        return Err(Problem::new(ProblemKind::Conflict, "the account is disabled, contained, expired or removed"));
    }
    self_service::can_be_invited(&realm.state, user)?;
    let language = runtime.look.catalogues.choose(user.profile.claim("locale").unwrap_or_default(), "");
    Ok(runtime
        .actors
        .send(&user.id, envelope.clone(), RequestMail { purpose: Purpose::Invitation, language })
        .await??)
}
