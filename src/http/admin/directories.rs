//! Routes that synchronise a directory, and try a connection.

use annalist_events::clock;
use serde_json::json;

use super::{Answer, Call, Route};
use crate::{
    admin::{
        connection::ConnectionTest,
        directories::{self, Options, Report},
    },
    authn::ldap::Directory,
    directory::Problem,
    domain::settings::object_of,
};

pub(super) const ROUTES: &[Route] = &[
    route!(POST "/realms/{realm}/directories/{name}/sync", Administer, "Synchronise a directory now", synchronise).never_waits()
        .takes::<Options>()
        .gives::<Report>(),
    route!(GET "/realms/{realm}/directories/{name}/status", Inspect, "Show a directory's last synchronisation", status),
    route!(POST "/realms/{realm}/directories/{name}/test", Administer, "Try a directory, and say what is wrong", try_directory).never_waits()
        .gives::<ConnectionTest>(),
    route!(POST "/realms/{realm}/providers/{name}/test", Administer, "Try a provider, and say what is wrong", try_provider).never_waits()
        .gives::<ConnectionTest>(),
];

fn no_such_directory() -> Problem {
    Problem::not_found("such directory")
}

async fn synchronise(call: Call) -> Answer {
    let (realm, options) = (call.realm().await?, call.fields()?);
    realm.state.directories.get(call.parameter("name")).ok_or_else(no_such_directory)?;
    call.reply(
        &directories::synchronise(&call.runtime, &realm.name, &call.envelope, call.parameter("name"), options).await?,
    )
}

async fn status(call: Call) -> Answer {
    let (realm, name) = (call.realm().await?, call.parameter("name"));
    realm.state.directories.get(name).ok_or_else(no_such_directory)?;
    let last = directories::last(&call.runtime, &realm.name, name).await?.map(|recorded| {
        let mut fields = object_of(&recorded.event);
        fields.insert("time".into(), clock::format(recorded.time).into());
        fields
    });
    call.reply(&json!({ "last": last }))
}

async fn try_directory(call: Call) -> Answer {
    let realm = call.realm().await?;
    let directory = Directory::named(&realm.state, call.parameter("name")).ok_or_else(no_such_directory)?;
    call.reply(&ConnectionTest::of_directory(&call.runtime, &directory).await)
}

async fn try_provider(call: Call) -> Answer {
    let (realm, name) = (call.realm().await?, call.parameter("name"));
    realm.state.providers.get(name).ok_or_else(|| Problem::not_found("such provider"))?;
    call.reply(&ConnectionTest::of_provider(&call.runtime, &realm, name).await)
}
