//! `annalist show` and `annalist diff`.

use anyhow::{Context, ensure};
use reqwest::Method;
use serde_json::Value;

use super::screen::{Screen, items, named, section, words};
use crate::{
    audit::investigation::{Kind, flatten},
    cli::{
        api::{Api, ApiOptions},
        output,
    },
};

#[derive(clap::Args)]
struct Subject {
    #[arg(value_enum)]
    kind: Kind,
    /// Its id or name
    name: Option<String>,
    /// The realm that it is in
    #[arg(long, env = "ANNALIST_REALM", value_name = "NAME")]
    realm: Option<String>,
    #[command(flatten)]
    screen: Screen,
    #[command(flatten)]
    api: ApiOptions,
}

impl Subject {
    /// Gets its route, or one below it.
    async fn get(&self, below: &[&str], query: &[(&str, &Option<String>)]) -> anyhow::Result<Value> {
        let name = self.name.as_deref();
        let realm = self.realm.as_deref();
        let collection = format!("{}s", self.kind.name());
        let path = match self.kind {
            Kind::Realm => vec!["realms", name.or(realm).context("name the realm")?],
            kind => {
                let name = name.with_context(|| format!("give the {}'s id or name", kind.name()))?;
                vec!["realms", realm.context("give --realm, or set ANNALIST_REALM")?, &collection, name]
            }
        };
        ensure!(path.iter().all(|segment| !segment.is_empty()), "a name must not be empty");
        let api = Api::new(&self.api)?;
        let request = api.request(Method::GET, &[&path, below].concat()).query(query).query(&[("tz", self.screen.tz)]);
        Ok(api.send(request).await?.json().await?)
    }

    fn value(&self, field: &str, value: &Value) -> String {
        if field.ends_with("_at") && !field.starts_with("claims.") { self.screen.time(value) } else { words(value) }
    }
}

#[derive(clap::Args)]
pub struct Show {
    #[command(flatten)]
    subject: Subject,
    /// As of a position, or a time: "2026-03-01 14:03", 24h, yesterday [default: now]
    #[arg(long, value_name = "MOMENT")]
    at: Option<String>,
}

pub async fn show(Show { subject, at }: Show) -> anyhow::Result<()> {
    let mut view = subject.get(&[], &[("at", &at)]).await?;
    if subject.api.json {
        return Ok(output::json(&view)?);
    }
    if let Some(moment) = view.as_object_mut().and_then(|members| members.remove("as_of")) {
        output::line(&format!("As of {}", subject.screen.moment(&moment)))?;
    }
    let fields = flatten(&view);
    let rows = fields.iter().map(|(field, value)| vec![field.clone(), subject.value(field, value)]);
    Ok(output::table(&["field", "value"], rows)?)
}

#[derive(clap::Args)]
pub struct Diff {
    #[command(flatten)]
    subject: Subject,
    /// A position, or a time: "2026-03-01 14:03", 24h, yesterday
    #[arg(long, value_name = "MOMENT")]
    from: String,
    /// Likewise [default: now]
    #[arg(long, value_name = "MOMENT")]
    to: Option<String>,
}

pub async fn diff(Diff { subject, from, to }: Diff) -> anyhow::Result<()> {
    let (diff, screen) = (subject.get(&["diff"], &[("from", &Some(from)), ("to", &to)]).await?, &subject.screen);
    if subject.api.json {
        return Ok(output::json(&diff)?);
    }
    output::line(&format!("From {} to {}", screen.moment(&diff["from"]), screen.moment(&diff["to"])))?;
    if items(&diff["changes"]).is_empty() {
        output::line("No field differs.")?;
    }
    let change = |change: &Value| {
        let (field, by) = (output::cell(&change["field"]), &change["by"]);
        let [before, after] = ["before", "after"].map(|side| subject.value(&field, &change[side]));
        vec![field, before, after, named(&by["actor"], &diff["usernames"]), screen.time(&by["time"])]
    };
    section("Changes", &["field", "before", "after", "by", "time"], items(&diff["changes"]).iter().map(change))?;
    let step = |step: &Value| {
        let names = items(&step["changes"]).iter().filter_map(|change| change["field"].as_str());
        let mut fields: Vec<&str> = names.filter_map(|name| name.split('.').next()).collect();
        fields.dedup();
        [screen.cells(step), vec![named(&step["actor"], &diff["usernames"]), fields.join(" ")]].concat()
    };
    section("Events", &["position", "time", "type", "ip", "by", "fields"], items(&diff["steps"]).iter().map(step))?;
    if diff["steps_left_out"] != 0 {
        output::line(&format!("Note: {} earlier events are left out", diff["steps_left_out"]))?;
    }
    Ok(())
}
