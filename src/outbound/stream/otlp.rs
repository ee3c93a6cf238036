//! OpenTelemetry's logs over HTTP, in its JSON encoding.

use serde_json::{Value, json};

use super::{Receiver, Record, Sender, accepted};

pub(super) const PATH: &str = "/v1/logs";

fn attribute(key: &str, text: &str) -> Value {
    json!({"key": key, "value": {"stringValue": text}})
}

fn log_record(record: &Record) -> Value {
    let (number, text) = match record.severity {
        ..=1 => (9, "INFO"),
        2 | 3 => (13, "WARN"),
        _ => (17, "ERROR"),
    };
    json!({
        "timeUnixNano": record.time.timestamp_nanos_opt().unwrap_or_default().to_string(),
        "severityNumber": number,
        "severityText": text,
        "eventName": record.kind,
        "body": {"stringValue": record.json},
        "attributes": [{"key": "annalist.position", "value": {"intValue": record.position.to_string()}}],
    })
}

/// Gives how many records were rejected. The protocol forbids sending those again.
pub(super) async fn send(receiver: &Receiver, sender: &Sender, records: &[Record]) -> Result<u64, String> {
    let body = json!({"resourceLogs": [{
        "resource": {"attributes": [attribute("service.name", "annalist"), attribute("host.name", &sender.host)]},
        "scopeLogs": [{"scope": {"name": "annalist"}, "logRecords": Value::from_iter(records.iter().map(log_record))}],
    }]});
    let answer = receiver.post(sender, &receiver.url, Vec::new(), body.to_string()).await?;
    accepted(&answer)?;
    let reply: Value = serde_json::from_slice(&answer.body).unwrap_or_default();
    let rejected = &reply["partialSuccess"]["rejectedLogRecords"];
    Ok(rejected.as_u64().or_else(|| rejected.as_str()?.parse().ok()).unwrap_or_default())
}
