//! Log lines on standard error, as text or JSON. Those that a request causes carry its id.

use std::fmt;

use annalist_events::{Clock, clock};
use serde_json::{Map, Value};
use tracing::{
    Event, Level, Subscriber,
    field::{Field, Visit},
};
use tracing_subscriber::{
    filter::{EnvFilter, LevelFilter, filter_fn},
    fmt::{FmtContext, FormatEvent, FormatFields, format::Writer},
    prelude::*,
    registry::LookupSpan,
};

use crate::http::REQUEST_ID;

#[derive(clap::ValueEnum, Clone, Copy)]
pub enum LogFormat {
    Text,
    Json,
}

impl LogFormat {
    /// `ANNALIST_LOG` sets the detail. Libraries are held to warnings whatever it says, since below that some of them
    /// print whole requests.
    pub fn start(self) {
        let detail = EnvFilter::builder().with_default_directive(LevelFilter::INFO.into()).with_env_var("ANNALIST_LOG");
        let is_safe = filter_fn(|about| about.target().starts_with("annalist") || *about.level() <= Level::WARN);
        // Reporting a failed write would panic, and standard error may be a file on the disk that is full.
        let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_ansi(false);
        let lines = lines.log_internal_errors(false).event_format(self);
        tracing_subscriber::registry().with(lines.with_filter(is_safe)).with(detail.from_env_lossy()).init();
    }
}

#[derive(Default)]
struct Members(Map<String, Value>);

impl Members {
    fn set(&mut self, name: &str, value: impl Into<Value>) {
        self.0.insert(name.to_owned(), value.into());
    }
}

impl Visit for Members {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.set(field.name(), format!("{value:?}"));
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.set(field.name(), value);
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.set(field.name(), value);
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.set(field.name(), value);
    }

    fn record_f64(&mut self, field: &Field, value: f64) {
        self.set(field.name(), value);
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.set(field.name(), value);
    }
}

impl<S, N> FormatEvent<S, N> for LogFormat
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(&self, context: &FmtContext<'_, S, N>, mut line: Writer<'_>, event: &Event<'_>) -> fmt::Result {
        let (time, level) = (clock::format(Clock::default().now()), event.metadata().level().as_str());
        let request_id = REQUEST_ID.try_with(|id| id.to_str().map(str::to_owned).ok()).ok().flatten();
        match self {
            Self::Text => {
                write!(line, "{time} {level:>5} ")?;
                context.field_format().format_fields(line.by_ref(), event)?;
                request_id.iter().try_for_each(|id| write!(line, " request_id={id}"))?;
                writeln!(line)
            }
            Self::Json => {
                let mut members = Members::default();
                event.record(&mut members);
                members.set("time", time);
                members.set("level", level.to_ascii_lowercase());
                request_id.into_iter().for_each(|id| members.set("request_id", id));
                writeln!(line, "{}", Value::Object(members.0))
            }
        }
    }
}
