//! Finds every path that Rust source names, in `use` lines, in code and in macros, and makes it absolute.

use std::{collections::BTreeSet, iter::Peekable};

use proc_macro2::{Delimiter, TokenStream, TokenTree, token_stream::IntoIter};

/// Its first segment is `crate`, or another crate's name.
pub type Path = Vec<String>;

pub struct Import {
    pub file: String,
    pub module: Path,
    pub target: Path,
    /// What a `use` calls it in `module`.
    alias: Option<String>,
}

/// The module of a file below `src`.
pub fn module_of(file: &str) -> Path {
    let segments = file.trim_end_matches(".rs").split('/').filter(|name| !["mod", "lib", "main"].contains(name));
    ["crate"].into_iter().chain(segments).map(str::to_owned).collect()
}

type Tokens = Peekable<IntoIter>;

fn takes(tokens: &mut Tokens, expected: &str) -> bool {
    tokens.next_if(|token| !matches!(token, TokenTree::Group(_)) && token.to_string() == expected).is_some()
}

/// Reads `a::b`, `a::b as c` or `a::{b, c::d}`. Gives each path with the name that a `use` would give it.
fn read_tree(tokens: &mut Tokens, mut path: Path) -> Vec<(Path, String)> {
    let is_list = |token: &TokenTree| matches!(token, TokenTree::Group(it) if it.delimiter() == Delimiter::Brace);
    if let Some(TokenTree::Group(list)) = tokens.next_if(is_list) {
        let mut items = list.stream().into_iter().peekable();
        let mut found = read_tree(&mut items, path.clone());
        while takes(&mut items, ",") && items.peek().is_some() {
            found.extend(read_tree(&mut items, path.clone()));
        }
        return found;
    }
    let segment = tokens.next_if(|token| matches!(token, TokenTree::Ident(_)) || token.to_string() == "*");
    path.extend(segment.map(|token| token.to_string()).filter(|name| name != "self" || path.is_empty()));
    if takes(tokens, ":") && takes(tokens, ":") {
        return read_tree(tokens, path);
    }
    let renamed = if takes(tokens, "as") { tokens.next_if(|it| matches!(it, TokenTree::Ident(_))) } else { None };
    let name = renamed.map_or_else(|| path.last().cloned().unwrap_or_default(), |name| name.to_string());
    vec![(path, name)]
}

fn scan(file: &str, module: &Path, source: TokenStream, found: &mut Vec<Import>) {
    let mut tokens = source.into_iter().peekable();
    let mut inner_module = None;
    loop {
        if takes(&mut tokens, "mod") {
            inner_module = tokens.next().map(|name| [&module[..], &[name.to_string()]].concat());
        }
        let is_use = takes(&mut tokens, "use");
        if matches!(tokens.peek(), Some(TokenTree::Ident(_))) {
            let paths = read_tree(&mut tokens, Vec::new()).into_iter().filter(|(path, _)| is_use || path.len() > 1);
            found.extend(paths.map(|(target, name)| Import {
                file: file.to_owned(),
                module: module.clone(),
                target,
                alias: is_use.then_some(name),
            }));
            continue;
        }
        match (tokens.next(), inner_module.take()) {
            (Some(TokenTree::Group(group)), inner) => {
                scan(file, inner.as_ref().unwrap_or(module), group.stream(), found)
            }
            (Some(_), _) => {}
            (None, _) => return,
        }
    }
}

fn absolute(import: &Import, modules: &BTreeSet<Path>) -> Path {
    let Import { module, target, .. } = import;
    let start = usize::from(target[0] == "self");
    let steps_up = target[start..].iter().take_while(|segment| *segment == "super").count();
    let is_child = modules.contains(&[&module[..], &target[..1]].concat());
    match start + steps_up > 0 || is_child {
        true => [&module[..module.len() - steps_up], &target[start + steps_up..]].concat(),
        false => target.clone(),
    }
}

/// `sources` are each file's path below `src`, and its text. A name that is taken from a parent module counts as taken
/// from where the parent has it.
pub fn of(sources: &[(String, String)]) -> Vec<Import> {
    let modules: BTreeSet<Path> = sources.iter().map(|(file, _)| module_of(file)).collect();
    let mut imports = Vec::new();
    for (file, text) in sources {
        scan(file, &module_of(file), text.parse().unwrap(), &mut imports);
    }
    for import in &mut imports {
        import.target = absolute(import, &modules);
    }
    let aliases: Vec<(Path, Path)> = imports
        .iter()
        .filter(|import| import.file.ends_with("mod.rs") || import.file == "lib.rs")
        .filter_map(|import| Some(([&import.module[..], &[import.alias.clone()?]].concat(), import.target.clone())))
        .collect();
    for import in imports.iter_mut().filter(|import| import.target[0] == "crate") {
        let is_meant = |alias: &Path| {
            import.target.starts_with(alias)
                && import.module.starts_with(&alias[..alias.len() - 1])
                && !modules.contains(alias)
        };
        if let Some((alias, origin)) = aliases.iter().find(|(alias, _)| is_meant(alias)) {
            import.target = [&origin[..], &import.target[alias.len()..]].concat();
        }
    }
    imports
}
