//! The pages' words in each language, and the choice of language.

use std::collections::{BTreeMap, HashMap};

use anyhow::Context;

use super::web;

const FALLBACK: &str = "en";

pub struct Catalogues(BTreeMap<&'static str, HashMap<String, String>>);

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

    /// Fills each `{placeholder}` in one pass, so that a value that looks like one stays as it is.
    pub fn say(&self, language: &str, key: &str, value: impl Fn(&str) -> Option<String>) -> Option<String> {
        let message = [language, FALLBACK].into_iter().find_map(|language| self.0.get(language)?.get(key))?;
        let mut pieces = message.split('{');
        let mut said = pieces.next()?.to_owned();
        for piece in pieces {
            let (name, rest) = piece.split_once('}')?;
            said.extend([value(name)?.as_str(), rest]);
        }
        Some(said)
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
            let placeholders =
                |text| str::split(text, '{').skip(1).map(|piece| piece.split_once('}').unwrap().0).collect();
            all[language].iter().map(|(key, text)| (key, placeholders(text))).collect()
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
