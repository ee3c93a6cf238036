//! The System Log: a realm's events in Okta's shape, for the callers and under the rules of the admin API's search.

mod entry;
pub mod filter;
mod keywords;
mod page;
mod question;
mod types;

use std::collections::BTreeMap;

use annalist_events::{Envelope, UserId};
use annalist_projections::search::{Filter, Listing};
use serde_json::Value;

use self::{entry::Writer, page::Page, question::Question};
use super::error::{Code, Error};
use crate::{
    audit::history::{self, Pseudonyms, Query, Read},
    authn,
    directory::{Problem, ProblemKind, administrators::require, subject},
    domain::administrator::{Caller, Right},
    protocols::oauth::Context,
    runtime::Params,
};

const WITHHELD: &str = "<withheld>";
/// The fields whose values cannot say who someone is.
const IMPERSONAL: [&str; 7] = [
    filter::EVENT_TYPE,
    "legacyEventType",
    "displayMessage",
    "severity",
    "outcome.result",
    "outcome.reason",
    "client.id",
];

/// What the question says that may be a person's name, id or address.
fn personal_terms(question: &Question) -> Vec<&str> {
    let comparisons = question.filter.iter().flat_map(filter::Filter::comparisons);
    let values = comparisons.filter(|it| !IMPERSONAL.contains(&it.path.as_str())).map(|it| it.value.as_str());
    values.chain(question.keywords.0.iter().map(String::as_str)).collect()
}

/// The question as it is recorded, and whom it names first. A term that may be personal is kept as its person's id, or
/// not at all: a name or an address that finds no account is under no key that an erasure would destroy.
async fn for_record(cx: &Context<'_>, question: &Question, query: Query) -> Result<(Query, Option<UserId>), Error> {
    let (mut stand_ins, mut first) = (BTreeMap::new(), None);
    for term in personal_terms(question) {
        let named = cx.runtime.states.user_named(&cx.realm.name, term).await?;
        let id = named.or(subject::user_of(cx.runtime, cx.realm, term).await?).map(|user| user.id);
        first = first.or(id);
        stand_ins.insert(term, id.map_or_else(|| WITHHELD.to_owned(), |id| id.to_string()));
    }
    let shown = |term: &str| stand_ins.get(term).cloned().unwrap_or_else(|| term.to_owned());
    let mut asked = question.carried.clone();
    for (name, text) in &mut asked {
        match *name {
            "filter" => *text = filter::with_values(text, shown)?,
            "q" => *text = text.split_whitespace().map(shown).collect::<Vec<_>>().join(" "),
            _ => {}
        }
    }
    asked.extend(question.after.map(|after| ("after", after.to_string())));
    Ok((asked.iter().fold(query, |query, (name, value)| query.with(name, value)), first))
}

async fn permit(cx: &Context<'_>, allowed: Result<(), Problem>, envelope: &Envelope) -> Result<(), Error> {
    if allowed.is_err() {
        authn::administrator::record_refusal(
            cx.runtime,
            "GET",
            "/api/v1/logs",
            envelope.clone(),
            cx.realm.name.as_str(),
        )
        .await?;
    }
    Ok(allowed?)
}

/// A search by name or address would tie a pseudonym to its person.
fn check_search(cx: &Context<'_>, caller: &Caller, question: &Question) -> Result<(), Problem> {
    if caller.sees_pseudonyms(Some(&cx.realm.name)) && !personal_terms(question).is_empty() {
        let fields = IMPERSONAL.join(", ");
        return Err(Problem::new(
            ProblemKind::Forbidden,
            format_args!("a pseudonymised analyst cannot use q, and may filter by {fields}"),
        ));
    }
    Ok(())
}

/// A page of the System Log.
pub struct Entries {
    pub entries: Vec<Value>,
    /// The values of its `Link` headers.
    pub links: Vec<String>,
}

/// `query` is as the URL has it, and is read only once the caller is known.
pub async fn list(cx: &Context<'_>, query: &str) -> Result<Entries, Error> {
    let (runtime, realm) = (cx.runtime, cx.realm);
    let token = cx.presented.under("ssws").or(cx.presented.under("bearer")).filter(|token| !token.is_empty());
    let token =
        token.ok_or_else(|| Code::InvalidToken.because("send a token of the admin API as Authorization: SSWS"))?;
    let (caller, envelope) = authn::administrator::admit(runtime, token, &cx.origin).await?;
    permit(cx, require(&caller, Right::History, Some(&realm.name)), &envelope).await?;
    let question = Question::read(&Params::parse(query.as_bytes())?, cx.now)?;
    permit(cx, check_search(cx, &caller, &question), &envelope).await?;

    let in_realm =
        Query::new([("realm", realm.name.as_str())], &[&["realm"]]).map_err(|error| Code::Invalid.because(error))?;
    let (head, of_realm) = history::prepare(runtime, &in_realm, Listing::Events).await?;
    let pseudonyms = caller.sees_pseudonyms(Some(&realm.name)).then(|| Pseudonyms(runtime.log.clone()));
    let page = Page::read(&question, &Writer { cx, pseudonyms }).await?;

    let (query, user) = for_record(cx, &question, in_realm).await?;
    let filter = Filter { user, ..of_realm };
    Read { action: "system_log.search", query: &query, filter: &filter }
        .record(runtime, &envelope, page.entries.is_empty())
        .await?;

    let mut links = vec![question.link(realm, question.after, "self")];
    if question.is_polling() || !page.is_last {
        // A poll that has met no event yet goes on from the head, and so counts as a further page of this read.
        let from_head = (question.since <= cx.now && question.limit > 0).then(|| page::past(head));
        links.push(question.link(realm, page.cursor.or(from_head), "next"));
    }
    Ok(Entries { entries: page.entries, links })
}
