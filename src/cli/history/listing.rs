//! Gathers a list from the admin API page by page, and prints it.

use annalist_events::Time;
use anyhow::Context;
use chrono::SecondsFormat;
use chrono_tz::Tz;
use reqwest::Method;
use serde_json::{Map, Value};

use super::filters::{Parameters, Scope};
use crate::cli::{api::Api, investigation::screen, output};

const PAGE: usize = 1000;
const PAGE_OF_GROUPS: usize = 10_000;

#[derive(clap::Args)]
pub struct Paging {
    /// How many to show, up to 100000; `export` has no limit [default: 100, or all groups]
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    pub limit: Option<u32>,
    /// Go on from where an earlier list ended
    #[arg(long, value_name = "NEXT")]
    pub after: Option<String>,
}

pub struct List<'a> {
    pub path: &'a [&'a str],
    pub parameters: Parameters,
    /// The member of an answer that holds the items.
    pub items: &'a str,
}

impl List<'_> {
    pub async fn page(&self, api: &Api, after: Option<&str>, limit: Option<usize>) -> anyhow::Result<Value> {
        let request = api.request(Method::GET, self.path).query(&self.parameters);
        Ok(api.send(request.query(&[("after", after)]).query(&[("limit", limit)])).await?.json().await?)
    }

    pub fn items_of<'v>(&self, answer: &'v mut Value) -> anyhow::Result<&'v mut Vec<Value>> {
        let items = answer.get_mut(self.items).and_then(Value::as_array_mut);
        items.with_context(|| format!("the server's answer has no {}", self.items))
    }

    /// The last page's answer, with the items of all of them.
    pub async fn gather(&self, api: &Api, paging: &Paging) -> anyhow::Result<Value> {
        self.gather_up_to(api, paging.limit.unwrap_or(100) as usize, PAGE, paging.after.clone()).await
    }

    /// The same for a summary, which is whole unless it is given a limit.
    pub async fn gather_all(&self, api: &Api, paging: &Paging) -> anyhow::Result<Value> {
        let limit = paging.limit.map_or(usize::MAX, |limit| limit as usize);
        self.gather_up_to(api, limit, PAGE_OF_GROUPS, paging.after.clone()).await
    }

    async fn gather_up_to(
        &self,
        api: &Api,
        limit: usize,
        page: usize,
        mut after: Option<String>,
    ) -> anyhow::Result<Value> {
        let (mut items, mut usernames) = (Vec::new(), Map::new());
        loop {
            let mut answer = self.page(api, after.as_deref(), Some(page.min(limit - items.len()))).await?;
            items.append(self.items_of(&mut answer)?);
            if let Some(Value::Object(names)) = answer.get_mut("usernames") {
                usernames.append(names);
                names.clone_from(&usernames);
            }
            if answer["next"].is_null() || items.len() >= limit {
                *self.items_of(&mut answer)? = items;
                return Ok(answer);
            }
            after = Some(output::cell(&answer["next"]));
        }
    }

    pub fn print(&self, mut answer: Value, view: &View, as_json: bool) -> anyhow::Result<()> {
        if as_json {
            return Ok(output::json(&answer)?);
        }
        let usernames = answer["usernames"].take();
        match self.items_of(&mut answer)?.as_slice() {
            [] => eprintln!("Nothing matches."),
            items => output::table(view.columns, items.iter().map(|item| view.cells(item, &usernames)))?,
        }
        say_what_is_left(&answer);
        Ok(())
    }
}

pub fn say_what_is_left(answer: &Value) {
    if let (Some(from), Some(until)) = (answer["archived"]["from"].as_str(), answer["archived"]["until"].as_str()) {
        eprintln!("Some events from {from} to {until} are archived, and left out.");
        eprintln!("A read-only server with --archive-dir shows them.");
    }
    if !answer["next"].is_null() {
        eprintln!("There are more: raise --limit, or add --after {}", output::cell(&answer["next"]));
    }
}

/// Such as `spent at 203.0.113.66 (other)`.
fn presenter(presenter: &Value) -> String {
    let [token, ip, whose] = ["token", "ip", "whose"].map(|member| output::cell(&presenter[member]));
    format!("{token} at {ip} ({whose})")
}

/// Which fields a table shows, and in which zone.
pub struct View<'a> {
    pub columns: &'a [&'a str],
    zone: Tz,
}

impl<'a> View<'a> {
    /// A zone that is unknown is for the server to refuse.
    pub fn new(columns: &'a [&'a str], scope: &Scope) -> Self {
        Self { columns, zone: scope.period.tz.as_deref().and_then(|name| name.parse().ok()).unwrap_or(Tz::UTC) }
    }

    /// `usernames` is by id.
    pub fn cells(&self, item: &Value, usernames: &Value) -> Vec<String> {
        let cell = |column: &&str| {
            let text = output::cell(&item[column]);
            match (*column, text.parse::<Time>()) {
                ("time" | "created_at" | "last_login", Ok(time)) => {
                    time.with_timezone(&self.zone).to_rfc3339_opts(SecondsFormat::Secs, true)
                }
                ("last_login", Err(_)) => "never".to_owned(),
                ("user_id" | "user" | "actor" | "assignee", _) => screen::named(&item[column], usernames),
                ("addresses", _) => screen::items(&item[column]).iter().map(presenter).collect::<Vec<_>>().join(", "),
                _ => text,
            }
        };
        self.columns.iter().map(cell).collect()
    }
}
