//! Reads an export: one file, or the folder that `kc.sh export --dir` writes.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use anyhow::{Context, anyhow, bail, ensure};
use serde_json::{Value, value::RawValue};

use crate::admin::import::file::encoding::decode;

const MAX_FILE_BYTES: u64 = 512 << 20;
const REALM_SUFFIX: &str = "-realm.json";

#[derive(Default)]
pub struct Export {
    pub(super) realm: Value,
    /// As text, which takes a fraction of the memory.
    users: Vec<Box<RawValue>>,
    pub(super) federated_users: usize,
}

type Parts<'a> = BTreeMap<String, &'a RawValue>;

fn files_in(folder: &Path, wanted: Option<&str>) -> anyhow::Result<Vec<PathBuf>> {
    let entries = std::fs::read_dir(folder).context("cannot read the folder")?;
    let names: Vec<String> = entries.filter_map(|entry| entry.ok()?.file_name().into_string().ok()).collect();
    let mut realms: Vec<&str> = names.iter().filter_map(|name| name.strip_suffix(REALM_SUFFIX)).collect();
    realms.sort_unstable();
    let realm = match (wanted, realms.as_slice()) {
        (_, []) => bail!("the folder has no file named like corp{REALM_SUFFIX}"),
        (Some(wanted), _) if realms.contains(&wanted) => wanted,
        (None, [only]) => only,
        _ => bail!("the folder has the realms {}; choose one with --realm", realms.join(", ")),
    };
    let mut files = vec![folder.join(format!("{realm}{REALM_SUFFIX}"))];
    for kind in ["users", "federated-users"] {
        let prefix = format!("{realm}-{kind}-");
        let number = |name: &String| name.strip_prefix(&prefix)?.strip_suffix(".json")?.parse::<usize>().ok();
        for number in names.iter().filter_map(number).max().into_iter().flat_map(|last| 0..=last) {
            let name = format!("{prefix}{number}.json");
            ensure!(names.contains(&name), "{name} is missing, so the export is not whole");
            files.push(folder.join(name));
        }
    }
    Ok(files)
}

/// serde's own message may quote the text, which may be a secret.
fn parse<'a, T: serde::Deserialize<'a>>(text: &'a str) -> anyhow::Result<T> {
    serde_json::from_str(text).map_err(|error| match error.is_eof() {
        true => anyhow!("the JSON ends too early"),
        false => anyhow!("line {}, column {}: this is not the JSON of a realm export", error.line(), error.column()),
    })
}

impl Export {
    /// `wanted` chooses among several realms.
    pub fn read(path: &Path, wanted: Option<&str>) -> anyhow::Result<Self> {
        let name = path.file_name().and_then(|name| name.to_str()).and_then(|name| name.strip_suffix(REALM_SUFFIX));
        let folder = path.parent().map(|parent| Path::new(".").join(parent)).unwrap_or_default();
        let files = match name {
            _ if path.is_dir() => files_in(path, wanted)?,
            Some(name) if path.is_file() => files_in(&folder, Some(name))?,
            _ => vec![path.to_owned()],
        };
        let mut export = Self::default();
        for file in &files {
            let read = export.add(file, wanted);
            if file == path { read? } else { read.with_context(|| file.display().to_string())? }
        }
        Ok(export)
    }

    fn add(&mut self, file: &Path, wanted: Option<&str>) -> anyhow::Result<()> {
        let size = std::fs::metadata(file).context("cannot read the file")?.len();
        ensure!(size <= MAX_FILE_BYTES, "a file may take {} MiB; export with --dir", MAX_FILE_BYTES >> 20);
        let bytes = std::fs::read(file).context("cannot read the file")?;
        let text = decode(&bytes, None, &mut Vec::new())?;
        let mut realms: Vec<Parts> =
            if text.trim_start().starts_with('[') { parse(&text)? } else { vec![parse(&text)?] };
        let name_of = |parts: &Parts| parse::<String>(parts.get("realm")?.get()).ok();
        let names: Vec<String> = realms.iter().filter_map(name_of).collect();
        ensure!(!names.is_empty(), "this is no realm export: it names no realm");
        realms.retain(|parts| wanted.is_none() || name_of(parts).as_deref() == wanted);
        let [parts] = realms.as_mut_slice() else {
            bail!("the file has the realms {}; choose one with --realm", names.join(", "))
        };
        let mut list =
            |name: &str| parts.remove(name).map_or(Ok(None), |list| parse::<Option<Vec<Box<RawValue>>>>(list.get()));
        self.users.extend(list("users")?.into_iter().flatten());
        self.federated_users += list("federatedUsers")?.map_or(0, |users| users.len());
        if self.realm.is_null() {
            let is_part = parts.len() == 1 && file.to_string_lossy().contains("-users-");
            ensure!(!is_part, "this file has only users; give the export's folder");
            self.realm = serde_json::to_value(parts)?;
        }
        Ok(())
    }

    pub fn users(&self) -> impl Iterator<Item = Value> {
        self.users.iter().map(|user| serde_json::from_str(user.get()).unwrap_or_default())
    }

    pub fn user_count(&self) -> usize {
        self.users.len()
    }

    pub fn has_people(&self) -> bool {
        self.users().any(|user| user["serviceAccountClientId"].is_null())
    }

    /// Whether what it lacks is gone from the realm, and not merely left out of the export.
    pub fn is_whole(&self) -> bool {
        ["clients", "roles", "groups", "clientScopes"].iter().all(|part| !self.realm[part].is_null())
            && self.has_people()
    }
}
