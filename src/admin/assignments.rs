//! Turns the usernames in `assigned_users` into ids. Settings are clear in the log, where no name may be, and an
//! id cannot pass to whoever takes a name next.

use annalist_events::{Error, RealmName, UserId, change::Fields};
use annalist_projections::user::User;
use serde_json::Value;

use super::{Problem, users};
use crate::{
    app::App,
    domain::{Mistake, access::MAX_ASSIGNED},
};

const FIELD: &str = "assigned_users";

/// Every user that a client's or an API's settings name, those of single scopes included.
pub(super) fn named_in(settings: &mut Fields) -> Result<Vec<&mut String>, Mistake> {
    let mut named = Vec::new();
    for (field, value) in settings {
        match (field.as_str(), value) {
            (FIELD, Value::Array(items)) => named.extend(items.iter_mut().filter_map(|item| match item {
                Value::String(text) => Some(text),
                _ => None,
            })),
            ("restricted_scopes", Value::Object(scopes)) => {
                for assignment in scopes.values_mut().filter_map(Value::as_object_mut) {
                    named.extend(named_in(assignment)?);
                }
            }
            _ => {}
        }
    }
    Mistake::unless(named.len() <= MAX_ASSIGNED, FIELD, format_args!("may list {MAX_ASSIGNED} users; use a group"))?;
    Ok(named)
}

/// An e-mail address is the person's own to change, so only an id or a username counts.
pub(super) async fn find(app: &App, realm: &RealmName, typed: &str) -> Result<Option<UserId>, Error> {
    if let Ok(nobody) = typed.parse::<UserId>()
        && nobody.0.is_nil()
    {
        return Ok(Some(nobody));
    }
    let is_called_so = |user: &User| {
        User::name(realm, &user.profile.username) == User::name(realm, typed) && user.is_reliably_called(typed)
    };
    let found = users::find(app, realm, typed).await?;
    Ok(found.filter(|user| typed.parse::<UserId>().is_ok() || is_called_so(user)).map(|user| user.id))
}

pub(super) fn unknown(typed: &str) -> Mistake {
    Mistake::unknown(FIELD, "user with the id or username", typed, [])
}

pub(super) async fn resolve(app: &App, realm: &RealmName, settings: &mut Fields) -> Result<(), Problem> {
    for named in named_in(settings)? {
        *named = find(app, realm, named).await?.ok_or_else(|| unknown(named))?.to_string();
    }
    Ok(())
}
