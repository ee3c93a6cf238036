//! Who stands behind a visit to the console, and the one-time links that sign in as an admin token.

use annalist_events::{Digest, Envelope, Error, Origin, SessionId, Time, admin::AdminEvent, random, store::Log};
use annalist_projections::{admin::Administrators, session::Session, timeline::Mark, user::User};
use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use crate::{
    authn::{
        self,
        administrator::Verdict,
        policies::{self, Occasion},
    },
    directory::{Problem, administrators},
    domain::{
        access::{self, Audience, Entry, SignIn},
        administrator::{BOOTSTRAP, Caller},
    },
    runtime::{InFlight, Runtime, Store, in_flight},
};

const LINK: &str = "link";
pub const LINK_LIFETIME: TimeDelta = TimeDelta::minutes(10);

/// Seals what a browser carries for the console. A read-only copy and its original do not open each other's.
pub struct Seals<'a> {
    log: &'a Log,
    is_copy: bool,
}

impl<'a> Seals<'a> {
    pub fn of(runtime: &'a Runtime) -> Self {
        Self { log: &runtime.log, is_copy: runtime.config.read_only }
    }

    fn cipher(&self) -> Result<annalist_events::sealing::Cipher, Error> {
        self.log.cipher_for(&["console", if self.is_copy { "copy" } else { "original" }])
    }

    pub fn seal(&self, purpose: &str, value: &impl InFlight) -> Result<String, Error> {
        in_flight::seal(&self.cipher()?, purpose, value)
    }

    pub fn open<T: InFlight>(&self, purpose: &str, text: &str) -> Option<T> {
        in_flight::unseal(&self.cipher().ok()?, purpose, text)
    }
}

/// The credential that a visit rests on. It is checked again at every request.
#[derive(Clone, Serialize, Deserialize)]
pub enum Holder {
    /// With the hash of its value, so that a new value ends the visits of the old one.
    Bootstrap(Digest),
    Token(String),
    /// `since` is when the visit began. A role or an assignment that is given later does not bring an ended visit back.
    Person {
        session: SessionId,
        since: Mark,
    },
}

fn bootstrap_hash(runtime: &Runtime) -> Digest {
    Digest::of(&[runtime.config.admin_token.expose().as_bytes()])
}

impl Holder {
    /// `None` if the person holds no role.
    pub async fn person(runtime: &Runtime, session: &Session) -> Result<Option<Self>, Error> {
        let all = administrators::current(&runtime.states).await?;
        let since = Mark { position: runtime.log.head().size(), time: runtime.now() };
        Ok(all.mandates_of(session.user_id).next().map(|_| Self::Person { session: session.id, since }))
    }

    pub async fn caller(&self, runtime: &Runtime, origin: &Origin) -> Result<Verdict, Error> {
        let all = administrators::current(&runtime.states).await?;
        Ok(match self {
            Self::Bootstrap(hash) if hash.matches(&bootstrap_hash(runtime)) => {
                authn::administrator::bootstrap(runtime, &all)
            }
            Self::Bootstrap(_) => Err("the bootstrap token has changed"),
            Self::Token(name) => authn::administrator::named(runtime, all.tokens.get(name)).await?,
            Self::Person { session, since } => person(runtime, &all, session, *since, origin).await?,
        })
    }
}

async fn person(
    store: &Store,
    all: &Administrators,
    id: &SessionId,
    since: Mark,
    origin: &Origin,
) -> Result<Verdict, Error> {
    const ENDED: &str = "your session has ended";
    let Some(session) = store.states.get::<Session>(id).await? else { return Ok(Err(ENDED)) };
    let (Some(user), Some(realm)) =
        (store.states.get::<User>(&session.user_id).await?, store.realms.named(&session.realm).await?)
    else {
        return Ok(Err(ENDED));
    };
    let circumstances = policies::assess(store, &realm.state, user.id, origin, Occasion::Visit).await;
    let own = Entry::to_account(&realm.state, &user, SignIn::Session(&session), store.now()).amid(&circumstances);
    let has_role = all.appointments.iter().any(|it| it.holder == user.id && it.position <= since.position);
    Ok(match access::decide(Entry { audience: Audience::Console { since }, ..own }).obstacle() {
        Some(access::SECOND_FACTOR) => Err("administrators must sign in with a second factor"),
        Some(access::NOT_ASSIGNED) => Err("your realm does not let you use annalist.admin"),
        Some(access::POLICY) => Err("a sign-in policy keeps you out, or asks you to sign in again"),
        Some(_) => Err(ENDED),
        None if !has_role => Err("your role was withdrawn"),
        None => Ok(Caller::of_person(all, user.id)),
    })
}

/// Nothing is stored for a link. Signing in consumes its id.
#[derive(Serialize, Deserialize)]
pub struct Link {
    pub id: [u8; 16],
    pub holder: Holder,
    pub expires_at: Time,
}

impl InFlight for Link {
    const VERSION: u8 = 1;
}

impl Link {
    /// Gives the URL and its expiry. The secret is in the fragment, which browsers send to no server or proxy.
    pub async fn issue(runtime: &Runtime, envelope: &Envelope, token: &str) -> Result<(String, Time), Problem> {
        let holder = if token == BOOTSTRAP {
            Holder::Bootstrap(bootstrap_hash(runtime))
        } else {
            Holder::Token(token.to_owned())
        };
        let expires_at = runtime.now() + LINK_LIFETIME;
        let sealed = Seals::of(runtime).seal(LINK, &Self { id: random(), holder, expires_at })?;
        if !runtime.config.read_only {
            runtime.record(envelope.clone(), AdminEvent::ConsoleLinkIssued { expires_at }).await?;
        }
        Ok((format!("{}/#link={sealed}", runtime.config.console_url), expires_at))
    }

    pub fn open(runtime: &Runtime, sealed: &str) -> Option<Self> {
        Seals::of(runtime).open(LINK, sealed)
    }
}
