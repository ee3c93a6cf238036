//! Routes for the streams of `--stream`.

use annalist_events::change::Fields;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Answer, Call, Route};
use crate::{
    audit::streams::{self, StreamStatus},
    directory::Problem,
    domain::ValidationError,
};

pub(super) const ROUTES: &[Route] = &[
    route!(GET "/streams", Prove, "List the streams, and how far each has got", list).lists::<StreamStatus>("streams"),
    route!(POST "/streams/{stream}/resend", Administer, "Send a stream's events again from a position", resend)
        .never_waits()
        .takes::<Resend>()
        .gives::<StreamStatus>(),
];

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
struct Resend {
    from: u64,
}

async fn list(call: Call) -> Answer {
    let mut all = Vec::new();
    for receiver in &call.runtime.config.streams {
        all.push(streams::status(&call.runtime.log, receiver).await?);
    }
    call.reply(&json!({"streams": all, "next": null}))
}

/// Never forwards, or an administrator could keep events from the receiver.
async fn resend(call: Call) -> Answer {
    let (log, Resend { from }) = (&call.runtime.log, call.fields()?);
    let receiver = call.runtime.config.streams.iter().find(|receiver| receiver.id == call.parameter("stream"));
    let receiver = receiver.ok_or_else(|| Problem::not_found("stream with this id"))?;
    let next = streams::status(log, receiver).await?.position + 1;
    ValidationError::unless((1..=next).contains(&from), "from", format_args!("must be a position from 1 to {next}"))?;
    let query = Fields::from_iter([("receiver".into(), receiver.name.as_str().into()), ("from".into(), from.into())]);
    call.record_read("stream.resend", None, None, query).await?;
    streams::cursor_of(log, receiver).rewind(from - 1).await?;
    call.reply(&streams::status(log, receiver).await?)
}
