//! The identity of a realm's groups. Memberships and assignments hold ids, so they follow a new name, and do not pass to
//! a later group of the same one.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::timeline::{Mark, Since, Timeline};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Group {
    /// Its last, if it is deleted.
    pub name: String,
    /// The position of the event that deleted it.
    pub deleted_at: Option<u64>,
    /// How often it was renamed or deleted. Each changes the documents that name it.
    pub renames: u64,
    pub requires_second_factor: Timeline,
    /// It came about by being named, and has never been given settings.
    pub is_implied: bool,
}

/// Format 1 knows a group by its name alone, and need not define it. So an id that is not here is a group of that name.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Groups {
    by_id: BTreeMap<String, Group>,
    /// Of those that are not deleted.
    ids: BTreeMap<String, String>,
}

impl Groups {
    pub fn get(&self, id: &str) -> Option<&Group> {
        self.by_id.get(id)
    }

    /// The id of the group that has this name or, if none has, the id that a new one would get: the name itself the
    /// first time, so that the log is easy to read, and then `name~2`.
    pub fn id_for(&self, name: &str) -> String {
        if let Some(id) = self.ids.get(name) {
            return id.clone();
        }
        // A name with `~` is always numbered, or two new groups could be given one id.
        let numbered = |n: u64| if n == 1 && !name.contains('~') { name.to_owned() } else { format!("{name}~{n}") };
        (1..).map(numbered).find(|id| !self.by_id.contains_key(id)).unwrap_or_default()
    }

    /// The name under which a group got this id.
    pub fn first_name_of(id: &str) -> &str {
        id.rsplit_once('~').map_or(id, |(name, _)| name)
    }

    /// `None` if the group is deleted.
    pub fn name_of<'a>(&'a self, id: &'a str) -> Option<&'a str> {
        self.get(id).map_or(Some(id), |group| group.deleted_at.is_none().then_some(&group.name))
    }

    pub fn names_of<'a>(&'a self, ids: &'a [String]) -> impl Iterator<Item = &'a str> {
        ids.iter().filter_map(|id| self.name_of(id))
    }

    /// What it is called, or was when it was deleted.
    pub fn last_name_of<'a>(&'a self, id: &'a str) -> &'a str {
        self.get(id).map_or(id, |group| &group.name)
    }

    /// The names and ids of those that are not deleted.
    pub fn live(&self) -> impl Iterator<Item = (&String, &String)> {
        self.ids.iter()
    }

    pub fn exists(&self, id: &str, at: Mark) -> Since {
        Since::ALWAYS.only_if(self.get(id).and_then(|group| group.deleted_at).is_none_or(|end| at.position < end))
    }

    pub fn have_required_a_second_factor(&self) -> bool {
        self.by_id.values().any(|group| group.requires_second_factor != Timeline::default())
    }

    /// What these groups add to the revision of a document that has ever named them.
    pub fn renames<'a>(&self, ids: impl Iterator<Item = &'a str>) -> u64 {
        ids.filter_map(|id| self.get(id)).map(|group| group.renames).sum()
    }

    pub fn add(&mut self, id: &str, name: &str, is_implied: bool) {
        self.ids.insert(name.to_owned(), id.to_owned());
        self.by_id.insert(id.to_owned(), Group { name: name.to_owned(), is_implied, ..Group::default() });
    }

    pub fn rename(&mut self, id: &str, name: &str) {
        if let Some(group) = self.by_id.get_mut(id) {
            self.ids.remove(&group.name);
            self.ids.insert(name.to_owned(), id.to_owned());
            group.name = name.to_owned();
            group.renames += 1;
        }
    }

    pub(crate) fn require_second_factor(&mut self, name: &str, is_required: bool, mark: Mark) {
        if let Some(group) = self.ids.get(name).and_then(|id| self.by_id.get_mut(id)) {
            group.requires_second_factor.set(is_required, mark);
        }
    }

    pub(crate) fn define(&mut self, name: &str) {
        if let Some(group) = self.ids.get(name).and_then(|id| self.by_id.get_mut(id)) {
            group.is_implied = false;
        }
    }

    pub(crate) fn delete(&mut self, name: &str, mark: Mark) {
        self.require_second_factor(name, false, mark);
        if let Some(group) = self.ids.remove(name).and_then(|id| self.by_id.get_mut(&id)) {
            group.deleted_at = Some(mark.position);
            group.renames += 1;
        }
    }

    /// In format 1, removing a group removed its settings, and left its members.
    pub(crate) fn forget(&mut self, name: &str) {
        self.ids.remove(name).and_then(|id| self.by_id.remove(&id));
    }
}
