//! Imports point one way. Cargo sees to that between the crates, and this between the folders of `src`.

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
};

use regex::Regex;

/// These folders may import only what is listed.
const MAY_IMPORT: &[(&str, &[&str])] = &[("jose", &[]), ("storage", &[]), ("domain", &["dialects", "jose"])];
/// From the outside in. All other folders are the core, which is further in than any of these.
const LAYERS: [&str; 3] = ["cli", "server", "http"];
/// A dialect's own API is a set of routes, and the type of a dialect names their handler.
const ROUTES_OUTSIDE_HTTP: [&str; 2] = ["dialects/okta/api", "dialects/mod.rs"];

fn sources(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] }).collect()
}

/// The first word of each path that starts with `crate::`.
fn imports(source: &str) -> BTreeSet<String> {
    let (word, mut found) = (Regex::new(r"^\s*(\w+)").unwrap(), BTreeSet::new());
    for rest in source.split("crate::").skip(1) {
        let (mut starts, mut depth) = (vec![0], 0);
        for (at, character) in rest.char_indices() {
            depth += i32::from(character == '{') - i32::from(character == '}');
            match (character, depth) {
                (_, 0) => break,
                ('{' | ',', 1) => starts.push(at + 1),
                _ => {}
            }
        }
        found.extend(starts.into_iter().filter_map(|at| Some(word.captures(&rest[at..])?[1].to_owned())));
    }
    found
}

fn may_import(file: &Path, folder: &str) -> bool {
    let depth = |file: &Path| LAYERS.iter().position(|layer| file.starts_with(layer)).unwrap_or(LAYERS.len());
    let has_routes = ROUTES_OUTSIDE_HTTP.iter().any(|place| file.starts_with(place));
    match MAY_IMPORT.iter().find(|(owner, _)| file.starts_with(owner)) {
        _ if file.starts_with(folder) => true,
        Some((_, allowed)) => allowed.contains(&folder),
        None if has_routes => depth(Path::new(folder)) >= depth(Path::new("http")),
        None => depth(Path::new(folder)) >= depth(file),
    }
}

#[test]
fn no_folder_imports_from_further_out() {
    let sample = imports("use crate::{app::{App, Site}, cli};\nfn f() { crate::http::g(a, b) }");
    assert_eq!(Vec::from_iter(sample), ["app", "cli", "http"]);
    assert!(!may_import(Path::new("oauth/mod.rs"), "http") && !may_import(Path::new("domain/user.rs"), "app"));

    let (top, mut wrong) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), Vec::new());
    for path in sources(&top) {
        let (file, folders) = (path.strip_prefix(&top).unwrap(), imports(&fs::read_to_string(&path).unwrap()));
        let forbidden = folders.into_iter().filter(|folder| !may_import(file, folder));
        wrong.extend(forbidden.map(|folder| format!("{} imports {folder}", file.display())));
    }
    assert_eq!(wrong, [""; 0]);
}
