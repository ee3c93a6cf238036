//! What becomes of a client when the realm no longer has something that it names.

use annalist_projections::{assignments::Assignable, client::ClientSettings, realm::Realm};

use super::{ValidationError, realm};

fn defines_scope(realm: &Realm, scope: &str) -> bool {
    realm.scopes.contains_key(scope) || realm.api_with_scope(scope).is_some()
}

/// Whether a change takes away anything that a client can name.
pub fn are_at_stake(before: &Realm, after: &Realm) -> bool {
    let scopes = before.scopes.keys().chain(before.apis.values().flat_map(|api| api.all_scopes()));
    scopes.into_iter().any(|scope| !defines_scope(after, scope))
        || before.organizations.keys().any(|code| !after.organizations.contains_key(code))
        || before.roles.keys().any(|key| !after.roles.contains_key(key))
        || before.claims.keys().any(|claim| !after.claims.contains_key(claim))
}

pub(super) fn keep_scopes(client: &mut ClientSettings, keeps: impl Fn(&str) -> bool) {
    client.default_scopes.iter_mut().for_each(|scopes| scopes.retain(|scope| keeps(scope)));
    // An empty list is no scope at all, where none would be the built-in ones.
    if let Some(scope) = client.scope.as_mut().filter(|scope| !scope.split_ascii_whitespace().all(&keeps)) {
        *scope = scope.split_ascii_whitespace().filter(|word| keeps(word)).collect::<Vec<_>>().join(" ");
    }
}

/// Losing its last assigned role must not open a client.
pub fn keep_roles(client: &mut ClientSettings, keeps: impl Fn(&String) -> bool) {
    if !client.assigned_roles.iter().all(&keeps) {
        client.access = Some(client.assignments().access);
    }
    let lists = [&mut client.assigned_roles, &mut client.roles].into_iter().chain(&mut client.token_roles);
    lists.for_each(|list| list.retain(&keeps));
}

/// Takes out what the change removes, so that it does not pass to whatever gets the name next. A claim that the client
/// requires is not taken out, since that would let more people in.
pub fn follow(before: &Realm, after: &Realm, client: &mut ClientSettings) -> Result<(), ValidationError> {
    let built_in = realm::dialect_of(&after.settings)?.identity_scopes;
    let is_built_in = |scope: &str| built_in.iter().any(|(name, _)| *name == scope);
    keep_scopes(client, |scope| !defines_scope(before, scope) || defines_scope(after, scope) || is_built_in(scope));
    client
        .organizations
        .retain(|code| !before.organizations.contains_key(code) || after.organizations.contains_key(code));
    keep_roles(client, |key| !before.roles.contains_key(key) || after.roles.contains_key(key));
    let is_removed = |claim: &&String| before.claims.contains_key(*claim) && !after.claims.contains_key(*claim);
    match client.required_claims.iter().find(is_removed) {
        Some(claim) => {
            let advice =
                format_args!("the client `{}` requires the claim `{claim}`; change that first", client.client_id);
            Err(ValidationError::new("required_claims", advice))
        }
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::domain::story::table;

    #[test]
    fn a_client_loses_what_is_removed_and_gains_nothing_by_it() {
        let (mut before, after) = (Realm::default(), Realm::default());
        before.apis.insert("ledger".into(), table(json!({"name": "ledger"})));
        before.organizations.insert("one".into(), table(json!({"code": "one"})));
        before.claims.insert("badge".into(), table(json!({"name": "badge"})));
        assert!(are_at_stake(&before, &after) && !are_at_stake(&after, &before));

        let mut client: ClientSettings = table(json!({"scope": "ledger", "organizations": ["one"]}));
        assert_eq!(follow(&before, &after, &mut client), Ok(()));
        assert_eq!(client, table(json!({"scope": ""})));
        client.required_claims.push("badge".into());
        assert_eq!(follow(&before, &after, &mut client).unwrap_err().field, "required_claims");
    }
}
