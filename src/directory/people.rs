//! The one resolver: turns what was typed to name a person into that person.

use std::sync::Arc;

use annalist_events::Error;
use annalist_projections::{State, user::User};

use super::subject;
use crate::{
    domain::Refusal,
    runtime::{LiveRealm, Store},
};

pub type Person = Arc<State<User>>;

pub const AMBIGUOUS: Refusal =
    Refusal::Conflict("this is one account's sub and another's name; say which is meant by its id");
const SEVERAL: Refusal =
    Refusal::Conflict("several people have had this name; a search of the events by it lists their ids");
const UNPROVED: Refusal =
    Refusal::Conflict("anyone could have claimed this address, as it is not verified; use the account's id");

pub enum Resolved {
    Nobody,
    One(Person),
    /// It is only an address that the account claims, and that nobody has proved.
    Claimant(Person),
    Ambiguous,
    /// It is nobody's now, and was more than one person's.
    Several,
}

impl Resolved {
    /// For a read. It may show whoever claims an address.
    pub fn found(self) -> Result<Option<Person>, Refusal> {
        match self {
            Self::Nobody => Ok(None),
            Self::One(person) | Self::Claimant(person) => Ok(Some(person)),
            Self::Ambiguous => Err(AMBIGUOUS),
            Self::Several => Err(SEVERAL),
        }
    }

    /// For a change, or for anything that gives a right.
    pub fn certain(self) -> Result<Option<Person>, Refusal> {
        if matches!(self, Self::Claimant(_)) { Err(UNPROVED) } else { self.found() }
    }

    /// The same, for a caller who is not told why there is nobody.
    pub fn reliable(self) -> Option<Person> {
        self.certain().ok().flatten()
    }
}

/// `key` is an id, any client's `sub`, a username, an e-mail address or a personal code. Only the first two find an
/// account that was removed.
pub async fn resolve(store: &Store, realm: &LiveRealm, key: &str) -> Result<Resolved, Error> {
    let by_id = subject::user_of(store, realm, key).await?;
    let by_name = store.states.user_named(&realm.name, key).await?;
    Ok(match (by_id, by_name) {
        (Some(one), Some(other)) if one.id != other.id && other.is_reliably_called(key) => Resolved::Ambiguous,
        (Some(person), _) => Resolved::One(person),
        (None, Some(person)) if person.is_reliably_called(key) => Resolved::One(person),
        (None, Some(person)) => Resolved::Claimant(person),
        (None, None) => Resolved::Nobody,
    })
}

/// Everyone who once had this username, e-mail address or personal code, and has not been erased, as far as the
/// search tables have come.
pub async fn former_owners(store: &Store, realm: &LiveRealm, key: &str) -> Result<Vec<Person>, Error> {
    let ids = store.search.former_owners(&realm.name, key).await?;
    Ok(store.states.get_all::<User>(&ids).await?.into_iter().flatten().collect())
}

/// Whom a name that is nobody's now stands for.
pub fn former(key: &str, mut owners: Vec<Person>) -> Resolved {
    match owners.pop() {
        None => Resolved::Nobody,
        Some(_) if !owners.is_empty() => Resolved::Several,
        Some(person) if key.contains('@') && !person.is_reliably_called(key) => Resolved::Claimant(person),
        Some(person) => Resolved::One(person),
    }
}
