//! Lists a realm's accounts, or those that match. The search tables find them, and their states confirm it.

use annalist_events::{Error, EventKind, Time, UserId};
use annalist_projections::{
    realm::Realm,
    search::{Filter, People, searchable},
    timeline::Mark,
    user::User,
};
use serde_json::Value;

use crate::{
    directory::{Problem, users},
    domain::{group, organization},
    runtime::{LiveRealm, Store},
};

/// How many accounts one request looks at. Its page can then be short, or empty, and still have a `next`.
const MAX_READ: usize = 5000;
const IDS_AT_ONCE: usize = 500;
const NAMING_CLAIMS: [&str; 4] = ["email", "name", "given_name", "family_name"];

#[derive(Clone, Copy)]
pub enum Standing {
    Disabled,
    Locked,
    Contained,
    Held,
    Erasing,
}

impl Standing {
    pub const ALL: [Self; 5] = [Self::Disabled, Self::Locked, Self::Contained, Self::Held, Self::Erasing];

    pub fn name(self) -> &'static str {
        match self {
            Self::Disabled => "disabled",
            Self::Locked => "locked",
            Self::Contained => "contained",
            Self::Held => "held",
            Self::Erasing => "erasing",
        }
    }

    /// The type of event with which it begins, if that is rare enough to find the accounts by.
    fn origin(self) -> Option<EventKind> {
        match self {
            Self::Locked => Some(EventKind::UserLocked),
            Self::Contained => Some(EventKind::UserContained),
            Self::Held => Some(EventKind::HoldPlaced),
            Self::Erasing => Some(EventKind::ErasureScheduled),
            Self::Disabled => None,
        }
    }

    fn is_that_of(self, user: &User, now: Time) -> bool {
        match self {
            Self::Disabled | Self::Locked | Self::Contained if user.deleted || user.erased => false,
            Self::Disabled => user.disabled,
            Self::Locked => user.locked_until.is_some_and(|until| now < until),
            Self::Contained => user.contained,
            Self::Held => user.is_held(),
            Self::Erasing => user.erasure_due_at.is_some() && !user.erased,
        }
    }
}

#[derive(Default)]
pub struct Wanted<'a> {
    /// Part of a username, an e-mail address or a name.
    pub text: Option<&'a str>,
    pub group: Option<&'a str>,
    pub organization: Option<&'a str>,
    pub standing: Option<Standing>,
}

impl Wanted<'_> {
    fn matches(&self, realm: &Realm, user: &User, now: Time) -> bool {
        let profile = &user.profile;
        let mut names = NAMING_CLAIMS.iter().filter_map(|claim| profile.claim(claim)).chain([&*profile.username]);
        self.text.map(searchable).is_none_or(|text| names.any(|name| searchable(name).contains(&text)))
            && self.group.is_none_or(|name| {
                group::membership(realm, user, &realm.group_ids.id_for(name), Mark::latest(now)).holds()
            })
            && self
                .organization
                .is_none_or(|code| organization::membership(realm, user, code, Mark::latest(now)).holds())
            && self.standing.is_none_or(|standing| standing.is_that_of(user, now))
    }
}

/// A whole e-mail address means its account alone, which is a look-up in the log's own table of names.
async fn by_address(store: &Store, realm: &LiveRealm, wanted: &Wanted<'_>) -> Result<Option<Vec<Value>>, Error> {
    let Some(address) = wanted.text.filter(|text| text.contains('@')) else { return Ok(None) };
    // Several accounts may claim an address that nobody has vouched for.
    let found = store.states.user_named(&realm.name, address).await?;
    let Some(user) = found.filter(|user| !user.has_only_claimed(address)) else { return Ok(None) };
    let fits = Wanted { text: None, ..*wanted }.matches(&realm.state, &user, store.now());
    Ok(Some(Vec::from_iter(fits.then(|| users::view(&realm.state, &user, store.now())))))
}

/// Up to `limit` accounts after an id, and where the next page starts.
pub async fn page(
    store: &Store,
    realm: &LiveRealm,
    wanted: &Wanted<'_>,
    mut after: Option<UserId>,
    limit: usize,
) -> Result<(Vec<Value>, Option<UserId>), Problem> {
    if after.is_none()
        && let Some(views) = by_address(store, realm, wanted).await?
    {
        return Ok((views, None));
    }
    store.projector.wait().await?;
    let state = &realm.state;
    let now = store.now();
    let mut views = Vec::new();
    let mut read = 0;
    let origins = wanted.standing.and_then(Standing::origin).map(|origin| Filter {
        realm: Some(realm.name.clone()),
        types: vec![origin],
        ..Filter::default()
    });
    let group_id = wanted.group.map(|name| state.group_ids.id_for(name));
    let is_disabled = matches!(wanted.standing, Some(Standing::Disabled));
    let people =
        People { text: wanted.text, group_id: group_id.as_deref(), organization: wanted.organization, is_disabled };
    // Nearly all that the tables give will match, so the first batch is usually the only one.
    let mut batch = if origins.is_some() { IDS_AT_ONCE } else { limit + 1 };
    loop {
        let ids = match &origins {
            Some(filter) => store.search.users_in(filter, after, batch as u64).await?,
            None => store.search.people(&realm.name, people, after, batch as u64).await?,
        };
        for (id, user) in ids.iter().zip(store.states.get_all::<User>(&ids).await?) {
            if views.len() == limit || read == MAX_READ {
                return Ok((views, after));
            }
            views.extend(user.filter(|it| wanted.matches(state, it, now)).map(|it| users::view(state, &it, now)));
            (after, read) = (Some(*id), read + 1);
        }
        if ids.len() < batch {
            return Ok((views, None));
        }
        batch = IDS_AT_ONCE;
    }
}
