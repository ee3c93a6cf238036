//! The templates, words and assets of pages and mails: our own, and those of the operator's folder in their place.

use std::{collections::HashMap, fs, path::Path, sync::Arc};

use annalist_projections::theme::Theme;
use anyhow::{Context, ensure};
use minijinja::Environment;

use super::{Catalogues, web};
use crate::domain::ValidationError;

const MAX_FILE_BYTES: u64 = 2 << 20;

pub struct Look {
    pub catalogues: Arc<Catalogues>,
    pub templates: Environment<'static>,
    /// The folder's, by name.
    pub assets: Arc<HashMap<String, Vec<u8>>>,
}

/// The names in a folder, which may be missing. Hidden files are an editor's or a file manager's.
fn names_in(folder: &Path) -> anyhow::Result<Vec<String>> {
    if !folder.is_dir() {
        return Ok(Vec::new());
    }
    let names = fs::read_dir(folder)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()));
    let mut names: Vec<String> = names.collect::<std::io::Result<_>>()?;
    names.retain(|name| !name.starts_with('.') && !name.ends_with('~'));
    names.sort();
    Ok(names)
}

fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    ensure!(fs::metadata(path)?.len() <= MAX_FILE_BYTES, "it may have 2 MiB");
    Ok(fs::read(path)?)
}

fn text(path: &Path) -> anyhow::Result<String> {
    let text = String::from_utf8(read(path)?).ok().context("this is not UTF-8; save the file as UTF-8")?;
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n"))
}

impl Look {
    pub fn load(folder: Option<&Path>) -> anyhow::Result<Self> {
        let (mut catalogues, mut templates, mut assets) = (Catalogues::load()?, Environment::new(), HashMap::new());
        web::files("templates").try_for_each(|(name, source)| templates.add_template(name, source))?;
        if let Some(folder) = folder {
            let parts = names_in(folder)?;
            let has_any = ["templates", "locales", "assets"].iter().any(|part| parts.iter().any(|it| it == part));
            ensure!(has_any, "--themes {} has no folder templates, locales or assets", folder.display());
            let each = |part: &Path, take: &mut dyn FnMut(&str, &Path) -> anyhow::Result<()>| {
                names_in(part)?.iter().try_for_each(|name| {
                    take(name, &part.join(name)).with_context(|| part.join(name).display().to_string())
                })
            };
            each(&folder.join("templates"), &mut |name, path| {
                Ok(templates.add_template_owned(name.to_owned(), text(path)?)?)
            })?;
            each(&folder.join("assets"), &mut |name, path| {
                read(path).map(|bytes| drop(assets.insert(name.to_owned(), bytes)))
            })?;
            each(&folder.join("locales"), &mut |language, path| {
                ensure!(path.is_dir(), "a language is a folder of TOML files, such as locales/fr/core.toml");
                each(path, &mut |_, file| catalogues.extend(language, &text(file)?))
            })?;
        }
        Ok(Self { catalogues: Arc::new(catalogues), templates, assets: Arc::new(assets) })
    }

    pub fn check_texts(&self, theme: &Theme) -> Result<(), ValidationError> {
        theme.flat_texts().into_iter().try_for_each(|(key, text)| {
            let for_language =
                key.split_once('.').filter(|(language, _)| self.catalogues.languages().contains(language));
            let text = text
                .ok_or_else(|| ValidationError::new("theme.texts", format_args!("`{key}` must be text, in quotes")))?;
            self.catalogues.check("theme.texts", for_language.map_or(&key, |(_, key)| key), text)
        })
    }
}
