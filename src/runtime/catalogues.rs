//! The pages' words in each language, and the choice of language.

use std::collections::{BTreeMap, HashMap};

use annalist_projections::theme::Theme;
use anyhow::Context;

use super::web;
use crate::domain::ValidationError;

const FALLBACK: &str = "en";

pub struct Catalogues(BTreeMap<&'static str, HashMap<String, String>>);

/// A theme's texts, by key or by language and key.
#[derive(Debug, Default)]
pub struct Rewordings(HashMap<String, String>);

impl Rewordings {
    pub fn of(theme: &Theme) -> Self {
        Self(theme.flat_texts().into_iter().filter_map(|(key, text)| Some((key, text?.to_owned()))).collect())
    }

    fn get(&self, language: &str, key: &str) -> Option<&String> {
        (!self.0.is_empty()).then(|| self.0.get(&format!("{language}.{key}")).or(self.0.get(key)))?
    }
}

fn placeholders(text: &str) -> impl Iterator<Item = Option<&str>> {
    text.split('{').skip(1).map(|piece| Some(piece.split_once('}')?.0))
}

/// In one pass, so that a value that looks like a placeholder stays as it is.
fn fill(message: &str, value: impl Fn(&str) -> Option<String>) -> Option<String> {
    let mut pieces = message.split('{');
    let mut said = pieces.next()?.to_owned();
    for piece in pieces {
        let (name, rest) = piece.split_once('}')?;
        said.extend([value(name)?.as_str(), rest]);
    }
    Some(said)
}

impl Catalogues {
    pub fn load() -> anyhow::Result<Self> {
        let mut all = BTreeMap::new();
        for language in web::folders("locales") {
            let messages: &mut HashMap<String, String> = all.entry(language).or_default();
            for (file, text) in web::files(&format!("locales/{language}")) {
                messages.extend(
                    toml::from_str::<HashMap<_, _>>(text).with_context(|| format!("web/locales/{language}/{file}"))?,
                );
            }
        }
        Ok(Self(all))
    }

    pub fn languages(&self) -> Vec<&'static str> {
        self.0.keys().copied().collect()
    }

    /// The first that there is of `ui_locales`, and then of `Accept-Language` by its weights.
    pub fn choose(&self, ui_locales: &str, accept_language: &str) -> &'static str {
        let weighed = |range| {
            let (tag, weight) = str::split_once(range, ";q=").unwrap_or((range, "1"));
            (tag.trim(), weight.trim().parse::<f32>().unwrap_or_default())
        };
        let mut accepted: Vec<(&str, f32)> =
            accept_language.split(',').map(weighed).filter(|(_, weight)| *weight > 0.0).collect();
        accepted.sort_by(|a, b| b.1.total_cmp(&a.1));
        let known = |tag: &str| self.0.keys().copied().find(|known| known.eq_ignore_ascii_case(tag));
        let mut wanted = ui_locales.split_ascii_whitespace().chain(accepted.into_iter().map(|(tag, _)| tag));
        wanted.find_map(|tag| known(tag).or_else(|| known(tag.split(['-', '_']).next()?))).unwrap_or(FALLBACK)
    }

    /// Whether a text can take the place of ours.
    pub(super) fn check(&self, field: &str, key: &str, text: &str) -> Result<(), ValidationError> {
        let ours = self.0.get(FALLBACK).into_iter().flatten();
        let unknown =
            || ValidationError::unknown(field, "text with the key", key, ours.clone().map(|(key, _)| key.as_str()));
        let own = self.0.get(FALLBACK).and_then(|texts| texts.get(key)).ok_or_else(unknown)?;
        let fits = placeholders(text).all(|name| name.is_some() && placeholders(own).any(|known| known == name));
        ValidationError::unless(fits, field, format_args!("`{key}` can have only the {{placeholders}} of \"{own}\""))
    }

    /// Adds a file's texts to a language, which may be new. One that it lacks is said in English.
    pub(super) fn extend(&mut self, language: &str, file: &str) -> anyhow::Result<()> {
        let theme = Theme { texts: toml::from_str(file)?, ..Theme::default() };
        let language =
            self.0.keys().copied().find(|known| *known == language).unwrap_or_else(|| language.to_owned().leak());
        for (key, text) in theme.flat_texts() {
            let text = text.with_context(|| format!("{key} must be text, in quotes"))?;
            self.check(&key, &key, text)?;
            self.0.entry(language).or_default().insert(key, text.to_owned());
        }
        Ok(())
    }

    pub fn say(
        &self,
        theme: &Rewordings,
        language: &str,
        key: &str,
        value: impl Fn(&str) -> Option<String>,
    ) -> Option<String> {
        let ours = [language, FALLBACK].into_iter().find_map(|language| self.0.get(language)?.get(key));
        theme.get(language, key).into_iter().chain(ours).find_map(|message| fill(message, &value))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn every_catalogue_has_the_same_keys_and_placeholders() {
        let Catalogues(all) = Catalogues::load().unwrap();
        let shape = |language: &str| -> BTreeMap<&String, BTreeSet<&str>> {
            all[language].iter().map(|(key, text)| (key, placeholders(text).map(Option::unwrap).collect())).collect()
        };
        all.keys().for_each(|language| assert_eq!(shape(language), shape(FALLBACK), "{language}"));
    }

    #[test]
    fn the_request_goes_before_the_browser() {
        let catalogues = Catalogues::load().unwrap();
        assert_eq!(catalogues.choose("se et-EE", "de"), "et");
        assert_eq!(catalogues.choose("", "fr, en;q=0.5, de-AT;q=0.8, et;q=0"), "de");
        assert_eq!(catalogues.choose("xx", "*"), "en");
    }
}
