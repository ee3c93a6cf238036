//! Roles, and the tree of groups.

use annalist_projections::realm::{GroupSettings, RoleSettings};
use serde_json::Value;

use super::{Conversion, is_empty, items, label, members, text, words};
use crate::domain::{group, role};

/// The keys of the realm's roles in one list, and of the clients' roles in a table of lists.
pub(super) fn keys<'a>(of_realm: &'a Value, of_clients: &'a Value) -> impl Iterator<Item = String> + 'a {
    let of_clients =
        members(of_clients).flat_map(|(client, names)| words(names).map(move |name| format!("{client}/{name}")));
    words(of_realm).map(str::to_owned).chain(of_clients)
}

/// A path keeps its parents, since `/north/admins` and `/south/admins` are two groups.
pub(super) fn group_name(path: &str) -> String {
    path.strip_prefix('/').unwrap_or(path).to_owned()
}

impl Conversion<'_> {
    /// Those that came, in an order that does not depend on the export's.
    pub(super) fn known_roles(&self, keys: impl Iterator<Item = String>) -> Vec<String> {
        let known: std::collections::BTreeSet<String> = keys.filter(|key| self.realm.roles.contains_key(key)).collect();
        known.into_iter().collect()
    }

    /// The roles that a client or a scope may carry. `field` says which of the two it is.
    pub(super) fn scope_mappings(&self, field: &str, name: &str) -> Vec<String> {
        let listed = |list| items(list).filter(|it| it[field] == name).flat_map(|it| words(&it["roles"]));
        let of_clients = members(&self.export["clientScopeMappings"])
            .flat_map(|(client, list)| listed(list).map(move |role| format!("{client}/{role}")));
        listed(&self.export["scopeMappings"]).map(str::to_owned).chain(of_clients).collect()
    }

    pub(super) fn roles(&mut self) {
        let all = &self.export["roles"];
        let of_clients =
            members(&all["client"]).flat_map(|(client, list)| items(list).map(move |it| (Some(client), it)));
        let mut composites = Vec::new();
        for (client, exported) in items(&all["realm"]).map(|it| (None, it)).chain(of_clients) {
            let role = RoleSettings {
                name: text(&exported["name"]).unwrap_or_default().to_owned(),
                client: client.cloned(),
                description: label(&exported["description"]),
                includes: Vec::new(),
            };
            let key = role.key();
            match role::check(&self.realm, &role) {
                Err(invalid) => self.leave("role", key, invalid),
                // A holder of the one must not get the other.
                Ok(()) if self.realm.roles.remove(&key).is_some() => {
                    self.leave("role", key, "two roles are written this way, so neither comes")
                }
                Ok(()) => {
                    if !is_empty(&exported["attributes"]) {
                        self.leave("role", &key, "its attributes do not come");
                    }
                    self.realm.roles.insert(key, role.clone());
                    composites.push((role, &exported["composites"]));
                }
            }
        }
        composites.retain(|(role, _)| self.realm.roles.contains_key(&role.key()));
        composites.sort_by_key(|(role, _)| role.key());
        for (role, includes) in composites {
            let includes = self.known_roles(keys(&includes["realm"], &includes["client"]));
            self.add("roles", &RoleSettings { includes, ..role });
        }
    }

    pub(super) fn groups(&mut self) {
        let mut open: Vec<(Option<String>, &Value)> = items(&self.export["groups"]).map(|it| (None, it)).collect();
        while let Some((parent, exported)) = open.pop() {
            let own = text(&exported["name"]).unwrap_or_default();
            let made = || parent.as_ref().map_or_else(|| own.to_owned(), |parent| format!("{parent}/{own}"));
            let name = text(&exported["path"]).map_or_else(made, group_name);
            let settings = GroupSettings {
                name: name.clone(),
                description: label(&exported["description"]),
                parents: parent.into_iter().filter(|parent| self.realm.groups.contains_key(parent)).collect(),
                roles: self.known_roles(keys(&exported["realmRoles"], &exported["clientRoles"])),
                ..GroupSettings::default()
            };
            match group::check(&self.realm, &settings) {
                Err(invalid) => self.leave("group", &name, invalid),
                // A member of the one must not get the roles of the other.
                Ok(()) if self.realm.groups.remove(&name).is_some() => {
                    self.tables.retain(|table| table.list != "groups" || table.fields["name"] != name);
                    self.leave("group", &name, "two groups have this path, so neither comes");
                }
                Ok(()) => {
                    self.add("groups", &settings);
                    self.realm.groups.insert(name.clone(), settings);
                }
            }
            if own.contains('/') {
                self.leave(
                    "group",
                    &name,
                    "its own name has a `/`, so a mapper without full paths gives only what follows that",
                );
            }
            if !is_empty(&exported["attributes"]) {
                self.leave("group", &name, "its attributes do not come, so no mapper falls back on them");
            }
            open.extend(items(&exported["subGroups"]).map(|inner| (Some(name.clone()), inner)));
        }
    }
}
