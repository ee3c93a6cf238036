//! Gives each of a directory's groups its group here, which follows it through a renaming.

use std::collections::HashMap;

use annalist_projections::realm::Realm;

use super::reading::Group;
use crate::domain::group;

/// What a group's `external_id` begins with, if it is this source's.
pub(super) fn prefix(source: &str) -> String {
    format!("{source}/")
}

/// Puts the groups into the realm as it is wanted. Gives the name that each has there, or why it has none.
pub(super) fn settle(
    wanted: &mut Realm,
    source: &str,
    groups: &[Group],
    namesakes: &HashMap<&str, usize>,
) -> Vec<Result<String, String>> {
    let known = wanted.groups.values().filter_map(|it| Some((it.external_id.clone()?, it.name.clone())));
    let known: HashMap<String, String> = known.collect();
    let mut one = |Group { id, name, .. }: &Group| {
        let external_id = format!("{}{id}", prefix(source));
        let is_shared = namesakes.get(name.as_str()).is_some_and(|count| *count > 1);
        if let Some(before) = known.get(&external_id) {
            let is_renamed = before != name
                && !is_shared
                && group::check_new_name("cn", name).is_ok()
                && group::rename(wanted, before, name).is_ok();
            return Ok(if is_renamed { name } else { before }.clone());
        }
        if is_shared {
            return Err("another group of the directory has the same cn, so neither comes".to_owned());
        }
        group::named(wanted, "cn", name).map_err(|invalid| invalid.to_string())?;
        // What was assigned to an earlier group of this name must not pass to this one.
        let held = wanted.groups.get(name).and_then(|it| it.external_id.as_deref());
        let is_free = held.is_none_or(|held| {
            held.split_once('/').is_some_and(|(old, same)| same == id && wanted.directory_of(old).is_none())
        });
        let settings = wanted.groups.get_mut(name).filter(|_| is_free);
        let settings = settings.ok_or("the group of this name here stands for another; rename or remove that one")?;
        settings.external_id = Some(external_id);
        Ok(name.clone())
    };
    groups.iter().map(&mut one).collect()
}
