//! Tries a directory or a provider step by step, and says what is wrong.

use schemars::JsonSchema;
use serde::Serialize;

use super::directories::reading::{attributes_of_people, person};
use crate::{
    authn::{ldap::Directory, upstream::Provider},
    runtime::{LiveRealm, Runtime},
};

const SAMPLE: usize = 100;

#[derive(Serialize, JsonSchema)]
struct Check {
    step: &'static str,
    ok: bool,
    detail: String,
}

#[derive(Default, Serialize, JsonSchema)]
pub struct ConnectionTest {
    ok: bool,
    /// Up to the first that failed.
    checks: Vec<Check>,
}

impl ConnectionTest {
    fn note<T>(&mut self, step: &'static str, outcome: Result<(T, String), String>) -> Option<T> {
        self.ok = outcome.is_ok();
        let (value, detail) = outcome.map_or_else(|why| (None, why), |(value, detail)| (Some(value), detail));
        self.checks.push(Check { step, ok: self.ok, detail });
        value
    }

    async fn try_directory(&mut self, runtime: &Runtime, directory: &Directory<'_>) -> Option<()> {
        let (settings, schema) = (directory.settings, &directory.schema);
        let opened = directory.open(&runtime.outbound).await.map(|it| (it, format!("{} answers", settings.url)));
        let mut connection = self.note("connect", opened)?;
        self.note(
            "bind",
            directory.bind(&mut connection).await.map(|()| ((), "bind_dn and bind_password are right".into())),
        )?;
        let searches = [
            ("users", Some(&settings.users_base), schema.users_filter),
            ("groups", settings.groups_base.as_ref(), schema.groups_filter),
        ];
        for (step, base, filter) in searches {
            let (Some(base), mut entries) = (base, Vec::new()) else { continue };
            let take = |entry| {
                entries.push(entry);
                entries.len() < SAMPLE
            };
            // A search that is left unfinished leaves its connection unfit for the next.
            let searched = async {
                directory
                    .connect(&runtime.outbound)
                    .await?
                    .search(base, filter, &attributes_of_people(directory), take)
                    .await
            }
            .await;
            let faults: Vec<String> = entries
                .iter()
                .filter(|_| step == "users")
                .filter_map(|it| person(directory, it, runtime.now()).err())
                .collect();
            let found = searched.and_then(|()| match (entries.len(), faults.first()) {
                (0, _) => Err(format!("nothing below {base} matches {filter}, or bind_dn may not read it")),
                (count, Some(fault)) if count == faults.len() => Err(format!("no entry can be used: {fault}")),
                (count, _) => Ok(((), format!("{}{count} found", if count == SAMPLE { "at least " } else { "" }))),
            });
            self.note(step, found)?;
        }
        Some(())
    }

    pub async fn of_directory(runtime: &Runtime, directory: &Directory<'_>) -> Self {
        let mut test = Self::default();
        test.try_directory(runtime, directory).await;
        test
    }

    pub async fn of_provider(runtime: &Runtime, realm: &LiveRealm, name: &str) -> Self {
        let mut test = Self::default();
        let probed = async { Provider::of(realm, name)?.probe(runtime).await }.await;
        test.note(
            "metadata",
            probed.map(|detail| ((), detail)).map_err(|failure| failure.cause().unwrap_or_default().to_owned()),
        );
        test
    }
}
