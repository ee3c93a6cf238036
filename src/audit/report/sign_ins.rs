//! The report's counts of sign-ins, failures and second factors.

use std::collections::BTreeMap;

use annalist_events::{Error, Outcome};
use annalist_projections::search::{Dimension, Filter, Group, Grouping};
use chrono::NaiveDate;
use serde_json::{Value, json};

use super::{Scope, Table};

const CHART_WIDTH: f64 = 700.0;
const CHART_HEIGHT: f64 = 100.0;

/// For each value of the first field, the counts of the two `values` of the second.
fn paired(groups: Vec<Group>, values: [&str; 2]) -> BTreeMap<String, [u64; 2]> {
    let mut pairs = BTreeMap::<_, [u64; 2]>::new();
    for Group { values: keys, count, .. } in groups {
        if let Some(index) = values.iter().position(|value| keys[1].as_deref() == Some(value)) {
            pairs.entry(keys[0].clone().unwrap_or_default()).or_default()[index] += count;
        }
    }
    pairs
}

fn share(part: u64, rest: u64) -> String {
    if part + rest == 0 { "–".to_owned() } else { format!("{:.1}%", 100.0 * part as f64 / (part + rest) as f64) }
}

/// A column for each day, in its place between the first and the last.
fn chart(scope: &Scope<'_>, days: &BTreeMap<String, [u64; 2]>, index: usize) -> Value {
    let days: Vec<(NaiveDate, u64)> =
        days.iter().filter_map(|(day, counts)| Some((day.parse().ok()?, counts[index]))).collect();
    let date = |time: annalist_events::Time| time.with_timezone(&scope.zone).date_naive();
    let last = date(scope.until - chrono::TimeDelta::microseconds(1));
    let first = scope.filter.since.map(date).or(days.first().map(|(day, _)| *day)).unwrap_or(last);
    let (width, most) =
        (CHART_WIDTH / ((last - first).num_days() + 1) as f64, days.iter().map(|(_, count)| *count).max());
    let column = |(day, count): &(NaiveDate, u64)| {
        let height = CHART_HEIGHT * *count as f64 / most.unwrap_or_default() as f64;
        let [x, y, width, height] =
            [(*day - first).num_days() as f64 * width, CHART_HEIGHT - height, width * 0.85, height]
                .map(|it| format!("{it:.2}"));
        json!({"x": x, "y": y, "width": width, "height": height, "day": day.to_string(), "count": count})
    };
    let columns: Vec<_> = days.iter().filter(|(_, count)| *count > 0).map(column).collect();
    json!({"columns": columns, "first": first.to_string(), "last": last.to_string(), "most": most})
}

pub(super) async fn section(scope: &Scope<'_>) -> Result<Value, Error> {
    let count = async |filter: &Filter, grouping| {
        scope.store.search.summary(filter, &grouping, scope.zone, 0..u32::MAX.into()).await
    };
    let successes = Filter { outcome: Some(Outcome::Success), entered: Some(true), ..scope.filter.clone() };
    let failures = Filter { outcome: Some(Outcome::Failure), ..scope.filter.clone() };
    let by_day = count(&scope.filter, Grouping::by(&[Dimension::Day, Dimension::Outcome])).await?;
    let days = paired(by_day, ["success", "failure"]);
    let people = count(&successes, Grouping { distinct: Some(Dimension::User), ..Grouping::by(&[]) }).await?;
    let factors =
        paired(count(&successes, Grouping::by(&[Dimension::Client, Dimension::Mfa])).await?, ["true", "false"]);
    let reasons = count(&failures, Grouping::by(&[Dimension::Reason])).await?;

    let mut months = BTreeMap::<&str, [u64; 2]>::new();
    for (day, [succeeded, failed]) in &days {
        let month = months.entry(day.get(..7).unwrap_or(day)).or_default();
        *month = [month[0] + succeeded, month[1] + failed];
    }
    let total = |pairs: &BTreeMap<String, [u64; 2]>, index: usize| pairs.values().map(|pair| pair[index]).sum::<u64>();
    let of_month = |(month, [succeeded, failed]): (&str, [u64; 2])| {
        vec![month.to_owned(), succeeded.to_string(), failed.to_string(), share(failed, succeeded)]
    };
    let of_client = |(client, [with, without]): (&String, &[u64; 2])| {
        let client = if client.is_empty() { "(account page)" } else { client };
        vec![client.to_owned(), (with + without).to_string(), with.to_string(), share(*with, *without)]
    };
    let of_reason = |group: Group| vec![group.values[0].clone().unwrap_or_default(), group.count.to_string()];
    Ok(json!({
        "successes": total(&days, 0),
        "failures": total(&days, 1),
        "people": people.first().and_then(|group| group.distinct),
        "second_factor": share(total(&factors, 0), total(&factors, 1)),
        "charts": [chart(scope, &days, 0), chart(scope, &days, 1)],
        "months": Table::new("By month", &["Month", "Sign-ins", "Failures", "Failed"], months.into_iter().map(of_month)),
        "reasons": Table::new("Why sign-ins failed", &["Reason", "Failures"], reasons.into_iter().map(of_reason)),
        "factors": Table::new("By client", &["Client", "Sign-ins", "With a second factor", "Share"], factors.iter().map(of_client)),
    }))
}
