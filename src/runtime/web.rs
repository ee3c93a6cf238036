//! The files of `web/`, compiled into the binary.

use include_dir::{Dir, include_dir};

static WEB: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/web");

/// The name and the text of each file in a folder of `web/`.
pub fn files(folder: &str) -> impl Iterator<Item = (&'static str, &'static str)> + use<> {
    let files = WEB.get_dir(folder).into_iter().flat_map(Dir::files);
    files.filter_map(|file| Some((file.path().file_name()?.to_str()?, file.contents_utf8()?)))
}

pub fn folders(folder: &str) -> impl Iterator<Item = &'static str> {
    WEB.get_dir(folder).into_iter().flat_map(Dir::dirs).filter_map(|inner| inner.path().file_name()?.to_str())
}

/// The path below a folder of `web/`, and the text, of each file in it at any depth.
pub fn tree(folder: &str) -> Vec<(String, &'static str)> {
    let mut found: Vec<_> = files(folder).map(|(name, text)| (name.to_owned(), text)).collect();
    for inner in folders(folder) {
        let below = tree(&format!("{folder}/{inner}"));
        found.extend(below.into_iter().map(|(path, text)| (format!("{inner}/{path}"), text)));
    }
    found
}
