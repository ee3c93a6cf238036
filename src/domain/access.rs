//! Who may enter which client, and with which scopes.

use annalist_projections::{client::ClientSettings, realm::Realm, user::User};

/// With nobody named, everyone is.
fn is_assigned(user: &User, users: &[String], groups: &[String]) -> bool {
    // An e-mail address is the person's own to change, so only the id and the username count.
    let is_user = |named: &String| {
        *named == user.id.to_string()
            || User::name(&user.realm, named) == User::name(&user.realm, &user.profile.username)
    };
    (users.is_empty() && groups.is_empty())
        || users.iter().any(is_user)
        || groups.iter().any(|group| user.profile.groups.contains(group))
}

pub fn admits(client: &ClientSettings, user: &User) -> bool {
    is_assigned(user, &client.assigned_users, &client.assigned_groups)
}

pub fn may_reach(realm: &Realm, user: &User, api: &str) -> bool {
    realm.apis.get(api).is_some_and(|api| is_assigned(user, &api.assigned_users, &api.assigned_groups))
}

pub fn may_have(realm: &Realm, user: &User, scope: &str) -> bool {
    let is_own = scope == "openid" || user.profile.scopes.as_ref().is_none_or(|own| own.iter().any(|own| own == scope));
    is_own
        && realm.api_with_scope(scope).is_none_or(|api| {
            let restriction = api.restricted_scopes.get(scope);
            may_reach(realm, user, &api.name)
                && restriction.is_none_or(|to| is_assigned(user, &to.assigned_users, &to.assigned_groups))
        })
}
