//! Lists a realm's accounts, or those that match. Names are sealed and have no index, so it reads account by account.

use annalist_events::{Error, RealmName, Time, UserId};
use annalist_projections::{search::Filter, user::User};
use serde_json::Value;

use super::users;
use crate::app::App;

/// How many accounts one request looks at. Its page can then be short, or empty, and still have a `next`.
const MAX_READ: usize = 5000;
const IDS_AT_ONCE: u64 = 500;
const USERS_AT_ONCE: usize = 128;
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

    /// For a standing that outlasts the removal of its account: the type of event with which it begins.
    fn origin(self) -> Option<&'static str> {
        match self {
            Self::Held => Some("HoldPlaced"),
            Self::Erasing => Some("ErasureScheduled"),
            Self::Disabled | Self::Locked | Self::Contained => None,
        }
    }

    fn is_that_of(self, user: &User, now: Time) -> bool {
        match self {
            Self::Disabled => user.disabled,
            Self::Locked => user.locked_until.is_some_and(|until| now < until),
            Self::Contained => user.contained,
            Self::Held => user.held,
            Self::Erasing => user.erasure_due_at.is_some() && !user.erased,
        }
    }
}

pub struct Wanted<'a> {
    /// Part of a username, an e-mail address or a name, in small letters.
    pub text: Option<String>,
    pub group: Option<&'a str>,
    pub organization: Option<&'a str>,
    pub standing: Option<Standing>,
}

impl Wanted<'_> {
    fn matches(&self, user: &User, now: Time) -> bool {
        let profile = &user.profile;
        let mut names = NAMING_CLAIMS.iter().filter_map(|claim| profile.claim(claim)).chain([&*profile.username]);
        self.text.as_deref().is_none_or(|text| names.any(|name| name.to_lowercase().contains(text)))
            && self.group.is_none_or(|group| profile.groups.iter().any(|own| own == group))
            && self.organization.is_none_or(|code| profile.organizations.iter().any(|own| own == code))
            && self.standing.is_none_or(|standing| standing.is_that_of(user, now))
    }
}

/// Up to `limit` accounts after an id, and where the next page starts.
pub async fn page(
    app: &App,
    realm: &RealmName,
    wanted: &Wanted<'_>,
    (mut after, limit): (Option<UserId>, usize),
) -> Result<(Vec<Value>, Option<UserId>), Error> {
    let (now, mut views, mut read) = (app.now(), Vec::new(), 0);
    let origins = wanted.standing.and_then(Standing::origin).map(|origin| Filter {
        realm: Some(realm.clone()),
        types: vec![origin.to_owned()],
        ..Filter::default()
    });
    loop {
        let ids = match &origins {
            Some(filter) => app.search.users_in(filter, after, IDS_AT_ONCE).await?,
            None => app.search.users(realm, after, IDS_AT_ONCE).await?,
        };
        if ids.is_empty() {
            return Ok((views, None));
        }
        for ids in ids.chunks(USERS_AT_ONCE) {
            for (id, user) in ids.iter().zip(app.states.get_all::<User>(ids).await?) {
                if views.len() == limit || read == MAX_READ {
                    return Ok((views, after));
                }
                views.extend(user.filter(|user| wanted.matches(user, now)).map(|user| users::view(&user)));
                (after, read) = (Some(*id), read + 1);
            }
        }
    }
}
