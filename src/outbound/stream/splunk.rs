//! Splunk's HTTP Event Collector, with indexer acknowledgement where the token has that.

use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::{sleep, timeout};

use super::{Receiver, Record, Sender, accepted};

pub(super) const PATH: &str = "/services/collector/event";
/// The `code` of the answer to a request with a good token and no event.
const NO_DATA: u64 = 5;
const INDEXING_LIMIT: Duration = Duration::from_secs(300);
const ASK_EVERY: Duration = Duration::from_millis(500);

pub(super) async fn send(receiver: &Receiver, sender: &Sender, records: &[Record]) -> Result<(), String> {
    let host = Value::from(sender.host.as_str());
    let event = |Record { time, json, .. }: &Record| {
        let time = format!("{}.{:03}", time.timestamp(), time.timestamp_subsec_millis());
        format!(r#"{{"time":{time},"host":{host},"source":"annalist","sourcetype":"ocsf","event":{json}}}"#) + "\n"
    };
    // A GUID that is the same on each node and at each start, since Splunk limits how many channels are open.
    let channel = || vec![("x-splunk-request-channel", format!("00000000-0000-4000-8000-{}", receiver.id))];
    let answer = receiver.post(sender, &receiver.url, channel(), records.iter().map(event).collect()).await?;
    let reply: Value = serde_json::from_slice(&answer.body).unwrap_or_default();
    match reply["code"].as_u64() {
        Some(NO_DATA) if records.is_empty() => return Ok(()),
        Some(code @ 1..) => return Err(format!("Splunk answered {} with its code {code}", answer.status)),
        _ => accepted(&answer)?,
    }

    let Some(id) = reply["ackId"].as_u64() else { return Ok(()) };
    let mut url = receiver.url.clone();
    url.set_path(&format!("{}/services/collector/ack", receiver.url.path().split("/services/").next().unwrap_or("")));
    let indexed = async {
        loop {
            let answer = receiver.post(sender, &url, channel(), json!({"acks": [id]}).to_string()).await?;
            accepted(&answer)?;
            if serde_json::from_slice::<Value>(&answer.body).unwrap_or_default()["acks"][id.to_string()] == true {
                return Ok(());
            }
            sleep(ASK_EVERY).await;
        }
    };
    timeout(INDEXING_LIMIT, indexed)
        .await
        .unwrap_or_else(|_| Err("Splunk did not confirm indexing in 5 minutes".into()))
}
