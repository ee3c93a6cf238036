//! Imports point one way. Cargo sees to that between the crates, and this between the folders of `src`.

mod imports;

use std::{collections::BTreeSet, fs};

use self::imports::{Import, Path, module_of};

/// A folder may import only those before it.
#[rustfmt::skip]
const ORDER: &[&str] = &[
    "jose", "xml", "keys", "outbound", "storage",
    "domain",
    "actors", "runtime",
    "directory",
    "authn",
    "login", "account",
    "claims", "protocols",
    "audit", "admin",
    "vendors",
    "simulator",
    "http", "server", "cli",
];
/// The folders that listen for HTTP or start what does, and the crates that only they may use.
const OUTER: [&str; 4] = ["simulator", "http", "server", "cli"];
const WEB_CRATES: [&str; 4] = ["actix_web", "actix_http", "actix_tls", "matchit"];
/// The eID simulator signs in anyone, so only these may know it.
const SIMULATOR_USERS: [&str; 3] = ["simulator/", "http/demo/", "cli/simulator.rs"];

type Sources = Vec<(String, String)>;

fn read(top: &std::path::Path, folder: &std::path::Path) -> Sources {
    let source = |path: std::path::PathBuf| match path.extension() {
        _ if path.is_dir() => read(top, &path),
        Some(extension) if extension == "rs" => {
            vec![(path.strip_prefix(top).unwrap().display().to_string(), fs::read_to_string(&path).unwrap())]
        }
        _ => Vec::new(),
    };
    fs::read_dir(folder).unwrap().flat_map(|entry| source(entry.unwrap().path())).collect()
}

fn rank(path: &Path) -> Option<usize> {
    ORDER.iter().position(|folder| path.get(1).is_some_and(|name| name == folder))
}

fn fault_of(Import { file, module, target, .. }: &Import) -> Option<String> {
    // `lib.rs` and `main.rs` are in no folder.
    let folder = module.get(1)?;
    let fault = match target.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["crate", "simulator", ..] if !SIMULATOR_USERS.iter().any(|user| file.starts_with(user)) => "the simulator",
        ["crate", "protocols", other, ..] if folder == "protocols" && module.get(2).is_some_and(|own| own != other) => {
            "another protocol"
        }
        ["crate", other, ..] if rank(target).is_none() || rank(target) > rank(module) => other,
        [name, ..] if WEB_CRATES.contains(&name) && !OUTER.contains(&folder.as_str()) => name,
        _ => return None,
    };
    Some(format!("{file} imports {fault}"))
}

/// The two sibling folders that an import leads from and to, if it does.
fn siblings(Import { module, target, .. }: &Import, folders: &BTreeSet<Path>) -> Option<(Path, Path)> {
    let shared = module.iter().zip(target).take_while(|(one, other)| one == other).count();
    let (from, to) = (module.get(..=shared)?.to_vec(), target.get(..=shared)?.to_vec());
    (shared > 1 && folders.contains(&from) && folders.contains(&to)).then_some((from, to))
}

fn leads_to(edges: &BTreeSet<(Path, Path)>, start: &Path, end: &Path) -> bool {
    let (mut seen, mut open) = (BTreeSet::new(), vec![start]);
    while let Some(folder) = open.pop() {
        open.extend(edges.iter().filter(|(from, to)| from == folder && seen.insert(to)).map(|(_, to)| to));
    }
    seen.contains(end)
}

fn faults(sources: &Sources) -> Vec<String> {
    let imports = imports::of(sources);
    let modules: Vec<Path> = sources.iter().map(|(file, _)| module_of(file)).collect();
    let unknown = modules.iter().filter(|module| module.len() > 1 && rank(module).is_none());
    let mut faults: BTreeSet<String> =
        unknown.map(|module| format!("{} has no place in the order", module[1])).collect();
    faults.extend(imports.iter().filter_map(fault_of));

    let folders = sources.iter().filter_map(|(file, _)| Some(module_of(file.rsplit_once('/')?.0))).collect();
    let edges = imports.iter().filter_map(|import| siblings(import, &folders)).collect();
    for import in &imports {
        if let Some((_, to)) = siblings(import, &folders).filter(|(from, to)| leads_to(&edges, to, from)) {
            faults.insert(format!("{} imports {} in a circle", import.file, to[1..].join("/")));
        }
    }
    faults.into_iter().collect()
}

fn faults_in(files: &[(&str, &str)]) -> Vec<String> {
    faults(&files.iter().map(|(file, text)| (file.to_string(), text.to_string())).collect())
}

#[test]
fn no_folder_imports_from_further_out() {
    let top = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let sources = read(&top, &top);
    let missing = ORDER.iter().filter(|folder| !top.join(folder).is_dir());
    assert_eq!(Vec::from_iter(missing), [&""; 0], "these are in the order, and not in src");
    let faults = faults(&sources);
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

#[test]
fn an_upward_import_is_found_however_it_is_spelt() {
    for source in [
        "use crate::http;",
        "use crate::{domain::{a, b}, http::{self as web, Request}};",
        "use super::super::super::http::Request;",
        "use super::{super::super::http::*, query};",
        "fn f() -> Vec<crate::http::Request> { todo!() }",
        "fn f() { let x: crate::http::Request = g(); }",
        "macro_rules! m { () => { $crate::http::f() }; }",
        "mod tests { use super::super::super::super::http; }",
    ] {
        assert_eq!(faults_in(&[("audit/history/view.rs", source)]), ["audit/history/view.rs imports http"], "{source}");
    }
    let allowed =
        "// crate::http\nuse crate::domain::a; const A: &str = \"crate::http\"; mod tests { use super::super::*; }";
    assert_eq!(faults_in(&[("audit/mod.rs", "use super::domain;"), ("audit/view.rs", allowed)]), [""; 0]);
    assert_eq!(faults_in(&[("audit/mod.rs", "use crate::*;")]), ["audit/mod.rs imports *"]);
}

#[test]
fn each_other_rule_can_fail() {
    assert_eq!(faults_in(&[("utils/mod.rs", "")]), ["utils has no place in the order"]);
    assert_eq!(faults_in(&[("vendors/a.rs", "use actix_web::HttpResponse;")]), ["vendors/a.rs imports actix_web"]);
    assert_eq!(
        faults_in(&[("server/a.rs", "use crate::simulator::Simulator;")]),
        ["server/a.rs imports the simulator"]
    );
    let protocol = ("protocols/saml/mod.rs", "use super::oauth::Params;");
    assert_eq!(faults_in(&[protocol]), ["protocols/saml/mod.rs imports another protocol"]);

    let circle = [
        ("audit/mod.rs", "pub use a::Thing;"),
        ("audit/a/mod.rs", "use super::b;"),
        ("audit/b/x.rs", "use crate::audit::c::Other;"),
        ("audit/c/mod.rs", "use super::Thing;"),
    ];
    assert_eq!(faults_in(&circle[..3]), [""; 0]);
    let expected = [
        "audit/a/mod.rs imports audit/b in a circle",
        "audit/b/x.rs imports audit/c in a circle",
        "audit/c/mod.rs imports audit/a in a circle",
    ];
    assert_eq!(faults_in(&circle), expected);
}
